"""USRPs behind the radio interface. An index is a device time, so nothing streams in between."""

import math
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace
from threading import Event
from time import sleep
from typing import Self

import numpy as np

from ..._config import Hardware, Scenario
from ..._errors import InputError, warn
from ..._types import ComplexArray
from ..bench import assign_radios, require_permission
from ..interface import Radios, Reception
from . import calibration, offset, streams, timing
from .device import Device, OffsetRefused
from .wiring import Wiring, wire

_HEAD_START_S = 0.03  # to start the threads and fill the devices' buffers
_SETUP_S = 0.02  # for each device: to raise its gains and order its capture


class UsrpRadios(Radios):
    """Transmitters are at their lowest gain except during an exchange."""

    simulated = False
    datatype = "cf32_le"  # UHD scales the converter's integers by a factor of its own

    def __init__(self, scenario: Scenario, hardware: Hardware) -> None:
        hardware = hardware.for_comb(scenario.waveform)
        if hardware.bench.rf_path == "emulated":
            raise InputError(
                f'{hardware.source}: [bench]: rf_path = "emulated" is for `anece emulate`, which '
                'has no USRP. Use "cabled" or "may-radiate".'
            )
        assigned = assign_radios(scenario, hardware)
        self.wirings = wire(assigned, hardware)
        if sum(bool(each.senders) for each in self.wirings) == 1:
            hardware = replace(hardware, bench=replace(hardware.bench, shared_clock=True))
        self.hardware = hardware
        self.antennas = tuple(len(radio.channels) for radio in assigned)
        self.description = f"{len(self.wirings)} USRP{'s' * (len(self.wirings) > 1)}"
        self.devices: list[Device] = []
        self._stations = [radio.user for radio in assigned]
        self._rate_hz, carrier_hz = scenario.waveform.sample_rate_hz, scenario.waveform.carrier_hz
        self.carriers_hz = {
            "carrier_hz": carrier_hz,
            "lock_carrier_hz": hardware.lock_carrier_hz(carrier_hz),
        }
        self._first_hz, self._quiet_s = self.carriers_hz["lock_carrier_hz"], 0.0
        self._tuned_hz, self._has_sent = self._first_hz, False
        self.oscillator_offset_hz = hardware.oscillator_offset_hz(self._rate_hz, math.inf)
        senders = [each for each in self.wirings if each.senders]
        for each in senders:
            # A wider radio goes no further than a B2xx unasked.
            self._expect_reach(each, each.is_b2xx or not hardware.may_send_afar)
        if any(each.is_b2xx for each in senders):
            self._plan_calibration()

    def __enter__(self) -> Self:
        require_permission(self.hardware)
        try:
            for wiring in self.wirings:
                self.devices.append(Device(wiring))
            for device in self.devices:
                edges = zip(("lowest", "highest"), self.hardware.comb_hz or (), strict=False)
                device.check_ranges(self.carriers_hz | {f"the {k} sub-band": hz for k, hz in edges})
            senders = [device for device in self.devices if device.wiring.senders]
            if ad936x := [each for each in senders if calibration.calibrates_itself(each.model)]:
                for device in ad936x:
                    self._expect_reach(device.wiring, True)
                self._plan_calibration()
            for device in self.devices:
                device.choose_sources()
                device.open_streams(self._rate_hz, self.oscillator_offset_hz)
                device.tune(self._first_hz, self._first_hz)  # this sets off the calibration
                if self.oscillator_offset_hz and device in senders:
                    self._limit_offset(*device.widen_for(self.oscillator_offset_hz))
            try:
                self._try_carriers()
            except OffsetRefused as refusal:
                self._give_up_offset(str(refusal))
                self._try_carriers()
            timing.latch_time(self.devices)
            sleep(self._quiet_s)
        except BaseException:
            self.__exit__()
            raise
        self.description = " and ".join(f"USRP {device.model}" for device in self.devices)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.mute()
        finally:
            while self.devices:
                self.devices.pop().close()
        if self._has_sent:  # the next program may open a device at once
            self._has_sent = False
            sleep(self._quiet_s)

    def _plan_calibration(self) -> None:
        carrier_hz, lock_hz = self.carriers_hz.values()
        plans = [calibration.plan_calibration(self.hardware, carrier_hz, carrier_hz, lock_hz)]
        self._quiet_s = calibration.quiet_time_s(self.hardware, carrier_hz)
        oscillators_hz = self._oscillator_hz(carrier_hz), self._oscillator_hz(lock_hz)
        try:
            plans.append(calibration.plan_calibration(self.hardware, carrier_hz, *oscillators_hz))
        except InputError:
            self._give_up_offset(
                f"{self.hardware.source}: a USRP would calibrate at {oscillators_hz[0] / 1e6:g} "
                "MHz, with a tone near the carrier"
            )
        # An offset that shrinks later only brings the oscillators nearer to this tuning.
        self._first_hz, self.calibration_hz = plans[-1].tuning_hz, plans[-1].nearest_hz
        self.recalibrate = plans[-1].recurs

    def _expect_reach(self, wiring: Wiring, is_ad936x: bool) -> None:
        reach_hz = offset.expected_reach_hz(wiring, self._rate_hz, is_ad936x)
        self._limit_offset(reach_hz, f"{wiring.where}: has no master clock that is fast enough")

    def _limit_offset(self, reach_hz: float, cause: str) -> None:
        reach_hz = min(reach_hz, self.oscillator_offset_hz)
        if not self.hardware.oscillator_offset_hz(self._rate_hz, reach_hz):
            self._give_up_offset(cause)
        self.oscillator_offset_hz = min(reach_hz, self.oscillator_offset_hz)

    def _oscillator_hz(self, tuned_hz: float) -> float:
        operating_hz = self.carriers_hz["carrier_hz"]
        return offset.oscillator_hz(
            self.hardware, operating_hz, tuned_hz, self.oscillator_offset_hz
        )

    def _try_carriers(self) -> None:
        """Shows a refusal early, and ends on the lock carrier."""
        for carrier_hz in self.carriers_hz.values():
            self.tune(carrier_hz)

    def _give_up_offset(self, cause: str) -> None:
        if self.oscillator_offset_hz:
            least_hz = self.hardware.least_oscillator_offset_hz(self._rate_hz)
            warn(
                f"{cause}, so the oscillators cannot be {least_hz / 1e6:g} MHz "
                "from the signal. They stay on the carrier, where their leakage and image help Eve "
                "and cannot be measured. A lower sample rate or coherence_bandwidth_hz needs less."
            )
        self.oscillator_offset_hz = 0.0

    def restart(self) -> None:
        for device in self.devices:
            device.require_reference()
        timing.set_origins(self.devices, self.hardware.bench.start_skew_s)

    def tune(self, carrier_hz: float) -> None:
        self._tuned_hz = carrier_hz
        is_operating = (
            abs(carrier_hz - self.carriers_hz["carrier_hz"]) <= self.hardware.comb_reach_hz
        )
        for device in self.devices:
            if self.recalibrate and is_operating:
                device.tune(self._first_hz, self._first_hz)  # or it would calibrate on the carrier
            device.tune(carrier_hz, self._oscillator_hz(carrier_hz))

    def offset_receivers(self, offset_hz: float) -> None:
        for device in self.devices:
            oscillator_hz = self._oscillator_hz(self._tuned_hz)
            device.tune_receivers(self._tuned_hz + offset_hz, oscillator_hz + offset_hz)

    def next_start(self) -> int:
        lead_s = self.hardware.bench.lead_time_s + _SETUP_S * len(self.devices) + _HEAD_START_S
        return math.ceil(self._index_now() + lead_s * self._rate_hz)

    def exchange(self, start: int, blocks: Sequence[ComplexArray]) -> list[Reception]:
        by_user, count = dict(zip(self._stations, blocks, strict=False)), blocks[0].shape[1]
        outgoing = {
            device: _within_full_scale([by_user[radio.user] for radio in device.wiring.senders])
            for device in self.devices
            if device.wiring.senders
        }
        incoming = {
            device: np.zeros((len(device.wiring.channels("rx")), count), np.complex64)
            for device in self.devices
        }
        self._has_sent = True
        try:
            for device in outgoing:
                device.set_gains("tx")
            wait_s = (start - self._index_now()) / self._rate_hz
            if wait_s < _HEAD_START_S:
                problems = dict.fromkeys(self.devices, streams.LATE)
            else:
                problems = self._stream(start, outgoing, incoming, wait_s)
        finally:
            self._lower_gains()
        heard = {}
        for device, samples in incoming.items():
            device.require_reference()
            edges = np.cumsum([len(radio.channels) for radio in device.wiring.radios])
            for radio, rows in zip(device.wiring.radios, np.split(samples, edges), strict=False):
                heard[radio.user] = Reception(rows, problems[device])
        return [heard[station] for station in self._stations]

    def _stream(
        self,
        start: int,
        outgoing: dict[Device, ComplexArray],
        incoming: dict[Device, ComplexArray],
        wait_s: float,
    ) -> dict[Device, str]:
        """A device buffers only milliseconds, so all send and receive at the same time."""
        stop_sending, stop_receiving = Event(), Event()
        with ThreadPoolExecutor(len(outgoing) + len(incoming), "anece-usrp") as pool:
            try:
                for device, into in incoming.items():
                    streams.order_capture(device, start, into.shape[1])
                jobs = [
                    (each, pool.submit(streams.send, each, start, samples, wait_s, stop_sending))
                    for each, samples in outgoing.items()
                ] + [
                    (each, pool.submit(streams.receive, each, start, into, wait_s, stop_receiving))
                    for each, into in incoming.items()
                ]
                for job in wait([job for _, job in jobs], return_when=FIRST_EXCEPTION).done:
                    job.result()
            except BaseException:
                stop_sending.set()
                stop_receiving.set()
                self._lower_gains()  # silences what the devices already hold
                raise
        problems = dict.fromkeys(self.devices, "")
        for device, job in jobs:
            problems[device] = problems[device] or job.result()
        return problems

    def mute(self) -> None:
        for device in self._lower_gains():
            warn(
                f"{device.wiring.where}: could not be muted. It sends nothing without samples "
                "from this host; switch it off to be sure."
            )

    def _lower_gains(self) -> list[Device]:
        """Returns the devices that could not be reached."""
        return [device for device in self.devices if not device.mute()]

    def _index_now(self) -> float:
        leader = self.devices[0]
        return leader.time_s() * leader.rate_hz - leader.origin


def _within_full_scale(blocks: list[ComplexArray]) -> ComplexArray:
    """The blocks as one, clipped: beyond full scale UHD's conversion can wrap around."""
    samples = np.ascontiguousarray(np.vstack(blocks), np.complex64)
    parts = samples.view(np.float32)
    np.clip(parts, -1, 1, out=parts)
    return samples
