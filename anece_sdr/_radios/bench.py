"""The rules that every backend for real radios shares."""

import math
from dataclasses import replace

from .._config import EVE, Hardware, RadioSettings, Scenario
from .._config.tables import suggest
from .._errors import InputError


def assign_radios(scenario: Scenario, hardware: Hardware) -> list[RadioSettings]:
    """One radio for each user, in order, then Eve's if she has any, with `channels` filled in."""
    network, source = scenario.network, hardware.source
    hardware.check_against(scenario)
    by_user: dict[str, RadioSettings] = {}
    for radio in hardware.radios:
        where = f"{source}: radio {radio.user!r}"
        if radio.user not in (*network.names, EVE):
            hint = suggest(radio.user, (*network.names, EVE))
            raise InputError(f"{where}: {scenario.source} has no such user. {hint}")
        if radio.user in by_user and radio.user != EVE:
            raise InputError(f"{where}: this user has two [[radios]] tables. Remove one.")
        if radio.node:
            raise InputError(f"{where}: is at a node, and this needs it on this computer.")
        if not radio.address.strip():
            raise InputError(f"{where}: address is empty. Give one: radios are never searched for.")
        by_user[radio.user] = radio

    assigned = []
    for name, antennas in zip(network.names, network.antennas, strict=True):
        if name not in by_user and hardware.is_partial:
            continue
        if name not in by_user:
            raise InputError(f'{source}: no radio for {name}. Add [[radios]] with user = "{name}".')
        channels = by_user[name].channels or tuple(range(antennas))
        if len(channels) != antennas:
            raise InputError(
                f"{source}: radio {name!r}: channels lists {len(channels)}, and {scenario.source} "
                f"gives this user {antennas} antenna(s). List one channel for each."
            )
        assigned.append(replace(by_user[name], channels=channels))
    assigned += [replace(r, channels=r.channels or (0,)) for r in hardware.radios if r.user == EVE]

    owners: dict[tuple[str, int], str] = {}
    for radio in assigned:
        for channel in radio.channels:
            if (radio.address, channel) in owners:
                raise InputError(
                    f"{source}: radio {radio.user!r}: channel {channel} of {radio.address} is "
                    f"already used by {owners[radio.address, channel]}. Give each antenna its own."
                )
            owners[radio.address, channel] = radio.user
    return assigned


def calibration_carrier_hz(
    hardware: Hardware,
    carrier_hz: float,
    reach_hz: tuple[float, float],
    window_hz: tuple[float, float],
) -> float:
    """Where a transceiver may calibrate, with tones up to `reach_hz` below and above that place.

    That is the lock carrier, or just beyond it if the tone would otherwise come within the
    coherence bandwidth of the carrier. A calibration holds only within `window_hz`. If the lock
    carrier lies outside that, the furthest place inside is taken, within `bands_hz` if possible.
    """
    step_hz = hardware.lock_carrier_hz(carrier_hz) - carrier_hz
    below, above = reach_hz
    least_hz = hardware.coherent_hz + 1.01 * (above if step_hz < 0 else below)
    wanted_hz = carrier_hz + math.copysign(max(abs(step_hz), least_hz), step_hz)
    low, high = window_hz
    if low <= wanted_hz <= high:
        return wanted_hz
    edges_hz = [edge for a, b in hardware.bench.bands_hz for edge in (a + below, b - above)]
    choices = [
        each
        for each in (min(max(hz, low), high) for hz in (wanted_hz, *edges_hz))
        if (each - carrier_hz) * math.copysign(1, step_hz) >= least_hz
    ]
    allowed = [
        each for each in choices if hardware.bench.allows(each + (above - below) / 2, above + below)
    ]
    return max(allowed or choices, key=lambda each: abs(each - carrier_hz), default=wanted_hz)


def require_permission(hardware: Hardware) -> None:
    """Call before any transmitter is enabled."""
    if hardware.bench.rf_path is None:
        raise InputError(
            f"{hardware.source}: [bench]: rf_path is not set, so nothing may be transmitted. Set "
            'it to "cabled" if the radios are joined by cables, or to "may-radiate" if you are '
            "allowed to radiate on the carrier and the lock carrier. --dry-run shows what would "
            "be sent."
        )
