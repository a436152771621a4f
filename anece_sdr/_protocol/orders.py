"""All that passes between the conductor and a computer's nodes in a round. It holds no sample."""

from dataclasses import dataclass, field

from .._receiver.beacons import BeaconFix
from .._receiver.two_tone import FaultReadings
from .._schedule import Cue, Role
from .._types import ComplexArray


@dataclass(frozen=True)
class Tuning:
    """`lit` is whose TX oscillator is on. The receivers listen `listening_offset_hz` higher."""

    carrier_hz: float
    lit: list[bool]
    listening_offset_hz: float = 0.0


@dataclass(frozen=True)
class Tones:
    """One user's two tones, less this `image` and `leakage`, from which all read its faults.

    Attributes:
        tolerance: by how much another radio's carrier may differ, in cycles per sample.
    """

    user: int
    image: ComplexArray
    leakage: ComplexArray
    samples: int
    tolerance: float


@dataclass(frozen=True)
class Order:
    """One exchange: the schedule's step of this role with each user's cue, or else `tones`.

    Attributes:
        signal: where the oscillators are switched: for each user, the indices of its RX stream
            between which anybody sends.
        reads_beacons, is_watched: what to report, besides any problem.
    """

    role: Role
    tuning: Tuning
    start: int
    cues: list[Cue] = field(default_factory=list)
    tones: Tones | None = None
    signal: list[list[int]] = field(default_factory=list)
    reads_beacons: bool = False
    is_watched: bool = False


@dataclass(frozen=True)
class Levels:
    """For judging a bench, with full scale 1.

    Attributes:
        peak: the largest I or Q.
        slots: the power in each user's slot of beacons.
        quiet: beside a burst, the median noise density at each antenna.
    """

    peak: float
    slots: list[float]
    quiet: list[float]


@dataclass(frozen=True)
class Report:
    """One user's answer to an order.

    Attributes:
        problem: as in `Reception`.
        lit_samples: as in `Radios`.
        test_start: the TX index of its amplifier test, if it has sent one.
        faults: of the sender of any tones; None if they could not be read.
    """

    user: int
    problem: str
    lit_samples: int
    test_start: int | None = None
    beacons: list[BeaconFix | None] = field(default_factory=list)
    faults: FaultReadings | None = None
    levels: Levels | None = None


@dataclass(frozen=True)
class Kept:
    """A recorded `step` of a round, and the exchange that is stored as it."""

    step: Role
    role: Role
    start: int
    count: int
