"""What one radio has sent, readable on any other clock."""

import math

import numpy as np
import scipy.fft

from .._types import ComplexArray, FloatArray
from .._waveform import rotation

FILTER_REACH = 64  # samples either side that the interpolation looks at
_BLOCK = 4096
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
        self._passband = (_ROLL_OFF * (1 + tilt[:, None, None] * _FREQUENCIES)).astype(np.float32)
        self._pieces: list[tuple[int, ComplexArray]] = []

    def write(self, start: int, samples: ComplexArray) -> None:
        active = np.flatnonzero(samples.any(axis=0))
        if len(active):
            self._pieces.append((start + int(active[0]), samples[:, active[0] : active[-1] + 1]))

    def forget(self, before: int) -> None:
        self._pieces = [(at, piece) for at, piece in self._pieces if at + piece.shape[1] > before]

    def is_silent(self, first: float, stop: float) -> bool:
        return not any(
            at < stop + FILTER_REACH and at + piece.shape[1] > first - FILTER_REACH
            for at, piece in self._pieces
        )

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
        spectrum *= rotation(np.outer(centres - nearest, _FREQUENCIES)) * self._passband

        kept = slice(FILTER_REACH, -FILTER_REACH)
        result = scipy.fft.ifft(spectrum)[..., kept]
        slip = ((step - 1) * from_centre).astype(np.float32)
        derivative = (2j * np.pi * _FREQUENCIES).astype(np.complex64)
        order, reach = 1, 2 * abs(slip[0])
        while reach**order / math.factorial(order) > _ERROR:
            spectrum *= derivative / order
            result += scipy.fft.ifft(spectrum)[..., kept] * slip**order
            order += 1
        return result.reshape(self._antennas, -1)[:, :count]
