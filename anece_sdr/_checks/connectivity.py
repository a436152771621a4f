"""Whether a config's radios answer. Nothing is tuned or sent."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from .._config import EVE, Hardware
from .._errors import AneceError
from .._radios import make_radios
from .._radios.bench import assign_radios, require_permission
from .._radios.pluto.device import Pluto
from .._radios.usrp.device import Device
from .._radios.usrp.wiring import Wiring, wire
from .installation import BROKEN, OK, Finding
from .validation import default_scenario


def check_radios(hardware: Hardware) -> Iterator[Finding]:
    driver = hardware.bench.driver
    if driver == "sim":
        yield Finding("config", driver, OK, "simulated: it names no radio")
        return
    scenario = default_scenario(hardware)
    # This refuses what needs no radio to see. A stated lock carrier suits another scenario.
    untuned = replace(hardware, bench=replace(hardware.bench, lock_carrier_hz=None))
    make_radios(None, scenario, untuned, 0)
    if driver not in ("pluto", "usrp"):
        yield Finding("config", driver, OK, "its radios were not visited: check_radio tests them")
        return
    assigned = assign_radios(scenario, hardware)
    visits: dict[str, Callable[[], str]] = {"rf_path": partial(_permission, hardware)}
    if driver == "usrp":
        for wiring in wire(assigned, hardware):
            users = " and ".join(radio.user for radio in wiring.radios)
            visits[f"radio of {users}"] = partial(_visit_usrp, wiring)
    else:
        for radio in assigned:
            pluto = Pluto(radio, radio.user != EVE, hardware.source)
            visits[f"radio of {radio.user}"] = partial(_visit_pluto, pluto, hardware)
    for name, visit in visits.items():
        try:
            yield Finding(name, driver, OK, visit())
        except AneceError as error:
            yield Finding(name, driver, BROKEN, "see below", str(error))


def _permission(hardware: Hardware) -> str:
    require_permission(hardware)
    return str(hardware.bench.rf_path)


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
