"""The lock: every radio's clock against the first user's, from who heard which beacon when."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._schedule import Exchange, Plan
from .._types import FloatArray
from .._waveform import Frame, Placement
from .beacons import BeaconFix, hear_beacons

_SIGNIFICANT = 6  # standard deviations
_WORST_START_SAMPLES = 20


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
    """

    tx: list[Frame]
    rx: list[Frame]
    index: float
    start_variance: FloatArray
    tick_variance: FloatArray
    sample_snr: FloatArray
    shares_clock: bool

    def arrival(self, receiver: int, sender: int, sent: Placement, carrier: float) -> Placement:
        return self.rx[receiver].from_common(self.tx[sender].to_common(sent, carrier), carrier)

    def loop_delay_samples(self, user: int) -> float:
        """How much later a user's TX sample appears in its own RX stream."""
        return (self.tx[user].offset - self.rx[user].offset) / self.rx[user].tick


def find_lock(exchange: Exchange, names: tuple[str, ...], plan: Plan, rate_hz: float) -> Lock:
    """From all users' captures of the beacons."""
    assert plan.lock is not None
    heard = [hear_beacons(exchange, i, len(names), plan.lock, rate_hz) for i in range(len(names))]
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
    one radio's TX stream to another's RX stream.
    """
    assert plan.lock is not None
    users, beacon_samples = len(names), plan.lock.samples
    fixes = {
        (i, j): fix for i, j in product(range(users), repeat=2) if (fix := heard[i][j]) is not None
    }
    _require_connected(fixes, names)

    carrier = plan.lock.carrier_hz / rate_hz
    log_tick, tick_covariance = _solve(
        users,
        [
            (i, j, math.log(fix.arrival.rate), fix.frequency_variance / carrier**2)
            for (i, j), fix in fixes.items()
            if i != j
        ],
    )
    agree = np.all(np.abs(log_tick) <= _SIGNIFICANT * np.sqrt(tick_covariance.diagonal()))
    shares_clock = bool(plan.bench.shared_clock and agree)
    if shares_clock:
        log_tick, tick_covariance = 0 * log_tick, 0 * tick_covariance
    tick = np.exp(log_tick)

    # Unknowns 0 ... users − 1 are when each TX stream passed `index`, and the rest each RX stream.
    index = start + users * plan.lock.slot_samples / 2
    equations = []
    for (i, j), fix in fixes.items():
        sent = start + plan.lock.beacon_start(j) + (beacon_samples - 1) / 2
        gap = (fix.arrival.centre(beacon_samples) - index) * tick[i] - (sent - index) * tick[j]
        equations.append((j, users + i, gap, fix.start_variance))
    spread = plan.bench.loop_delay_spread_samples
    deaf = [user for user in range(users) if (user, user) not in fixes]
    if spread is not None:
        equations += [(user, users + user, 0.0, spread**2 + 1e-4) for user in deaf]
    passed, covariance = _solve(2 * users, equations)
    if covariance.diagonal()[:users].max() > _WORST_START_SAMPLES**2:
        raise LockFailure(
            f"lock failed: {_listed(names, deaf or range(users))} did not hear its own beacon, "
            "so its TX-to-RX delay is unknown. If that delay is the same on all radios, set "
            "loop_delay_spread_samples"
        )
    ticks = np.tile(tick, 2)
    frames = [Frame(index + at - index * t, t) for at, t in zip(passed, ticks, strict=True)]
    return Lock(
        frames[:users],
        frames[users:],
        index,
        _as_independent(covariance[:users, :users]),
        _as_independent(tick_covariance),
        np.array([[fix.sample_snr if fix else 0.0 for fix in row] for row in heard]),
        shares_clock,
    )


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


def _solve(
    unknowns: int, equations: list[tuple[int, int, float, float]]
) -> tuple[FloatArray, FloatArray]:
    """Weighted least squares for x[a] − x[b] = value with x[0] = 0, and its covariance."""
    matrix, target = np.zeros((len(equations), unknowns)), np.zeros(len(equations))
    for row, (a, b, value, variance) in enumerate(equations):
        weight = 1 / math.sqrt(variance)
        matrix[row, a], matrix[row, b], target[row] = weight, -weight, weight * value
    left, strengths, right = np.linalg.svd(matrix[:, 1:], full_matrices=False)
    if len(strengths) < unknowns - 1 or strengths[-1] < 1e-10 * strengths[0]:
        return np.zeros(unknowns), np.full((unknowns, unknowns), np.inf)
    root = np.vstack([np.zeros(len(strengths)), right.T / strengths])
    return root @ (left.T @ target), root @ root.T


def _as_independent(covariance: FloatArray) -> FloatArray:
    """An error common to all users separates nobody, so only the rest counts."""
    users = len(covariance)
    centring = np.eye(users) - 1 / users
    return np.maximum((centring @ covariance @ centring).diagonal(), 0) * users / (users - 1)
