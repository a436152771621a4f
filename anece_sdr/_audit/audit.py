"""An audit's result. Its fields are the keys of the JSON, which docs/reference.md describes."""

from dataclasses import dataclass, field
from enum import StrEnum

from .._bound.emission import Cause
from .room_checks import Doubt


class Verdict(StrEnum):
    PROTECTED = "protected"
    UNVERIFIED = "unverified"
    WEAKENED = "weakened"
    EXPOSED = "exposed"


class BurstState(StrEnum):
    """From best to worst, in step with `Verdict`."""

    PROTECTED = "protected"
    UNCHECKED = "unchecked"
    WEAKENED = "weakened"
    EXPOSED = "exposed"


@dataclass(frozen=True)
class ByBurst:
    round: list[int]
    learned: list[float]
    state: list[BurstState]


@dataclass(frozen=True)
class EveErrors:
    """Her least errors in the channel from one user."""

    name: str
    eve_mse: float
    ideal_eve_mse: float
    worst_eve_mse: float
    single_burst_eve_mse: float


@dataclass(frozen=True)
class LeakShare:
    cause: Cause
    share: float
    leak: float
    remedy: str


@dataclass(frozen=True)
class AttackScore:
    """`wins` is true where she surely has more than a protected burst allows."""

    attack: str
    bursts: int
    learned: float
    phase_found: float
    phase_found_unlabelled: float
    standard_error: float
    winning_phase: float
    wins: bool


@dataclass(frozen=True)
class Audit:
    """`keeps_secret` is false where a reference gave Eve her channels. It is not counted here."""

    verdict: Verdict
    eve_antennas: int
    max_eve_antennas: int | None
    learned: float
    single_burst_learned: float
    basis: str
    bursts: int
    unmeasured_bursts: int
    measured_bursts_verdict: Verdict
    burst_counts: dict[str, int]
    by_burst: ByBurst
    users: list[EveErrors]
    causes: list[LeakShare]
    unseen: list[str]
    assumed: list[str]
    doubts: list[Doubt]
    notes: list[str]
    attacks: list[AttackScore] = field(default_factory=list)
    keeps_secret: bool = True
