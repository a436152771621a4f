"""The users' receivers for a scheduled run: from one round's captures to their observations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._schedule import MARGIN_SAMPLES, Exchange, Plan, Round
from .._types import ComplexArray
from .._waveform import BEACON_AMPLITUDE, PilotSet, Placement
from .awaited import Awaited
from .beacons import BeaconFix
from .echo_noise import echo_noise
from .estimator import ChannelEstimator
from .lock import FadedLock, Lock, LockFailure, find_lock, solve_lock
from .observation import Observation, is_clipped, observe
from .phase_noise import is_hidden, phase_noise
from .self_interference import Calibration, SelfInterference
from .symbols import HeardData, hear_data

_NOTABLE_ERROR, _MOST_ERRORS = 0.03, 48  # of the largest; the rest are taken to be smooth
Fixes = list[list[BeaconFix | None]]  # by listener and sender
_SLIP_SAMPLES = 0.6  # a lost sample moves a stream by one or more
_NO_PROBE = "no estimate: the run has no sent/ folder, which the canceller needs"


@dataclass(frozen=True)
class Heard:
    """One user's burst.

    Attributes:
        arrivals: where the receiver took each user's burst to be, in its RX stream.
        added_noise: the error that the canceller's fit is expected to leave, as white noise.
        self_interference: its energy on each tone and antenna, over the noise's.
        echo_noise: the same as `added_noise`, for channels that differ from tone to tone.
        data: the others' symbols, if any followed the burst.
    """

    arrivals: Sequence[Placement] = ()
    observation: Observation | None = None
    problem: str = ""
    added_noise: float = math.nan
    self_interference: float = math.nan
    calibration: Calibration | None = None
    echo_noise: float = 0.0
    data: HeardData | None = None

    @property
    def lacks_probe(self) -> bool:
        return self.problem == _NO_PROBE


@dataclass(frozen=True)
class ReceivedRound:
    """`locks` holds those before and after the burst; the first alone if the second met a fade,
    and nothing after any other fault."""

    users: Sequence[Heard]
    locks: Sequence[Lock] = ()


def blend_weight(before: float, after: float, made: Round) -> float:
    """How far the burst lies from an index `before` it to one `after` it."""
    return (made.placements[0].start - before) / (after - before)


class RoundReceiver:
    """No round depends on an earlier one, so they can be received in any order.

    Attributes:
        cancelled: each user's last burst without its own signal, and its first index.
    """

    def __init__(self, pilots: PilotSet, plan: Plan, saved: Sequence[Calibration] = ()) -> None:
        self.cancelled: dict[int, tuple[ComplexArray, int]] = {}
        self._pilots, self._plan, self._saved = pilots, plan, saved
        self._users = range(pilots.network.users)

    def receive(
        self, made: Round, before: Lock | None = None, fixes: Sequence[Fixes] = ()
    ) -> ReceivedRound:
        """
        Args:
            before: the first lock, if the caller has already solved it.
            fixes: both locks' beacons, if not all users' samples are here to read them from.
        """
        names, locks = self._pilots.network.names, list[Lock]()
        try:
            if made.problem:
                raise LockFailure(made.problem)
            if made.lock is not None and made.check is not None:
                locks.append(before or self._find_lock(made.lock, fixes[:1]))
                locks.append(self._find_lock(made.check, fixes[1:], locks[0]))
                self._refuse_slips(*locks)
        except LockFailure as failure:
            heard = [Heard(problem=str(failure)) for _ in names]
            return ReceivedRound(heard, tuple(locks) if isinstance(failure, FadedLock) else ())
        return ReceivedRound([self._hear(made, user, tuple(locks)) for user in self._users], locks)

    def _find_lock(
        self, exchange: Exchange, fixes: Sequence[Fixes], before: Lock | None = None
    ) -> Lock:
        names, rate_hz = self._pilots.network.names, self._pilots.sample_rate_hz
        try:
            if fixes:
                return solve_lock(fixes[0], exchange.start, names, self._plan, rate_hz)
            return find_lock(exchange, names, self._plan, rate_hz, before)
        except LockFailure as failure:
            raise type(failure)(f"after the burst, {failure}" if before else str(failure)) from None

    def _refuse_slips(self, before: Lock, after: Lock) -> None:
        names = self._pilots.network.names
        # Halfway between the locks, a crystal's steady drift has moved both alike.
        middle, reach = (before.index + after.index) / 2, (after.index - before.index) / 2
        variance = before.repeat_variance + after.repeat_variance
        variance += 2 * reach**2 * max(before.tick_variance + after.tick_variance)
        allowed = math.sqrt(_SLIP_SAMPLES**2 + 6**2 * variance)
        for old, new, name in zip(
            before.tx + before.rx, after.tx + after.rx, names * 2, strict=True
        ):
            slip = new.offset - old.offset + middle * (new.tick - old.tick)
            if abs(slip) > allowed:
                raise LockFailure(
                    f"lost samples: {name}'s stream slipped against {names[0]}'s TX during the "
                    "round. Lower the sample rate or the host's load"
                )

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
        if not len(made.burst.received[user]):  # its samples are on another computer
            return Heard(arrivals)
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
        own = plan.level * pilots.scale * pilots.amplitudes[pilots.network.rows(user)]
        own_snr = own_gain * np.vdot(own, own).real / pilots.basis.count
        spread = (plan.room.delay_spread_s or 0.0) * pilots.sample_rate_hz
        if plan.calibration == "none":
            if own_snr > 1:
                return bad(f'self-interference: {name} hears itself. Set calibration = "probe"')
            self.cancelled[user] = samples, first
            observation = observe(samples, pilots, user, local)
            echoes = echo_noise(samples, pilots, user, local, observation.noise, spread)
            read, noise = partial(made.burst.between, user), observation.noise
            data = hear_data(read, pilots, plan, arrivals, user, noise) if plan.data else None
            return Heard(arrivals, observation, echo_noise=echoes, data=data)
        if not made.sent:
            return bad(_NO_PROBE)

        delay = locks[0].loop_delay_samples(user) if locks else 0.0
        saved = self._saved[user] if self._saved else None
        itself = SelfInterference(made, user, (first, stop), delay, pilots, plan, saved)
        if itself.is_clipped:
            return bad(clipping)
        self.cancelled[user] = itself.residual, first
        corner = plan.bench.phase_noise_bandwidth_hz / pilots.sample_rate_hz
        hides = is_hidden(corner, pilots.basis)
        observation = observe(itself.residual, pilots, user, local, is_cancelled=not hides)
        if itself.is_stale or (saved and own_gain > 1 and not itself.gain):
            return bad(
                f"stale calibration: {name}'s saved canceller no longer fits its radio. "
                'Set calibration = "probe"'
            )
        if own_gain > 100 and itself.gain / observation.noise < 1e-3 * own_gain:
            return bad(f"silent user: {name} heard its own beacon but not its probe. Check its TX")
        senders = [j for j in self._users if j != user]
        awaited = Awaited(pilots, senders, local, 0, stop - first)
        errors = self._errors(itself, user, awaited)
        added_noise = float(np.vdot(errors, errors).real) / pilots.basis.subbands
        if pilots.basis.subbands > 1:
            _, sizes, shapes = np.linalg.svd(errors, full_matrices=False)
            kept = min(np.sum(sizes > _NOTABLE_ERROR * sizes[0]), _MOST_ERRORS)
            observation = replace(observation, shared_errors=(sizes * shapes.T).T[:kept])
        if hides:
            fit = observation.correlation @ np.linalg.pinv(observation.gram, 1e-13, True)
            left = itself.residual - awaited.through(fit)
            learned = (plan.probe or plan.amplifier_test or pilots.basis).samples
            added_noise += phase_noise(left, itself.removed, pilots.basis, corner, learned)
        if not itself.gain:  # too weak for the probe to find, which need not be too weak to harm
            added_noise += own_snr * observation.noise
        removed = np.vdot(itself.removed, itself.removed).real / len(itself.removed)
        strength = float(removed / pilots.basis.count / pilots.basis.subbands / observation.noise)
        noise = observation.noise + added_noise
        echoes = echo_noise(itself.residual, pilots, user, local, noise, spread)
        heard = Heard(arrivals, observation, "", added_noise, strength, itself.calibration, echoes)
        if plan.data is None:
            return heard
        # The canceller's error grows with what the user sends itself, on each tone or pulse.
        louder = len(own) * plan.data.energy * pilots.basis.count / np.vdot(own, own).real
        noise = observation.noise + louder * added_noise
        return replace(heard, data=hear_data(itself.cancel, pilots, plan, arrivals, user, noise))

    def _errors(self, itself: SelfInterference, user: int, awaited: Awaited) -> ComplexArray:
        """(errors, sub-bands): the canceller's, scaled to the white noise that would do as much."""
        pilots = self._pilots
        mix = ChannelEstimator(pilots.one_subband, user).independent(np.eye(len(awaited.rows)) + 0j)
        inverse = np.linalg.inv((rows := mix @ awaited.rows) @ rows.conj().T)
        weights = mix.conj().T @ inverse / math.sqrt(inverse.trace().real)
        errors = itself.errors(lambda samples: awaited.correlate(samples[np.newaxis]) @ weights)
        errors = errors.reshape(len(errors), pilots.basis.subbands, -1).swapaxes(1, 2)
        return errors.reshape(-1, pilots.basis.subbands)
