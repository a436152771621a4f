"""The [[radios]] tables of a hardware config: which device plays which user."""

from dataclasses import dataclass

from .tables import setting


@dataclass(frozen=True)
class RadioSettings:
    """One user's radio, or Eve's (`user = "eve"`), which only listens.

    Attributes:
        address: a libiio URI or UHD device arguments. Users that share a device give the same.
        channels: the device's channel for each of the user's antennas; by default 0, 1 ...
        tx_gain_db: by default the lowest that the device has.
        node: where `anece node serve` offers it, if it is on another computer.
    """

    user: str
    address: str = ""
    channels: tuple[int, ...] = setting((), 0, 63)
    tx_gain_db: float | None = setting(None, -100, 100)
    rx_gain_db: float = setting(20.0, -20, 100)
    clock_source: str = setting("internal", choices=("internal", "external", "gpsdo"))
    time_source: str = setting("internal", choices=("internal", "external", "gpsdo"))
    node: str | None = None
