"""Whether a config's radios answer. Nothing is tuned or sent."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from .._config import Hardware
from .._errors import AneceError
from .._network import make_bench, visit_node
from .._radios.bench import require_permission
from .._radios.visits import visit_radios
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
    make_bench(None, scenario, untuned, 0)
    found = visit_radios(hardware)
    found |= {
        each.user: partial(visit_node, each, hardware) for each in hardware.radios if each.node
    }
    if not found:
        yield Finding("config", driver, OK, "its radios were not visited: check_radio tests them")
        return
    visits = {f"radio of {user}": visit for user, visit in found.items()}
    visits = {"rf_path": partial(_permission, hardware), **visits}
    for name, visit in visits.items():
        try:
            yield Finding(name, driver, OK, visit())
        except AneceError as error:
            yield Finding(name, driver, BROKEN, "see below", str(error))


def _permission(hardware: Hardware) -> str:
    require_permission(hardware)
    return str(hardware.bench.rf_path)
