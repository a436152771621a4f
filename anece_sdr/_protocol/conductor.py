"""The one procedure for every kind of radio: it takes the nodes through a schedule."""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from .._radios.interface import Radios, Reception
from .._receiver import Lock, LockFailure
from .._receiver.lock import solve_lock
from .._schedule import (
    MARGIN_SAMPLES,
    RECORDED,
    Burst,
    Cue,
    Exchange,
    Plan,
    Probe,
    Role,
    Round,
    Schedule,
    Step,
    probe_shapes,
    time_between_locks,
)
from .._types import ComplexArray
from .._waveform import Frame, PilotSet, Placement
from .clearance import clear_of_dc
from .node import Node
from .null_check import null_drift


class Conductor:
    """Makes rounds on open radios. It decides by the nodes' readings, and by the null's check.

    Attributes:
        lock: the one before the last round's burst.
    """

    def __init__(self, radios: Radios, pilots: PilotSet, plan: Plan) -> None:
        self._radios, self._pilots, self._plan = radios, pilots, plan
        self._nodes: list[Node] = []
        self._problems: list[str] = []
        self._overheard: dict[Role, list[Reception]] = {}  # by an Eve who has a radio
        self.lock: Lock | None = None

    def make_round(
        self, secrets: np.random.Generator, announce: Callable[[], None] = lambda: None
    ) -> Round:
        """A burst is sent only after a sound lock, since without one it would be exposed.

        Args:
            secrets: the source of the probes.
            announce: called before any radio is tuned to the operating carrier.
        """
        made, earlier = Round(), None
        if self._plan.data or self._plan.reference:
            made.tag = secrets.bytes(16).hex()
        try:
            self._begin(secrets)
            for step in Schedule.of(self._pilots, self._plan).steps:
                if step.role is Role.NULL_CHECK:
                    made.drift = null_drift(self._radios, self._pilots, self._plan)
                elif step.role is Role.BURST:
                    self._refuse_unsafe_lock(earlier)
                    announce()
                    self._send_burst(step, made, earlier)
                else:
                    self._send_beside(step)
                    if step.role is not Role.CHECK:  # which is solved later, with the estimates
                        earlier, self.lock = self.lock, self._solve_lock(step.role)
        except LockFailure as failure:
            self._problems.append(str(failure))
        finally:
            self._radios.mute()
        return self._collect(made)

    def survey(self, *gaps_samples: int) -> list[Lock]:
        """A lock, and one more after each gap, without a burst."""
        assert self._plan.lock is not None
        roles, users = (Role.LOCK, Role.CHECK)[: 1 + len(gaps_samples)], self._pilots.network.users
        try:
            self._begin(np.random.default_rng())
            for role, gap in zip(roles, (0, *gaps_samples), strict=True):
                self._send_beside(Step.of_beacons(role, self._plan.lock, users), gap)
        finally:
            self._radios.mute()
        return [self._solve_lock(role) for role in roles]

    def _begin(self, secrets: np.random.Generator) -> None:
        users = range(self._pilots.network.users)
        self._nodes = [Node(user, self._pilots, self._plan, secrets) for user in users]
        self._problems, self._overheard, self.lock = [], {}, None
        self._radios.restart()

    def _solve_lock(self, role: Role) -> Lock:
        if self._problems:
            raise LockFailure(self._problems[0])
        readings, pilots = [node.read_beacons(role) for node in self._nodes], self._pilots
        start = self._nodes[0].heard[role][0]
        return solve_lock(readings, start, pilots.network.names, self._plan, pilots.sample_rate_hz)

    def _refuse_unsafe_lock(self, earlier: Lock | None) -> None:
        if (lock := self.lock) is None:
            return
        names, limit = self._pilots.network.names, self._plan.worst_lock_variance
        worst = max(each.tick_variance.mean() for each in (lock, earlier) if each)
        if limit is not None and worst * self._pilots.carrier**2 > limit:
            raise LockFailure(
                "burst withheld: the lock was too weak to protect it. A deep fade on the lock "
                "carrier does that, and so do long echoes; for fades, lengthen beacon_samples"
            )
        assert self._plan.lock is not None
        for name, frame in zip(names, lock.tx if self._plan.correct else (), strict=False):
            if abs(frame.offset + lock.index * (frame.tick - 1)) > self._plan.lock.guard_samples:
                raise LockFailure(
                    f"lock failed: {name} started too far from {names[0]}. Raise start_skew_s"
                )

    def _exchange(self, step: Step, start: int, blocks: Sequence[ComplexArray]) -> None:
        receptions, names = self._radios.exchange(start, blocks), self._pilots.network.names
        for node, name, reception in zip(self._nodes, names, receptions, strict=False):
            node.heard[step.role] = start, reception.heard
            if reception.problem:
                self._problems.append(f"{reception.problem} at {name}")
        self._overheard[step.role] = receptions[len(names) :]  # Eve's troubles are her own

    def _send_beside(self, step: Step, delay_samples: int = 0) -> None:
        """A step on the lock carrier, where nothing is hidden."""
        self._radios.tune(step.carrier_hz)
        self._radios.light([True] * len(self._nodes))
        start = self._radios.next_start() + delay_samples
        frames = self.lock.tx if self.lock else [Frame()] * len(self._nodes)
        cues = [Cue(user, start, frame) for user, frame in enumerate(frames)]
        blocks = [node.compose(step, cue) for node, cue in zip(self._nodes, cues, strict=True)]
        self._exchange(step, start, blocks)

    def _send_burst(self, step: Step, made: Round, earlier: Lock | None) -> None:
        pilots, plan, nodes = self._pilots, self._plan, self._nodes
        self._radios.light([False] * len(nodes))
        self._radios.tune(step.carrier_hz)
        start = self._radios.next_start()
        burst_at, frames = start + step.start_of(Burst), [Frame()] * len(nodes)
        if self.lock and plan.correct:
            frames = _predicted(earlier, self.lock, burst_at + pilots.burst_samples / 2)
        oscillators = [frame.oscillator(pilots.carrier) for frame in frames]
        common = Placement(burst_at, clear_of_dc(pilots.basis, oscillators) if self.lock else 0.0)
        made.placements = [frame.from_common(common, pilots.carrier) for frame in frames]
        if plan.probe is not None:
            delay = step.delay_of(Probe)
            made.probe_starts = [each.start + delay / each.rate for each in made.placements]
        probes = probe_shapes(pilots, plan, made.placements, made.probe_starts)
        cues = [
            Cue(user, start, frame, own, probe, step.start_of(Burst), made.tag)
            for user, (frame, own, probe) in enumerate(zip_longest(frames, made.placements, probes))
        ]
        blocks = [node.compose(step, cue) for node, cue in zip(nodes, cues, strict=True)]
        if plan.oscillators.lit_margin_samples is not None:
            self._radios.light_during(*self._signal_span(step, made.placements))
        self._exchange(
            step, start, [node.nulled(each) for node, each in zip(nodes, blocks, strict=True)]
        )
        made.dwell_samples = self._radios.lit_samples

    def _signal_span(self, step: Step, placements: list[Placement]) -> tuple[int, int]:
        """When the first user begins and the last ends, in the RX stream that is last."""
        assert self.lock is not None
        before = step.start_of(Burst) - step.guard_samples + MARGIN_SAMPLES
        after = step.samples - step.guard_samples - step.start_of(Burst) + MARGIN_SAMPLES
        starts = [
            f.offset + p.start * f.tick for f, p in zip(self.lock.tx, placements, strict=True)
        ]
        first, stop = (
            min((time - frame.offset) / frame.tick for frame in self.lock.rx)
            for time in (min(starts) - before, max(starts) + after)
        )
        return math.floor(first), math.ceil(stop)

    def _collect(self, made: Round) -> Round:
        """The nodes' samples as one round, for storage. A lock that failed is kept in any case."""
        nodes, steps = self._nodes, self._overheard
        if Role.BURST not in steps:
            made = Round(self._heard(Role.LOCK) or self._heard(Role.EARLY_LOCK))
        else:
            made.lock, made.burst, made.check = map(self._heard, RECORDED)
            made.sent = [node.sent for node in nodes if node.sent is not None]
            made.test_starts = [node.test_start for node in nodes if node.test_start is not None]
        made.problem = self._problems[0] if self._problems else ""
        spans = {step: (each.start, each.count) for step, each in made.exchanges().items()}
        made.tuned_samples = time_between_locks(spans)
        if not made.burst or self._plan.oscillators.lit_margin_samples is None:
            made.dwell_samples = made.tuned_samples
        return made

    def _heard(self, role: Role) -> Exchange | None:
        if role not in self._overheard:
            return None
        overheard = [reception.heard for reception in self._overheard[role]]
        if len(overheard) > 1:  # her radios share one capture
            overheard = [np.vstack([each[:, :] for each in overheard])]
        heard = [node.heard[role][1] for node in self._nodes]
        return Exchange(self._nodes[0].heard[role][0], heard + overheard)


def _predicted(earlier: Lock | None, lock: Lock, index: float) -> list[Frame]:
    """The TX frames at `index`, with each crystal drifting on as it did between the locks."""
    if earlier is None:
        return lock.tx
    ahead = (index - lock.index) / (lock.index - earlier.index)
    frames = []
    for old, new in zip(earlier.tx, lock.tx, strict=True):
        change = ahead * (new.tick - old.tick)
        frames.append(Frame(new.offset - change * (index + lock.index) / 2, new.tick + change))
    return frames
