"""Everything that left the antennas on the carrier in one round."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

from .._config import Room
from .._types import FloatArray
from .._waveform import Faults, Placement, ProbeShape

DOUBT_DEVIATIONS = 2  # of the lock, by which each measured offset is widened
FOLLOWING_DRIFT = 5.0  # how much extrapolating from two locks raises the variance


class Cause(StrEnum):
    """What can give Eve some of the hidden part."""

    SKEW = "start skew"
    CARRIER_OFFSET = "carrier offset"
    LOCK_DOUBT = "lock uncertainty"
    PREAMBLE = "preamble"
    DISTORTION = "amplifier distortion"
    IMAGE = "I/Q image"
    LEAKAGE = "oscillator leakage"
    RX_LEAKAGE = "the receivers' oscillators"
    TILT = "passband tilt"
    PHASE_NOISE = "phase noise"
    ROUNDING = "converter rounding"
    LAG = "Eve's distance from each user"
    DOPPLER = "Doppler shifts"
    PROBE = "the probe"
    DATA = "the data"
    BEACONS = "the lock carrier"
    OFFSET = "the oscillators' offset"
    SUBBANDS = "the other sub-bands"
    REPEATS = "repeated bursts"
    STEADY = "the line of sight"
    DOUBTED = "a doubt that the run itself raised"
    UNMEASURED = "unmeasured bursts"


@dataclass(frozen=True)
class Emission:
    """One burst and its probes, on one clock.

    Attributes:
        placements: each user's burst.
        level: what the exported samples were multiplied by.
        oscillators: where each user's DC lay, in cycles per sample.
        dwell_samples: how long the TX oscillators stayed on the operating carrier.
        tuned_samples: the same for the receivers'.
        start_variance, frequency_variance: for each user, doubt about `placements`, which is
            counted as if it were a further offset.
        probes: each user's, or none.
        probe_power: for each antenna, whitened, with full scale 1.
        is_dithered: whether secret noise hid the converters' rounding of the burst.
        lag_samples, doppler: the most by which the room can delay one user against another at
            Eve, and shift each, in cycles per sample.
        data_energy: of each antenna's data symbols, which she is granted as if they were pilots.
    """

    placements: Sequence[Placement]
    level: float = 1.0
    preamble_samples: int = 0
    faults: Faults = field(default_factory=Faults)
    oscillators: FloatArray | None = None
    dwell_samples: int = 0
    start_variance: FloatArray | None = None
    frequency_variance: FloatArray | None = None
    probes: Sequence[ProbeShape] = ()
    probe_power: float = 0.0
    is_dithered: bool = False
    lag_samples: float = 0.0
    doppler: float = 0.0
    tuned_samples: int = 0
    data_energy: float = 0.0

    @property
    def is_distorted(self) -> bool:
        """By faults whose phases are known, so that the distorted waveform is too."""
        parts = (self.faults.image, self.faults.leakage, self.faults.distortion)
        return self.faults.has_phases and any(each.any() for each in parts)

    def within(self, room: Room, rate_hz: float) -> "Emission":
        lag, doppler = room.longest_lag_s * rate_hz, room.doppler_hz / rate_hz
        return replace(self, lag_samples=lag, doppler=doppler)
