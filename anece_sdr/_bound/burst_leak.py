"""How much of the hidden part Eve can learn from one burst, for an array of any size.

Each entry of the hidden part is Gaussian with unit power. I nats about it leave her an error of at
least exp(−I), so all leaks are counted in nats:

    learned ≤ 1 − exp(−antennas · noise) / (1 + stray + elsewhere)
"""

import math
from dataclasses import dataclass

import numpy as np

from .._types import FloatArray
from .._waveform import PilotSet
from .emission import Emission
from .known_signals import by_user, emitted_gram, eve_errors, hidden_directions, strayed
from .one_subband import on_worst_subband
from .secret_noise import secret_noise

MOST_LEARNED = 0.1  # of the hidden part, in a protected burst
LARGEST_ARRAY = 1_000_000


def as_nats(learned: float) -> float:
    return -math.log1p(-learned)


@dataclass(frozen=True, slots=True)
class Leak:
    """Below, `elsewhere` is what she knows from other frequencies and rounds, as an SNR.

    Attributes:
        stray: the energy of known signals in the most exposed hidden direction.
        noise: the nats that secret noise gives, for each antenna of hers.
        errors: (2, users), her error for each whitened entry from the known signals, and the same
            if she knew the probes too.
        is_spread: whether `stray` may lie between sub-bands, where it multiplies `elsewhere`.
    """

    stray: float
    noise: float
    errors: FloatArray
    is_spread: bool = False

    @classmethod
    def of(cls, pilots: PilotSet, emission: Emission) -> "Leak":
        (gram, hidden), probe = emitted_gram(*on_worst_subband(pilots, emission)), 0.0
        if emission.probes:
            snr = (emission.level * pilots.scale) ** -2
            probe = emission.probe_power * snr * emission.probes[0].samples
        errors = [eve_errors(pilots, gram + each * np.eye(len(gram))) for each in (0, probe)]
        noise = sum(secret_noise(pilots, emission).values())
        return cls(strayed(gram, hidden), noise, np.array(errors), pilots.basis.subbands > 1)

    def nats(self, antennas: int, elsewhere: float = 0.0) -> float:
        known = self.stray * (1 + self.is_spread * elsewhere) + elsewhere
        return math.log1p(known) + antennas * self.noise

    def learned(self, antennas: int, elsewhere: float = 0.0) -> float:
        """At most this share of the hidden part's power, from 0 to 1."""
        return -math.expm1(-self.nats(antennas, elsewhere))

    def least_errors(self, antennas: int, elsewhere: float = 0.0) -> FloatArray:
        """(users,), for each whitened entry, where she hears the users as the scenario says."""
        known, with_probes = self.errors
        floor = with_probes if (with_probes < known).any() else 1e-6 * known
        return np.maximum(known * math.exp(-antennas * self.noise), floor) / (1 + elsewhere)

    def largest_array(self, elsewhere: float = 0.0) -> float:
        """The most antennas that it is protected against; infinite if their number is no help."""
        spare = as_nats(MOST_LEARNED) - self.nats(0, elsewhere)
        if spare < 0 or not self.noise:
            return 0 if spare < 0 else math.inf
        return min(math.floor(spare / self.noise), LARGEST_ARRAY)


def hidden_share(pilots: PilotSet) -> FloatArray:
    """(users,): the share of Eve's channel from each that the pilots hide at any energy."""
    return by_user(pilots, np.sum(np.abs(hidden_directions(pilots)) ** 2, axis=1))
