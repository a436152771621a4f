"""The room: how every channel in it is correlated over frequency and time.

The simulator draws its channels from this model, and the audit conditions on it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from .._types import ComplexArray, FloatArray
from .delay_profiles import TAPPED_LINES
from .tables import setting

MOTIONS = ("placed", "moving", "still")
LIGHT_M_PER_S = 299_792_458.0
_CLARKE_DOPPLER = 0.423  # the largest Doppler shift times the coherence time
# At this squared correlation, a beacon and its slope over frequency predict under 1 % of a channel.
_LOCK_CORRELATION = 0.003
# Clarke's correlation dies away slowly. Rounds this far apart still predict 2.4 % of each other.
_COHERENCE_TIMES_APART = 40


@dataclass(frozen=True)
class RoomSettings:
    """The [room] table. docs/hardware-config.md defines each."""

    delay_spread_s: float | None = setting(10e-9, 0, 1e-5)
    profile: str = setting("exponential", choices=("exponential", *TAPPED_LINES))
    line_of_sight_db: float | None = setting(None, -60, 60)
    motion: str | None = setting(None, choices=MOTIONS)
    still_users: tuple[str, ...] = ()
    size_m: float = setting(30.0, 0, 3000)


@dataclass(frozen=True)
class Room(RoomSettings):
    """A channel is a steady path plus echoes, which are Gaussian and independent between antennas.

    Attributes:
        delay_spread_s: None for the paper's room, whose channels are the same within
            `coherence_bandwidth_hz` and independent beyond it.
        is_known: whether it was stated or simulated. Otherwise it is only a stand-in.
    """

    delay_spread_s: float | None = setting(None, 0, 1e-5)
    motion: str = setting("still", choices=MOTIONS)
    size_m: float = setting(0.0, 0, 3000)
    coherence_time_s: float = setting(1.0, 1e-3, 3600)
    coherence_bandwidth_hz: float = setting(10e6, 0, 1e9)
    is_known: bool = False

    @property
    def steady_share(self) -> float:
        """Of a channel's power, in the line of sight."""
        if self.line_of_sight_db is not None:
            return 1 / (1 + 10 ** (-self.line_of_sight_db / 10))
        line = TAPPED_LINES.get(self.profile)
        if line is None or line.steady_db is None:
            return 0.0
        return 1 / (1 + sum(10 ** ((each - line.steady_db) / 10) for each in line.powers_db))

    @property
    def doppler_hz(self) -> float:
        """The largest shift of any path."""
        return _CLARKE_DOPPLER / self.coherence_time_s if self.motion == "moving" else 0.0

    @property
    def round_gap_s(self) -> float:
        """How long the channels take to become new."""
        times = {"still": 0, "placed": 1, "moving": _COHERENCE_TIMES_APART}[self.motion]
        return times * self.coherence_time_s

    @property
    def longest_lag_s(self) -> float:
        """By which Eve may hear one user after another: from her place, and from the echoes."""
        return self.size_m / LIGHT_M_PER_S + (self.delay_spread_s or 0.0)

    @property
    def lock_distance_hz(self) -> float | None:
        """From the carrier, for beacons to say next to nothing; None where there are no echoes."""
        if not self.delay_spread_s:
            return None
        return 1e6 * math.ceil(_LOCK_CORRELATION**-0.5 / (2 * math.pi * self.delay_spread_s) / 1e6)

    def is_still(self, user: str) -> bool:
        return self.motion == "still" or user in self.still_users

    def taps(self) -> tuple[FloatArray, FloatArray] | None:
        """A tapped profile's echoes: their delays in seconds, and powers that add to 1."""
        if (line := TAPPED_LINES.get(self.profile)) is None:
            return None
        powers = 10 ** (np.array(line.powers_db) / 10)
        return (self.delay_spread_s or 0.0) * np.array(line.delays), powers / powers.sum()

    def band(self, offset_hz: FloatArray | float) -> FloatArray:
        """In the paper's room, which independent channel a frequency has. The carrier's is 0."""
        steps = np.abs(offset_hz) / max(2 * self.coherence_bandwidth_hz, 1.0)
        return np.sign(offset_hz) * np.ceil(steps - 0.5) * (self.delay_spread_s is None)

    def over_frequency(self, first_hz: FloatArray, second_hz: FloatArray) -> ComplexArray:
        """E[h(first)·h(second)*] of the echoes, for offsets from the carrier that broadcast."""
        if self.delay_spread_s is None:
            return np.asarray(self.band(first_hz) == self.band(second_hz), complex)
        turn = 2j * np.pi * np.subtract(first_hz, second_hz)
        if (taps := self.taps()) is None:
            return np.asarray(1 / (1 + turn * self.delay_spread_s), complex)
        return np.asarray(np.exp(-turn[..., np.newaxis] * taps[0]) @ taps[1], complex)

    def over_rounds(self, user: str, numbers: FloatArray, gap_s: float) -> FloatArray:
        """(rounds, rounds): the same for the echoes from a user to Eve, in rounds `gap_s` apart."""
        apart = np.subtract.outer(numbers, numbers)
        if self.is_still(user):
            return np.ones(apart.shape)
        if self.motion == "placed":
            return 1.0 * (apart == 0)
        return j0(2 * np.pi * self.doppler_hz * gap_s * apart)
