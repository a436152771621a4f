"""What one radio has sent, readable on any other clock."""

import math

import numpy as np
import scipy.fft

from .._types import ComplexArray, FloatArray
from .._waveform import rotation

FILTER_REACH = 64  # samples either side that the interpolation looks at
_BLOCK = 1024
_SIDE = 32  # its square root
_ERROR = 3e-5
_FREQUENCIES = scipy.fft.fftfreq(_BLOCK)
# A radio's band-limiting filter, flat to 0.42 cycles per sample. It keeps the interpolation short.
_ROLL_OFF = np.cos(np.pi / 2 * np.clip((np.abs(_FREQUENCIES) - 0.42) / 0.08, 0, 1)) ** 2


class Track:
    """A stream that is zero except where something was written.

    Args:
        tilt: (antennas,), the change of the passband's gain for each cycle per sample.
    """

    def __init__(self, tilt: FloatArray) -> None:
        self._antennas, self._is_flat = len(tilt), not tilt.any()
        self._passband = (_ROLL_OFF * (1 + tilt[:, None, None] * _FREQUENCIES)).astype(np.complex64)
        self._pieces: list[tuple[int, ComplexArray]] = []

    def write(self, start: int, samples: ComplexArray) -> None:
        """Only the stretches of whole blocks that are not silent are kept."""
        active = np.logical_or.reduceat(samples.any(axis=0), range(0, samples.shape[1], _BLOCK))
        edges = _BLOCK * np.flatnonzero(np.diff(active, prepend=False, append=False))
        for low, high in edges.reshape(-1, 2).tolist():
            self._pieces.append((start + low, samples[:, low:high]))

    def forget(self, before: int) -> None:
        self._pieces = [(at, piece) for at, piece in self._pieces if at + piece.shape[1] > before]

    def heard_between(self, first: float, stop: float) -> tuple[float, float]:
        """The part of that stretch outside which it is silent; empty if all of it is."""
        spans = [
            (at - FILTER_REACH, at + piece.shape[1] + FILTER_REACH) for at, piece in self._pieces
        ]
        inside = [(low, high) for low, high in spans if low < stop and high > first]
        if not inside:
            return first, first
        return max(first, min(inside)[0]), min(stop, max(high for _, high in inside))

    def read(self, first: int, count: int) -> ComplexArray:
        samples = np.zeros((self._antennas, count), np.complex64)
        for at, piece in self._pieces:
            low, high = max(at, first), min(at + piece.shape[1], first + count)
            if low < high:
                samples[:, low - first : high - first] = piece[:, low - at : high - at]
        return samples

    def resample(self, position: float, step: float, count: int) -> ComplexArray:
        """(antennas, count): the stream at `position` + n·`step`, for a step within 1e-3 of 1.

        Each block is delayed exactly at its centre, and by a Taylor series away from it.
        """
        is_whole = abs(step - 1) * count < 1e-7 and abs(position - round(position)) < 1e-7
        if is_whole and self._is_flat:
            return self.read(round(position), count)
        hop = _BLOCK - 2 * FILTER_REACH
        from_centre = np.arange(hop) - hop // 2
        centres = position + step * (np.arange(math.ceil(count / hop)) * hop + hop // 2)
        nearest = np.rint(centres).astype(int)
        firsts = nearest - hop // 2 - FILTER_REACH
        samples = self.read(firsts[0], firsts[-1] - firsts[0] + _BLOCK)
        windows = np.lib.stride_tricks.sliding_window_view(samples, _BLOCK, axis=1)
        spectrum = scipy.fft.fft(windows[:, firsts - firsts[0]], overwrite_x=True)
        late = (centres - nearest)[:, np.newaxis]
        coarse, fine = rotation(late * _FREQUENCIES[::_SIDE]), rotation(late * _FREQUENCIES[:_SIDE])
        spectrum *= (coarse[:, :, np.newaxis] * fine[:, np.newaxis]).reshape(-1, _BLOCK)
        spectrum *= self._passband

        kept = slice(FILTER_REACH, -FILTER_REACH)
        result = scipy.fft.ifft(spectrum)[..., kept]
        slip = ((step - 1) * from_centre).astype(np.complex64)
        derivative = (2j * np.pi * _FREQUENCIES).astype(np.complex64)
        order, reach = 1, 2 * abs(slip[0])
        while reach**order / math.factorial(order) > _ERROR:
            spectrum *= derivative / order
            term = scipy.fft.ifft(spectrum)[..., kept]
            term *= slip if order == 1 else slip**order
            result += term
            order += 1
        return result.reshape(self._antennas, -1)[:, :count]
