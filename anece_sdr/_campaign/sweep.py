"""A grid of simulated runs: a scenario and a hardware config, with some settings varied."""

import json
import math
import tempfile
import tomllib
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from .._config import Hardware, Scenario, load_hardware, load_scenario
from .._config.tables import suggest
from .._errors import InputError
from .._experiment import run_experiment
from .._files import read_text
from .jobs import Job

MAX_RUNS = 100_000

_TABLES = {
    "scenario": ("design", "waveform", "eve"),
    "hardware": ("bench", "procedure", "simulator"),
}


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """`KEY=A,B,C` with values as in TOML, or `KEY=FIRST:LAST:STEP`."""
    key, _, listed = (part.strip() for part in text.partition("="))
    if not listed:
        raise InputError(f"--vary {text}: give a key and values, as in users.energy_db=10,20,30.")
    if ":" in listed and "/" not in listed:
        return key, _steps(listed, text)
    try:
        values = tomllib.loads(f"values = [{listed}]")["values"]
    except (ValueError, RecursionError):
        values = [_number_or_word(word.strip()) for word in listed.split(",")]
    return key, values


def _number_or_word(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word


def _steps(listed: str, text: str) -> list[float]:
    try:
        first, last, step = map(float, listed.split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ZeroDivisionError, OverflowError):
        count = 0
    if not 1 <= count <= MAX_RUNS:
        raise InputError(
            f"--vary {text}: a range is FIRST:LAST:STEP, such as 10:30:5, with 1 to "
            f"{MAX_RUNS} values."
        )
    return [float(f"{first + k * step:.12g}") for k in range(count)]


def plan_sweep(
    scenario: Path,
    hardware: Path | None,
    variations: Sequence[str],
    seeds: Sequence[int],
    bursts: int | None,
) -> list[Job]:
    """A job for each combination and seed. Every combination is checked before any is run."""
    pairs = [parse_variation(text) for text in variations]
    grid = dict(pairs)
    if len(grid) < len(pairs):
        raise InputError("--vary names a key twice. Give all its values at once, with commas.")
    if (runs := math.prod(map(len, grid.values())) * len(seeds)) > MAX_RUNS:
        raise InputError(f"{runs} runs are beyond the limit of {MAX_RUNS}. Split the sweep.")
    documents = _documents(scenario, hardware)
    names = {"scenario": str(scenario), "hardware": str(hardware or Hardware().source)}
    jobs = []
    for values in product(*grid.values()):
        settings, varied = dict(zip(grid, values, strict=True)), deepcopy(documents)
        for key, value in settings.items():
            _set(varied, key, value)
        job = {
            "settings": settings,
            "names": names,
            "texts": {kind: _to_toml(document) for kind, document in varied.items()},
            "bursts": bursts,
        }
        _load(job)
        jobs += [job | {"seed": seed} for seed in seeds]
    return jobs


def _documents(scenario: Path, hardware: Path | None) -> dict[str, dict[str, Any]]:
    """Both files as plain data, with the paths in them made absolute."""
    load_scenario(scenario)
    documents = {"scenario": tomllib.loads(read_text(scenario))}
    documents["hardware"] = {"bench": {"driver": "sim"}}
    for user in documents["scenario"]["users"]:
        if isinstance(file := user.get("correlation"), str):
            user["correlation"] = str((scenario.parent / file.replace("\\", "/")).resolve())
    if hardware is not None:
        bench = load_hardware(hardware)
        _require_simulator(bench)
        documents["hardware"] = tomllib.loads(read_text(hardware))
        procedure = documents["hardware"].setdefault("procedure", {})
        procedure["calibration"] = bench.procedure.calibration
    return documents


def _require_simulator(hardware: Hardware) -> None:
    if hardware.bench.driver != "sim":
        raise InputError(
            f"{hardware.source}: driver = {hardware.bench.driver!r}, but a sweep is simulated. "
            'Use a config with driver = "sim".'
        )


def _set(documents: dict[str, dict[str, Any]], key: str, value: Any) -> None:
    """`TABLE.KEY`, `users.KEY` for every user, or `users.NAME.KEY` for one."""
    table, *path = key.split(".")
    users = documents["scenario"]["users"]
    if table == "users" and len(path) in (1, 2):
        names = [user["name"] for user in users]
        if len(path) == 2 and path[0] not in names:
            raise InputError(f"--vary {key}: no user {path[0]!r}. {suggest(path[0], names)}")
        for user in users:
            if len(path) == 1 or user["name"] == path[0]:
                user[path[-1]] = value
        return
    if key == "links.gain_db":
        if not (links := documents["scenario"].get("links")):
            raise InputError(f"--vary {key}: the scenario has no [[links]]. List those to vary.")
        for link in links:
            link["gain_db"] = value
        return
    for kind, tables in _TABLES.items():
        if table in tables and len(path) == 1:
            documents[kind].setdefault(table, {})[path[0]] = value
            return
    known = ", ".join(("users", "links", *_TABLES["scenario"], *_TABLES["hardware"]))
    raise InputError(f"--vary {key}: write TABLE.KEY, as in users.energy_db. Tables are: {known}.")


def _to_toml(document: dict[str, Any]) -> str:
    return "".join(f"{_inline(key)} = {_inline(value)}\n" for key, value in document.items())


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(k)} = {_inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def describe_settings(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {_inline(value)}" for key, value in settings.items())


def _load(job: Job) -> tuple[Scenario, Hardware]:
    """Through the readers of the files themselves, so that a varied value gets the same checks."""
    changes = f" with {describe_settings(job['settings'])}" if job["settings"] else ""
    with tempfile.TemporaryDirectory() as folder:

        def load(kind: str, reader: Any) -> Any:
            path, name = Path(folder) / kind, job["names"][kind] + changes
            path.write_text(job["texts"][kind], encoding="utf-8")
            try:
                return replace(reader(path), source=name)
            except InputError as error:
                raise InputError(str(error).replace(str(path), name)) from None

        scenario, hardware = load("scenario", load_scenario), load("hardware", load_hardware)
    _require_simulator(hardware)
    return scenario, hardware


def simulate(job: Job) -> dict[str, Any]:
    """One run's summary. Its captures are kept only if the job names a `folder`."""
    scenario, hardware = _load(job)
    with tempfile.TemporaryDirectory() as scratch:
        return run_experiment(
            scenario,
            job.get("folder") or scratch,
            hardware=hardware,
            bursts=job["bursts"],
            seed=job["seed"],
            report=False,
        ).summary
