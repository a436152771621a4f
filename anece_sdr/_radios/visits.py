"""Reaching the radios on this computer, to see whether they answer. Nothing is tuned or sent."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .._config import EVE, Hardware
from .pluto.device import Pluto
from .usrp.device import Device
from .usrp.wiring import Wiring, wire


def visit_radios(hardware: Hardware) -> dict[str, Callable[[], str]]:
    """By whose radio it is, what visits it and says what it found."""
    radios = [replace(e, channels=e.channels or (0,)) for e in hardware.radios if not e.node]
    if hardware.bench.driver == "usrp":
        return {
            " and ".join(radio.user for radio in wiring.radios): partial(_visit_usrp, wiring)
            for wiring in (wire(radios, hardware) if radios else ())
        }
    plutos = [Pluto(each, each.user != EVE, hardware.source) for each in radios]
    return {
        f"{each.settings.user}{f' at {each.settings.address}' * (not each.transmits)}": partial(
            _visit_pluto, each, hardware
        )
        for each in plutos * (hardware.bench.driver == "pluto")
    }


def _visit_pluto(pluto: Pluto, hardware: Hardware) -> str:
    try:
        pluto.connect(hardware.bench.rf_path == "emulated")
    finally:
        pluto.disconnect()
    kind = "an emulated" if pluto.is_emulated else "a"
    notes = [f"{kind} Pluto at {pluto.settings.address}, muted"]
    if pluto.was_powered_down:
        notes.append("its TX oscillator is off, so other programs send nothing until it restarts")
    if pluto.blind_firmware:
        notes.append(f"firmware {pluto.blind_firmware} hides lost samples: v0.34 mends that")
    return "; ".join(notes)


def _visit_usrp(wiring: Wiring) -> str:
    device = Device(wiring)
    try:
        device.choose_sources()
    finally:
        device.close()
    return f"a USRP {device.model} on its {wiring.clock_source} reference, muted"
