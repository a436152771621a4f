"""What a client sees of an emulated Pluto: its IIO devices, channels and attributes."""

import errno
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from xml.etree import ElementTree

from .._radios.pluto import limits
from .._version import __version__
from .chip import (
    BANDWIDTH_RANGES_HZ,
    CALIBRATION_MODES,
    GAIN_MODES,
    XO_RANGE_HZ,
    Tone,
    refusal,
    within,
)
from .pluto import EmulatedPluto

# libiio validates the description against the DTD that comes with it.
_PROLOGUE = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (context-attribute*, device*)>
<!ATTLIST context name CDATA #REQUIRED description CDATA #REQUIRED>
<!ELEMENT context-attribute EMPTY>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ELEMENT device (channel*, attribute*, debug-attribute*)>
<!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED>
<!ELEMENT channel (scan-element?, attribute*)>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT scan-element EMPTY>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY>
<!ATTLIST attribute name CDATA #REQUIRED filename CDATA #IMPLIED>
<!ELEMENT debug-attribute EMPTY>
<!ATTLIST debug-attribute name CDATA #REQUIRED>
]>"""


def _read_only(_: str) -> None:
    raise refusal(errno.EACCES)


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object]
    write: Callable[[str], None] = _read_only


Attributes = dict[str, Attribute]


@dataclass(frozen=True)
class Channel:
    """`shared` attributes are one file for all channels of a type and direction."""

    id: str
    is_output: bool
    own: Attributes = field(default_factory=dict)
    shared: Attributes = field(default_factory=dict)
    name: str | None = None
    sample_format: str | None = None


@dataclass(frozen=True)
class Device:
    """`side` is "rx" or "tx" for a device that streams."""

    name: str
    channels: list[Channel]
    debug: Attributes
    attributes: Attributes = field(default_factory=dict)
    side: str | None = None


class Context:
    def __init__(self, radio: EmulatedPluto) -> None:
        self.radio = radio
        devices = [_phy(radio), _core(radio, "tx"), _core(radio, "rx")]
        self._devices = {f"iio:device{number}": each for number, each in enumerate(devices)}

    def device(self, id_or_name: str) -> Device:
        for identifier, device in self._devices.items():
            if id_or_name in (identifier, device.name):
                return device
        raise refusal(errno.ENODEV)

    def attribute(self, device: str, *path: str) -> Attribute:
        """`path` is NAME, or DEBUG NAME, or INPUT or OUTPUT with CHANNEL NAME."""
        found = self.device(device)
        places: dict[tuple[str, ...], Attributes] = {(): found.attributes, ("DEBUG",): found.debug}
        for channel in found.channels:
            direction = "OUTPUT" if channel.is_output else "INPUT"
            places[direction, channel.id] = channel.own | channel.shared
        if not path or path[-1] not in places.get(path[:-1], {}):
            raise refusal(errno.ENOENT)
        return places[path[:-1]][path[-1]]

    def xml(self) -> bytes:
        add = ElementTree.SubElement
        root = ElementTree.Element("context", name="network", description="anece-sdr emulator")
        facts = {
            "hw_model": "PlutoSDR emulated by anece-sdr",
            "hw_serial": f"emulated-{self.radio.station}",
            "fw_version": "v0.33" if self.radio.has_fault("old-firmware") else "v0.38",
            "ad9361-phy,model": "ad9363a",
            limits.EMULATOR_ATTRIBUTE: __version__,
        }
        for name, value in facts.items():
            add(root, "context-attribute", name=name, value=value)
        for identifier, device in self._devices.items():
            element = add(root, "device", id=identifier, name=device.name)
            for channel in device.channels:
                _describe_channel(element, channel)
            for name in device.attributes:
                add(element, "attribute", name=name)
            for name in device.debug:
                add(element, "debug-attribute", name=name)
        return (_PROLOGUE + ElementTree.tostring(root, "unicode")).encode("ascii")


def _describe_channel(device: ElementTree.Element, channel: Channel) -> None:
    add, direction = ElementTree.SubElement, "out" if channel.is_output else "in"
    element = add(device, "channel", id=channel.id, type=f"{direction}put")
    if channel.name:
        element.set("name", channel.name)
    kind = channel.id.rstrip("0123456789")
    if channel.sample_format:
        index = channel.id.removeprefix(kind)
        add(element, "scan-element", index=index, format=channel.sample_format)
    own = "_".join(filter(None, (channel.id, channel.name)))
    for stem, attributes in ((own, channel.own), (kind, channel.shared)):
        for name in attributes:
            prefix = "out" if channel.name == "out" else f"{direction}_{stem}"
            add(element, "attribute", name=name, filename=f"{prefix}_{name}")


def _fixed(value: object) -> Attribute:
    return Attribute(lambda: value)


def _range(read: Callable[[], tuple[float, float]]) -> Attribute:
    return Attribute(lambda: "[{} 1 {}]".format(*read()))


def _choice(*options: str) -> Attribute:
    """A setting that is kept and has no effect here. It starts as the first option."""
    chosen = [options[0]]

    def write(text: str) -> None:
        if text not in options:
            raise refusal()
        chosen[0] = text

    return Attribute(lambda: chosen[0], write)


def _phy(radio: EmulatedPluto) -> Device:
    chip = radio.chip
    fir = Attribute(lambda: int(chip.fir_enabled), chip.enable_fir)
    # Clients look for "out". On a Pluto that is the id, which makes iio_info warn of its type.
    channels = [Channel("voltage4", False, {"voltage_filter_fir_en": fir}, name="out")]
    for number, side in enumerate(("rx", "tx")):
        channels += _signal_channels(radio, side, fir)
        name = f"{side.upper()}_LO"
        channels.append(Channel(f"altvoltage{number}", True, _oscillator(radio, side), name=name))

    def describe_fir() -> str:
        shape = f"{chip.fir_taps},{chip.fir_factor}"
        return f"FIR Rx: {shape} Tx: {shape}"

    def describe_calibration() -> str:
        """In one mode the driver adds the phase that it last found."""
        return chip.calibration_mode + " 21" * (chip.calibration_mode == limits.NO_CALIBRATION)

    def register(address: int) -> int:
        return limits.PLL_LOCK_BIT * (address == limits.PLL_REGISTER and radio.pll_locked)

    attributes = {
        "calib_mode": Attribute(describe_calibration, chip.set_calibration_mode),
        "calib_mode_available": _fixed(" ".join((*CALIBRATION_MODES, "tx_quad"))),
        "ensm_mode": _choice("fdd"),
        "filter_fir_config": Attribute(describe_fir, chip.load_fir),
        "rx_path_rates": Attribute(partial(chip.path_rates, "rx")),
        "tx_path_rates": Attribute(partial(chip.path_rates, "tx")),
        "xo_correction": Attribute(lambda: chip.xo_hz, chip.set_xo),
        "xo_correction_available": _range(lambda: XO_RANGE_HZ),
    }
    debug = {"direct_reg_access": _registers(register, lambda *_: None), "loopback": _choice("0")}
    debug[limits.COMPUTER_ATTRIBUTE] = Attribute(
        lambda: radio.computer,
        lambda text: setattr(radio, "computer", zlib.crc32(text.encode()) + 1),
    )
    return Device(limits.PHY, channels, debug, attributes)


def _oscillator(radio: EmulatedPluto, side: str) -> Attributes:
    chip = radio.chip
    return {
        "frequency": Attribute(lambda: chip.lo_hz[side], partial(chip.set_lo, side)),
        "frequency_available": _range(lambda: limits.STOCK_CARRIER_RANGE_HZ),
        "powerdown": Attribute(
            lambda: int(chip.powered_down[side]), partial(chip.power_down, side)
        ),
    }


def _signal_channels(radio: EmulatedPluto, side: str, fir: Attribute) -> list[Channel]:
    chip, is_output = radio.chip, side == "tx"
    shared = {
        "filter_fir_en": fir,
        "rf_bandwidth": Attribute(
            lambda: chip.bandwidth_hz[side], partial(chip.set_bandwidth, side)
        ),
        "rf_bandwidth_available": _range(lambda: BANDWIDTH_RANGES_HZ[side]),
        "sampling_frequency": Attribute(lambda: chip.rate_hz, chip.set_rate),
        "sampling_frequency_available": _range(lambda: chip.rate_range_hz),
    }
    if not is_output:
        shared["gain_control_mode_available"] = _fixed(" ".join(GAIN_MODES))
        for what in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
            shared[f"{what}_tracking_en"] = _choice("1", "0")

    def own(k: int) -> Attributes:
        if is_output:
            steps = f"[{limits.LOWEST_TX_GAIN_DB:f} {limits.TX_GAIN_STEP_DB:f} {0:f}]"
            return {
                "hardwaregain": Attribute(
                    lambda: f"{chip.tx_gain_db[k]:f} dB", partial(chip.set_tx_gain, k)
                ),
                "hardwaregain_available": _fixed(steps),
                "rf_port_select": _choice("A"),
            }
        return {
            "gain_control_mode": Attribute(
                lambda: chip.gain_modes[k], partial(chip.set_gain_mode, k)
            ),
            "hardwaregain": Attribute(
                lambda: f"{chip.rx_gain_db[k]:f} dB", partial(chip.set_rx_gain, k)
            ),
            "hardwaregain_available": _range(lambda: chip.rx_gain_range_db),
            "rf_port_select": _choice("A_BALANCED"),
        }

    # The auxiliary converters list the shared attributes too, and gr-iio goes through them.
    auxiliary = (2, 3) if is_output else (2,)
    return [
        *(Channel(f"voltage{k}", is_output, own(k), shared) for k in range(chip.channels)),
        *(Channel(f"voltage{k}", is_output, shared=shared) for k in auxiliary),
    ]


def _core(radio: EmulatedPluto, side: str) -> Device:
    chip, is_output = radio.chip, side == "tx"
    shared = {
        "sampling_frequency": Attribute(
            partial(chip.stream_rate_hz, side), partial(chip.set_fpga_rate, side)
        ),
        "sampling_frequency_available": Attribute(lambda: f"{chip.rate_hz} {chip.rate_hz // 8}"),
    }
    sample_format = "le:S16/16>>0" if is_output else "le:S12/16>>0"
    channels = [
        Channel(f"voltage{part}", is_output, shared=shared, sample_format=sample_format)
        for part in range(2 * chip.channels)
    ]

    def enable_tones(text: str) -> None:
        chip.tones_enabled = bool(int(text))

    for k, tone in enumerate(chip.tones if is_output else []):
        own = {
            "frequency": _tone_setting(tone, "frequency", int, limits.HIGHEST_RATE_HZ / 2),
            "phase": _tone_setting(tone, "phase", int, 360_000),
            "raw": Attribute(lambda: int(chip.tones_enabled), enable_tones),
            "scale": _tone_setting(tone, "scale", float, 1),
        }
        name = f"TX{k // 4 + 1}_{'IQ'[k // 2 % 2]}_F{k % 2 + 1}"
        channels.append(Channel(f"altvoltage{k}", True, own, name=name))

    def read(address: int) -> int:
        is_connected = not (is_output and radio.has_fault("old-firmware"))
        return radio.status[side] if address == limits.STATUS_REGISTER and is_connected else 0

    def clear(address: int, bits: int) -> None:
        if address == limits.STATUS_REGISTER:
            radio.status[side] &= ~bits

    name = limits.TX_CORE if is_output else limits.RX_CORE
    return Device(name, channels, {"direct_reg_access": _registers(read, clear)}, side=side)


def _tone_setting(tone: Tone, name: str, parse: Callable[[str], Any], most: float) -> Attribute:
    return Attribute(
        lambda: getattr(tone, name), lambda text: setattr(tone, name, within(parse(text), 0, most))
    )


def _registers(read: Callable[[int], int], write: Callable[[int, int], None]) -> Attribute:
    """Writing "ADDRESS" selects a register for reading, and "ADDRESS VALUE" sets it."""
    selected = [0]

    def access(text: str) -> None:
        selected[0], *value = (int(word, 0) for word in text.split())
        if value:
            write(selected[0], value[0])

    return Attribute(lambda: f"0x{read(selected[0]):X}", access)
