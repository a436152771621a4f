"""Received samples that are computed only where somebody reads them. Most of a round is silence."""

from typing import Any

import numpy as np

from .._types import ComplexArray
from .air import Air

_BLOCK = 1 << 15


class OnDemand:
    """`Samples` of a station from an RX index on, on an air that no longer changes.

    They are computed in fixed blocks, so no sample depends on what is read, or in which order.
    Pickled, they become an array.
    """

    def __init__(self, air: Air, station: int, start: int, count: int) -> None:
        self._air, self._station, self._start = air, station, start
        self.shape: tuple[int, ...] = air.world.antennas[station], count
        self._samples = np.empty(self.shape, np.complex64)
        self._computed: set[int] = set()

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, where: tuple[slice, slice], /) -> ComplexArray:
        wanted = range(self.shape[1])[where[1]]
        low, high = sorted((wanted[0], wanted[-1])) if wanted else (0, -1)
        for first in range(low // _BLOCK * _BLOCK, high + 1, _BLOCK):
            if first not in self._computed:
                block = self._samples[:, first : first + _BLOCK]
                self._air.receive(self._station, self._start + first, block.shape[1], block)
                self._computed.add(first)
        return self._samples[where]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> ComplexArray:
        return np.array(self[:, :], dtype) if copy else np.asarray(self[:, :], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[:, :],)
