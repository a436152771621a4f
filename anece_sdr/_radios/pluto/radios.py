"""A bench of Plutos behind the radio interface."""

import math
import secrets
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from typing import Self, TypeVar

import numpy as np

from ..._config import EVE, Hardware, Scenario
from ..._errors import warn
from ..._types import ComplexArray
from ..bench import assign_radios, require_permission
from ..interface import Radios, Reception, Switching
from . import limits
from .checks import check_bench, resting_carrier_hz, why_not_visit
from .device import Pluto, import_drivers
from .pump import Pacing, Pump, Streams

_Result = TypeVar("_Result")
_CRYSTAL_ERROR = 2e-4  # between any two clocks
_LATE = "late (the oscillators {}; lower the host's load or the sample rate)"


class PlutoRadios(Radios):
    def __init__(self, scenario: Scenario, hardware: Hardware) -> None:
        hardware = hardware.for_comb(scenario.waveform)
        assigned = assign_radios(scenario, hardware)
        check_bench(scenario, hardware, assigned)
        self.hardware, self._waveform = hardware, scenario.waveform
        self.antennas = tuple(len(radio.channels) for radio in assigned)
        self._pacing = Pacing.choose(
            hardware.bench, scenario.waveform.sample_rate_hz, max(self.antennas), hardware.source
        )
        self.switching = Switching.of(
            scenario.waveform.sample_rate_hz, limits.WRITE_LATENCY_S, self._pacing.size
        )
        self._signal: tuple[int, int] | None = None
        self._carrier_hz = self._lock_hz = hardware.lock_carrier_hz(scenario.waveform.carrier_hz)
        self.calibration_hz = resting_carrier_hz(scenario.waveform, hardware)
        self._radios = [Pluto(radio, radio.user != EVE, hardware.source) for radio in assigned]
        self._users = sum(radio.transmits for radio in self._radios)
        self._workers: list[ThreadPoolExecutor] = []
        self._pump: Pump | None = None
        self._label(hardware.bench.rf_path == "emulated")

    def __enter__(self) -> Self:
        require_permission(self.hardware)
        import_drivers()
        rate_hz, carrier_hz = round(self._waveform.sample_rate_hz), self._waveform.carrier_hz
        resting_hz = self.calibration_hz
        # With one worker for each radio, a mute comes after whatever Ctrl-C interrupted, and a
        # radio that hangs holds up no other.
        self._workers = [ThreadPoolExecutor(1) for _ in self._radios]
        try:
            self._on_all(lambda radio: radio.connect(self.hardware.bench.rf_path == "emulated"))
            self._on_all(lambda radio: radio.configure(rate_hz, resting_hz, carrier_hz))
            if self.hardware.is_partial:
                self._on_all(partial(Pluto.name_computer, name=secrets.token_hex(8)))
            self._label(any(radio.is_emulated for radio in self._radios))
            self._outwait_earlier_leakage()
        except BaseException:
            self.__exit__()
            raise
        for radio in self._radios:
            if radio.blind_firmware and radio.transmits:
                warn(
                    f"{radio.name} has firmware {radio.blind_firmware}, which cannot report lost "
                    "samples. The host's clock stands in, and misses a brief loss: that burst is "
                    "marked bad, but has gone out exposed. Update to v0.34 or later."
                )
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.mute()
            for radio, restored in zip(self._radios, self._on_all(Pluto.disconnect), strict=False):
                if not restored:
                    warn(f"{radio.name} could not be set back as it was found. Restart it.")
        finally:
            for worker in self._workers:
                worker.shutdown(wait=False)
            self._workers = []

    def restart(self) -> None:
        self.mute()
        self._signal = None
        if self._carrier_hz != self._lock_hz:  # a round that was cut short ends on the carrier
            self.tune(self._lock_hz)
        self._on_all(lambda radio: radio.power_up() if radio.transmits else None)
        self._pump = pump = Pump(self._streams(), self._pacing, self._waveform.sample_rate_hz)
        pump.start()
        pump.run_to(self._pacing.ahead + 1)
        self._on_all(Pluto.take_fault)  # every stream starves once as it starts
        pump.allow(pump.limit + self._pacing.lead)

    def tune(self, carrier_hz: float) -> None:
        self._carrier_hz = carrier_hz
        self._on_all(lambda radio: radio.tune(carrier_hz))

    def offset_receivers(self, offset_hz: float) -> None:
        self._on_all(lambda radio: radio.tune_receiver(self._carrier_hz + offset_hz))

    def can_visit(self, carrier_hz: float) -> bool:
        settings = [radio.settings for radio in self._radios]
        return not why_not_visit(carrier_hz, self._waveform, self.hardware, settings)

    def light(self, users: Sequence[bool]) -> None:
        if self.switching is not None:
            wanted = dict(zip(self._radios, users, strict=False))
            self._on_all(lambda radio: radio.light(wanted[radio]) if radio.transmits else None)

    def light_during(self, first: int, stop: int) -> None:
        self._signal = None if self.switching is None else (first, stop)

    def next_start(self) -> int:
        assert self._pump is not None
        return (self._pump.limit + self._pacing.settling) * self._pacing.size

    def gap_samples(self, rate_hz: float) -> int:
        pacing = self._pacing  # a radio that only listens trails by another `settling`
        return (pacing.ahead + 1 + pacing.lead + 2 * pacing.settling) * pacing.size

    def silence(self) -> None:
        if pump := self._pump:
            pump.stop()
        self._on_all(Pluto.mute)

    def exchange(self, start: int, blocks: Sequence[ComplexArray]) -> list[Reception]:
        pump, pacing = self._pump, self._pacing
        assert pump is not None
        received = [np.zeros((count, blocks[0].shape[1]), np.complex64) for count in self.antennas]
        signal, self._signal, self.lit_samples = self._signal, None, 0
        if start < self.next_start():
            return [Reception(each, "late (the stream had passed)") for each in received]
        self._on_all(Pluto.set_gains)
        pump.run_to(start // pacing.size - pacing.settling)
        earlier = self._take_faults(pump)
        if any(earlier[: self._users]):
            # The streams have slipped since the lock, so a burst would go out exposed.
            problems = [
                f"lost samples ({cause} before the exchange; raise lead_time_s)" if cause else ""
                for cause in earlier
            ]
        else:
            with pump.carrying(start, blocks, received):
                late = self._light_around(pump, *signal) if signal else ""
            causes = [a or b for a, b in zip(earlier, self._take_faults(pump), strict=True)]
            problems = [f"lost samples ({cause})" if cause else late for cause in causes]
        pump.allow(pump.limit + pacing.lead)
        return [Reception(*each) for each in zip(received, problems, strict=True)]

    def mute(self) -> None:
        if self._pump is not None:
            self._pump.stop()
        try:
            self._on_all(Pluto.mute)
        finally:
            if self._pump is not None:
                self._pump.join()
                self._pump = None
        for radio, muted in zip(self._radios, self._on_all(Pluto.mute_afresh), strict=False):
            if not muted and radio.transmits:
                warn(f"{radio.name} could not be muted. Switch it off.")

    def wait(self, seconds: float) -> None:
        """The emulator draws new channels for each round, however soon it comes."""
        if not self._is_emulated:
            super().wait(seconds)

    def _light_around(self, pump: Pump, first: int, stop: int) -> str:
        """Power the oscillators up and down as the streams pass a signal. Returns any problem."""
        switching = self.switching
        assert switching is not None
        latency, is_emulated = switching.latency_samples, self._is_emulated

        def now() -> float:
            return pump.samples_read if is_emulated else pump.index_by_host()

        on, off = switching.commands(first, stop)
        deadline = first - latency  # the streams may be that much further than they seem
        pump.read_to(on)
        if (began := now()) + latency > deadline:
            return _LATE.format("could not be powered up in time, so nothing was sent")
        self.light([True] * self._users)
        if is_on_time := now() <= deadline:
            pump.read_to(off)
        self.light([False] * self._users)
        ended = now()
        self.lit_samples = math.ceil((ended - began) * (1 + _CRYSTAL_ERROR))
        if not is_on_time:
            return _LATE.format("came on after the signal had begun")
        if ended + latency > stop + switching.margin_samples:
            return _LATE.format("stayed on too long")
        return ""

    def _outwait_earlier_leakage(self) -> None:
        """A Pluto boots on 2.45 GHz, and other programs may leave its oscillator running."""
        hardware, carrier_hz = self.hardware, self._waveform.carrier_hz
        # The audit counts a tone where we leave it.
        near_hz = min(hardware.decorrelation_hz, 0.99 * abs(self.calibration_hz - carrier_hz))
        leaked = [
            radio.name
            for radio in self._radios[: self._users]
            if radio.found_lit_hz is not None and not radio.is_emulated
            if abs(radio.found_lit_hz - carrier_hz) <= near_hz
        ]
        if leaked and hardware.round_gap_s and not hardware.assumed_room.still_users:
            self.wait(hardware.round_gap_s)
        elif leaked:
            warn(
                f"{leaked[0]} was leaking on the carrier before this run. In a channel that never "
                "changes, an Eve who listened then has it, which the audit does not count."
            )

    @property
    def _is_emulated(self) -> bool:
        """The emulator's samples do not follow the host's clock."""
        return all(radio.is_emulated for radio in self._radios)

    def _streams(self) -> Sequence[Streams]:
        return self._radios

    def _label(self, emulated: bool) -> None:
        self.simulated = emulated
        self.description = f"{len(self._radios)} {'emulated ' * emulated}Plutos"

    def _on_all(self, action: Callable[[Pluto], _Result]) -> list[_Result]:
        pairs = zip(self._workers, self._radios, strict=False)
        futures = [worker.submit(action, radio) for worker, radio in pairs]
        for future in as_completed(futures):
            future.result()  # the first failure is raised at once
        return [future.result() for future in futures]

    def _take_faults(self, pump: Pump) -> list[str]:
        causes = self._on_all(Pluto.take_fault)
        for k, radio in enumerate(self._radios):
            if radio.blind_firmware and pump.starved[k] and not radio.is_emulated:
                causes[k] = causes[k] or "TX underflow"
        return causes
