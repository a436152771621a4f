"""The record of what radios did: one plan for a run, and one round for each burst."""

from dataclasses import dataclass, field

from ._config import BenchSettings
from ._types import ComplexArray
from ._waveform import Placement


@dataclass(frozen=True)
class LockPlan:
    """Users send a beacon in turn, each in a slot with `guard_samples` of silence either side."""

    carrier_hz: float
    beacon_samples: int
    guard_samples: int

    @property
    def slot_samples(self) -> int:
        return self.beacon_samples + 2 * self.guard_samples

    def beacon_start(self, user: int) -> int:
        return user * self.slot_samples + self.guard_samples


@dataclass(frozen=True)
class Plan:
    """
    Attributes:
        lock: None for radios that are synchronous without one.
        correct: whether the radios pre-correct their bursts by the lock.
        level: what the exported samples are multiplied by for sending.
        calibration: "probe", "saved" (the probe only checks it) or "none".
        probe_power: for each antenna, whitened, with full scale 1.
    """

    bench: BenchSettings
    lock: LockPlan | None
    correct: bool
    level: float
    calibration: str
    probe_samples: int
    probe_power: float
    preamble_samples: int


@dataclass(frozen=True)
class Exchange:
    """Each station's (antennas, count) RX samples from its index `start`."""

    start: int
    received: list[ComplexArray]

    @property
    def count(self) -> int:
        return self.received[0].shape[1]


@dataclass
class Round:
    """One coherence time: lock, then probe and burst, then the lock again as a check.

    Attributes:
        burst: None if nothing was sent on the operating carrier.
        sent: each user's TX samples during `burst`, kept where a canceller needs them.
        placements: where each user put its burst in its own TX stream.
        probe_starts: the TX index at which each user's probe began.
        problem: what went wrong while the round was made, or "".
    """

    lock: Exchange | None = None
    burst: Exchange | None = None
    check: Exchange | None = None
    sent: list[ComplexArray] = field(default_factory=list)
    placements: list[Placement] = field(default_factory=list)
    probe_starts: list[int] = field(default_factory=list)
    problem: str = ""
