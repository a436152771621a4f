"""The one procedure for every kind of radio: it takes the nodes through a schedule."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from .._radios.interface import Radios
from .._receiver import Lock, LockFailure
from .._receiver.lock import solve_lock
from .._receiver.round_receiver import Fixes
from .._schedule import (
    MARGIN_SAMPLES,
    RECORDED,
    Burst,
    Cue,
    Plan,
    Probe,
    Role,
    Round,
    Schedule,
    Step,
    probe_shapes,
    time_between_locks,
)
from .._waveform import Frame, PilotSet, Placement
from .clearance import clear_of_dc
from .host import Reports, host_of
from .null_check import null_drift
from .orders import Kept, Order, Tuning


class Conductor:
    """Makes rounds on open radios. It gives orders, and decides by the nodes' reports alone.

    Args:
        reads_check: whether the nodes are to report the beacons after the burst too. Otherwise
            those are read later, from the samples.

    Attributes:
        lock: the one before the last round's burst.
        kept: which of that round's exchanges are stored.
    """

    def __init__(self, radios: Radios, pilots: PilotSet, plan: Plan, reads_check: bool = False):
        self._host, self._pilots, self._plan = host_of(radios), pilots, plan
        self._hardware, self._reads_check = radios.hardware, reads_check
        self._reports: dict[Role, Reports] = {}
        self._spans: dict[Role, tuple[int, int]] = {}
        self.lock: Lock | None = None
        self.kept: list[Kept] = []

    def make_round(
        self,
        secrets: np.random.Generator,
        announce: Callable[[], None] = lambda: None,
        number: int = 0,
    ) -> Round:
        """A burst is sent only after a sound lock, since without one it would be exposed.

        Args:
            secrets: the source of the probes, for the nodes on this computer.
            announce: called before any radio is tuned to the operating carrier.
        """
        made, earlier = Round(), None
        if self._plan.data or self._plan.reference:
            made.tag = secrets.bytes(16).hex()
        try:
            self._begin(secrets, number)
            for step in Schedule.of(self._pilots, self._plan).steps:
                if step.role is Role.NULL_CHECK:
                    made.drift = null_drift(self._host, self._hardware, self._pilots, self._plan)
                elif step.role is Role.BURST:
                    self._refuse_unsafe_lock(earlier)
                    announce()
                    self._send_burst(step, made, earlier)
                elif step.role is Role.CHECK:  # which is solved later, with the estimates
                    self._send_beside(step, self._reads_check)
                else:
                    self._send_beside(step)
                    earlier, self.lock = self.lock, self._solve_lock(step.role)
        except LockFailure as failure:
            made.problem = str(failure)
        finally:
            self._host.end()
        return self._collect(made)

    def survey(self, *gaps_samples: int) -> list[Lock]:
        """A lock, and one more after each gap, without a burst."""
        assert self._plan.lock is not None
        roles, users = (Role.LOCK, Role.CHECK)[: 1 + len(gaps_samples)], self._pilots.network.users
        try:
            self._begin(np.random.default_rng(), None)
            for role, gap in zip(roles, (0, *gaps_samples), strict=True):
                self._send_beside(Step.of_beacons(role, self._plan.lock, users), True, gap)
        finally:
            self._host.end()
        return [self._solve_lock(role) for role in roles]

    def fixes(self, role: Role) -> Fixes:
        """The beacons of a step, as the nodes reported them; nothing if it did not take place."""
        return [each.beacons for each in self._reports[role]()] if role in self._reports else []

    def _begin(self, secrets: np.random.Generator, number: int | None) -> None:
        self._reports, self._spans, self.lock = {}, {}, None
        self._host.begin(self._pilots, self._plan, secrets, number)

    def _problem(self) -> str:
        """The first that any radio has reported in this round."""
        reports, names = (
            (each for step in self._reports.values() for each in step()),
            self._pilots.network.names,
        )
        return next(
            (f"{each.problem} at {names[each.user]}" for each in reports if each.problem), ""
        )

    def _solve_lock(self, role: Role) -> Lock:
        if problem := self._problem():
            raise LockFailure(problem)
        names, rate_hz = self._pilots.network.names, self._pilots.sample_rate_hz
        return solve_lock(self.fixes(role), self._spans[role][0], names, self._plan, rate_hz)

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

    def _send(self, step: Step, order: Order) -> None:
        self._reports[step.role] = self._host.send(order)
        self._spans[step.role] = order.start, step.samples

    def _send_beside(self, step: Step, reads_beacons: bool = True, delay_samples: int = 0) -> None:
        """A step on the lock carrier, where nothing is hidden."""
        users = self._pilots.network.users
        tuning = Tuning(step.carrier_hz, [True] * users)
        start = self._host.ready(tuning) + delay_samples
        frames = self.lock.tx if self.lock else [Frame()] * users
        cues = [Cue(user, start, frame) for user, frame in enumerate(frames)]
        self._send(step, Order(step.role, tuning, start, cues, reads_beacons=reads_beacons))

    def _send_burst(self, step: Step, made: Round, earlier: Lock | None) -> None:
        """It is prepared at every node before any is told to send, since none may send alone."""
        pilots, plan, users = self._pilots, self._plan, self._pilots.network.users
        tuning = Tuning(step.carrier_hz, [False] * users)
        start = self._host.ready(tuning)
        burst_at, frames = start + step.start_of(Burst), [Frame()] * users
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
        is_switched = plan.oscillators.lit_margin_samples is not None
        signal = self._signal_spans(step, made.placements) if is_switched else []
        self._host.prepare(order := Order(step.role, tuning, start, cues, signal=signal))
        self._send(step, order)

    def _signal_spans(self, step: Step, placements: list[Placement]) -> list[list[int]]:
        """When the first user begins and the last ends, in each RX stream."""
        assert self.lock is not None
        before = step.start_of(Burst) - step.guard_samples + MARGIN_SAMPLES
        after = step.samples - step.guard_samples - step.start_of(Burst) + MARGIN_SAMPLES
        starts = [
            f.offset + p.start * f.tick for f, p in zip(self.lock.tx, placements, strict=True)
        ]
        first, stop = min(starts) - before, max(starts) + after
        return [
            [math.floor((first - rx.offset) / rx.tick), math.ceil((stop - rx.offset) / rx.tick)]
            for rx in self.lock.rx
        ]

    def _collect(self, made: Round) -> Round:
        """The round for storage. A lock that failed is kept in any case."""
        spans, problem = self._spans, self._problem() or made.problem
        if Role.BURST in spans:
            self.kept = [Kept(role, role, *spans[role]) for role in RECORDED if role in spans]
            starts = [each.test_start for each in self._reports[self.kept[-1].role]()]
            made.test_starts = [each for each in starts if each is not None]
            made.tuned_samples = time_between_locks({str(role): spans[role] for role in spans})
            made.dwell_samples = made.tuned_samples
            if self._plan.oscillators.lit_margin_samples is not None:
                made.dwell_samples = max(each.lit_samples for each in self._reports[Role.BURST]())
        else:
            made, locks = Round(), [role for role in (Role.LOCK, Role.EARLY_LOCK) if role in spans]
            self.kept = [Kept(Role.LOCK, role, *spans[role]) for role in locks[:1]]
        return self._host.filled(replace(made, problem=problem), self.kept)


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
