"""Hearing and decoding the data symbols that follow a burst."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from .._schedule import Data, Plan, Role, Schedule
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, Placement
from .._waveform.pulses import alphabet, alphabet_turns

_AT_ONCE = 1 << 20  # distances


@dataclass(frozen=True)
class HeardData:
    """`values` = channel @ diag(`gains`) @ the senders' symbols, plus noise of variance `noise`.

    Attributes:
        values: (own antennas, symbols).
        gains: (sending antennas,), in the units of the exported samples.
    """

    values: ComplexArray
    gains: ComplexArray
    noise: float


def hear_data(
    read: Callable[[int, int], ComplexArray],
    pilots: PilotSet,
    plan: Plan,
    arrivals: Sequence[Placement],
    user: int | None,
    noise: float,
) -> HeardData:
    """`read` gives the samples between two stream indices. `user` is None for Eve."""
    assert plan.data is not None
    network, delay = pilots.network, Schedule.of(pilots, plan)[Role.BURST].delay_of(Data)
    senders = [each for each in range(network.users) if each != user]
    placed = {at: plan.data.pulses(pilots, at, delay) for at in {arrivals[j] for j in senders}}
    pulses = placed[arrivals[senders[0]]]
    gains = [
        pulses.overlap(placed[arrivals[j]]).mean() * alphabet_turns(pilots)[network.rows(j)]
        for j in senders
    ]
    size = math.sqrt(plan.data.energy) / plan.level
    return HeardData(pulses.hear(read(pulses.first, pulses.stop)), size * np.hstack(gains), noise)


@lru_cache(maxsize=8)
def joint_symbols(modulation: str, antennas: int) -> ComplexArray:
    """(antennas, all the combinations of their symbols)."""
    return np.array(list(product(alphabet(modulation), repeat=antennas))).T


@dataclass(frozen=True)
class Decoder:
    """For values = `channel` @ symbols + noise, where the channel is known only roughly.

    Attributes:
        channel, variance: (own antennas, sending antennas), the estimate and its error.
    """

    channel: ComplexArray
    variance: FloatArray
    noise: float
    modulation: str

    @classmethod
    def of(
        cls, heard: HeardData, channel: ComplexArray, variance: FloatArray, modulation: str
    ) -> "Decoder":
        return cls(channel * heard.gains, variance * abs(heard.gains) ** 2, heard.noise, modulation)

    def decode(self, values: ComplexArray) -> ComplexArray:
        """(sending antennas, symbols): the likeliest together; or the MMSE of Gaussian ones."""
        if not len(alphabet(self.modulation)):
            return self.linear(values)
        joint = joint_symbols(self.modulation, self.channel.shape[1])
        expected, spread = self.channel @ joint, self.noise + self.variance @ np.abs(joint) ** 2
        parts = np.array_split(values.T, math.ceil(values.shape[1] * spread.size / _AT_ONCE))
        costs = (
            np.abs(each[..., None] - expected) ** 2 / spread + np.log(spread) for each in parts
        )
        return joint[:, np.concatenate([each.sum(axis=1).argmin(axis=1) for each in costs])]

    def linear(self, values: ComplexArray) -> ComplexArray:
        """By MMSE, without the alphabet."""
        return np.linalg.solve(self._information(), self._matched() @ values)

    def points(self, values: ComplexArray, decided: ComplexArray) -> ComplexArray:
        """For a constellation: each sender's symbols as received, less the others' decided ones."""
        matched = self._matched()
        own = np.sum(matched.T * self.channel, axis=0).real[:, np.newaxis]
        return decided + matched @ (values - self.channel @ decided) / np.maximum(own, 1e-300)

    def rate_bits(self) -> float:
        """What a Gaussian symbol from each sending antenna would carry."""
        return float(np.linalg.slogdet(self._information())[1]) / math.log(2) / len(self.channel.T)

    def expected_error_rate(self, rng: np.random.Generator, draws: int) -> float:
        """If estimate and noise are as good as they say, by so many simulated symbols."""
        sent = rng.choice(alphabet(self.modulation), (self.channel.shape[1], draws))
        noise = rng.standard_normal((len(self.channel), draws, 2)) @ [1, 1j]
        noise *= np.sqrt((self.noise + self.variance @ np.abs(sent) ** 2) / 2)
        return float(np.mean(self.decode(self.channel @ sent + noise) != sent))

    def _matched(self) -> ComplexArray:
        return self.channel.conj().T / (self.noise + self.variance.sum(axis=1))

    def _information(self) -> ComplexArray:
        return np.eye(self.channel.shape[1]) + self._matched() @ self.channel
