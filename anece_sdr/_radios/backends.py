"""Choosing the radios for a run. Drivers are imported only when asked for."""

from dataclasses import replace
from importlib import import_module
from typing import TypeAlias

from .._channels.measured import MeasuredChannels
from .._config import Hardware, Impairments, Scenario
from .._config.drivers import OWN, installed_drivers
from .._errors import InputError, warn
from .._simulator import World
from .interface import Radios
from .own import OwnRadios, Radio
from .sim import SimulatedRadios

BACKENDS = ("sim", "gnuradio", "pluto", "usrp")
BACKENDS_HELP = f"{', '.join(BACKENDS)} or an installed radio (default: the driver of --hw, or sim)"
Backend: TypeAlias = str | type[Radio] | None


def backend_name(backend: Backend) -> str | None:
    return OWN if isinstance(backend, type) else backend


def make_radios(
    backend: Backend,
    scenario: Scenario,
    hardware: Hardware,
    seed: int,
    channels: MeasuredChannels | None = None,
) -> Radios:
    """Radios that are checked against the scenario but not yet opened."""
    driver = hardware.bench.driver
    backend = backend or driver
    if backend not in BACKENDS:
        kind = _own_kind(backend)
        _refuse_channels(channels)
        return OwnRadios(kind, scenario, hardware)
    if backend == "sim":
        if driver != "sim" and hardware.simulator == Impairments():
            warn(f"{hardware.source} has no [simulator] table, so the simulated radios are ideal.")
        return SimulatedRadios(World(scenario, hardware, seed, channels))
    if backend == "gnuradio" and driver == "sim":
        module = import_module(".gnuradio", __package__)
        return module.simulated_radios(World(scenario, hardware, seed, channels))
    if driver == "sim" and hardware.radios:  # a simulated bench that also names its emulator
        hardware, driver = replace(hardware, bench=replace(hardware.bench, driver=backend)), backend
    if backend not in ("gnuradio", driver) or driver not in BACKENDS:
        needed = 'pluto" or "usrp' if backend == "gnuradio" else backend
        raise InputError(
            f'--backend {backend} needs --hw FILE with driver = "{needed}" under [bench]; '
            f'{hardware.source} has "{driver}". `anece examples` writes some to start from.'
        )
    _refuse_channels(channels)
    return import_module(f".{backend}", __package__).make_radios(scenario, hardware)


def _refuse_channels(channels: MeasuredChannels | None) -> None:
    if channels is not None:
        raise InputError(
            "only the simulator can replay channels. Drop --channels for these radios."
        )


def _own_kind(backend: object) -> type[Radio]:
    if backend == OWN:
        raise InputError(
            "this bench has radios of your own. Pass their class as backend=, or the name of its "
            "entry point with --backend."
        )
    kind = backend
    if isinstance(backend, str):
        if backend not in (installed := installed_drivers()):
            known = ", ".join([*BACKENDS, *installed])
            raise InputError(f"backend {backend!r} is unknown. Use one of: {known}.")
        try:
            kind = installed[backend].load()
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"backend {backend!r} did not load: {error}. Check its package's entry point."
            ) from None
    if not (isinstance(kind, type) and issubclass(kind, Radio)):
        raise InputError(f"backend {kind!r} is no subclass of Radio. Give such a class itself.")
    return kind
