"""Checking the blocks' parameters. Each message names the block, the parameter and the remedy."""

import math
from functools import lru_cache
from numbers import Real
from pathlib import Path

from .._config import load_scenario
from .._errors import InputError
from .._planner.scenario_pilots import prepare_pilots
from .._recordings.pilot_files import load_pilots
from .._types import StrPath
from .._waveform import PilotSet

MAX_PORTS = 256


def is_scenario(path: StrPath) -> bool:
    return Path(path).suffix.lower() == ".toml"


def open_pilots(path: StrPath) -> PilotSet:
    """The pilots that `anece design` exported, or those it would export for a scenario file."""
    if not str(path).strip():
        raise InputError(
            "pilots is empty. Give the folder that `anece design` wrote, or a scenario file."
        )
    if is_scenario(path):
        load_scenario(path)  # names a missing or faulty file
        pilots = _designed(Path(path).resolve(), Path(path).stat().st_mtime_ns)
    else:
        pilots = load_pilots(path)
    if pilots.hops > 1:
        raise InputError(
            f"{path}: its {pilots.subbands} sub-bands take {pilots.hops} hops, and the blocks do "
            "not retune. Raise sample_rate_hz until they fit at once, or hop with `anece run "
            "--backend gnuradio`."
        )
    return pilots


@lru_cache(maxsize=4)
def _designed(path: Path, modified_ns: int) -> PilotSet:
    """Every block of a flowgraph asks for the same design."""
    return prepare_pilots(load_scenario(path))


def number(name: str, value: float, low: float, high: float = math.inf) -> float:
    if not isinstance(value, Real) or not math.isfinite(value) or not low <= value <= high:
        allowed = f"{low:.10g} or more" if high >= 2**53 else f"{low:.10g} to {high:.10g}"
        raise InputError(f"{name} = {value!r} is out of range. Use {allowed}.")
    return float(value)


def whole(name: str, value: float, low: float, high: float = 2**53) -> int:
    if number(name, value, low, high) % 1:
        raise InputError(f"{name} = {value!r} is not a whole number. Round it.")
    return int(value)


def check_ports(name: str, given: int | None, needed: int, owner: str) -> int:
    if given is not None and given != needed:
        raise InputError(
            f"{name} = {given!r}, but the pilots give {owner} {needed} antenna(s). "
            f"Set it to {needed} and connect a port for each, or use other pilots."
        )
    return needed


def check_rate(given_hz: float | None, pilots: PilotSet, or_else: str = "") -> None:
    needed_hz = pilots.sample_rate_hz
    if given_hz is None:
        return
    if not math.isclose(number("sample_rate_hz", given_hz, 1), needed_hz, rel_tol=1e-9):
        raise InputError(
            f"sample_rate_hz = {given_hz:.10g}, but the pilots were made for {needed_hz:.10g}. Run "
            f"the flowgraph at that rate, or change the scenario's and design again{or_else}."
        )
