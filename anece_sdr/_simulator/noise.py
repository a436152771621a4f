"""Gaussian noise that can be read from any place on."""

import numpy as np

from .._types import ComplexArray

_PIECE = 1 << 14  # stays in cache
_PHASORS = np.exp(2j * np.pi * (np.arange(4096) + 0.5) / 4096).astype(np.complex64)


class WhiteNoise:
    """An endless sequence of complex samples, each made from one 64-bit draw by Box and Muller.

    With the phase from a table, that is twice as fast as numpy's `standard_normal`.
    The strongest sample has 22 times the mean power, which true noise exceeds once in 4·10⁹.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._bits, self._place = np.random.PCG64DXSM(rng.integers(1 << 63, size=2)), 0

    def read(self, first: int, count: int, power: float) -> ComplexArray:
        self._bits.advance(int(first - self._place) % (1 << 128))
        self._place = first + count
        noise = np.empty(count, np.complex64)
        for at in range(0, count, _PIECE):
            piece = noise[at : at + _PIECE]
            draws = self._bits.random_raw(len(piece)).view(np.int64)
            _PHASORS.take(draws & len(_PHASORS) - 1, out=piece, mode="clip")
            radius = (draws >> 32).astype(np.int32).astype(np.float32)
            radius += np.float32(0.5)
            np.abs(radius, out=radius)
            radius *= np.float32(2.0**-31)
            np.log(radius, out=radius)
            radius *= np.float32(-power)
            piece *= np.sqrt(radius, out=radius)
        return noise
