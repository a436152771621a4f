"""The lock: every radio's clock against the first user's, from who heard which beacon when."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._schedule import Beacons, Exchange, Plan
from .._types import FloatArray
from .._waveform import Frame, Placement
from .beacons import UNSEEN_SAMPLES, BeaconFix, hear_beacons

_SIGNIFICANT = 6  # standard deviations
_WORST_START_SAMPLES = 20
_ANY_DELAY_SAMPLES = 1e4


class LockFailure(Exception):
    """The beacons do not fix every radio's clock. The message says why."""


class FadedLock(LockFailure):
    """A failure that a deep fade on the lock carrier would explain, with all radios in order."""


@dataclass(frozen=True)
class Lock:
    """
    Attributes:
        tx, rx: each user's streams against the common frame, which is the first user's TX.
        index: the sample index at the middle of the measurement.
        start_variance: (users,), in samples squared, as if the users' errors were independent.
        tick_variance: (users,), the same for the relative clock rate.
        sample_snr: (users, users), of the column's beacon at the row; 0 where it was not heard.
        shares_clock: whether the radios were said to share a reference, and do.
        repeat_variance: in samples squared, the most by which any stream's time would scatter
            between locks of one round. Steady echoes mislead them all alike.
    """

    tx: list[Frame]
    rx: list[Frame]
    index: float
    start_variance: FloatArray
    tick_variance: FloatArray
    sample_snr: FloatArray
    shares_clock: bool
    repeat_variance: float = 0.0

    def arrival(self, receiver: int, sender: int, sent: Placement, carrier: float) -> Placement:
        return self.rx[receiver].from_common(self.tx[sender].to_common(sent, carrier), carrier)

    def has_drifted(self, earlier: "Lock", variances: float) -> bool:
        """Whether a crystal's squared move against the others' is over so many `variances`."""
        moved = np.array(
            [now.tick - then.tick for now, then in zip(self.tx, earlier.tx, strict=True)]
        )
        variance = earlier.tick_variance + self.tick_variance
        return bool(np.any((moved - moved.mean()) ** 2 > variances * variance))

    def loop_delay_samples(self, user: int) -> float:
        """How much later a user's TX sample appears in its own RX stream."""
        return (self.tx[user].offset - self.rx[user].offset) / self.rx[user].tick


def expected_beacons(
    listener: int, users: int, start: int, plan: Beacons, rate_hz: float, lock: Lock | None = None
) -> list[Placement | None]:
    """Where a user should hear the beacons of a step: all by an earlier lock, or else its own."""
    sent = [Placement(start + plan.beacon_start(user)) for user in range(users)]
    if lock is None:
        return [each if user == listener else None for user, each in enumerate(sent)]
    carrier = plan.carrier_hz / rate_hz
    return [lock.arrival(listener, user, each, carrier) for user, each in enumerate(sent)]


def find_lock(
    exchange: Exchange,
    names: tuple[str, ...],
    plan: Plan,
    rate_hz: float,
    earlier: Lock | None = None,
) -> Lock:
    """From all users' captures of the beacons. An `earlier` lock only says where to look first."""
    assert plan.lock is not None
    users, heard = len(names), []
    for listener in range(users):
        expected = expected_beacons(listener, users, exchange.start, plan.lock, rate_hz, earlier)
        heard.append(hear_beacons(exchange, listener, users, plan.lock, rate_hz, expected))
    return solve_lock(heard, exchange.start, names, plan, rate_hz)


def solve_lock(
    heard: list[list[BeaconFix | None]],
    start: int,
    names: tuple[str, ...],
    plan: Plan,
    rate_hz: float,
) -> Lock:
    """Weighted least squares over `heard[listener][sender]`. Raises `LockFailure`.

    A beacon's frequency gives the ratio of two crystals, and its arrival the distance in time from
    one radio's TX stream to another's RX stream. That distance includes the echoes' mean delay,
    which is the same in both directions, and so drops out of the users' TX streams.
    """
    assert plan.lock is not None
    users, beacon_samples = len(names), plan.lock.samples
    fixes = {
        (i, j): fix for i, j in product(range(users), repeat=2) if (fix := heard[i][j]) is not None
    }
    _require_connected(fixes, names)

    carrier = plan.lock.carrier_hz / rate_hz
    across = {pair: fix for pair, fix in fixes.items() if pair[0] != pair[1]}
    errors = np.diag([fix.frequency_variance / carrier**2 for fix in across.values()])
    solver = _solver(users, list(across), errors)
    assert solver is not None  # they are connected
    log_tick = solver @ np.log([fix.arrival.rate for fix in across.values()])
    tick_covariance = solver @ errors @ solver.T
    agree = np.all(np.abs(log_tick) <= _SIGNIFICANT * np.sqrt(tick_covariance.diagonal()))
    shares_clock = bool(plan.bench.shared_clock and agree)
    if shares_clock:
        log_tick, tick_covariance = 0 * log_tick, 0 * tick_covariance
    tick = np.exp(log_tick)

    # Unknowns 0 ... users − 1 are when each TX stream passed `index`, and the rest each RX stream.
    index = start + users * plan.lock.slot_samples / 2
    gaps = [
        (fix.arrival.centre(beacon_samples) - index) * tick[i]
        - (start + plan.lock.beacon_start(j) + (beacon_samples - 1) / 2 - index) * tick[j]
        for (i, j), fix in fixes.items()
    ]
    deaf = [user for user in range(users) if (user, user) not in fixes]
    alike = [] if plan.bench.loop_delay_spread_samples is None else deaf
    noise, errors = _start_errors(fixes, len(alike), plan, rate_hz)
    pairs = [(j, users + i) for i, j in fixes] + [(user, users + user) for user in alike]
    solver = _solver(2 * users, pairs, errors)
    covariance = None if solver is None else (solver @ errors @ solver.T)[:users, :users]
    if solver is None or covariance is None or covariance.max() > _WORST_START_SAMPLES**2:
        raise LockFailure(
            f"lock failed: {_listed(names, deaf or range(users))} did not hear its own beacon, "
            "so its TX-to-RX delay is unknown. If that delay is the same on all radios, set "
            "loop_delay_spread_samples"
        )
    passed, ticks = solver[:, : len(gaps)] @ gaps, np.tile(tick, 2)
    frames = [Frame(index + at - index * t, t) for at, t in zip(passed, ticks, strict=True)]
    return Lock(
        frames[:users],
        frames[users:],
        index,
        _as_independent(covariance),
        _as_independent(tick_covariance),
        np.array([[fix.sample_snr if fix else 0.0 for fix in row] for row in heard]),
        shares_clock,
        float((solver @ (errors if plan.room.doppler_hz else noise) @ solver.T).diagonal().max()),
    )


def _start_errors(
    fixes: dict[tuple[int, int], BeaconFix], deaf: int, plan: Plan, rate_hz: float
) -> tuple[FloatArray, FloatArray]:
    """The covariance of the arrivals and then the deaf users' loop delays: by noise, and in all."""
    noise = np.diag([fix.start_variance for fix in fixes.values()] + [0.0] * deaf)
    heard, errors = len(fixes), noise.copy()
    # An exponential profile's mean squared delay is twice its squared spread.
    room = 2 * ((plan.room.delay_spread_s or 0.0) * rate_hz) ** 2
    for row, ((i, j), fix) in enumerate(fixes.items()):
        errors[row, row] += UNSEEN_SAMPLES**2
        link = [k for k, pair in enumerate(fixes) if set(pair) == {i, j}]
        errors[np.ix_(link, link)] += (fix.echo_variance + room * (i != j)) / len(link)
    spread = plan.bench.loop_delay_spread_samples or 0.0
    errors[heard:, heard:] = _ANY_DELAY_SAMPLES**2 + (spread**2 + 1e-4) * np.eye(deaf)
    return noise, errors


def _listed(names: tuple[str, ...], users: list[int] | range) -> str:
    return " and ".join(names[user] for user in users)


def _require_connected(fixes: dict[tuple[int, int], BeaconFix], names: tuple[str, ...]) -> None:
    users = range(len(names))
    if not fixes:
        raise FadedLock("lock failed: no radio heard any beacon. Check the gains and the cables")
    if silent := [j for j in users if not any(sender == j for _, sender in fixes)]:
        raise LockFailure(
            f"silent user: no radio heard the beacon of {_listed(names, silent)}. "
            "Check its TX gain and cable"
        )
    if deaf := [i for i in users if not any(pair[0] == i != pair[1] for pair in fixes)]:
        raise FadedLock(
            f"lock failed: {_listed(names, deaf)} heard no other user on the lock carrier. "
            "Raise the gains, lengthen beacon_samples or move lock_carrier_hz"
        )
    reached = {0}
    for _ in users:
        reached |= {user for pair in fixes if reached & set(pair) for user in pair}
    if apart := [user for user in users if user not in reached]:
        raise FadedLock(
            f"lock failed: {_listed(names, apart)} had no link with {names[0]} on the lock carrier"
        )


def _solver(
    unknowns: int, pairs: Sequence[tuple[int, int]], errors: FloatArray
) -> FloatArray | None:
    """(unknowns, pairs): from each x[a] − x[b] to x with x[0] = 0, by generalised least squares.

    None if they do not fix it.
    """
    matrix = np.array([np.eye(unknowns)[a] - np.eye(unknowns)[b] for a, b in pairs])[:, 1:]
    if np.linalg.matrix_rank(matrix) < unknowns - 1:
        return None
    whitening = np.linalg.inv(np.linalg.cholesky(errors))
    return np.vstack([np.zeros(len(pairs)), np.linalg.pinv(whitening @ matrix) @ whitening])


def _as_independent(covariance: FloatArray) -> FloatArray:
    """An error common to all users separates nobody, so only the rest counts."""
    users = len(covariance)
    centring = np.eye(users) - 1 / users
    return np.maximum((centring @ covariance @ centring).diagonal(), 0) * users / (users - 1)
