"""What one radio has sent, readable on any other clock."""

import math

import numpy as np
import scipy.fft

from .._types import ComplexArray, FloatArray
from .._waveform import rotation

FILTER_REACH = 64  # samples either side that the interpolation looks at
_BLOCK = 1024
_SIDE = 32  # its square root
_HOP = _BLOCK - 2 * FILTER_REACH
_GROUP = 12  # blocks that are transformed together
_MOST_DRIFT = 3.0  # samples by which one call's clock may slip against the blocks
_ERROR = 3e-5
_FREQUENCIES = scipy.fft.fftfreq(_BLOCK)
_DERIVATIVE = (2j * np.pi * _FREQUENCIES).astype(np.complex64)
# A radio's band-limiting filter, flat to 0.42 cycles per sample. It keeps the interpolation short.
_ROLL_OFF = np.cos(np.pi / 2 * np.clip((np.abs(_FREQUENCIES) - 0.42) / 0.08, 0, 1)) ** 2


class Track:
    """A stream that is zero except where something was written.

    Args:
        tilt: (antennas,), the change of the passband's gain for each cycle per sample.
    """

    def __init__(self, tilt: FloatArray) -> None:
        self._antennas, self._is_flat = len(tilt), not tilt.any()
        passband = _ROLL_OFF * (1 + tilt[:, None, None] * _FREQUENCIES)
        self._passband = (passband / _BLOCK).astype(np.complex64)
        self._pieces: list[tuple[int, ComplexArray]] = []
        self._spectra: dict[int, ComplexArray] = {}  # by group; every listener needs the same

    def write(self, start: int, samples: ComplexArray) -> None:
        """Only the stretches of whole blocks that are not silent are kept."""
        self._spectra.clear()
        active = np.logical_or.reduceat(samples.any(axis=0), range(0, samples.shape[1], _BLOCK))
        edges = _BLOCK * np.flatnonzero(np.diff(active, prepend=False, append=False))
        for low, high in edges.reshape(-1, 2).tolist():
            self._pieces.append((start + low, samples[:, low:high]))

    def forget(self, before: int) -> None:
        self._spectra.clear()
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
        if abs(step - 1) * count > _MOST_DRIFT:
            half = count // 2
            early = self.resample(position, step, half)
            return np.hstack([early, self.resample(position + half * step, step, count - half)])
        first, skipped = divmod(round(position + (step - 1) * count / 2), _HOP)
        blocks = np.arange(math.ceil((skipped + count) / _HOP))
        centres = blocks * _HOP + _HOP // 2
        late = (position - first * _HOP + step * (centres - skipped) - centres)[:, np.newaxis]
        coarse, fine = rotation(late * _FREQUENCIES[::_SIDE]), rotation(late * _FREQUENCIES[:_SIDE])
        delays = (coarse[:, :, np.newaxis] * fine[:, np.newaxis]).reshape(-1, _BLOCK)
        spectrum = np.empty((self._antennas, *delays.shape), np.complex64)
        for at in range(-(first % _GROUP), len(blocks), _GROUP):
            part = slice(max(at, 0), min(at + _GROUP, len(blocks)))
            group = self._group((first + at) // _GROUP)[:, part.start - at : part.stop - at]
            np.multiply(group, delays[part], out=spectrum[:, part])

        # Whole blocks are multiplied and added faster than their middles alone.
        slip = ((step - 1) * (np.arange(_BLOCK) - _BLOCK // 2)).astype(np.complex64)
        order, reach = 1, abs(step - 1) * _HOP
        result = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=reach <= _ERROR)
        while reach**order / math.factorial(order) > _ERROR:
            spectrum *= _DERIVATIVE / order
            term = scipy.fft.ifft(spectrum, norm="forward")
            term *= slip if order == 1 else slip**order
            result += term
            order += 1
        kept = result[..., FILTER_REACH:-FILTER_REACH].reshape(self._antennas, -1)
        return kept[:, skipped : skipped + count]

    def _group(self, number: int) -> ComplexArray:
        """(antennas, blocks, bins): the filtered spectra of overlapping blocks."""
        if number not in self._spectra:
            length = _GROUP * _HOP
            samples = self.read(number * length - FILTER_REACH, length + 2 * FILTER_REACH)
            windows = np.lib.stride_tricks.sliding_window_view(samples, _BLOCK, axis=1)[:, ::_HOP]
            self._spectra[number] = scipy.fft.fft(windows) * self._passband
        return self._spectra[number]
