"""A kind of radio that somebody else writes, and what makes a bench of such radios."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

import numpy as np

from .._config import Hardware, RadioSettings, Scenario
from .._config.drivers import OWN
from .._errors import InputError
from .._types import ComplexArray
from .bench import assign_radios, require_permission
from .interface import Radios, Reception


class Radio(ABC):
    """One station's full-duplex radio. Subclass it, and pass the class as `backend`.

    From `start` on, its TX and RX samples are numbered on its own clock, without a gap, also
    across `tune`. Samples are complex, with the converters' full scale at 1. Raise `InputError`
    for a setting that the device refuses, and `BenchError` for a failure.

    Attributes:
        settings: its [[radios]] table: `user`, `address`, `channels` (one for each antenna),
            `tx_gain_db` (None for the lowest), `rx_gain_db`, `clock_source` and `time_source`.
        sample_rate_hz: of both streams.
        simulated: set it in a class whose samples are not from the air, so that reports say so.

    Example:
        >>> class Deaf(Radio):
        ...     simulated = True
        ...     def start(self): pass
        ...     def tune(self, carrier_hz): pass
        ...     def now(self): return 0
        ...     def send(self, start, samples): pass
        ...     def receive(self, start, count): return np.zeros((1, count), complex)
        ...     def stop(self): pass
        >>> radios = [{"user": name, "address": name} for name in ("user0", "user1")]
        >>> hardware = {"bench": {"driver": "own", "rf_path": "emulated"}, "radios": radios}
        >>> check_radio(Deaf, hardware)
        Traceback (most recent call last):
        anece_sdr._errors.BenchError: Deaf: user1 did not hear user0's tone...
    """

    simulated = False

    def __init__(self, settings: RadioSettings, sample_rate_hz: float) -> None:
        self.settings, self.sample_rate_hz = settings, sample_rate_hz

    def open(self) -> None:
        """Connect, and set the rate and the gains. Nothing may be sent yet."""
        return None

    @abstractmethod
    def start(self) -> None:
        """Start both streams, at index 0. The transmitter is silent except during a `send`."""

    @abstractmethod
    def tune(self, carrier_hz: float) -> None:
        """Tune TX and RX, while the streams go on."""

    @abstractmethod
    def now(self) -> int:
        """The index that the streams have reached."""

    @abstractmethod
    def send(self, start: int, samples: ComplexArray) -> None:
        """Queue (antennas, count) samples to leave once, from TX index `start`. Do not wait."""

    @abstractmethod
    def receive(self, start: int, count: int) -> ComplexArray:
        """Wait for the (antennas, count) samples from RX index `start`. Lost ones are NaN."""

    @abstractmethod
    def stop(self) -> None:
        """Silence the transmitter and stop the streams, also if they are stopped already."""

    def close(self) -> None:
        """Let go of the device."""
        return None


class OwnRadios(Radios):
    """A `Radio` for each station. They are made only on opening, once sending is allowed."""

    datatype = "cf32_le"

    def __init__(self, kind: type[Radio], scenario: Scenario, hardware: Hardware) -> None:
        if missing := ", ".join(sorted(kind.__abstractmethods__)):
            raise InputError(f"{kind.__name__} lacks {missing}. A Radio needs these methods.")
        self._kind, self._rate_hz = kind, scenario.waveform.sample_rate_hz
        hardware = hardware.for_comb(scenario.waveform)
        self._assigned = assign_radios(scenario, hardware)
        # Whoever analyses the run need not have this driver.
        self.hardware = replace(hardware, bench=replace(hardware.bench, driver=OWN))
        self.antennas = tuple(len(each.channels) for each in self._assigned)
        self.simulated = bool(kind.simulated) or hardware.bench.rf_path == "emulated"
        self.description = f"{len(self._assigned)} radios of class {kind.__name__}"
        self.devices: list[Radio] = []
        self._end = 0

    def __enter__(self) -> Self:
        require_permission(self.hardware)
        self.devices = [self._kind(each, self._rate_hz) for each in self._assigned]
        with ExitStack() as closing:
            for device in self.devices:
                device.open()
                closing.callback(device.close)
            closing.callback(self.mute)
            self._closing = closing.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def restart(self) -> None:
        self._end = 0
        for device in self.devices:
            device.start()

    def tune(self, carrier_hz: float) -> None:
        for device in self.devices:
            device.tune(carrier_hz)

    def next_start(self) -> int:
        return max(self._now(), self._end) + round(self.hardware.turnaround_s * self._rate_hz)

    def exchange(self, start: int, blocks: Sequence[ComplexArray]) -> list[Reception]:
        count = blocks[0].shape[1]
        self._end = start + count
        if self._now() >= start:  # one user alone on the air would give its channel away
            late = "late (nothing was sent; raise lead_time_s)"
            return [Reception(np.zeros((n, count), np.complex64), late) for n in self.antennas]
        for device, block in zip(self.devices, blocks, strict=False):
            if len(block):  # Eve has none
                device.send(start, block.copy())  # the canceller needs the block as it was
        return [self._reception(device, start, count) for device in self.devices]

    def mute(self) -> None:
        with ExitStack() as stopping:  # every one, even if another fails
            for device in self.devices:
                stopping.callback(device.stop)

    def wait(self, seconds: float) -> None:
        if not self._kind.simulated:
            super().wait(seconds)

    def _now(self) -> int:
        indices = [device.now() for device in self.devices]
        if not all(isinstance(each, int | np.integer) for each in indices):
            raise InputError(f"{self._kind.__name__}.now gave {indices}. Return a whole number.")
        return int(max(indices))

    def _reception(self, device: Radio, start: int, count: int) -> Reception:
        samples = np.asarray(device.receive(start, count))
        shape = len(device.settings.channels), count
        if samples.shape != shape or samples.dtype.kind != "c":
            raise InputError(
                f"{self._kind.__name__}.receive gave {samples.dtype} of shape {samples.shape}. "
                f"Return complex samples of shape {shape}."
            )
        is_there = np.isfinite(samples)
        problem = "" if is_there.all() else "lost samples (RX overflow)"
        return Reception(np.where(is_there, samples, 0).astype(np.complex64), problem)
