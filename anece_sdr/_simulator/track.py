"""What one radio has sent, readable on any other clock."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.fft

from .._kernels import SPAN, glide
from .._types import ComplexArray, FloatArray

_FILTER = 64  # samples either side that the band-limiting filter looks at
FILTER_REACH = _FILTER + SPAN // 2 + 1  # and the interpolation after it
_BLOCK = 1024
_HOP = _BLOCK - 2 * _FILTER
_GROUP = 32  # blocks that are transformed together
_MOST_SLIP = 4e-3  # samples, along one line of taps. It errs by (π·0.42·slip)² / 2, or -97 dB
_DEGREE = 9
_FREQUENCIES = scipy.fft.fftfreq(_BLOCK)
# A radio's band-limiting filter, flat to 0.42 cycles per sample. It keeps the interpolation short.
_ROLL_OFF = np.cos(np.pi / 2 * np.clip((np.abs(_FREQUENCIES) - 0.42) / 0.08, 0, 1)) ** 2


@cache
def _interpolator() -> FloatArray:
    """(powers, 2, 2·SPAN): polynomials in x for the taps, and for their slopes in x.

    The taps lie on SPAN whole samples and half a sample after each. They are the least-squares fit
    to the signal x samples after their middle, for x within ±1/2.
    """
    places = np.add.outer([-0.25, 0.25], np.arange(SPAN) - SPAN // 2).ravel()
    nodes = np.polynomial.chebyshev.chebpts1(32) / 2
    steering, wanted = (np.exp(2j * np.pi * np.outer(0.96 * nodes, x)) for x in (places, nodes))
    taps = np.linalg.lstsq(steering, wanted, rcond=None)[0].real
    values = np.polynomial.polynomial.polyfit(nodes, taps.T, _DEGREE)
    slopes = np.pad(np.polynomial.polynomial.polyder(values), [(0, 1), (0, 0)])
    return np.stack([values, slopes], axis=1)


def stretches(samples: ComplexArray) -> list[list[int]]:
    """The start and stop of each run of whole blocks in which (antennas, count) is not silent."""
    words = np.ascontiguousarray(samples, np.complex64).view(np.uint64)
    active = np.bitwise_or.reduceat(words, np.arange(0, words.shape[1], _BLOCK), axis=1)
    is_active = active.view(np.complex64).any(axis=0)  # a negative zero is silent too
    edges = _BLOCK * np.flatnonzero(np.diff(is_active, prepend=False, append=False))
    return np.minimum(edges, words.shape[1]).reshape(-1, 2).tolist()


class Track:
    """A stream that is zero except where something was written. A shallow copy stays as it was.

    Args:
        tilt: (antennas,), the change of the passband's gain for each cycle per sample.
    """

    def __init__(self, tilt: FloatArray) -> None:
        self._antennas, self._is_flat = len(tilt), not tilt.any()
        passband = _ROLL_OFF * (1 + tilt[:, None, None, None] * _FREQUENCIES)
        halves = np.exp(2j * np.pi * np.outer([0, 0.5], _FREQUENCIES))[:, np.newaxis]
        self._passband = (passband * halves / _BLOCK).astype(np.complex64)
        self._pieces: list[tuple[int, ComplexArray]] = []
        self._groups: dict[int, ComplexArray] = {}  # every listener needs the same

    def write(self, start: int, samples: ComplexArray) -> None:
        self._pieces, self._groups = [*self._pieces, (start, samples)], {}

    def forget(self, before: int) -> None:
        self._pieces = [(at, piece) for at, piece in self._pieces if at + piece.shape[1] > before]
        self._groups = {}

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

    def resample(
        self, position: float, step: float, count: int, delays: Sequence[float] = (0.0,)
    ) -> list[ComplexArray]:
        """A row for each delay and antenna: the stream at `position` − delay + n·`step`.

        The step is within 1e-3 of 1. At twice its rate, the stream needs only a short filter.
        """
        slip = step - 1
        size = min(count, _BLOCK, max(1, int(_MOST_SLIP / (abs(slip) + 1e-12))))
        size = size if size < 8 or size == count else size // 8 * 8  # whole vectors
        first = math.floor(position - max(delays) - abs(slip) * size) - SPAN
        stop = math.ceil(position - min(delays) + step * (count + size)) + SPAN
        starts, firsts, middle = (
            position - np.array(delays),
            np.arange(0, count, size),
            (size - 1) / 2,
        )
        if self._is_flat and abs(slip) * count + np.abs(starts - starts.round()).max() < 1e-7:
            return [row for start in starts for row in self.read(round(start), count)]
        late = np.add.outer(starts - first - 0.25 + slip * middle, step * firsts).ravel()
        whole = np.rint(late)
        powers = np.vander(late - whole, _DEGREE + 1, increasing=True)
        taps = (powers @ _interpolator().reshape(_DEGREE + 1, -1)).reshape(-1, 2, 2, SPAN)
        taps[:, 1] *= slip
        taps[:, 0] -= middle * taps[:, 1]
        moved = glide(self._doubled(first, stop), whole.astype(int) - SPAN // 2, taps, size)
        copies = moved.reshape(self._antennas, len(starts), -1).swapaxes(0, 1)
        return [row[:count] for rows in copies for row in rows]

    def _doubled(self, first: int, stop: int) -> ComplexArray:
        """(antennas, 2, samples): the filtered stream at each sample, and half a sample later."""
        length = _GROUP * _HOP
        parts = [
            self._group(number)[..., max(first - number * length, 0) : stop - number * length]
            for number in range(first // length, (stop - 1) // length + 1)
        ]
        return np.concatenate(parts, axis=2)

    def _group(self, number: int) -> ComplexArray:
        if number not in self._groups:
            length = _GROUP * _HOP
            samples = self.read(number * length - _FILTER, length + 2 * _FILTER)
            windows = np.lib.stride_tricks.sliding_window_view(samples, _BLOCK, axis=1)[:, ::_HOP]
            spectra = scipy.fft.fft(windows)[:, np.newaxis] * self._passband
            blocks = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)
            self._groups[number] = blocks[..., _FILTER:-_FILTER].reshape(self._antennas, 2, -1)
        return self._groups[number]
