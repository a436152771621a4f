"""A strict stand-in for USRPs, built on the real `uhd.types`, with the simulator between them.

It keeps a clock of its own, so a slow machine changes no result. Where UHD would coerce, it
coerces; where UHD would corrupt samples silently, it raises `Misuse`.
"""

import math
import re
import signal
import threading
from collections import deque
from dataclasses import dataclass
from functools import wraps

import numpy as np
import pytest
from bench_helpers import ON_ANTENNAS, edited_config

from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._config.transceivers import B210
from anece_sdr._radios.usrp import UsrpRadios, device, timing
from anece_sdr._radios.usrp import radios as backend
from anece_sdr._simulator import Air, World
from anece_sdr._waveform import Frame

NOMINAL_GAIN_DB = {"tx": 60.0, "rx": 30.0}  # the link is as described, unless [link] is
FIFO_SAMPLES = 1 << 16
PACKET_SAMPLES = 2040
_REAL_WAIT_S = 0.5


class Misuse(AssertionError):
    pass


def require(condition, message):
    if not condition:
        raise Misuse(message)


def real_uhd():
    return pytest.importorskip("uhd", reason="missing dependency: UHD's Python API")


def _accepts(signature, arguments):
    """Whether one of pybind11's documented overloads takes these positional arguments."""
    parameters = re.findall(r", \w+: ([\w.:]+)( = )?", signature)
    needed = sum(not default for _, default in parameters)
    plain = {"float": (int, float), "int": int, "str": str, "bool": bool, "complex": complex}

    def fits(kind, value):
        if kind in plain:
            return isinstance(value, plain[kind])
        name = re.split(r"[.:]", kind)[-1].removesuffix("_t")
        return any(base.__name__ == name for base in type(value).__mro__)

    return needed <= len(arguments) <= len(parameters) and all(
        fits(kind, value) for (kind, _), value in zip(parameters, arguments, strict=False)
    )


def held_to(real_name):
    """Each public method must exist in that real class, and be called as it can be there."""

    def checked(method, name):
        @wraps(method)
        def call(self, *arguments):
            real = getattr(getattr(self._bench.uhd.libpyuhd.usrp, real_name), name)
            overloads = re.findall(rf"{name}\(self: (.*)\) ->", real.__doc__)
            require(
                any(_accepts(each, arguments) for each in overloads),
                f"{real_name}.{name} does not take {arguments!r}",
            )
            with self._bench.turn:
                if self._unit.state == "unplugged":
                    raise RuntimeError("EnvironmentError: IOError: LIBUSB_TRANSFER_NO_DEVICE")
                if real_name == "multi_usrp":
                    self._bench.now_s += self._bench.latency.uniform(50e-6, 400e-6)
                try:
                    return method(self, *arguments)
                finally:
                    self._bench.turn.notify_all()

        return call

    def decorate(cls):
        for name in [name for name in vars(cls) if not name.startswith("_")]:
            setattr(cls, name, checked(getattr(cls, name), name))
        cls._real_name = real_name
        return cls

    return decorate


def _fillable(real):
    """The real metadata class, whose fields only C++ can set, with a way in for the stand-in."""

    def field(name):
        return property(lambda self: self._values.get(name, getattr(real, name).fget(self)))

    names = [name for name in dir(real) if isinstance(getattr(real, name), property)]
    return type(real.__name__, (real,), {"_values": {}, **{name: field(name) for name in names}})


@dataclass
class Burst:
    """What a device was given to send: from which index of the simulator, and at what setting."""

    start: int
    carrier_hz: float
    gains_db: list
    pieces: list
    time_s: float
    oscillator_hz: float

    @property
    def samples(self):
        return np.hstack(self.pieces)


class Unit:
    """One device's state. Tests set `state`, `reference`, `pps` and `faults`.

    Attributes:
        ports: the simulator's (station, antenna) behind each channel.
        faults: by the number of the exchange, from 0, what goes wrong in it.
        offset: its time, in samples, at the simulator's index 0.
        tones: the time and the TX oscillator's frequency of each calibration.
        oscillator, shift: each side's one oscillator, and each channel's shift in the FPGA.
        fixed_clock_hz, widest_filter_hz, shifts: set them for a device that is no B210.
    """

    def __init__(self, offset, channels):
        self.ports, self.offset = {}, offset
        self.state, self.reference, self.pps, self.faults = "on", True, True, {}
        self.channels, self.master_clock_hz, self.oscillator_locks = channels, 16e6, True
        self.fixed_clock_hz, self.clock_is_automatic, self.shifts = None, True, True
        self.filter_hz, self.widest_filter_hz = {"tx": 56e6, "rx": 56e6}, 56e6
        self.gain = {"tx": [45.0] * self.channels, "rx": [0.0] * self.channels}
        self.rate = {"tx": 4e6, "rx": 4e6}
        self.oscillator = {"tx": 1e9, "rx": 1e9}
        self.shift = {"tx": [0.0] * self.channels, "rx": [0.0] * self.channels}
        self.antenna = ["TX/RX"] * self.channels
        self.source = {"clock": "internal", "time": "internal"}
        self.streams, self.bursts, self.tunings = {}, [], []
        self.model, self.tones = "stand-in", []
        self.calibrated_hz = {"tx": 0.0, "rx": 0.0}
        self.armed = None
        self.exchange = -1
        self.opened = 0

    def calibrate(self, time_s, oscillator_hz=None):
        if not self.model.startswith("X"):
            self.tones.append((time_s, oscillator_hz or self.oscillator["tx"]))

    def tune(self, side, oscillator_hz, time_s):
        """As ad9361_device_t::tune, whose synthesiser has steps of a few hertz."""
        self.oscillator[side] = oscillator_hz = 2.4 * round(oscillator_hz / 2.4)
        if abs(oscillator_hz - self.calibrated_hz[side]) > 100e6:
            self.calibrated_hz[side] = oscillator_hz
            # _calibrate_rx_quadrature tunes the TX oscillator half of the RX filter higher.
            self.calibrate(time_s, oscillator_hz + 14e6 * (side == "rx"))

    def carrier(self, side, channel):
        return round(self.oscillator[side] + self.shift[side][channel], 3)

    def choose_clock(self, rate_hz):
        """As ad936x_manager::get_auto_tick_rate, and b200_impl's limit on a chosen clock."""
        fastest_hz = 61.44e6 / max([1, *(len(each._channels) for each in self.streams.values())])
        if self.fixed_clock_hz:
            self.master_clock_hz = self.fixed_clock_hz
        elif self.clock_is_automatic:
            self.master_clock_hz = rate_hz * 2 ** math.floor(math.log2(fastest_hz / rate_hz))
        elif self.master_clock_hz > fastest_hz and self.channels == 2:
            raise RuntimeError("ValueError: current master clock rate exceeds maximum possible")

    def passband_hz(self, side):
        """How far from the oscillator a signal may lie."""
        transceiver_hz = math.inf if self.model.startswith("X") else 40e6
        return min(self.master_clock_hz, self.filter_hz[side], transceiver_hz) / 2

    @property
    def muted(self):
        senders = self.streams["tx"]._channels if "tx" in self.streams else self.ports
        return not any(self.gain["tx"][channel] for channel in senders)

    @property
    def station(self):
        return next(iter(self.ports.values()))[0]


class Bench:
    """Stand-in devices, wired as a config says, in the room that its [simulator] describes."""

    def __init__(self, monkeypatch, scenario, hardware, seed=0):
        self.uhd = uhd = real_uhd()
        self.scenario, self.hardware = scenario, hardware
        self.world = World(scenario, hardware, seed)
        self.air, self.rate_hz = Air(self.world), self.world.sample_rate_hz
        self.noise, self.nominal_db = self.world.noise.copy(), NOMINAL_GAIN_DB
        if hardware.link:
            self.nominal_db = dict(zip(("tx", "rx"), hardware.gains_db(B210), strict=True))
        self.turn, self.now_s = threading.Condition(), 0.3
        self.latency = np.random.default_rng(seed)
        self.disturbed = False
        self.units, self.unit_of = {}, {}
        stations = (*scenario.network.names, "eve")
        for radio in hardware.radios:
            station = stations.index(radio.user)
            offset = int(self.latency.integers(1 << 30))
            unit = Unit(offset, max(2, len(radio.channels or ()) * (radio.user == "eve")))
            unit = self.units.setdefault(_identity(uhd, radio.address), unit)
            unit.fixed_clock_hz = 32e6 if "addr=" in radio.address else None
            channels = radio.channels or range(self.world.antennas[station])
            unit.ports |= {channel: (station, k) for k, channel in enumerate(channels)}
            self.unit_of[radio.user] = unit
        monkeypatch.setattr(uhd.usrp, "MultiUSRP", lambda arguments: MultiUSRP(self, arguments))
        monkeypatch.delattr(uhd, "find")
        self.has_images = True
        monkeypatch.setattr(uhd, "find_image_path", self._find_image)
        for name in ("RXMetadata", "TXAsyncMetadata"):
            monkeypatch.setattr(uhd.types, name, _fillable(getattr(uhd.types, name)))
        for module in (backend, device, timing):
            monkeypatch.setattr(module, "sleep", self.sleep)
        monkeypatch.setattr(UsrpRadios, "wait", lambda _, seconds: self.wait(seconds))

    def _find_image(self, name, search_paths):
        if not self.has_images:
            raise RuntimeError(f"EnvironmentError: IOError: Could not find path for image: {name}")
        return name

    def radios(self):
        return ScoredRadios(self)

    def sleep(self, seconds):
        self.now_s += seconds

    def wait(self, seconds):
        """A coherence time passes."""
        self.sleep(seconds)
        self.air = Air(self.world, self.air.epoch + 1)

    def index_now(self, unit):
        """The index that the unit's TX stream has reached in the simulator."""
        if unit.armed and self.now_s >= unit.armed[0]:
            unit.offset, unit.armed = round((unit.armed[1] - unit.armed[0]) * self.rate_hz), None
        now = self.now_s * self.rate_hz
        frame = self.air.tx_frame(unit.station, now)
        return (now - frame.offset) / frame.tick

    def index_of(self, unit, time_spec):
        self.index_now(unit)
        ticks = time_spec.to_ticks(16 * self.rate_hz)
        require(ticks % 16 == 0, "a time between two samples")
        return ticks // 16 - unit.offset

    def tune_air(self, unit):
        for channel, (station, _) in unit.ports.items():
            for side in ("rx", "tx"):
                self.air.tune(station, unit.carrier(side, channel), (side,))
                if station < self.world.network.users:
                    self.air.offset_oscillator(station, unit.shift[side][channel], (side,))

    def streams(self, side):
        return [unit.streams[side] for unit in self.units.values() if side in unit.streams]


def _identity(uhd, arguments):
    given = uhd.types.DeviceAddr(arguments).to_dict()
    return given.get("addr") or given.get("serial")


def _for_both_sides(cls):
    """Turn `set_side_gain(self, side, ...)` into `set_rx_gain` and `set_tx_gain`."""
    for name in [name for name in vars(cls) if "_side_" in name]:
        method = getattr(cls, name)
        delattr(cls, name)
        for side in ("rx", "tx"):
            bound = lambda self, *a, method=method, side=side: method(self, side, *a)  # noqa: E731
            setattr(cls, name.replace("side", side), bound)
    return cls


@held_to("multi_usrp")
@_for_both_sides
class MultiUSRP:
    """Behaves as a B210, but Eve's may have more channels."""

    def __init__(self, bench, arguments):
        given = bench.uhd.types.DeviceAddr(arguments).to_dict()
        require("addr" in given or given.get("type") == "b200", "UHD would broadcast for this")
        self._bench, self._types = bench, bench.uhd.types
        unit = bench.units.get(_identity(bench.uhd, arguments))
        lacks_firmware = given.get("type") == "b200" and not bench.has_images
        if unit is None or unit.state != "on" or lacks_firmware:
            raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\n{arguments}")
        self._unit = unit
        unit.opened += 1
        unit.streams, unit.calibrated_hz = {}, {"tx": 0.0, "rx": 100e6}
        unit.clock_is_automatic = "master_clock_rate" not in given
        unit.master_clock_hz = unit.fixed_clock_hz or float(given.get("master_clock_rate", 16e6))
        for carrier_hz in (850e6, 100e6):
            unit.tune("tx", carrier_hz, bench.now_s)

    def _sensor(self, value):
        return self._types.SensorValue("sensor", bool(value), "locked", "unlocked")

    def _range(self, side):
        return (0.0, 89.75, 0.25) if side == "tx" else (0.0, 76.0, 1.0)

    def get_mboard_name(self):
        return self._unit.model

    def get_clock_sources(self, mboard):
        return ["internal", "external"]

    def get_time_sources(self, mboard):
        return ["none", "internal", "external"]

    def set_clock_source(self, source):
        self._unit.source["clock"] = source

    def set_time_source(self, source):
        self._unit.source["time"] = source

    def get_mboard_sensor_names(self):
        return ["ref_locked"]

    def get_mboard_sensor(self, name):
        require(name == "ref_locked", name)
        return self._sensor(self._unit.reference and self._unit.source["clock"] == "external")

    def get_time_now(self):
        index = self._bench.index_now(self._unit)
        return self._types.TimeSpec((index + self._unit.offset) / self._bench.rate_hz)

    def get_time_last_pps(self):
        bench, unit = self._bench, self._unit
        bench.index_now(unit)
        has_pps = unit.pps and unit.source["time"] == "external"
        latest_s = math.floor(bench.now_s) + unit.offset / bench.rate_hz
        return self._types.TimeSpec(latest_s if has_pps else 0.0)

    def set_time_next_pps(self, time_spec):
        edge_s = math.ceil(self._bench.now_s) + (self._unit.pps == "a second late")
        self._unit.armed = edge_s, time_spec.get_real_secs()

    def get_side_num_channels(self, side):
        return self._unit.channels

    def set_master_clock_rate(self, rate_hz):
        require(not self._unit.fixed_clock_hz, "this model's clock is set as it opens")
        require(220e3 <= rate_hz <= 61.44e6, "a master clock out of range")
        self._unit.master_clock_hz, self._unit.clock_is_automatic = rate_hz, False

    def get_master_clock_rate(self):
        return self._unit.master_clock_hz

    def get_side_bandwidth_range(self, side, channel):
        return self._types.MetaRange(200e3, self._unit.widest_filter_hz)

    def set_side_bandwidth(self, side, bandwidth_hz, channel):
        self._unit.filter_hz[side] = min(max(bandwidth_hz, 200e3), self._unit.widest_filter_hz)

    def get_side_bandwidth(self, side, channel):
        return self._unit.filter_hz[side]

    def set_side_rate(self, side, rate_hz, channel):
        unit = self._unit
        unit.choose_clock(rate_hz)
        unit.rate[side] = unit.master_clock_hz / max(1, round(unit.master_clock_hz / rate_hz))
        unit.gain[side] = [45.0] * unit.channels  # harsher than a USRP, which keeps its gains

    def get_side_rate(self, side, channel):
        return self._unit.rate[side]

    def get_side_gain_range(self, side, channel):
        return self._types.MetaRange(*self._range(side))

    def set_side_gain(self, side, gain_db, channel):
        low, high, step = self._range(side)
        self._unit.gain[side][channel] = min(max(step * round(gain_db / step), low), high)

    def get_side_gain(self, side, channel):
        return self._unit.gain[side][channel]

    def get_side_freq_range(self, side, channel):
        return self._types.MetaRange(42e6, 6008e6)

    def set_side_freq(self, side, request, channel):
        """As multi_usrp's tune_xx_subdev_and_dsp. A shift beyond half the clock wraps around."""
        unit, clock_hz, result = self._unit, self._unit.master_clock_hz, self._types.TuneResult()
        require(request.dsp_freq_policy.name == "auto", "a shift that UHD would not check")
        # As wide as UHD's, the stated range is wider than what the radio reaches.
        result.clipped_rf_freq = min(max(request.target_freq, 50e6), 6000e6)
        is_manual = request.rf_freq_policy.name == "manual"
        result.target_rf_freq = min(
            max(request.rf_freq if is_manual else request.target_freq, 50e6), 6000e6
        )
        unit.tune(side, result.target_rf_freq, self._bench.now_s)
        shift_hz = math.remainder(result.clipped_rf_freq - unit.oscillator[side], clock_hz)
        unit.shift[side][channel] = shift_hz if unit.shifts or abs(shift_hz) < 2 else 0.0
        result.actual_rf_freq = unit.oscillator[side]
        result.actual_dsp_freq = unit.shift[side][channel] * (1 if side == "tx" else -1)
        unit.tunings.append((side, unit.carrier(side, channel), unit.muted))
        return result

    def get_side_freq(self, side, channel):
        return self._unit.carrier(side, channel)

    def get_side_sensor_names(self, side, channel):
        return ["lo_locked"]

    def get_side_sensor(self, side, name, channel):
        return self._sensor(self._unit.oscillator_locks)

    def get_rx_antennas(self, channel):
        return ["TX/RX", "RX2"]

    def set_rx_antenna(self, antenna, channel):
        self._unit.antenna[channel] = antenna

    def set_rx_agc(self, enable, channel):
        require(not enable, "AGC")

    def set_rx_iq_balance(self, enable, channel):
        raise RuntimeError("NotImplementedError: set_rx_iq_balance() is not supported")

    def get_side_stream(self, side, arguments):
        unit = self._unit
        require((arguments.cpu_format, arguments.otw_format) == ("fc32", "sc16"), "sample format")
        kind = RXStreamer if side == "rx" else TXStreamer
        unit.streams[side] = kind(self._bench, unit, arguments)
        if unit.channels == 2 and sum(len(each._channels) for each in unit.streams.values()) == 3:
            raise RuntimeError("RuntimeError: b200: 2 RX 1 TX configurations not possible")
        unit.choose_clock(unit.rate[side])
        if "tx" in unit.streams:
            unit.calibrate(self._bench.now_s)  # as set_active_chains does
        unit.offset += 123_457  # making a streamer disturbs a B200's time
        return unit.streams[side]


class _Streamer:
    def __init__(self, bench, unit, arguments):
        self._bench, self._unit, self._types = bench, unit, bench.uhd.types
        self._channels, self._options = list(arguments.channels), arguments.args.to_dict()
        self._at = self._end = None  # the simulator's indices, while it streams
        self._exchange = None
        self._events = deque()

    def _check(self, buffer):
        require(isinstance(buffer, np.ndarray) and buffer.dtype == np.complex64, "not complex64")
        require(buffer.ndim == 2 and len(buffer) == len(self._channels), "not (channels, samples)")
        require(buffer.flags.c_contiguous, "not contiguous")

    def _gains(self, side):
        gains_db = np.array([self._unit.gain[side][channel] for channel in self._channels])
        return 10 ** ((gains_db[:, None] - self._bench.nominal_db[side]) / 20)

    def _takes(self, *kinds):
        """The fault of this exchange, once, if it is of these kinds."""
        if self._unit.faults.get(self._unit.exchange) not in kinds:
            return None
        self._bench.disturbed = True
        return self._unit.faults.pop(self._unit.exchange)

    def _stations(self):
        """For each station: its antennas, and the rows of this stream that they are."""
        found = {}
        for row, channel in enumerate(self._channels):
            station, antenna = self._unit.ports[channel]
            found.setdefault(station, []).append((antenna, row))
        return {station: np.array(pairs).T for station, pairs in found.items()}


@held_to("rx_streamer")
class RXStreamer(_Streamer):
    def issue_stream_cmd(self, command):
        bench, unit = self._bench, self._unit
        if command.num_samps == 0:  # the binding hides the mode; only a stop has no count
            self._at = None
            return
        if command.stream_now and len(self._channels) > 1:
            raise RuntimeError("RuntimeError: stream now on multiple channels cannot be aligned")
        require(not command.stream_now, "an untimed capture")
        require(self._at is None, "the last capture was neither read nor stopped")
        require(all(unit.antenna[each] == "RX2" for each in self._channels), "RX on the TX port")
        edge_hz = max(abs(unit.shift["rx"][each]) for each in self._channels) + bench.rate_hz / 2
        require(edge_hz < unit.passband_hz("rx") + 2, "a signal outside the RX filters")
        unit.exchange += 1
        bench.disturbed = False
        bench.tune_air(unit)
        start = bench.index_of(unit, command.time_spec)
        if start < bench.index_now(unit) or self._takes("late capture"):
            self._events.append("late")
        else:
            self._first, self._at, self._end = start, start, start + command.num_samps

    def recv(self, buffer, metadata, timeout):
        self._check(buffer)
        bench, unit = self._bench, self._unit
        if self._events:
            return self._report(metadata, self._events.popleft())
        if self._at is None or unit.state == "hung":
            return self._report(metadata, "timeout")
        if self._at > self._first and (code := self._go_wrong()):
            return self._report(metadata, code.split()[0], out_of_sequence="sequence" in code)
        count = min(buffer.shape[1], 7 * PACKET_SAMPLES, self._end - self._at)
        if not bench.turn.wait_for(lambda: self._is_sent(self._at + count), _REAL_WAIT_S):
            return self._report(metadata, "timeout")
        for station, (antennas, rows) in self._stations().items():
            figures_db = map(
                B210.noise_figure_db,
                (unit.gain["rx"][self._channels[rows[0]]], bench.nominal_db["rx"]),
            )
            rise_db = max(np.subtract(*figures_db), 0)
            bench.world.noise[station] = bench.noise[station] * 10 ** (rise_db / 10)
            buffer[rows, :count] = bench.air.receive(station, self._at, count)[antennas]
        parts = buffer[:, :count].view(np.float32)
        parts[:] = np.clip(parts * self._gains("rx"), -1, 1)
        stamp = self._types.TimeSpec.from_ticks(self._at + unit.offset, bench.rate_hz)
        self._report(metadata, "none", has_time_spec=True, time_spec=stamp)
        self._at += count
        bench.now_s += max(0.0, self._at - bench.index_now(unit)) / bench.rate_hz
        if self._at >= self._end:
            self._at = None
        return count

    def _go_wrong(self):
        """Suffer this exchange's fault, after the first samples. Returns the code to report."""
        if self._takes("gap"):
            self._at += PACKET_SAMPLES
        if self._takes("reference lost"):
            self._unit.reference = False
        if self._takes("ctrl-c"):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        if state := self._takes("unplugged", "hung"):
            self._unit.state = state
            return "timeout"
        if code := self._takes("overflow", "overflow out of sequence", "alignment"):
            self._at = None
        return code

    def _is_sent(self, stop):
        """Whether every transmitter has given the air all that this receiver needs."""
        bench = self._bench
        for sender in bench.streams("tx"):
            if sender._at is not None and sender._unit.state == "on":
                station = sender._unit.station
                if sender._at < bench.air.tx_needed(self._unit.station, stop, station) + 256:
                    return False
            elif sender._exchange != self._unit.exchange and not bench.disturbed:
                return False
        return True

    def _report(self, metadata, code, **fields):
        error_code = getattr(self._types.RXMetadataErrorCode, code)
        metadata._values = {"error_code": error_code, **fields}
        return 0


@held_to("tx_streamer")
class TXStreamer(_Streamer):
    _dropping = False

    def send(self, buffer, metadata, timeout):
        self._check(buffer)
        require(np.abs(buffer.view(np.float32)).max(initial=0) <= 1, "beyond full scale")
        bench, unit = self._bench, self._unit
        if unit.state == "hung":
            return 0
        if metadata.start_of_burst:
            self._begin(metadata)
        require(self._at is not None or self._dropping, "samples outside a burst")
        count = min(buffer.shape[1], 6 * PACKET_SAMPLES)
        if count and not self._dropping:
            if metadata.has_time_spec:
                require(bench.index_of(unit, metadata.time_spec) == self._at, "a jump in time")
            if not metadata.start_of_burst and (event := self._takes("underflow", "seq_error")):
                require(self._options == {"underflow_policy": "next_burst"}, "sent out of step")
                self._drop(event)
            elif bench.turn.wait_for(self._has_room, _REAL_WAIT_S):
                self._radiate(buffer[:, :count])
            else:
                return 0
        if metadata.end_of_burst and count == buffer.shape[1]:
            if not self._dropping and not self._takes("no acknowledgement"):
                self._events.extend(["burst_ack"] * len(self._channels))
            self._at, self._dropping = None, False
        return count

    def recv_async_msg(self, message, timeout):
        if not self._events:
            return False
        code = getattr(self._types.TXMetadataEventCode, self._events.popleft())
        message._values = {"event_code": code}
        return True

    def _begin(self, metadata):
        bench, unit = self._bench, self._unit
        require(metadata.has_time_spec, "an untimed burst")
        require(self._at is None and not self._dropping, "the last burst was not ended")
        self._at, self._exchange = bench.index_of(unit, metadata.time_spec), unit.exchange
        if self._at < bench.index_now(unit) or self._takes("late burst"):
            self._drop("time_error")
        else:
            gains_db = [unit.gain["tx"][channel] for channel in self._channels]
            (carrier_hz,) = {unit.carrier("tx", channel) for channel in self._channels}
            oscillator_hz = unit.oscillator["tx"]
            edge_hz = abs(carrier_hz - oscillator_hz) + bench.rate_hz / 2
            require(edge_hz < unit.passband_hz("tx") + 2, "a signal outside the TX filters")
            unit.bursts.append(
                Burst(self._at, carrier_hz, gains_db, [], bench.now_s, oscillator_hz)
            )

    def _drop(self, event):
        self._events.append(event)
        self._at, self._dropping = None, True

    def _has_room(self):
        """Time passes only as the receivers are read, so sending without reading stalls."""
        reading = [each._at for each in self._bench.streams("rx") if each._at is not None]
        return self._at < min(reading, default=math.inf) + FIFO_SAMPLES

    def _radiate(self, samples):
        self._unit.bursts[-1].pieces.append(samples.copy())
        amplified = samples * self._gains("tx")
        for station, (antennas, rows) in self._stations().items():
            self._bench.air.transmit(station, self._at, amplified[rows[np.argsort(antennas)]])
        self._at += samples.shape[1]


class _ShiftedAir:
    """The simulator, indexed from the round's origin on each device."""

    def __init__(self, air, shifts):
        self._air, self._shifts = air, shifts

    def __getattr__(self, name):
        return getattr(self._air, name)

    def _shifted(self, frame_of, station, index):
        shift = self._shifts.get(station, 0)
        frame = frame_of(station, index + shift)
        return Frame(frame.offset + shift * frame.tick, frame.tick)

    def tx_frame(self, station, index):
        return self._shifted(self._air.tx_frame, station, index)

    def rx_frame(self, station, index):
        return self._shifted(self._air.rx_frame, station, index)


class ScoredRadios(UsrpRadios):
    """The unchanged backend, with the simulator's truth beside it for scoring."""

    simulated = True

    def __init__(self, bench):
        super().__init__(bench.scenario, bench.hardware)
        self._bench = bench

    def truth(self):
        shifts = {}
        for each in self.devices:
            unit = self._bench.unit_of[each.wiring.radios[0].user]
            shifts |= {station: each.origin - unit.offset for station, _ in unit.ports.values()}
        return _ShiftedAir(self._bench.air, shifts)


IMPERFECT = {
    "start_skew_s": 2e-6,
    "loop_delay_samples": 40.0,
    "retune_phase": True,
    "self_interference_db": 30.0,
    "distortion_dbc": -45.0,
    "dc_offset_dbfs": -50.0,
    "converter_bits": 12,
}
ON_PPS = {"clock_source": "external", "time_source": "external"}
LAYOUTS = {
    "one B210": [
        {"user": "alice", "address": "serial=A1", "channels": [0]},
        {"user": "bob", "address": "serial=A1", "channels": [1]},
    ],
    "PPS": [
        {"user": "alice", "address": "addr=127.0.0.2", **ON_PPS},
        {"user": "bob", "address": "addr=127.0.0.3", **ON_PPS},
    ],
    "free-running": [
        {"user": "alice", "address": "serial=A1"},
        {"user": "bob", "address": "serial=B2"},
    ],
}


def toml(**tables):
    """A dict becomes [name] and a list [[name]]; keys set to None are left out."""

    def body(table):
        pairs = [(key, value) for key, value in table.items() if value is not None]
        text = {True: "true", False: "false"}
        return "".join(f"{k} = {text[v] if type(v) is bool else repr(v)}\n" for k, v in pairs)

    return "".join(
        f"[{name}]\n{body(value)}"
        if isinstance(value, dict)
        else "".join(f"[[{name}]]\n{body(each)}" for each in value)
        for name, value in tables.items()
    )


def write_bench(folder, radios, antennas=None, waveform=None, bench=None, energy_db=30.0, **tables):
    """scenario.toml, and hw.toml in `folder`."""
    radios = LAYOUTS[radios] if isinstance(radios, str) else radios
    names = [radio["user"] for radio in radios if radio["user"] != "eve"]
    users = [
        {"name": name, "antennas": count, "energy_db": energy_db}
        for name, count in zip(names, antennas or [1] * len(names), strict=True)
    ]
    (folder / "scenario.toml").write_text(toml(waveform=waveform or {}, users=users))
    gains = {"tx_gain_db": NOMINAL_GAIN_DB["tx"], "rx_gain_db": NOMINAL_GAIN_DB["rx"]}
    stated = {
        "driver": "usrp",
        "rf_path": "cabled",
        "start_skew_s": 0.002,
        "coherence_time_s": 1.0,
        "full_scale_snr_db": 10.0,
        "noise_figure_db": 3.0,
    }
    (folder / "hw.toml").write_text(
        toml(
            bench=stated | (bench or {}),
            radios=[
                (gains if radio["user"] != "eve" else {"rx_gain_db": 30}) | radio
                for radio in radios
            ],
            **{"simulator": IMPERFECT} | tables,
        )
    )
    return folder / "scenario.toml", folder / "hw.toml"


def stand_in(monkeypatch, folder, radios, seed=0, **options):
    """A `Bench` for the files that `write_bench` makes, which it keeps as `files`."""
    files = write_bench(folder, radios, **options)
    bench = Bench(monkeypatch, load_scenario(files[0]), load_hardware(files[1]), seed)
    bench.files = files
    return bench


def guide_stand_in(monkeypatch, folder, seed, edits=None):
    """Two B210s, with two-b210s-antennas.toml filled in as docs/over-the-air.md says."""
    filled = {"<alice's serial>": "A1", "<bob's serial>": "B2", "# rf_path": "rf_path"}
    files = ON_ANTENNAS, edited_config("two-b210s-antennas", folder, filled | (edits or {}))
    bench = Bench(monkeypatch, load_scenario(files[0]), load_hardware(files[1]), seed)
    bench.files = files
    return bench
