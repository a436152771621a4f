"""Gaussian noise that can be read from any place on."""

import numpy as np

from .._kernels import white_noise
from .._types import ComplexArray


class WhiteNoise:
    """An endless sequence of complex samples for each antenna."""

    def __init__(self, rng: np.random.Generator, antennas: int) -> None:
        self._bits, self._place = np.random.PCG64DXSM(rng.integers(1 << 63, size=2)), 0
        self._antennas = antennas

    def read(self, first: int, count: int, power: float) -> ComplexArray:
        """(antennas, count). Each sample has its place, however the stream is cut into reads."""
        self._bits.advance(int(first - self._place) * int(self._antennas) % (1 << 128))
        self._place = first + count
        return white_noise(self._bits, self._antennas, count, power)
