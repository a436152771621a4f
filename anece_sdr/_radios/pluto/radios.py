"""A bench of Plutos behind the radio interface."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Self, TypeVar

import numpy as np

from ..._config import EVE, Hardware, Scenario
from ..._errors import AneceWarning
from ..._types import ComplexArray
from ..bench import assign_radios, calibration_carrier_hz, require_permission
from ..interface import Radios, Reception
from .checks import check_bench
from .device import Pluto, import_drivers
from .pump import Pacing, Pump, Streams

_Result = TypeVar("_Result")


class PlutoRadios(Radios):
    def __init__(self, scenario: Scenario, hardware: Hardware) -> None:
        assigned = assign_radios(scenario, hardware)
        check_bench(scenario, hardware, assigned)
        self.hardware, self._waveform = hardware, scenario.waveform
        self.antennas = tuple(len(radio.channels) for radio in assigned)
        self._pacing = Pacing.choose(
            hardware.bench, scenario.waveform.sample_rate_hz, max(self.antennas), hardware.source
        )
        self._radios = [Pluto(radio, radio.user != EVE, hardware.source) for radio in assigned]
        self._users = scenario.network.users
        self._workers: list[ThreadPoolExecutor] = []
        self._pump: Pump | None = None
        self._label(hardware.bench.rf_path == "emulated")

    def __enter__(self) -> Self:
        require_permission(self.hardware)
        import_drivers()
        rate_hz, carrier_hz = round(self._waveform.sample_rate_hz), self._waveform.carrier_hz
        resting_hz = calibration_carrier_hz(self.hardware, carrier_hz, rate_hz / 2)
        # With one worker for each radio, a mute comes after whatever Ctrl-C interrupted, and a
        # radio that hangs holds up no other.
        self._workers = [ThreadPoolExecutor(1) for _ in self._radios]
        try:
            self._on_all(lambda radio: radio.connect(self.hardware.bench.rf_path == "emulated"))
            self._on_all(lambda radio: radio.configure(rate_hz, resting_hz, carrier_hz))
        except BaseException:
            self.__exit__()
            raise
        self._label(any(radio.is_emulated for radio in self._radios))
        for radio in self._radios:
            if radio.blind_firmware and radio.transmits:
                _warn(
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
                    _warn(f"{radio.name} could not be set back as it was found. Restart it.")
        finally:
            for worker in self._workers:
                worker.shutdown(wait=False)
            self._workers = []

    def restart(self) -> None:
        self.mute()
        self._on_all(lambda radio: radio.power_up() if radio.transmits else None)
        self._pump = pump = Pump(self._streams(), self._pacing, self._waveform.sample_rate_hz)
        pump.start()
        pump.run_to(self._pacing.ahead + 1)
        self._on_all(Pluto.take_fault)  # every stream starves once as it starts
        pump.allow(pump.limit + self._pacing.lead)

    def tune(self, carrier_hz: float) -> None:
        self._on_all(lambda radio: radio.tune(carrier_hz))

    def next_start(self) -> int:
        assert self._pump is not None
        return (self._pump.limit + self._pacing.settling) * self._pacing.size

    def exchange(self, start: int, blocks: Sequence[ComplexArray]) -> list[Reception]:
        pump, pacing = self._pump, self._pacing
        assert pump is not None
        received = [np.zeros((count, blocks[0].shape[1]), np.complex64) for count in self.antennas]
        if start < self.next_start():
            return [Reception(each, "late (the stream had passed)") for each in received]
        self._on_all(Pluto.set_gains)
        pump.run_to(start // pacing.size - pacing.settling)
        earlier = self._take_faults(pump)
        if any(earlier[: self._users]):
            # The streams have slipped since the lock, so a burst would go out exposed.
            faults = [
                f"lost samples ({cause} before the exchange; raise lead_time_s)" if cause else ""
                for cause in earlier
            ]
        else:
            pump.carry(start, blocks, received)
            causes = [a or b for a, b in zip(earlier, self._take_faults(pump), strict=True)]
            faults = [cause and f"lost samples ({cause})" for cause in causes]
        pump.allow(pump.limit + pacing.lead)
        return [Reception(*each) for each in zip(received, faults, strict=True)]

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
                _warn(f"{radio.name} could not be muted. Switch it off.")

    def wait(self, seconds: float) -> None:
        """The emulator draws new channels for each round, however soon it comes."""
        if not all(radio.is_emulated for radio in self._radios):
            super().wait(seconds)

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
        """The emulator's samples do not follow the host's clock."""
        causes = self._on_all(Pluto.take_fault)
        for k, radio in enumerate(self._radios):
            if radio.blind_firmware and pump.starved[k] and not radio.is_emulated:
                causes[k] = causes[k] or "TX underflow"
        return causes


def _warn(message: str) -> None:
    warnings.warn(message, AneceWarning, stacklevel=3)
