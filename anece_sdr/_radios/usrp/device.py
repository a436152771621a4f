"""One open USRP: its settings, each read back, since UHD coerces where it could refuse."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import sleep
from typing import Any

from ..._errors import BenchError, InputError
from . import offset
from .calibration import calibrates_itself
from .wiring import Wiring

UHD_ERRORS = (RuntimeError, IndexError)  # what its C++ exceptions become

_RATE_TOLERANCE = 1e-7  # a B200's sample clock has steps of about 2e-8
_CARRIER_TOLERANCE_HZ = 1.0
_POLL_S = 0.02
_REFERENCE_WAIT_S = 5.0
_OSCILLATOR_WAIT_S = 1.0


class OffsetRefused(BenchError):
    """An oscillator is not where it was asked to be."""


def load_uhd() -> Any:
    try:
        import uhd

        return uhd.usrp.MultiUSRP and uhd
    except Exception as error:  # a mismatched binary can raise anything
        if "already registered" in str(error):
            raise InputError(
                "UHD's Python API cannot load in a process that has imported gnuradio.uhd. "
                "Use --backend gnuradio there, or another process."
            ) from None
        raise InputError(
            f"UHD's Python API cannot be imported ({error}). `anece doctor` gives the remedy."
        ) from None


def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    for _ in range(math.ceil(seconds / _POLL_S)):
        if condition():
            return True
        sleep(_POLL_S)
    return condition()


def _has_firmware(uhd: Any) -> bool:
    """Without it UHD reports no device at all."""
    try:
        uhd.find_image_path("usrp_b200_fw.hex", "")
    except UHD_ERRORS:
        return False
    except AttributeError:  # an older UHD cannot be asked
        pass
    return True


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())


class Device:
    """Opening a device leaves its transmitters at their lowest gain, and sends nothing.

    Attributes:
        rate_hz: the sample rate as the device reports it, which its timestamps count in.
        origin: the device's time, in samples, at index 0 of this round.
    """

    def __init__(self, wiring: Wiring) -> None:
        self.uhd, self.wiring = load_uhd(), wiring
        try:
            self.usrp = self.uhd.usrp.MultiUSRP(wiring.arguments)
        except UHD_ERRORS as error:
            if wiring.is_b2xx and not _has_firmware(self.uhd):
                raise BenchError(
                    f"{wiring.where}: unreachable, since UHD finds no firmware image for a B2xx. "
                    "Run `sudo uhd_images_downloader -t b2xx`, or set UHD_IMAGES_DIR."
                ) from None
            raise BenchError(
                f"{wiring.where}: unreachable ({_one_line(error)}). Check its power, cable and "
                "address, and that no other program holds it; `anece doctor` checks the rest."
            ) from None
        self.rx_stream: Any = None
        self.tx_stream: Any = None
        self.rate_hz, self.origin = math.nan, 0
        self._lowest_gain_db: dict[int, float] = {}
        with self.talking():
            self.model = self.usrp.get_mboard_name()
            self._check_channels()
            for channel in wiring.channels("tx"):
                self._lowest_gain_db[channel] = self.usrp.get_tx_gain_range(channel).start()
        self.mute()

    @contextmanager
    def talking(self) -> Iterator[None]:
        try:
            yield
        except UHD_ERRORS as error:
            raise self.gone(_one_line(error)) from None

    def gone(self, symptom: str) -> BenchError:
        return BenchError(
            f"{self.wiring.where}: stopped answering ({symptom}). Check its power and cable."
        )

    def choose_sources(self) -> None:
        """Select the reference and the PPS, and wait for the reference to lock."""
        for kind in ("clock", "time"):
            source = getattr(self.wiring, f"{kind}_source")
            with self.talking():
                offered = getattr(self.usrp, f"get_{kind}_sources")(0)
            if source not in offered:
                if source == "internal":  # an N210 calls this time source "none"
                    continue
                raise InputError(
                    f"{self.wiring.where}: this {self.model} has no {kind}_source = {source!r}. "
                    f"It has: {', '.join(offered)}."
                )
            try:
                getattr(self.usrp, f"set_{kind}_source")(source)
            except UHD_ERRORS as error:  # an X310 raises where a B210 only clears its sensor
                raise self._unlocked(_one_line(error)) from None
        self.require_reference(_REFERENCE_WAIT_S)

    def require_reference(self, wait_s: float = 0.0) -> None:
        needed = {"internal": (), "external": ("ref",), "gpsdo": ("ref", "gps")}
        with self.talking():
            for sensor in (f"{name}_locked" for name in needed[self.wiring.clock_source]):
                if sensor in self.usrp.get_mboard_sensor_names() and not wait_until(
                    lambda: self.usrp.get_mboard_sensor(sensor).to_bool(),  # noqa: B023
                    wait_s,
                ):
                    raise self._unlocked(f"{sensor} is false")

    def _unlocked(self, symptom: str) -> BenchError:
        source = self.wiring.clock_source
        remedy = "Check the GPS antenna" if source == "gpsdo" else "Check the 10 MHz cable"
        return BenchError(
            f"{self.wiring.where}: unlocked reference with clock_source = {source!r} ({symptom}). "
            f"{remedy} and its signal."
        )

    def check_ranges(self, carriers_hz: dict[str, float]) -> None:
        """Refuse the gains and the named carriers that the device would clip."""
        with self.talking():
            for side, user, channel, gain_db in self._gains():
                span = getattr(self.usrp, f"get_{side}_gain_range")(channel)
                if not span.start() <= gain_db <= span.stop():
                    raise InputError(
                        f"{self.wiring.where}: {side}_gain_db = {gain_db:g} for {user} is outside "
                        f"this {self.model}'s range. Use {span.start():g} to {span.stop():g}."
                    )
                span = getattr(self.usrp, f"get_{side}_freq_range")(channel)
                for name, hz in carriers_hz.items():
                    if not span.start() <= hz <= span.stop():
                        raise InputError(
                            f"{self.wiring.where}: refused frequency: {name} = {hz:g} is outside "
                            f"this {self.model}'s range. Use {span.start():g} to {span.stop():g}."
                        )

    def open_streams(self, rate_hz: float, offset_hz: float) -> None:
        """On a B200 this changes the master clock and the time, so gains and time come later.

        Args:
            offset_hz: how far the oscillators are to be from the signal.
        """
        usrp, wiring = self.usrp, self.wiring
        sets_clock = offset_hz and wiring.senders and wiring.has_free_clock
        try:
            if sets_clock and (clock_hz := offset.b2xx_clock_hz(wiring, rate_hz, offset_hz)):
                usrp.set_master_clock_rate(clock_hz)
            for side, _, channel, _ in self._gains():
                getattr(usrp, f"set_{side}_rate")(rate_hz, channel)
            self.rx_stream = usrp.get_rx_stream(self._stream_arguments("rx", ""))
            if wiring.senders:
                # By default the rest of a burst goes out after an underflow, out of step.
                arguments = self._stream_arguments("tx", "underflow_policy=next_burst")
                self.tx_stream = usrp.get_tx_stream(arguments)
        except UHD_ERRORS as error:
            self.time_s()  # tells a radio that is gone from one that refuses
            has_eve = wiring.senders and wiring.senders != wiring.radios
            raise InputError(
                f"{wiring.where}: refused these channels at sample_rate_hz = {rate_hz:g} "
                f"({_one_line(error)}). "
                + ("Give Eve a radio of her own." if has_eve else "Change the rate.")
            ) from None
        with self.talking():
            for side, _, channel, _ in self._gains():
                self.rate_hz = getattr(usrp, f"get_{side}_rate")(channel)
                if abs(self.rate_hz / rate_hz - 1) > _RATE_TOLERANCE:
                    raise InputError(
                        f"{wiring.where}: refused sample_rate_hz = {rate_hz:.10g}; the nearest "
                        f"that this {self.model} has is {self.rate_hz:.10g}. Use that."
                    )
            for channel in wiring.channels("rx"):
                self._prepare_receiver(channel)
        self.mute()

    def _stream_arguments(self, side: str, extra: str) -> Any:
        arguments = self.uhd.usrp.StreamArgs("fc32", "sc16")
        arguments.channels = self.wiring.channels(side)
        arguments.args = self.uhd.types.DeviceAddr(extra)
        return arguments

    def _prepare_receiver(self, channel: int) -> None:
        if "RX2" in self.usrp.get_rx_antennas(channel):  # TX/RX is busy sending
            self.usrp.set_rx_antenna("RX2", channel)
        # Both would change the receiver between probe and burst. Most devices have neither.
        for switch in (self.usrp.set_rx_agc, self.usrp.set_rx_iq_balance):
            with suppress(*UHD_ERRORS):
                switch(False, channel)

    def widen_for(self, offset_hz: float) -> tuple[float, str]:
        """Open the filters for oscillators this far away. Returns their reach, and its limit."""
        usrp = self.usrp
        filters_hz: dict[str, float] = {}
        with self.talking():
            clock_hz = usrp.get_master_clock_rate()
            for side, _, channel, _ in self._gains(("tx", "rx")):
                width_hz = getattr(usrp, f"get_{side}_bandwidth")
                if width_hz(channel) < 2 * offset_hz + self.rate_hz:
                    with suppress(*UHD_ERRORS):  # most daughterboards have one filter
                        widest_hz = getattr(usrp, f"get_{side}_bandwidth_range")(channel).stop()
                        getattr(usrp, f"set_{side}_bandwidth")(widest_hz, channel)
                filters_hz[side] = min(width_hz(channel), filters_hz.get(side, math.inf))
        side, filter_hz = min(filters_hz.items(), key=lambda each: each[1])
        if calibrates_itself(self.model):
            filter_hz = min(filter_hz, offset.WIDEST_TRANSCEIVER_FILTER_HZ)
        return offset.reach_hz(clock_hz, filter_hz, self.rate_hz), (
            f"{self.wiring.where}: has a master clock of {clock_hz / 1e6:g} MHz and a "
            f"{side.upper()} filter of {filter_hz / 1e6:g} MHz"
        )

    def tune(self, carrier_hz: float, oscillator_hz: float) -> None:
        """Raises `OffsetRefused` if an oscillator was to go elsewhere, and has not."""
        self.tune_receivers(carrier_hz, oscillator_hz)
        self._tune("tx", carrier_hz, oscillator_hz)

    def tune_receivers(self, carrier_hz: float, oscillator_hz: float) -> None:
        self._tune("rx", carrier_hz, oscillator_hz if self.wiring.senders else carrier_hz)
        self.set_gains("rx")  # a gain table can change with the band

    def _tune(self, side: str, carrier_hz: float, oscillator_hz: float) -> None:
        request, channels = self.uhd.types.TuneRequest(carrier_hz), self.wiring.channels(side)
        if is_offset := oscillator_hz != carrier_hz:
            request = self.uhd.types.TuneRequest(carrier_hz, oscillator_hz - carrier_hz)
        with self.talking():
            # A B210's channels share the oscillator, and each has a frequency shift of its own.
            results = [getattr(self.usrp, f"set_{side}_freq")(request, each) for each in channels]
            for channel, result in zip(channels, results, strict=True):
                signal_hz = getattr(self.usrp, f"get_{side}_freq")(channel)
                if is_offset and (
                    abs(result.actual_rf_freq - oscillator_hz) > self.rate_hz / 2
                    or abs(signal_hz - carrier_hz) > _CARRIER_TOLERANCE_HZ
                ):
                    raise OffsetRefused(
                        f"{self.wiring.where}: put its oscillator at {result.actual_rf_freq:.10g} "
                        f"Hz and its signal at {signal_hz:.10g}, when asked for "
                        f"{oscillator_hz:.10g} and {carrier_hz:.10g}"
                    )
                self._require_carrier(side, channel, carrier_hz)

    def _require_carrier(self, side: str, channel: int, carrier_hz: float) -> None:
        what = f"{self.wiring.where}: refused frequency: {side.upper()} channel {channel}"
        tuned_hz = getattr(self.usrp, f"get_{side}_freq")(channel)
        if abs(tuned_hz - carrier_hz) > _CARRIER_TOLERANCE_HZ:
            raise InputError(
                f"{what} went to {tuned_hz:.10g} Hz when asked for {carrier_hz:.10g}. "
                "Choose another carrier."
            )
        sensor = getattr(self.usrp, f"get_{side}_sensor")
        has_sensor = "lo_locked" in getattr(self.usrp, f"get_{side}_sensor_names")(channel)
        if has_sensor and not wait_until(
            lambda: sensor("lo_locked", channel).to_bool(), _OSCILLATOR_WAIT_S
        ):
            raise BenchError(
                f"{what} did not lock at {carrier_hz:g} Hz. Check the reference, or choose "
                "another carrier."
            )

    def set_gains(self, side: str) -> None:
        with self.talking():
            for _, user, channel, gain_db in self._gains((side,)):
                getattr(self.usrp, f"set_{side}_gain")(gain_db, channel)
                found_db = getattr(self.usrp, f"get_{side}_gain")(channel)
                step_db = getattr(self.usrp, f"get_{side}_gain_range")(channel).step()
                if abs(found_db - gain_db) > max(step_db, 1.0):
                    raise InputError(
                        f"{self.wiring.where}: {side}_gain_db = {gain_db:g} for {user} became "
                        f"{found_db:g} on this {self.model}. Choose another."
                    )

    def mute(self) -> bool:
        """Lower every transmitter's gain. False if one could not be reached."""
        muted = True
        for channel, gain_db in self._lowest_gain_db.items():
            try:
                self.usrp.set_tx_gain(gain_db, channel)
            except UHD_ERRORS:
                muted = False
        return muted

    def time_s(self) -> float:
        with self.talking():
            return self.usrp.get_time_now().get_real_secs()

    def time_of(self, index: int) -> Any:
        return self.uhd.types.TimeSpec.from_ticks(self.origin + index, self.rate_hz)

    def close(self) -> None:
        """UHD frees a device when the last reference to it goes."""
        self.rx_stream = self.tx_stream = self.usrp = None

    def _gains(
        self, sides: tuple[str, ...] = ("rx", "tx")
    ) -> Iterator[tuple[str, str, int, float]]:
        """The side, user, channel and wanted gain of every receiver and transmitter."""
        for side in sides:
            for radio in self.wiring.senders if side == "tx" else self.wiring.radios:
                wanted_db = getattr(radio, f"{side}_gain_db")
                for channel in radio.channels:
                    gain_db = self._lowest_gain_db[channel] if wanted_db is None else wanted_db
                    yield side, radio.user, channel, gain_db

    def _check_channels(self) -> None:
        for side in ("rx", "tx"):
            count = getattr(self.usrp, f"get_{side}_num_channels")()
            if (highest := max(self.wiring.channels(side), default=-1)) >= count:
                raise InputError(
                    f"{self.wiring.where}: needs channel {highest}, and this {self.model} has "
                    f"{count} {side.upper()} channel(s), counted from 0. Change channels, or the "
                    "user's antennas."
                )
