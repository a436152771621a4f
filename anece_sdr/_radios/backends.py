"""Choosing the radios for a run. Drivers are imported only when asked for."""

import warnings
from dataclasses import replace
from importlib import import_module

from .._channels.measured import MeasuredChannels
from .._config import Hardware, Impairments, Scenario
from .._errors import AneceWarning, InputError
from .._simulator import World
from .interface import Radios
from .sim import SimulatedRadios

BACKENDS = ("sim", "gnuradio", "pluto", "usrp")


def make_radios(
    backend: str | None,
    scenario: Scenario,
    hardware: Hardware,
    seed: int,
    channels: MeasuredChannels | None = None,
) -> Radios:
    """Radios that are checked against the scenario but not yet opened."""
    driver = hardware.bench.driver
    backend = backend or driver
    if backend not in BACKENDS:
        raise InputError(f"backend {backend!r} is unknown. Use one of: {', '.join(BACKENDS)}.")
    if backend == "sim":
        if driver != "sim" and hardware.simulator == Impairments():
            warnings.warn(
                f"{hardware.source} has no [simulator] table, so the simulated radios are ideal.",
                AneceWarning,
                stacklevel=2,
            )
        return SimulatedRadios(World(scenario, hardware, seed, channels))
    if backend == "gnuradio" and driver == "sim":
        module = import_module(".gnuradio", __package__)
        return module.simulated_radios(World(scenario, hardware, seed, channels))
    if driver == "sim" and hardware.radios:  # a simulated bench that also names its emulator
        hardware, driver = replace(hardware, bench=replace(hardware.bench, driver=backend)), backend
    if backend not in ("gnuradio", driver):
        raise InputError(
            f'--backend {backend} needs --hw FILE with driver = "{backend}" under [bench]; '
            f'{hardware.source} has "{driver}". `anece examples` writes some to start from.'
        )
    if channels is not None:
        raise InputError("--channels replays channels in the simulator. Drop it for real radios.")
    return import_module(f".{backend}", __package__).make_radios(scenario, hardware)
