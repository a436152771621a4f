"""Which device plays which users, checked without touching any."""

import re
from dataclasses import dataclass

from ..._config import EVE, Hardware, RadioSettings
from ..._errors import InputError

_USB_TYPES = ("b200", "b100", "usrp1")
_PINS = {
    "addr": re.compile(r"(?!0\.|.*\.255$|2(2[4-9]|[3-5]\d)\.)[A-Za-z0-9][A-Za-z0-9.-]*"),
    "resource": re.compile(r"RIO\d+"),
    "serial": re.compile(r"[A-Za-z0-9]+"),
}
_EXAMPLES = '"serial=" and its serial number for a USB radio, or "addr=" and its IP address'


@dataclass(frozen=True)
class Wiring:
    """One device.

    Attributes:
        arguments: for UHD, such that it searches no network.
        radios: the stations on this device. Their channels, in this order, are its streams' rows.
        where: the start of a message about it.
    """

    arguments: str
    radios: tuple[RadioSettings, ...]
    where: str

    @property
    def senders(self) -> tuple[RadioSettings, ...]:
        return tuple(radio for radio in self.radios if radio.user != EVE)

    @property
    def is_b2xx(self) -> bool:
        return "type=b200" in self.arguments.split(",")

    @property
    def has_free_clock(self) -> bool:
        """Whether the master clock is ours to choose."""
        return self.is_b2xx and "master_clock_rate=" not in self.arguments

    def channels(self, side: str) -> list[int]:
        radios = self.senders if side == "tx" else self.radios
        return [channel for radio in radios for channel in radio.channels]

    @property
    def clock_source(self) -> str:
        return self.radios[0].clock_source

    @property
    def time_source(self) -> str:
        return self.radios[0].time_source


def wire(assigned: list[RadioSettings], hardware: Hardware) -> list[Wiring]:
    """The devices, the first user's first."""
    by_device: dict[str, list[RadioSettings]] = {}
    arguments = {}
    for radio in assigned:
        where = f"{hardware.source}: radio {radio.user!r}"
        if radio.user == EVE and radio.tx_gain_db is not None:
            raise InputError(f"{where}: Eve only listens. Remove tx_gain_db.")
        identity, arguments[radio.address] = pin(radio.address, where)
        sharing = by_device.setdefault(identity, [])
        sharing.append(radio)
        for key in ("address", "clock_source", "time_source"):
            if getattr(radio, key) != getattr(sharing[0], key):
                raise InputError(
                    f"{where}: {key} differs from that of {sharing[0].user}, who is on the same "
                    "device. Give both the same."
                )
    devices = []
    for radios in by_device.values():
        names = " and ".join(repr(radio.user) for radio in radios)
        where = f"{hardware.source}: radio {names} ({radios[0].address})"
        devices.append(Wiring(arguments[radios[0].address], tuple(radios), where))

    # One device may run on its own crystal, and hand that to the others from its REF OUT.
    alone = [each for each in devices if each.senders and each.clock_source == "internal"]
    if hardware.bench.shared_clock and len(alone) > 1:
        raise InputError(
            f"{alone[1].where}: runs on its own crystal, but [bench] has shared_clock = true. "
            'Set clock_source = "external", or remove shared_clock.'
        )
    return devices


def pin(address: str, where: str) -> tuple[str, str]:
    """What identifies the one device that `address` names, and the arguments that open it."""
    pairs = [part.split("=") for part in address.split(",") if part.strip()]
    given = {pair[0].strip(): "=".join(pair[1:]).strip() for pair in pairs}
    what = f"{where}: address = {address!r}"
    if any(re.fullmatch(r"(addr|serial|resource)\d+", key) for key in given):
        raise InputError(f"{what} names several devices. Give each its own [[radios]] table.")
    key = next((key for key in _PINS if key in given), None)
    if key is None or not _PINS[key].fullmatch(given[key]):
        raise InputError(
            f"{what} does not name one device, and radios are never searched for. Use {_EXAMPLES}."
        )
    if len(given) < len(pairs) or any(len(pair) > 2 for pair in pairs):
        raise InputError(f"{what} must be key=value pairs with commas between, each key once.")
    # Given no address, UHD broadcasts on every network unless the type is a USB one.
    if key == "serial" and given.setdefault("type", "b200") not in _USB_TYPES:
        raise InputError(
            f'{what} would make UHD search the network. Add "addr=" and the radio\'s IP address.'
        )
    arguments = ",".join(f"{name}={value}" if value else name for name, value in given.items())
    return f"{key}={given[key].lower()}", arguments
