"""The simulator's air as a GNU Radio block."""

import math
from collections.abc import Callable

import numpy as np

from ..._simulator import Air, World
from ..._types import ComplexArray
from .block import Transform

_HISTORY_SAMPLES = 1 << 12  # covers the echoes and the interpolation


class AirBlock(Transform):
    """From all users' antennas to all stations' antennas, one `Air` for each `epoch_samples`.

    Args:
        airs: gives the air of each epoch, by its number.
        first: the air's sample index at the start of each epoch.
        whole_epochs: wait for an epoch's end before receiving any of it. That is the one way to
            get the same last bits however the stream is cut.
    """

    def __init__(
        self,
        world: World,
        airs: Callable[[int], Air],
        epoch_samples: int,
        first: int = 0,
        whole_epochs: bool = False,
    ) -> None:
        super().__init__(
            "anece_simulated_channel", world.network.total_antennas, sum(world.antennas)
        )
        self._world, self._airs, self._whole_epochs = world, airs, whole_epochs
        self._first, self._last = first, first + epoch_samples
        self._users, self._stations = range(world.network.users), range(len(world.antennas))
        self._begin(0)

    def _begin(self, epoch: int) -> None:
        self._epoch, self._air = epoch, self._airs(epoch)
        self._sent = self._heard = self._first

    def _take(self, samples: ComplexArray) -> None:
        while samples.shape[1]:
            if self._sent == self._last:
                self._begin(self._epoch + 1)
            piece, samples = np.hsplit(samples, [self._last - self._sent])
            for user in self._users:
                self._air.transmit(user, self._sent, piece[self._world.rows(user)])
            self._sent += piece.shape[1]
            self._on_sent()
            if self._sent == self._last:
                self._receive(self._last)
            elif not self._whole_epochs:
                self._receive_what_is_settled()

    def _on_sent(self) -> None:
        """Called when the air has been given more samples."""

    def _receive_what_is_settled(self) -> None:
        """A radio that started late hears samples whose index the others have yet to reach."""
        air = self._air
        needed = [air.tx_needed(k, self._sent, j) for k in self._stations for j in self._users]
        self._receive(self._sent - max(0, max(needed) + 1 - self._sent))
        for user in self._users:
            oldest = min(air.tx_needed(k, self._heard, user) for k in self._stations)
            air.forget(user, oldest - math.ceil(self._world.taps.delays[-1]) - _HISTORY_SAMPLES)

    def _receive(self, stop: int) -> None:
        if (count := stop - self._heard) > 0:
            self._emit(
                np.vstack([self._air.receive(k, self._heard, count) for k in self._stations])
            )
            self._heard = stop
