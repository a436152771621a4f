"""The one procedure for every kind of radio: lock, calibrate, burst, and lock again to check."""

import math
from collections.abc import Sequence

import numpy as np

from .._radios import Radios
from .._receiver import Lock, LockFailure, find_lock
from .._receiver.self_interference import MARGIN_SAMPLES
from .._recordings.writer import round_to_int16
from .._rounds import Exchange, Plan, Round
from .._types import ComplexArray
from .._waveform import PASSBAND, Frame, PilotSet, Placement, beacon, secret_probe

_DC_CLEARANCE = 0.025  # cycles per sample between the tones and any radio's oscillator
_IDEAL_GUARD_SAMPLES = 64


class Procedure:
    """Makes rounds on open radios. `secrets` is the source of the probes."""

    def __init__(
        self, radios: Radios, pilots: PilotSet, plan: Plan, secrets: np.random.Generator
    ) -> None:
        self._radios, self._pilots, self._plan, self._secrets = radios, pilots, plan, secrets
        self._faults: list[str] = []

    def make_round(self) -> Round:
        """A burst is sent only after a sound lock, since without one it would be exposed."""
        radios, made = self._radios, Round()
        self._faults = []
        try:
            radios.restart()
            lock = None
            if self._plan.lock is not None:
                made.lock = self._exchange_beacons()
                lock = self._find_lock(made.lock)
            self._send_burst(made, lock)
            if lock is not None:
                made.check = self._exchange_beacons()
        except LockFailure as failure:
            self._faults.append(str(failure))
        finally:
            radios.mute()
        made.problem = self._faults[0] if self._faults else ""
        return made

    def survey(self, gap_samples: int) -> tuple[Lock, Lock]:
        """Two locks `gap_samples` apart, with nothing sent on the operating carrier."""
        self._faults = []
        try:
            self._radios.restart()
            exchanges = self._exchange_beacons(), self._exchange_beacons(gap_samples)
        finally:
            self._radios.mute()
        return self._find_lock(exchanges[0]), self._find_lock(exchanges[1])

    def _find_lock(self, exchange: Exchange) -> Lock:
        if self._faults:
            raise LockFailure(self._faults[0])
        pilots = self._pilots
        return find_lock(exchange, pilots.network.names, self._plan, pilots.sample_rate_hz)

    def _exchange(self, start: int, blocks: Sequence[ComplexArray]) -> Exchange:
        receptions = self._radios.exchange(start, blocks)
        # Eve's troubles are her own: they do not spoil the users' burst.
        for name, reception in zip(self._pilots.network.names, receptions, strict=False):
            if reception.fault:
                self._faults.append(f"{reception.fault} at {name}")
        return Exchange(start, [reception.samples for reception in receptions])

    def _exchange_beacons(self, delay_samples: int = 0) -> Exchange:
        lock, network = self._plan.lock, self._pilots.network
        assert lock is not None
        chirps = beacon(np.arange(float(lock.beacon_samples)), lock.beacon_samples)
        blocks = self._silence(network.users * lock.slot_samples)
        for user, block in enumerate(blocks):
            block[0, lock.beacon_start(user) :][: len(chirps)] = chirps
        self._radios.tune(lock.carrier_hz)
        return self._exchange(self._radios.next_start() + delay_samples, blocks)

    def _silence(self, count: int) -> list[ComplexArray]:
        return [np.zeros((n, count), np.complex64) for n in self._pilots.network.antennas]

    def _send_burst(self, made: Round, lock: Lock | None) -> None:
        pilots, plan, network = self._pilots, self._plan, self._pilots.network
        frames = lock.tx if lock and plan.correct else [Frame()] * network.users
        oscillators = [frame.oscillator(pilots.carrier) for frame in frames]
        shift = _clear_of_dc(pilots, oscillators) if lock else 0.0
        guard = plan.lock.guard_samples + MARGIN_SAMPLES if plan.lock else _IDEAL_GUARD_SAMPLES
        # Uncorrected, one user's probe could still be running when another's burst begins.
        gap = 2 * MARGIN_SAMPLES + (0 if plan.correct else guard) if plan.probe_samples else 0
        burst_at = guard + plan.probe_samples + gap + network.users * plan.preamble_samples
        blocks = self._silence(burst_at + pilots.burst_samples + guard)
        probes = self._probes(shift + pilots.basis.centre_frequency, oscillators)

        self._radios.tune(pilots.carrier_hz)
        start = self._radios.next_start()
        common = Placement(start + burst_at, shift)
        made.placements = [frame.from_common(common, pilots.carrier) for frame in frames]
        for user, (block, placement) in enumerate(zip(blocks, made.placements, strict=True)):
            first, stop = pilots.span([placement], plan.preamble_samples)
            probe_at = round((start + guard - frames[user].offset) / frames[user].tick)
            if min(first, probe_at) < start or stop > start + block.shape[1]:
                raise LockFailure(
                    f"lock failed: {network.names[user]} started too far from {network.names[0]}. "
                    "Raise start_skew_s"
                )
            burst = pilots.render(user, placement, first, stop - first, plan.preamble_samples)
            block[:, first - start : stop - start] = plan.level * burst
            if probes:
                block[:, probe_at - start :][:, : plan.probe_samples] = probes[user]
                made.probe_starts.append(probe_at)
        if probes:
            # What is sent is then exactly what is stored for the canceller.
            made.sent = blocks = [round_to_int16(block) for block in blocks]
        made.burst = self._exchange(start, blocks)

    def _probes(self, centre: float, oscillators: list[float]) -> list[ComplexArray]:
        """Noise of one band and one whitened power for all, so that Eve can tell no user apart."""
        plan, network = self._plan, self._pilots.network
        if not plan.probe_samples:
            return []
        room = PASSBAND - max(abs(centre - each) for each in oscillators)
        probes: list[ComplexArray] = []
        for user, antennas in enumerate(network.antennas):
            noise = secret_probe(
                self._secrets,
                antennas,
                plan.probe_samples,
                centre - oscillators[user],
                2 * max(room, _DC_CLEARANCE),
            )
            rows = network.rows(user)
            shaping = np.linalg.inv(network.root[rows, rows].T)
            shaping *= math.sqrt(plan.probe_power / network.eve_gain[user])
            probes.append(shaping.astype(np.complex64) @ noise)
        return probes


def _clear_of_dc(pilots: PilotSet, oscillators: list[float]) -> float:
    """A shift that keeps the tones off every radio's DC, and as central to all radios as it can."""
    lowest, highest = pilots.basis.frequencies[[0, -1]]
    reach = (highest - lowest) / 2 + _DC_CLEARANCE
    middle = (min(oscillators) + max(oscillators)) / 2
    wanted = middle + pilots.basis.centre_frequency
    choices = [wanted, *(each + side * 1.001 * reach for each in oscillators for side in (1, -1))]
    clear = [
        centre for centre in choices if all(abs(centre - each) >= reach for each in oscillators)
    ]
    return float(min(clear, key=lambda each: abs(each - wanted)) - pilots.basis.centre_frequency)
