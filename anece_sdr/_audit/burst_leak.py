"""How much of the hidden part Eve can learn in one coherence time, for an array of any size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .emission import Emission
from .known_signals import by_user, emitted_gram, eve_errors, hidden_directions
from .secret_noise import SecretNoise

MOST_LEARNED = 0.1  # of the hidden part, in a protected burst
LARGEST_ARRAY = 1_000_000
_NEXT_TO_NOTHING = 1e-6  # where the bound is 0; keeps a logarithmic plot finite


class Tally(dict[str, float]):
    """Leaks by cause."""

    def __missing__(self, cause: str) -> float:
        return 0.0

    def add(self, leaks: dict[str, float]) -> None:
        for cause, leak in leaks.items():
            self[cause] += leak

    def total(self) -> float:
        return sum(self.values())


@dataclass(frozen=True)
class Leak:
    """
    Attributes:
        gram: A Aᴴ of the known signals.
        strays: its energy in each hidden direction, the largest last.
        noises: the secret noise of each burst.
    """

    pilots: PilotSet
    gram: ComplexArray
    strays: FloatArray
    noises: Sequence[SecretNoise]

    @classmethod
    def of(cls, pilots: PilotSet, emission: Emission) -> "Leak":
        return cls.of_gram(pilots, emitted_gram(pilots, emission), [SecretNoise(pilots, emission)])

    @classmethod
    def of_gram(
        cls, pilots: PilotSet, gram: ComplexArray, noises: Sequence[SecretNoise] = ()
    ) -> "Leak":
        hidden = hidden_directions(pilots).shape[1]
        return cls(pilots, gram, np.maximum(np.linalg.eigvalsh(gram)[:hidden], 0), noises)

    @property
    def has_probe(self) -> bool:
        return any(noise.has_probe for noise in self.noises)

    def from_known_signals(self, antennas: int, strays: FloatArray | None = None) -> float:
        """A probe gives her the hidden part but for a rotation, which all antennas then share."""
        strays = self.strays if strays is None else strays
        return float(antennas * strays.sum() if self.has_probe else strays.max(initial=0))

    def from_secret_noise(self, antennas: int) -> Tally:
        leaks = Tally()
        for noise in self.noises:
            leaks.add(noise.leaks(antennas))
        return leaks

    def total(self, antennas: int) -> float:
        """Not limited to 1, as `learned` is."""
        return self.from_known_signals(antennas) + self.from_secret_noise(antennas).total()

    def learned(self, antennas: int) -> float:
        """At most this share of the hidden part's power, from 0 to 1."""
        if not len(self.strays):
            return 1.0
        known = self.from_known_signals(antennas)
        known = known if self.has_probe else known / (1 + known)
        return min(1.0, known + self.from_secret_noise(antennas).total())

    def errors(self, antennas: int) -> FloatArray:
        """(users,): Eve's error for each whitened entry is at least this."""
        pilots = self.pilots
        known = eve_errors(pilots, self.gram)
        if not self.has_probe:
            return known * max(1 - self.from_secret_noise(antennas).total(), _NEXT_TO_NOTHING)
        energy = sum(noise.energy for noise in self.noises if noise.has_probe)
        if_probes_were_public = eve_errors(pilots, self.gram + energy * np.eye(len(self.gram)))
        unlearned = hidden_share(pilots) * (1 - self.learned(antennas))
        return np.minimum(known, np.maximum(unlearned, if_probes_were_public))

    def largest_array(self, limit: int | None = None) -> int | None:
        """The most antennas, up to `limit`, that it is protected against; None for any number."""
        high = LARGEST_ARRAY if limit is None else limit
        if self.learned(high) <= MOST_LEARNED:
            is_bounded = self.total(2 * high) > self.total(high) + 1e-9
            return high if is_bounded else limit
        low = 0
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.learned(middle) <= MOST_LEARNED else (low, middle)
        return low


def hidden_share(pilots: PilotSet) -> FloatArray:
    """(users,): the share of Eve's channel from each that the pilots hide at any energy."""
    return by_user(pilots, np.sum(np.abs(hidden_directions(pilots)) ** 2, axis=1))
