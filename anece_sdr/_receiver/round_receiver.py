"""The users' receivers for a scheduled run: from a round's captures to estimates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._canceller import Canceller
from .._rounds import Plan, Round
from .._waveform import BEACON_AMPLITUDE, PilotSet, Placement
from .estimator import ChannelEstimator, Estimate
from .lock import Lock, LockFailure, find_lock
from .observation import is_clipped, observe
from .self_interference import MARGIN_SAMPLES, cancel_burst

_SLIP_SAMPLES = 0.7  # a lost sample moves a stream by one or more


@dataclass(frozen=True)
class Heard:
    """One user's burst.

    Attributes:
        arrivals: where the receiver took each user's burst to be, in its RX stream.
        self_interference: its energy on each tone and antenna, over the noise's.
        residual_self_interference: the same for what the canceller's fit is expected to leave.
    """

    arrivals: Sequence[Placement] = ()
    estimate: Estimate | None = None
    problem: str = ""
    self_interference: float = math.nan
    residual_self_interference: float = math.nan
    canceller: Canceller | None = None


@dataclass(frozen=True)
class ReceivedRound:
    """`locks` holds the locks before and after the burst, or nothing unless both are sound."""

    users: list[Heard]
    locks: tuple[Lock, ...] = ()


def blend_weight(before: float, after: float, made: Round) -> float:
    """How far the burst lies from an index `before` it to one `after` it."""
    return (made.placements[0].start - before) / (after - before)


class RoundReceiver:
    def __init__(self, pilots: PilotSet, plan: Plan, saved: Sequence[Canceller] = ()) -> None:
        self._pilots, self._plan, self._saved = pilots, plan, saved
        self._users = range(pilots.network.users)
        self._estimators = [ChannelEstimator(pilots, user) for user in self._users]

    def receive(self, made: Round) -> ReceivedRound:
        try:
            if made.problem:
                raise LockFailure(made.problem)
            locks = self._locks(made)
        except LockFailure as failure:
            return ReceivedRound([Heard(problem=str(failure)) for _ in self._users])
        return ReceivedRound([self._hear(made, user, locks) for user in self._users], locks)

    def _locks(self, made: Round) -> tuple[Lock, ...]:
        if made.lock is None or made.check is None:
            return ()
        pilots, names = self._pilots, self._pilots.network.names
        before = find_lock(made.lock, names, self._plan, pilots.sample_rate_hz)
        try:
            after = find_lock(made.check, names, self._plan, pilots.sample_rate_hz)
        except LockFailure as failure:
            raise LockFailure(f"after the burst, {failure}") from None
        allowed = _SLIP_SAMPLES + 6 * math.sqrt(max(before.start_variance + after.start_variance))
        for old, new, name in zip(
            before.tx + before.rx, after.tx + after.rx, names * 2, strict=True
        ):
            slip = new.offset - old.offset + after.index * (new.tick - old.tick)
            if abs(slip) > allowed:
                raise LockFailure(
                    f"lost samples: {name}'s stream slipped against {names[0]}'s TX during the "
                    "round. Lower the sample rate or the host's load"
                )
        return before, after

    def _arrivals(self, made: Round, user: int, locks: tuple[Lock, ...]) -> list[Placement]:
        if not locks:
            return made.placements
        before, after = locks
        weight, carrier = blend_weight(before.index, after.index, made), self._pilots.carrier
        return [
            before.arrival(user, j, sent, carrier).blend(
                after.arrival(user, j, sent, carrier), weight
            )
            for j, sent in enumerate(made.placements)
        ]

    def _hear(self, made: Round, user: int, locks: tuple[Lock, ...]) -> Heard:
        assert made.burst is not None
        pilots, plan, name = self._pilots, self._plan, self._pilots.network.names[user]
        arrivals = self._arrivals(made, user, locks)
        first, stop = pilots.span(arrivals)
        first = max(first - MARGIN_SAMPLES // 2, made.burst.start)
        stop = min(stop + MARGIN_SAMPLES // 2, made.burst.start + made.burst.count)
        samples = made.burst.received[user][:, first - made.burst.start : stop - made.burst.start]
        local = [replace(each, start=each.start - first) for each in arrivals]

        def bad(problem: str) -> Heard:
            return Heard(arrivals, problem=problem)

        clipping = f"clipping: {name}'s converter reached full scale. Lower its RX gain"
        if is_clipped(samples):
            return bad(clipping)
        # The user's own beacon shows how loudly it hears itself, over the noise.
        own_gain = locks[0].sample_snr[user, user] / BEACON_AMPLITUDE**2 if locks else 0.0
        if plan.calibration == "none":
            own = plan.level * pilots.samples[pilots.network.rows(user)]
            if own_gain * np.vdot(own, own).real / pilots.basis.count > 1:
                return bad(f'self-interference: {name} hears itself. Set calibration = "probe"')
            observation = observe(samples, pilots, user, local)
            return Heard(arrivals, self._estimators[user].estimate(observation))

        delay = locks[0].loop_delay_samples(user) if locks else 0.0
        saved = self._saved[user] if self._saved else None
        cancelled = cancel_burst(made, user, (first, stop), delay, pilots, plan, saved)
        if cancelled.probe_clipped:
            return bad(clipping)
        observation = observe(cancelled.residual, pilots, user, local)
        if cancelled.stale or (saved and own_gain > 1 and not cancelled.probe_gain):
            return bad(
                f"stale calibration: {name}'s saved canceller no longer fits its radio. "
                'Set calibration = "probe"'
            )
        if own_gain > 100 and cancelled.probe_gain / observation.noise < 1e-3 * own_gain:
            return bad(f"silent user: {name} heard its own beacon but not its probe. Check its TX")
        others = [pilots.render(j, local[j], 0, stop - first) for j in self._users if j != user]
        added_noise = cancelled.added_noise(np.vstack(others))
        removed = np.vdot(cancelled.removed, cancelled.removed).real / len(cancelled.removed)
        return Heard(
            arrivals,
            self._estimators[user].estimate(observation, added_noise),
            self_interference=removed / pilots.basis.count / observation.noise,
            residual_self_interference=added_noise / observation.noise,
            canceller=cancelled.canceller,
        )
