"""What can be known to be wrong with a bench of Plutos before any is opened."""

import re

from ..._config import Hardware, RadioSettings, Scenario
from ..._config.scenario import WaveformSettings
from ..._errors import InputError, warn
from ..bench import calibration_carrier_hz
from . import limits

_ADDRESS = re.compile(r"ip:[\w\[][\w.:%\[\]-]*|usb:\d+\.\d+(\.\d+)?", re.ASCII)
_LOOPBACK = re.compile(r"ip:(127(\.\d{1,3}){3}|localhost|\[::1\])(:\d+)?")


def check_bench(scenario: Scenario, hardware: Hardware, radios: list[RadioSettings]) -> None:
    carrier_hz = scenario.waveform.carrier_hz
    lock_hz = hardware.lock_carrier_hz(carrier_hz)
    _check_carrier(carrier_hz, f"{scenario.source}: carrier_hz")
    for edge_hz in hardware.comb_hz or ():
        _check_carrier(edge_hz, f"{scenario.source}: an outermost sub-band's frequency")
    _check_carrier(lock_hz, f"{hardware.source}: [bench]: lock_carrier_hz")
    if hardware.bench.mirror_carrier_hz is not None:
        mirror_hz = hardware.bench.mirror_carrier_hz
        if reason := why_not_visit(mirror_hz, scenario.waveform, hardware, radios):
            raise InputError(
                f"{hardware.source}: [bench]: mirror_carrier_hz = {mirror_hz:g} {reason}. Set it "
                "closer to the carrier, or remove it."
            )
    owners: dict[str, str] = {}
    for radio in radios:
        where = f"{hardware.source}: radio {radio.user!r}"
        check_address(radio.address, hardware.bench.rf_path, where)
        if (owner := owners.setdefault(radio.address, radio.user)) != radio.user:
            raise InputError(f"{where}: {owner} has this Pluto too. Give each user its own.")
        if max(radio.channels) > 1:
            raise InputError(
                f"{where}: needs channel {max(radio.channels)}, and a Pluto has at most channels 0 "
                "and 1. Use one or two antennas."
            )
        if (radio.clock_source, radio.time_source) != ("internal", "internal"):
            raise InputError(
                f"{where}: a Pluto picks its reference when it boots, and has no time input. Drop "
                "clock_source and time_source; see plutos-external-reference.toml."
            )
        _check_rate(scenario, len(radio.channels))
        _check_gains(radio, (carrier_hz, lock_hz, *(hardware.comb_hz or ())), where)
    _warn_of_slow_link(scenario, max(len(radio.channels) for radio in radios))


def resting_carrier_hz(waveform: WaveformSettings, hardware: Hardware) -> float:
    """Where a Pluto is calibrated, once, and where it is left."""
    carrier_hz, step_hz = waveform.carrier_hz, limits.RECALIBRATION_STEP_HZ
    window_hz = carrier_hz - step_hz, carrier_hz + step_hz
    return calibration_carrier_hz(
        hardware, carrier_hz, (waveform.sample_rate_hz / 2,) * 2, window_hz
    )


def why_not_visit(
    other_hz: float, waveform: WaveformSettings, hardware: Hardware, radios: list[RadioSettings]
) -> str:
    """What keeps the radios from measuring their faults on a third carrier, or ""."""
    carrier_hz, rate_hz = waveform.carrier_hz, waveform.sample_rate_hz
    lock_hz = hardware.lock_carrier_hz(carrier_hz)
    low, high = limits.STOCK_CARRIER_RANGE_HZ
    if not (low <= carrier_hz <= high and low <= lock_hz <= high):
        low, high = limits.WIDEST_CARRIER_RANGE_HZ
    if not low + rate_hz <= other_hz <= high - rate_hz:  # the receivers listen beside it
        return f"is not inside the Pluto's {low / 1e6:g} to {high / 1e6:g} MHz"
    low, high = limits.rx_gain_range_db(other_hz)
    if not all(low <= radio.rx_gain_db <= high for radio in radios):
        return f"is where a Pluto's rx_gain_db must be {low} to {high}"
    return ""


def _warn_of_slow_link(scenario: Scenario, channels: int) -> None:
    rate_hz = scenario.waveform.sample_rate_hz
    if rate_hz > (highest_hz := limits.HIGHEST_DUPLEX_RATE_HZ // channels):
        warn(
            f"{scenario.source}: sample_rate_hz = {rate_hz:.10g} is more than a Pluto's USB link "
            f"carries both ways on {channels} channel(s), so expect lost samples. Use {highest_hz} "
            "or less."
        )


def _check_carrier(carrier_hz: float, what: str) -> None:
    low, high = limits.STOCK_CARRIER_RANGE_HZ
    stock = f"a stock Pluto's {low / 1e6:g} to {high / 1e6:g} MHz"
    widest_low, widest_high = limits.WIDEST_CARRIER_RANGE_HZ
    if not widest_low <= carrier_hz <= widest_high:
        raise InputError(f"{what} = {carrier_hz:g} is out of any Pluto's reach. Use {stock}.")
    if not low <= carrier_hz <= high:
        warn(f"{what} = {carrier_hz:g} is outside {stock}.")


def check_address(address: str, rf_path: str | None, where: str) -> None:
    # libiio would search the network or the bus for an address that is left open.
    if not _ADDRESS.fullmatch(address):
        raise InputError(
            f'{where}: address = {address!r} names no radio. Write "ip:HOST" or '
            '"usb:BUS.DEVICE.INTERFACE", as `iio_info -s` lists them.'
        )
    if rf_path == "emulated" and not _LOOPBACK.fullmatch(address):
        raise InputError(
            f'{where}: rf_path = "emulated" is for `anece emulate` on 127.0.0.1, not for '
            f'{address}. For real radios set it to "cabled" or "may-radiate".'
        )


def _check_rate(scenario: Scenario, channels: int) -> None:
    rate_hz, highest_hz = scenario.waveform.sample_rate_hz, limits.HIGHEST_RATE_HZ // channels
    if not limits.LOWEST_RATE_HZ <= rate_hz <= highest_hz or rate_hz % 1:
        raise InputError(
            f"{scenario.source}: sample_rate_hz = {rate_hz:.10g} does not suit a Pluto. Use a "
            f"whole number from {limits.LOWEST_RATE_HZ} to {highest_hz}."
        )


def _check_gains(radio: RadioSettings, carriers_hz: tuple[float, ...], where: str) -> None:
    tx_db, lowest_db = radio.tx_gain_db, limits.LOWEST_TX_GAIN_DB
    if tx_db is not None and (not lowest_db <= tx_db <= 0 or tx_db % limits.TX_GAIN_STEP_DB):
        raise InputError(
            f"{where}: tx_gain_db = {tx_db:g} is not one of a Pluto's. Use {lowest_db} to 0, in "
            f"steps of {limits.TX_GAIN_STEP_DB}."
        )
    for carrier_hz in carriers_hz:
        low, high = limits.rx_gain_range_db(carrier_hz)
        if not low <= radio.rx_gain_db <= high or radio.rx_gain_db % 1:
            raise InputError(
                f"{where}: rx_gain_db = {radio.rx_gain_db:g} is not one of a Pluto's at "
                f"{carrier_hz / 1e9:g} GHz. Use a whole number from {low} to {high}."
            )
