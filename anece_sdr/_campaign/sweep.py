"""A grid of runs: a scenario and a hardware config, with some settings varied."""

import hashlib
import math
import tempfile
import time
import tomllib
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from .._config import Hardware, Scenario, load_hardware, load_scenario
from .._config.hardware import as_hardware
from .._config.scenario import beside
from .._errors import InputError, warn
from .._experiment import run_experiment
from .._experiment.resuming import run_settings
from .._experiment.run import settle_bursts
from .._files import read_text
from .._network import make_bench
from .._radios import SimulatedRadios
from .._radios.bench import require_permission
from .._recordings.manifest import MANIFEST
from .jobs import Job
from .variations import (
    MAX_RUNS,
    Documents,
    check_on_radios,
    describe_settings,
    parse_variation,
    to_toml,
    vary,
)

_ONE_COHERENCE_TIME = (
    "The room is still, or states no coherence_time_s, so Eve's channel may be the same in every "
    "run. Each verdict is about one run alone: what she learns from one, she knows in the others."
)


@dataclass(frozen=True)
class Sweep:
    """
    Attributes:
        jobs: one for each combination and seed.
        varied: the keys, in the order given.
        on_radios: whether the runs share devices, real or emulated, and so must take turns.
        notes: what a reader of the result must know.
        asked: all that the runs depend on, by the names that a user knows.
        inputs: the files that are read.
    """

    jobs: list[Job]
    varied: tuple[str, ...]
    on_radios: bool
    notes: tuple[str, ...]
    asked: dict[str, Any]
    inputs: tuple[Path, ...]


def plan_sweep(
    scenario: Path,
    hardware: Path | None,
    variations: Sequence[str],
    backend: str | None = None,
    first_seed: int | None = None,
    repeats: int = 1,
    bursts: int | None = None,
) -> Sweep:
    """Every combination is checked before any is run."""
    pairs = [parse_variation(text) for text in variations]
    grid = dict(pairs)
    if len(grid) < len(pairs):
        raise InputError("--vary names a key twice. Give all its values at once, with commas.")
    if (runs := math.prod(map(len, grid.values())) * repeats) > MAX_RUNS:
        raise InputError(f"{runs} runs are beyond the limit of {MAX_RUNS}. Split the sweep.")
    bench = as_hardware(hardware)
    # This opens nothing. It refuses a backend or a number of bursts that no run could take.
    radios = make_bench(backend, unvaried := load_scenario(scenario), bench, 0)
    settle_bursts(radios, bursts)
    on_radios = not isinstance(radios, SimulatedRadios)
    if on_radios:
        require_permission(bench)
        for key in grid:
            check_on_radios(key, bench)
    # A seed gives the secret probes away, so radios get none unless it is asked for.
    is_seeded = first_seed is not None or not on_radios
    seeds = [(first_seed or 0) + k if is_seeded else None for k in range(repeats)]

    documents = _documents(scenario, hardware, bench)
    users = documents["scenario"]["users"]
    for user, energy in zip(users, unvaried.network.energy, strict=True):
        # A file of pilots may be all that gives them, and other methods go without it.
        user.setdefault("energy_db", 10 * math.log10(energy))
    names = {"scenario": str(scenario), "hardware": bench.source}
    shared: Job = {"names": names, "bursts": bursts, "backend": backend}
    jobs, digest = [], hashlib.sha256()
    for values in product(*grid.values()):
        settings = dict(zip(grid, values, strict=True))
        if settings.get("bench.driver", bench.bench.driver) != bench.bench.driver:
            raise InputError("--vary bench.driver: a sweep has one bench. Choose it with --hw.")
        texts = _varied_texts(documents, settings, scenario)
        job = shared | {"settings": settings, "texts": texts}
        loaded = _load(job)
        arrays = [v for v in run_settings(*loaded, backend, None).values() if str(v)[:1] == "#"]
        digest.update("".join(arrays).encode())
        if on_radios:
            make_bench(backend, *loaded, 0)
        jobs += [job | {"seed": seed} for seed in seeds]

    notes = []
    if on_radios and runs > 1:
        if bench.assumed_room.motion == "still" or bench.assumed_room.still_users:
            notes.append(_ONE_COHERENCE_TIME)
            warn(f"{bench.source}: {_ONE_COHERENCE_TIME}")
        elif bench.bench.rf_path != "emulated":  # whose channels change with each round
            jobs[1:] = [job | {"wait_s": bench.round_gap_s} for job in jobs[1:]]
    asked = {
        "--vary": [describe_settings({key: values}) for key, values in grid.items()],
        "--bursts": bursts,
        "--seed": seeds[0],
        "--seeds": repeats,
        **run_settings(unvaried, bench, backend, None),
        "a file that --vary names": f"#{digest.hexdigest()}",
    }
    inputs = tuple(filter(None, (scenario, hardware)))
    return Sweep(jobs, tuple(grid), on_radios, tuple(notes), asked, inputs)


def _documents(scenario: Path, hardware: Path | None, bench: Hardware) -> Documents:
    documents = {"scenario": tomllib.loads(read_text(scenario))}
    documents["hardware"] = {"bench": {"driver": "sim"}}
    if hardware is not None:
        documents["hardware"] = tomllib.loads(read_text(hardware))
        procedure = documents["hardware"].setdefault("procedure", {})
        procedure["calibration"] = bench.procedure.calibration  # as an absolute path
        if bench.bench.node_keys:
            documents["hardware"]["bench"]["node_keys"] = bench.bench.node_keys
    return documents


def _varied_texts(documents: Documents, settings: dict[str, Any], scenario: Path) -> dict[str, str]:
    """Both files with these settings, and with the paths in them made absolute."""
    varied = deepcopy(documents)
    vary(varied, settings)
    places = [(user, "correlation") for user in varied["scenario"]["users"]]
    for table, key in [*places, (varied["scenario"].get("design", {}), "pilots")]:
        if isinstance(table.get(key), str):
            table[key] = str(beside(scenario, table[key]).absolute())
    return {kind: to_toml(document) for kind, document in varied.items()}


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

        return load("scenario", load_scenario), load("hardware", load_hardware)


def run_one(job: Job) -> dict[str, Any]:
    """One run's summary. Its captures are kept only if the job names a `folder`."""
    scenario, hardware = _load(job)
    time.sleep(job.get("wait_s", 0))  # or Eve could combine this run's first burst with the last
    resume = job.get("resume", False) and Path(job["folder"], MANIFEST).is_file()
    with tempfile.TemporaryDirectory() as scratch:
        return run_experiment(
            scenario,
            job.get("folder") or scratch,
            hardware=hardware,
            backend=job["backend"],
            bursts=job["bursts"],
            seed=job["seed"],
            report=False,
            resume=resume,
            overwrite=not resume,  # what a stopped sweep left of this very run
        ).summary
