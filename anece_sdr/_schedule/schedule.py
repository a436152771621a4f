"""The one place that lays out a round: which segment lies where, and on which carrier."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from .._waveform import PilotSet
from .plan import Plan
from .segments import MARGIN_SAMPLES, Beacons, Burst, Segment

_IDEAL_GUARD_SAMPLES = 64


class Role(StrEnum):
    """What a step is for. A round has each at most once, in this order."""

    NULL_CHECK = "null check"
    EARLY_LOCK = "early lock"
    LOCK = "lock"
    BURST = "burst"
    CHECK = "check"


class Slot(NamedTuple):
    """`start` is in samples from the step's, on the first user's clock."""

    segment: Segment
    start: int


@dataclass(frozen=True)
class Step:
    """All radios tune to one carrier, and send and listen for `samples`, `repeats` times over.

    Attributes:
        guard_samples: of silence at each end, within which every radio's clock lies.
    """

    role: Role
    carrier_hz: float
    samples: int
    guard_samples: int
    slots: tuple[Slot, ...]
    repeats: int = 1

    @classmethod
    def of_beacons(cls, role: Role, beacons: Beacons, users: int) -> "Step":
        samples, slots = users * beacons.slot_samples, (Slot(beacons, 0),)
        return cls(role, beacons.carrier_hz, samples, beacons.guard_samples, slots)

    def start_of(self, kind: type[Segment]) -> int:
        return next(slot.start for slot in self.slots if isinstance(slot.segment, kind))

    def delay_of(self, kind: type[Segment]) -> int:
        """From the start of the burst."""
        return self.start_of(kind) - self.start_of(Burst)


@dataclass(frozen=True)
class Schedule:
    """Conductor, forecast, dry run, audit and storage all read the round from here."""

    steps: tuple[Step, ...]

    @classmethod
    def of(cls, pilots: PilotSet, plan: Plan) -> "Schedule":
        users, lock, guard = pilots.network.users, plan.lock, _IDEAL_GUARD_SAMPLES
        if lock is not None:
            guard = lock.guard_samples + MARGIN_SAMPLES + (plan.oscillators.lit_margin_samples or 0)

        # The burst goes first, while the lock is fresh.
        power = pilots.burst_power(plan.level)
        burst = Burst(pilots.burst_samples, power, plan.level, plan.preamble_samples)
        slots = [Slot(burst, guard + users * plan.preamble_samples)]
        for segment in filter(None, (plan.data, plan.reference, plan.probe)):
            # Uncorrected, one user's burst could still be running when another's probe begins.
            pause = 2 * MARGIN_SAMPLES + (0 if plan.correct else guard)
            slots.append(Slot(segment, slots[-1].start + slots[-1].segment.samples + pause))
        samples = slots[-1].start + slots[-1].segment.samples + guard
        on_carrier = Step(Role.BURST, pilots.carrier_hz, samples, guard, tuple(slots))
        if lock is None:
            return cls((on_carrier,))

        steps = []
        if (tones := plan.null_check) is not None:
            edge, own = lock.guard_samples, (Slot(tones, 0),)
            steps.append(
                Step(Role.NULL_CHECK, lock.carrier_hz, tones.samples + 2 * edge, edge, own, users)
            )
        if plan.follows_drift:
            steps.append(Step.of_beacons(Role.EARLY_LOCK, lock, users))
        steps += [Step.of_beacons(Role.LOCK, lock, users), on_carrier]
        check = Step.of_beacons(Role.CHECK, lock, users)
        if (test := plan.amplifier_test) is not None:
            both = (*check.slots, Slot(test, check.samples + guard))
            samples = check.samples + 2 * guard + users * (test.samples + MARGIN_SAMPLES)
            check = Step(Role.CHECK, lock.carrier_hz, samples, guard, both)
        return cls((*steps, check))

    def __getitem__(self, role: Role) -> Step:
        return next(step for step in self.steps if step.role is role)

    def segments(self) -> Iterator[tuple[Step, Segment]]:
        return ((step, slot.segment) for step in self.steps for slot in step.slots)

    @property
    def recorded_samples(self) -> list[int]:
        """The lengths of the steps whose samples a run stores."""
        return [step.samples for step in self.steps if step.role in RECORDED]


RECORDED = (Role.LOCK, Role.BURST, Role.CHECK)
