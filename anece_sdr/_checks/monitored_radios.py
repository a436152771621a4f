"""Radios that note what they hear, so that a bench can be judged even when its run fails."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from .._config import Hardware, Scenario
from .._radios import Radios, Reception
from .._receiver import Lock, LockFailure, find_lock
from .._receiver.beacons import hear_beacons
from .._schedule import Beacons, Exchange, Plan
from .._types import ComplexArray, FloatArray

# Every burst exchange has silence at both ends. Its first samples can hold the receiver's start.
_QUIET_STRETCHES = (slice(128, 384), slice(-256, None))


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
        quiet: for each user, spectra of its noise on the operating carrier while nobody sent.
    """

    peak: FloatArray
    problems: list[str] = field(default_factory=list)
    beacons: list[HeardLock] = field(default_factory=list)
    quiet: list[FloatArray] = field(default_factory=list)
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


class WatchedRadios(Radios):
    """Passes everything on to radios that are already open, and hides any truth they have.

    Attributes:
        placements: for each exchange of beacons, how many waits for new channels came before it.
    """

    def __init__(
        self, radios: Radios, hardware: Hardware, scenario: Scenario, lock: Beacons
    ) -> None:
        self.hardware, self.antennas = hardware, radios.antennas
        self.description, self.simulated = radios.description, radios.simulated
        self.datatype, self.switching = radios.datatype, radios.switching
        self.oscillator_offset_hz = radios.oscillator_offset_hz
        self.plan = Plan(hardware.bench, lock)
        self.calibration_hz, self.recalibrate = radios.calibration_hz, radios.recalibrate
        self.placements: set[int] = set()
        self._waits = 0
        self._radios, self._lock = radios, lock
        self._names, self._rate_hz = scenario.network.names, scenario.waveform.sample_rate_hz
        self._rounds: list[WatchedRound] = []
        self._unread: list[tuple[Exchange, Beacons]] = []
        self._carrier_hz: float | None = None  # None while transmitters are measured

    def rounds(self) -> list[WatchedRound]:
        """Those in which anything was received."""
        self._read_beacons()
        return [each for each in self._rounds if each.beacons or each.problems]

    def restart(self) -> None:
        self._read_beacons()  # between rounds, where the time it takes delays no burst
        self._rounds.append(WatchedRound(np.zeros(len(self._names))))
        self._radios.restart()

    def tune(self, carrier_hz: float) -> None:
        self._carrier_hz = carrier_hz
        self._radios.tune(carrier_hz)

    def offset_receivers(self, offset_hz: float) -> None:
        self._carrier_hz = None
        self._radios.offset_receivers(offset_hz)

    def can_visit(self, carrier_hz: float) -> bool:
        return self._radios.can_visit(carrier_hz)

    def light(self, users: Sequence[bool]) -> None:
        self._radios.light(users)

    def light_during(self, first: int, stop: int) -> None:
        self._radios.light_during(first, stop)

    def next_start(self) -> int:
        return self._radios.next_start()

    def exchange(self, start: int, blocks: Sequence[ComplexArray]) -> list[Reception]:
        receptions = self._radios.exchange(start, blocks)
        self.lit_samples = self._radios.lit_samples
        if self._carrier_hz is None:
            return receptions
        seen, by_user = self._rounds[-1], dict(zip(self._names, receptions, strict=False))
        received = [each.samples for each in by_user.values()]
        problems = [f"{each.problem} at {name}" for name, each in by_user.items() if each.problem]
        seen.problems += problems
        seen.peak = np.maximum(seen.peak, [_peak(samples) for samples in received])
        if self._carrier_hz != self._lock.carrier_hz:
            seen.has_burst = True
            seen.quiet = [] if problems else [_quiet_spectra(samples) for samples in received]
        elif not problems:
            # The planner may lengthen the beacons once it knows the bench.
            sent = blocks[0][0, self._lock.guard_samples :]
            lock = replace(self._lock, samples=int(np.argmax(sent == 0)))
            self.placements.add(self._waits)
            self._unread.append((Exchange(start, received), lock))
        return receptions

    def mute(self) -> None:
        self._radios.mute()

    def wait(self, seconds: float) -> None:
        self._waits += 1
        self._radios.wait(seconds)

    def _read_beacons(self) -> None:
        while self._unread:
            self._rounds[-1].beacons.append(self._measure(*self._unread.pop(0)))

    def _measure(self, exchange: Exchange, plan: Beacons) -> HeardLock:
        users = len(self._names)
        try:
            lock = find_lock(exchange, self._names, replace(self.plan, lock=plan), self._rate_hz)
            snr = lock.sample_snr
        except LockFailure:
            heard = [hear_beacons(exchange, i, users, plan, self._rate_hz) for i in range(users)]
            lock, snr = None, np.array([[f.sample_snr if f else 0.0 for f in row] for row in heard])
        beacons = [each[:, : users * plan.slot_samples] for each in exchange.received]
        slots = [each.reshape(len(each), users, -1) for each in beacons]
        total = np.array([each.var(axis=2).mean(axis=0) for each in slots])
        # A slot holds noise throughout, and the beacon for a part of its length.
        power = total * snr / (1 + snr * plan.samples / plan.slot_samples)
        return HeardLock(power, snr, lock)


def _peak(samples: ComplexArray) -> float:
    return float(max(np.abs(samples.real).max(), np.abs(samples.imag).max()))


def _quiet_spectra(samples: ComplexArray) -> FloatArray:
    """(antennas, bins): the noise density in the middle half of the band, where it is flat."""
    pieces = np.stack([samples[:, stretch] for stretch in _QUIET_STRETCHES], axis=1)
    size = pieces.shape[2]
    window = np.hanning(size)
    spectra = np.fft.fft((pieces - pieces.mean(axis=2, keepdims=True)) * window)
    inner = np.abs(np.fft.fftfreq(size)) < 0.25
    return (np.abs(spectra[..., inner]) ** 2 / (window @ window)).reshape(len(samples), -1)
