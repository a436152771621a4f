"""The waveforms that a receiver listens for, on each sub-band."""

from collections.abc import Sequence

import numpy as np

from .._types import ComplexArray
from .._waveform import PilotSet, Placement


class Awaited:
    """The senders' bursts, as they arrive in `count` samples of a stream from `first` on.

    A channel is (sub-bands, antennas, sending antennas), without the first axis for one sub-band.
    The phases between sub-bands all refer to the first sender's arrival. That gives every sub-band
    the same Gram matrix.

    Attributes:
        rows: (sending antennas, count), at the comb's centre.
    """

    def __init__(
        self,
        pilots: PilotSet,
        senders: Sequence[int],
        arrivals: Sequence[Placement],
        first: int,
        count: int,
        preamble_samples: int = 0,
    ) -> None:
        centre, length = pilots.one_subband, pilots.burst_samples
        self.rows = np.concatenate(
            [centre.render(j, arrivals[j], first, count, preamble_samples) for j in senders]
        )
        self._combs = []
        for j in senders if pilots.basis.subbands > 1 else ():
            late = arrivals[j].centre(length) - arrivals[senders[0]].centre(length)
            turns = np.exp(2j * np.pi * pilots.basis.subband_offsets * late)
            comb = pilots.carriers(arrivals[j], first, count), turns
            self._combs += [comb] * pilots.network.antennas[j]

    def correlate(self, samples: ComplexArray) -> ComplexArray:
        """Y Sᴴ, shaped as a channel, for (antennas, count) samples."""
        if not self._combs:
            return samples @ self.rows.conj().T
        columns = [
            carriers.unmix(samples * row.conj()) * turns.conj()
            for row, (carriers, turns) in zip(self.rows, self._combs, strict=True)
        ]
        return np.array(columns).T

    def through(self, channel: ComplexArray) -> ComplexArray:
        """(antennas, count): what arrives through a channel."""
        if not self._combs:
            return channel.dot(self.rows)
        total = np.zeros((channel.shape[1], self.rows.shape[1]), complex)
        for gains, row, (carriers, turns) in zip(channel.T, self.rows, self._combs, strict=True):
            total += carriers.mix(gains * turns) * row
        return total
