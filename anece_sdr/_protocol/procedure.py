"""The one procedure for every kind of radio: lock, burst, probe, and lock again to check."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._radios import Radios, Reception
from .._receiver import Lock, LockFailure, find_lock
from .._receiver.self_interference import MARGIN_SAMPLES
from .._recordings.writer import round_to_int16
from .._rounds import DC_CLEARANCE, Exchange, Plan, Round, probe_shapes, time_between_locks
from .._types import ComplexArray
from .._waveform import (
    DITHER_POWER_STEPS,
    Frame,
    PilotSet,
    Placement,
    amplifier_sweep,
    beacon,
    converter_step,
)
from .null_check import null_drift

_IDEAL_GUARD_SAMPLES = 64


def guard_samples(plan: Plan) -> int:
    """The silence at each end of a burst's exchange, within which every radio's clock lies."""
    if plan.lock is None:
        return _IDEAL_GUARD_SAMPLES
    return plan.lock.guard_samples + MARGIN_SAMPLES + (plan.lit_margin_samples or 0)


def probe_delay_samples(pilots: PilotSet, plan: Plan) -> int:
    """From the burst's start to the probe's. The burst goes first, while the lock is fresh."""
    # Uncorrected, one user's burst could still be running when another's probe begins.
    return pilots.burst_samples + 2 * MARGIN_SAMPLES + (0 if plan.correct else guard_samples(plan))


def burst_exchange_samples(pilots: PilotSet, plan: Plan) -> int:
    sent = pilots.burst_samples
    if plan.probe_samples:
        sent = probe_delay_samples(pilots, plan) + plan.probe_samples
    return 2 * guard_samples(plan) + pilots.network.users * plan.preamble_samples + sent


def sweeps_samples(pilots: PilotSet, plan: Plan) -> int:
    if not plan.sweep_samples:
        return 0
    return 2 * guard_samples(plan) + pilots.network.users * (plan.sweep_samples + MARGIN_SAMPLES)


class Procedure:
    """Makes rounds on open radios.

    Attributes:
        lock: the one before the last round's burst.
    """

    def __init__(self, radios: Radios, pilots: PilotSet, plan: Plan) -> None:
        self._radios, self._pilots, self._plan = radios, pilots, plan
        self._faults: list[str] = []
        self._eve: dict[int, list[Reception]] = {}  # by the start of each exchange
        self.lock: Lock | None = None

    def make_round(
        self, secrets: np.random.Generator, announce: Callable[[], None] = lambda: None
    ) -> Round:
        """A burst is sent only after a sound lock, since without one it would be exposed.

        Args:
            secrets: the source of the probes.
            announce: called before any radio is tuned to the operating carrier.
        """
        radios, made = self._radios, Round()
        self._faults, self.lock, earlier = [], None, None
        try:
            radios.restart()
            if self._plan.null_check_samples:
                made.drift = null_drift(radios, self._pilots, self._plan)
            if self._plan.follows_drift:
                made.lock = self._exchange_beacons()  # stored only if it fails
                earlier = self._find_lock(made.lock)
            if self._plan.lock is not None:
                made.lock = self._exchange_beacons()
                self.lock = self._find_lock(made.lock)
            self._refuse_unsafe_lock(earlier)
            announce()
            self._send_burst(made, earlier, secrets)
            if self.lock is not None:
                made.check = self._exchange_beacons(sweeps_of=made)
        except LockFailure as failure:
            self._faults.append(str(failure))
        finally:
            radios.mute()
        made = made if made.burst else Round(made.lock)
        for exchange in made.exchanges().values():
            self._add_eve(exchange)
        self._eve.clear()
        made.problem = self._faults[0] if self._faults else ""
        spans = {step: (each.start, each.count) for step, each in made.exchanges().items()}
        made.tuned_samples = time_between_locks(spans)
        if not made.burst or self._plan.lit_margin_samples is None:
            made.dwell_samples = made.tuned_samples
        return made

    def survey(self, *gaps_samples: int) -> list[Lock]:
        """A lock, and one more after each gap, without a burst."""
        self._faults = []
        try:
            self._radios.restart()
            exchanges = [self._exchange_beacons(gap) for gap in (0, *gaps_samples)]
        finally:
            self._radios.mute()
        return [self._find_lock(each) for each in exchanges]

    def _find_lock(self, exchange: Exchange) -> Lock:
        if self._faults:
            raise LockFailure(self._faults[0])
        pilots = self._pilots
        return find_lock(exchange, pilots.network.names, self._plan, pilots.sample_rate_hz)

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

    def _exchange(self, start: int, blocks: Sequence[ComplexArray]) -> Exchange:
        receptions = self._radios.exchange(start, blocks)
        # Eve's troubles are her own: they do not spoil the users' burst.
        for name, reception in zip(self._pilots.network.names, receptions, strict=False):
            if reception.fault:
                self._faults.append(f"{reception.fault} at {name}")
        users = self._pilots.network.users
        self._eve[start] = receptions[users:]
        return Exchange(start, [reception.samples for reception in receptions[:users]])

    def _add_eve(self, exchange: Exchange) -> None:
        """Only to the exchanges that a round keeps: the simulator computes what is read."""
        is_rounded = self._radios.datatype == "ci16_le"  # a simulated Eve has no converter
        for eve in self._eve.pop(exchange.start):
            exchange.received.append(round_to_int16(eve.samples) if is_rounded else eve.samples)

    def _exchange_beacons(self, delay_samples: int = 0, sweeps_of: Round | None = None) -> Exchange:
        pilots, plan, lock = self._pilots, self._plan, self._plan.lock
        assert lock is not None
        slots = pilots.network.users * lock.slot_samples
        blocks = self._silence(slots + (sweeps_samples(pilots, plan) if sweeps_of else 0))
        chirps = beacon(np.arange(float(lock.beacon_samples)), lock.beacon_samples)
        for user, block in enumerate(blocks):
            block[0, lock.beacon_start(user) :][: len(chirps)] = chirps
        self._radios.tune(lock.carrier_hz)
        self._radios.light([True] * len(blocks))
        start = self._radios.next_start() + delay_samples
        if sweeps_of and plan.sweep_samples:
            assert self.lock is not None
            for user, (block, frame) in enumerate(zip(blocks, self.lock.tx, strict=True)):
                turn = slots + guard_samples(plan) + user * (plan.sweep_samples + MARGIN_SAMPLES)
                at = round((start + turn - frame.offset) / frame.tick) - start
                at = min(max(at, slots), block.shape[1] - plan.sweep_samples)
                sweep = amplifier_sweep(len(block), plan.sweep_samples, plan.sweep_power)
                block[:, at : at + plan.sweep_samples] = sweep
                sweeps_of.sweep_starts.append(start + at)
        return self._exchange(start, blocks)

    def _silence(self, count: int) -> list[ComplexArray]:
        return [np.zeros((n, count), np.complex64) for n in self._pilots.network.antennas]

    def _send_burst(self, made: Round, earlier: Lock | None, secrets: np.random.Generator) -> None:
        pilots, plan, network = self._pilots, self._plan, self._pilots.network
        blocks = self._silence(burst_exchange_samples(pilots, plan))
        self._radios.light([False] * network.users)
        self._radios.tune(pilots.carrier_hz)
        start = self._radios.next_start()
        burst_at = start + guard_samples(plan) + network.users * plan.preamble_samples
        frames = [Frame()] * network.users
        if self.lock and plan.correct:
            frames = _predicted(earlier, self.lock, burst_at + pilots.burst_samples / 2)
        oscillators = [frame.oscillator(pilots.carrier) for frame in frames]
        common = Placement(burst_at, _clear_of_dc(pilots, oscillators) if self.lock else 0.0)
        made.placements = [frame.from_common(common, pilots.carrier) for frame in frames]
        if plan.probe_samples:
            delay = probe_delay_samples(pilots, plan)
            made.probe_starts = [each.start + delay / each.rate for each in made.placements]
        probes = probe_shapes(pilots, plan, made.placements, made.probe_starts)

        for user, (block, placement) in enumerate(zip(blocks, made.placements, strict=True)):
            first, stop = pilots.span([placement], plan.preamble_samples)
            burst = pilots.render(user, placement, first, stop - first, plan.preamble_samples)
            _put(block, first - start, plan.level * burst)
            if plan.trim is None:
                self._dither(block[:, first - start : stop - start], secrets)
            if probes:
                # One whitened power for all, so that Eve can tell no antenna from another.
                shaping = np.linalg.inv(network.root[network.rows(user), network.rows(user)].T)
                shaping *= math.sqrt(plan.probe_power / network.eve_gain[user])
                noise = shaping.astype(np.complex64) @ probes[user].draw(secrets, len(block))
                _put(block, math.floor(probes[user].start) - start, noise)
        if plan.calibration != "none":
            # What is sent is then exactly what is stored for the canceller.
            made.sent = blocks = [round_to_int16(block) for block in blocks]
        if plan.lit_margin_samples is not None:
            self._radios.light_during(*self._signal_span(made))
        if (trim := plan.trim) is not None:
            # To the canceller, a trimmed transmitter is one without these faults.
            blocks = [
                trim.select(network.rows(user)).apply(each) for user, each in enumerate(blocks)
            ]
            for block in blocks:
                self._dither(block, secrets)
        made.burst = self._exchange(start, blocks)
        made.dwell_samples = self._radios.lit_samples

    def _signal_span(self, made: Round) -> tuple[int, int]:
        """When the first user begins and the last ends, in the RX stream that is last."""
        pilots, plan, lock = self._pilots, self._plan, self.lock
        assert lock is not None
        before = pilots.network.users * plan.preamble_samples
        after = burst_exchange_samples(pilots, plan) - 2 * guard_samples(plan) - before
        starts = [
            f.offset + p.start * f.tick for f, p in zip(lock.tx, made.placements, strict=True)
        ]
        first, stop = (
            min((time - frame.offset) / frame.tick for frame in lock.rx)
            for time in (
                min(starts) - before - MARGIN_SAMPLES,
                max(starts) + after + MARGIN_SAMPLES,
            )
        )
        return math.floor(first), math.ceil(stop)

    def _dither(self, samples: ComplexArray, secrets: np.random.Generator) -> None:
        step = converter_step(self._plan.bench.converter_bits)
        if self._plan.is_dithered and step:
            noise = secrets.standard_normal((*samples.shape, 2), np.float32).view(np.complex64)
            samples += np.float32(step * math.sqrt(DITHER_POWER_STEPS / 2)) * noise[..., 0]


def _put(block: ComplexArray, at: int, samples: ComplexArray) -> None:
    if at < 0 or at + samples.shape[1] > block.shape[1]:
        raise LockFailure("lock failed: the radios' clocks ran too far apart. Raise start_skew_s")
    block[:, at : at + samples.shape[1]] = samples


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


def _clear_of_dc(pilots: PilotSet, oscillators: list[float]) -> float:
    """A shift that keeps the tones off every radio's DC, and as central to all radios as it can."""
    lowest, highest = pilots.basis.frequencies[[0, -1]]
    reach = (highest - lowest) / 2 + DC_CLEARANCE
    middle = (min(oscillators) + max(oscillators)) / 2
    wanted = middle + pilots.basis.centre_frequency
    choices = [wanted, *(each + side * 1.001 * reach for each in oscillators for side in (1, -1))]
    clear = [
        centre for centre in choices if all(abs(centre - each) >= reach for each in oscillators)
    ]
    return float(min(clear, key=lambda each: abs(each - wanted)) - pilots.basis.centre_frequency)
