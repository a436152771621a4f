"""Radios that note what they hear, so that a bench can be judged even when its run fails."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from .._config import Hardware, Scenario
from .._errors import BenchError
from .._protocol.host import HostedRadios, Reports, host_of
from .._protocol.orders import Kept, Order, Tuning
from .._radios import Radios
from .._receiver import Lock, LockFailure
from .._receiver.lock import solve_lock
from .._schedule import Beacons, Plan, Role, Round
from .._types import FloatArray
from .._waveform import PilotSet


@dataclass(frozen=True)
class HeardLock:
    """One exchange of beacons. The matrices are (listener, sender), and 0 where nothing was heard.

    Attributes:
        power: with full scale 1.
        snr: for each sample and antenna.
        lock: None if it failed.
    """

    power: FloatArray
    snr: FloatArray
    lock: Lock | None


@dataclass
class WatchedRound:
    """
    Attributes:
        peak: (users,), the largest I or Q, with full scale 1.
        beacons: of the exchanges that no driver reported a problem in.
        quiet: for each user, the median noise density at its antennas while nobody sent.
    """

    peak: FloatArray
    problems: list[str] = field(default_factory=list)
    beacons: list[HeardLock] = field(default_factory=list)
    quiet: list[list[float]] = field(default_factory=list)
    has_burst: bool = False

    @property
    def locks(self) -> list[Lock]:
        """The last two: those before and after the burst, if there was one."""
        return [each.lock for each in self.beacons[-2:] if each.lock is not None]

    @property
    def start_spread_samples(self) -> float:
        """The furthest that a TX count is from an RX count; 0 without a lock."""
        return max(
            (
                abs(tx.offset - rx.offset + lock.index * (tx.tick - rx.tick))
                for lock in self.locks
                for tx, rx in product(lock.tx, lock.rx)
            ),
            default=0.0,
        )


class WatchedRadios(HostedRadios):
    """Passes every order on to radios that are already open, and hides any truth they have.

    Attributes:
        placements: for each exchange of beacons, how many waits for new channels came before it.
    """

    def __init__(
        self, radios: Radios, hardware: Hardware, scenario: Scenario, lock: Beacons
    ) -> None:
        self.describe_as(radios)
        self.hardware, self.plan = hardware, Plan(hardware.bench, lock)
        self.placements: set[int] = set()
        self._waits, self.watched, self._host, self._lock = 0, radios, host_of(radios), lock
        self._names, self._rate_hz = scenario.network.names, scenario.waveform.sample_rate_hz
        self._rounds: list[WatchedRound] = []
        self._unread: list[tuple[Order, Reports]] = []

    def rounds(self) -> list[WatchedRound]:
        """Those in which anything was received."""
        with suppress(BenchError):  # a node was lost before it had reported
            self._read()
        return [each for each in self._rounds if each.beacons or each.problems]

    def begin(
        self, pilots: PilotSet, plan: Plan, secrets: np.random.Generator, number: int | None = None
    ) -> None:
        self._read()  # between rounds, where the time it takes delays no burst
        self._rounds.append(WatchedRound(np.zeros(len(self._names))))
        self._beacons = plan.lock or self._lock  # the planner may have lengthened them
        self._host.begin(pilots, plan, secrets, number)

    def ready(self, tuning: Tuning) -> int:
        return self._host.ready(tuning)

    def prepare(self, order: Order) -> None:
        self._host.prepare(replace(order, is_watched=True))

    def send(self, order: Order) -> Reports:
        is_on_lock = order.tuning.carrier_hz == self._lock.carrier_hz
        if order.role is Role.BURST:
            order = replace(order, is_watched=True)
        elif is_on_lock and order.tones is None:
            order = replace(order, is_watched=True, reads_beacons=True)
            self.placements.add(self._waits)
        reports = self._host.send(order)
        self._unread += [(order, reports)] * order.is_watched
        return reports

    def end(self) -> None:
        self._host.end()

    def filled(self, made: Round, kept: Sequence[Kept]) -> Round:
        return self._host.filled(made, kept)

    def can_visit(self, carrier_hz: float) -> bool:
        return self.watched.can_visit(carrier_hz)

    def wait(self, seconds: float) -> None:
        self._waits += 1
        self.watched.wait(seconds)

    def _read(self) -> None:
        while self._unread:
            (order, awaited), seen = self._unread.pop(0), self._rounds[-1]
            reports = awaited()
            levels = [each.levels for each in reports if each.levels]
            problems = [f"{e.problem} at {self._names[e.user]}" for e in reports if e.problem]
            seen.problems += problems
            seen.peak = np.maximum(seen.peak, [each.peak for each in levels])
            if order.role is Role.BURST:
                seen.has_burst, seen.quiet = True, [] if problems else [e.quiet for e in levels]
            elif not problems:
                fixes, lock, beacons = [each.beacons for each in reports], None, self._beacons
                with suppress(LockFailure):
                    plan = replace(self.plan, lock=beacons)
                    lock = solve_lock(fixes, order.start, self._names, plan, self._rate_hz)
                snr = np.array([[fix.sample_snr if fix else 0.0 for fix in row] for row in fixes])
                # A slot holds noise throughout, and the beacon for a part of its length.
                share = snr / (1 + snr * beacons.samples / beacons.slot_samples)
                seen.beacons.append(HeardLock(share * [each.slots for each in levels], snr, lock))
