"""One Pluto through pyadi-iio: its settings, each read back, and its two buffers."""

import errno
import gc
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..._config import RadioSettings
from ..._errors import BenchError, InputError
from ..._types import ComplexArray
from . import limits, switches

_TIMEOUT_MS = 5000
_ROUNDING_HZ = 10  # the synthesisers reach a frequency only to within a few hertz
_REFERENCE_STEP_HZ = 20_000  # wider than any trim, and a divisor of the usual references
_DEVICES = (limits.PHY, limits.RX_CORE, limits.TX_CORE)
_NUDGE_HZ = 1000
_REFUSALS = (errno.EINVAL, errno.ERANGE, errno.EOPNOTSUPP)


def import_drivers() -> tuple[Any, Any]:
    """The modules `adi` and `iio`."""
    try:
        import adi
        import iio
    except (ImportError, OSError, AttributeError, TypeError) as error:
        # Bindings that do not match the C library fail in all of these ways.
        raise InputError(
            f"--backend pluto needs pyadi-iio and libiio, which failed to load ({error}). Install "
            "libiio and 'anece-sdr[pluto]'; `anece doctor` says how."
        ) from None
    if iio.version[0] >= 1:
        raise InputError(
            f"--backend pluto needs libiio 0.x, and this is libiio {iio.version[0]}.x, which can "
            "neither size the kernel's buffers nor cancel one. Install libiio 0.24 or later and "
            "'pylibiio<1'; `anece doctor` says how."
        )
    return adi, iio


def to_words(samples: ComplexArray, channels: tuple[int, ...]) -> ComplexArray:
    """(antennas, count) with full scale 1 as the DAC's words, in the device's order of channels."""
    steps = limits.CONVERTER_STEPS
    parts = np.ascontiguousarray(samples[np.argsort(channels)], np.complex64).view(np.float32)
    words = np.clip(np.rint(parts * steps), -steps, steps - 1) * limits.TX_WORD_STEP
    return words.view(np.complex64)


def from_words(words: Any, channels: tuple[int, ...]) -> ComplexArray:
    rows = np.atleast_2d(np.array(words, np.complex64))
    return rows[np.argsort(channels)] / np.float32(limits.CONVERTER_STEPS)


class Pluto:
    """Settings and streams may each be driven by one thread at a time.

    Attributes:
        is_emulated: whether the device says that it is our emulator.
        blind_firmware: its version, if that is one that cannot report a TX underflow.
        found_lit_hz: where its TX oscillator was running before we came, if it was.
        admits_one_context: libiio claims a USB interface for one context alone.
    """

    def __init__(self, settings: RadioSettings, transmits: bool, source: str) -> None:
        self.settings, self.transmits = settings, transmits
        self.name = f"{settings.user}'s Pluto at {settings.address}"
        self.is_emulated = False
        self.blind_firmware = ""
        self.found_lit_hz: int | None = None
        self.admits_one_context = settings.address.startswith("usb:")
        self._where = f"{source}: radio {settings.user!r}"
        self._sdr: Any = None
        self._buffers: list[Any] = []
        self._context: Any = None
        self._may_radiate = self._is_cut_off = self._hangs = self._has_streamed = False
        self._found: dict[str, str] = {}
        self._resting_hz: int | None = None

    @property
    def was_powered_down(self) -> bool:
        """Whether its TX oscillator was off before we came."""
        return self._found.get("powerdown") == "1"

    def connect(self, emulator_only: bool) -> None:
        """Reach the device, and silence whatever an earlier program left it sending."""
        adi, _ = import_drivers()
        try:
            context = self._open_context()
        except OSError as error:
            remedy = "Start `anece emulate`" if emulator_only else "Check its cable and power"
            if error.errno == errno.EBUSY:
                remedy = "Close the program that uses it"
            raise BenchError(
                f"{self.name} is unreachable ({error.strerror}). {remedy}, and check the address."
            ) from None
        self.is_emulated = limits.EMULATOR_ATTRIBUTE in context.attrs
        if emulator_only and not self.is_emulated:
            raise InputError(
                f'{self._where}: rf_path = "emulated", but {self.settings.address} is not the '
                'emulator. For real radios set it to "cabled" or "may-radiate".'
            )
        if (firmware := context.attrs.get("fw_version", "")).startswith(limits.BLIND_FIRMWARE):
            self.blind_firmware = firmware
        devices = [context.find_device(name) for name in _DEVICES]
        if None in devices:
            raise BenchError(
                f"{self.name} shows no {_DEVICES[devices.index(None)]}. If it is a Pluto that is "
                "set to an external reference, connect the reference and restart it."
            )
        self._phy, self._rx_core, self._tx_core = devices
        self._channels = 2 if self._rx_core.find_channel("voltage2") else 1
        self._sdr = (adi.ad9361 if self._channels == 2 else adi.Pluto)(context)
        self._may_radiate = True
        with self._talking():
            self._attenuate()
            self._found = switches.read_switches(self._phy, self._channels)
            self.found_lit_hz = None if self.was_powered_down else self._sdr.tx_lo
            self._sdr.disable_dds()
        if max(self.settings.channels) >= self._channels:
            raise InputError(
                f"{self._where}: needs channel 1, and this Pluto has one channel. Use one antenna, "
                "or switch a revision C or D to 2r2t mode."
            )

    def name_computer(self, name: str) -> None:
        if self.is_emulated:
            with self._talking():
                self._phy.debug_attrs[limits.COMPUTER_ATTRIBUTE].value = name

    def configure(self, rate_hz: int, resting_hz: float, carrier_hz: float) -> None:
        """Leaves it muted. It calibrates at `resting_hz`, and after that never again."""
        sdr = self._sdr
        with self._talking():
            self._require_pll_lock()
            self._require_reach(carrier_hz)
            switches.hold_calibration(self._phy)
            self.tune(resting_hz)
            self._resting_hz = round(resting_hz)
            self.power_up()  # the TX calibration fails without the oscillator
            self._remove_trim()
            self._set("sample_rate", rate_hz, _ROUNDING_HZ)
            self._attenuate()
            _bypass_fpga_filter(self._rx_core.find_channel("voltage0", False))
            _bypass_fpga_filter(self._tx_core.find_channel("voltage0", True))
            sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = rate_hz
            sdr.loopback = 0
            # The canceller needs a receiver that is the same during the probe and the burst.
            self._phy.find_channel("voltage0").attrs["quadrature_tracking_en"].value = "0"
            for channel in self.settings.channels:
                self._set(f"gain_control_mode_chan{channel}", "manual")
            # pyadi-iio interleaves TX channels as listed, and the device takes them in order.
            sdr.rx_enabled_channels = sdr.tx_enabled_channels = sorted(self.settings.channels)
            self._calibrate(resting_hz)
        self.mute()

    def power_up(self) -> None:
        if self._is_cut_off:
            raise BenchError(f"{self.name} lost its connection. Check its cable and power.")
        self._may_radiate = True
        self.light(True)

    def light(self, is_on: bool) -> None:
        """Switch the TX oscillator's output. The synthesiser has power-down bits of its own, so
        it is taken to run on, and is tuned in the dark."""
        with self._talking():
            switches.tx_powerdown(self._phy).value = "0" if is_on else "1"

    def tune_receiver(self, carrier_hz: float) -> None:
        self._set("rx_lo", round(carrier_hz), _ROUNDING_HZ)

    def tune(self, carrier_hz: float) -> None:
        for name in ("rx_lo", "tx_lo") if self.transmits or self._may_radiate else ("rx_lo",):
            self._set(name, round(carrier_hz), _ROUNDING_HZ)

    def set_gains(self) -> None:
        """Last of all settings, since others can disturb them. This lets the transmitter out."""
        settings = self.settings
        for channel in settings.channels:
            self._set(f"rx_hardwaregain_chan{channel}", settings.rx_gain_db)
            if self.transmits and settings.tx_gain_db is not None:
                self._set(f"tx_hardwaregain_chan{channel}", settings.tx_gain_db)

    def take_fault(self) -> str:
        """What the FPGA has reported since the last call."""
        flags = [(self._rx_core, limits.OVERFLOW_BIT, "RX overflow")]
        if self.transmits:
            flags.append((self._tx_core, limits.UNDERFLOW_BIT, "TX underflow"))
        problems = []
        with self._talking():
            self._require_pll_lock()
            for core, bit, problem in flags:
                if core.reg_read(limits.STATUS_REGISTER) & bit:
                    core.reg_write(limits.STATUS_REGISTER, bit)
                    problems.append(problem)
        return " and ".join(problems)

    def mute(self) -> bool:
        """Whether the transmitter is now known to be off. If not, try `mute_afresh`."""
        if self._may_radiate:
            try:
                self._attenuate()
                switches.tx_powerdown(self._phy).value = "1"
            except OSError as error:
                self._is_cut_off = True
                self._hangs = isinstance(error, TimeoutError)
                return False
            self._may_radiate = False
        return True

    def mute_afresh(self) -> bool:
        """As `mute`, once the streams have stopped. A failure is reported only once.

        The connection may have broken and left the radio running, so this makes a new one.
        """
        if not self._may_radiate:
            return True
        muted = False
        if not self._hangs:
            self._close_context()
            with suppress(OSError, AttributeError):
                context = self._open_context()
                self._phy, self._rx_core, self._tx_core = map(context.find_device, _DEVICES)
                muted = self.mute()
        if not muted:
            self._may_radiate, self._found = False, {}
        return muted

    def disconnect(self) -> bool:
        """Put back the switches that it had, at full attenuation. False if that failed.

        Rate and tuning stay: changing them back would send a calibration tone, perhaps on the
        carrier. Call `mute` first.
        """
        try:
            if self._found:
                if self._resting_hz is not None:  # a round that was cut short ends on the carrier
                    oscillator = self._phy.find_channel("altvoltage1", True)
                    oscillator.attrs["frequency"].value = str(self._resting_hz)
                if self._has_streamed:  # libiio cannot read the number that there was
                    self.set_kernel_buffers(limits.USUAL_BUFFERS)
                switches.put_back(self._phy, self._channels, self._found)
                self._attenuate()
        except (OSError, BenchError):
            return False
        finally:
            self._close_context()
        return True

    def set_kernel_buffers(self, count: int) -> None:
        self._has_streamed = True
        with self._talking():
            self._rx_core.set_kernel_buffers_count(count)
            self._tx_core.set_kernel_buffers_count(count)

    def start_streams(self, size: int, kernel_buffers: int) -> None:
        """New buffers: old ones would keep their size, and the samples from before a change."""
        self.set_kernel_buffers(kernel_buffers)
        with self._talking():
            self._sdr.rx_buffer_size = size
            # rx() would also wait for samples, while the transmitter ran dry.
            self._sdr._rx_init_channels()
            self._buffers = [self._sdr._rxbuf]

    def push(self, samples: ComplexArray) -> None:
        """(antennas, buffer size), with full scale 1. pyadi-iio neither scales nor clips."""
        rows = list(to_words(samples, self.settings.channels))
        with self._talking():
            self._sdr.tx(rows if len(rows) > 1 else rows[0])
            self._buffers[1:] = [self._sdr._txbuf]

    def pull(self) -> ComplexArray:
        """The next (antennas, buffer size), with full scale 1."""
        with self._talking():
            return from_words(self._sdr.rx(), self.settings.channels)

    def stop_streams(self, failed: bool) -> None:
        if failed:
            for buffer in self._buffers:
                buffer.cancel()  # or closing it would wait for an answer
        self._buffers = []
        self._sdr.rx_destroy_buffer()
        self._sdr.tx_destroy_buffer()

    def _open_context(self) -> Any:
        self._context = import_drivers()[1].Context(self.settings.address)
        self._context.set_timeout(_TIMEOUT_MS)
        return self._context

    def _close_context(self) -> None:
        """libiio's binding frees a context, and with it a USB interface, when nothing holds it."""
        self._context = self._sdr = self._phy = self._rx_core = self._tx_core = None
        gc.collect()

    def _calibrate(self, carrier_hz: float) -> None:
        mode = self._phy.attrs["calib_mode"]
        self.tune(carrier_hz + _NUDGE_HZ)
        # The driver notes where it last calibrated only for a tuning in this mode, and the next
        # program relies on that note.
        mode.value = "auto"
        self.tune(carrier_hz)
        switches.hold_calibration(self._phy)
        if self.transmits:
            mode.value = "tx_quad"
        if mode.value.startswith("auto"):
            raise BenchError(
                f"{self.name} keeps calibrating itself, with a tone that could give Eve her "
                "channel. Update its firmware."
            )

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # libiio crashes if a buffer that a traceback keeps alive outlasts its context.
            traceback.clear_frames(error.__traceback__)
            if error.errno == errno.EBUSY:
                raise BenchError(f"{self.name} is busy. Close the program that uses it.") from None
            if error.errno in (*_REFUSALS, errno.ENOMEM):
                raise BenchError(
                    f"{self.name} refused a request ({error.strerror}). Restart it, and update "
                    "its firmware."
                ) from None
            raise self.gone(error.strerror) from None

    def gone(self, symptom: object) -> BenchError:
        return BenchError(f"{self.name} stopped answering ({symptom}). Check its cable and power.")

    def _set(self, name: str, value: Any, tolerance: float = 0) -> None:
        what = f"{self._where}: {self.settings.address}"
        setting = f"the frequency {value} Hz ({name})" if "_lo" in name else f"{name} = {value}"
        with self._talking():
            try:
                setattr(self._sdr, name, value)
            except OSError as error:
                if error.errno not in _REFUSALS:
                    raise
                raise InputError(f"{what} refused {setting}. Choose another.") from None
            found = getattr(self._sdr, name)
        if found != value and not (tolerance and abs(found - value) <= tolerance):
            raise InputError(f"{what} refused {setting}: it reads back {found}. Choose another.")

    def _require_reach(self, carrier_hz: float) -> None:
        """Trying the carrier itself could radiate a calibration tone there."""
        for oscillator in ("altvoltage0", "altvoltage1"):
            stated = self._phy.find_channel(oscillator, True).attrs.get("frequency_available")
            if stated is not None:
                low, _, high = map(int, stated.value.strip("[] ").split())
                if not low <= carrier_hz <= high:
                    raise InputError(
                        f"{self._where}: {self.settings.address} refuses the frequency "
                        f"{carrier_hz / 1e6:g} MHz. Use {low / 1e6:g} to {high / 1e6:g} MHz."
                    )

    def _require_pll_lock(self) -> None:
        if not self._phy.reg_read(limits.PLL_REGISTER) & limits.PLL_LOCK_BIT:
            raise BenchError(
                f"{self.name} has an unlocked reference. Check the reference's cable, level and "
                "frequency, and restart the radio."
            )

    def _remove_trim(self) -> None:
        """Radios with different trims round their carriers differently, by hertz that the lock,
        made on another carrier, cannot see."""
        reference = self._phy.attrs["xo_correction"]
        trimmed_hz = int(reference.value)
        nominal_hz = _REFERENCE_STEP_HZ * round(trimmed_hz / _REFERENCE_STEP_HZ)
        if trimmed_hz != nominal_hz:
            reference.value = str(nominal_hz)

    def _attenuate(self) -> None:
        for channel in range(self._channels):
            gain = self._phy.find_channel(f"voltage{channel}", True).attrs["hardwaregain"]
            gain.value = str(limits.LOWEST_TX_GAIN_DB)


def _bypass_fpga_filter(channel: Any) -> None:
    """An earlier program may have left the stream at an eighth of the chip's rate."""
    if (rates := channel.attrs.get("sampling_frequency_available")) is not None:
        full_rate = max(rates.value.split(), key=int)
        if channel.attrs["sampling_frequency"].value != full_rate:
            channel.attrs["sampling_frequency"].value = full_rate
