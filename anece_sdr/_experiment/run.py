"""A whole experiment, from a scenario to a run folder with its report."""

import secrets
import shutil
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._config import Hardware, Scenario, load_channels, load_hardware, load_scenario
from .._errors import AneceWarning, BenchError, InputError
from .._files import to_json, write_text
from .._radios import Radios, SimulatedRadios, make_radios
from .._recordings.exports import export_estimates
from .._recordings.pilot_files import save_pilots
from .._recordings.run_files import RunWriter, StoredRun, load_calibrations, save_calibrations
from .._rounds import Plan
from .._simulator import burst_truth
from .._types import Progress, StrPath, no_progress
from .._waveform import PilotSet
from .folders import RUN_ENTRIES, check_output_folder, clear_entries
from .procedure import Procedure
from .run_analysis import analyze_stored
from .scenario_pilots import prepare_pilots
from .summary import RunResult
from .survey import settle_plan

MAX_BURSTS = 100_000
REPORT = "report.html"
_SYNCHRONOUS_BURSTS = 200
_LOCKED_BURSTS = 10


def run_experiment(
    scenario: Scenario | StrPath,
    folder: StrPath,
    *,
    hardware: Hardware | StrPath | None = None,
    backend: str | None = None,
    channels: StrPath | None = None,
    bursts: int | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: Progress = no_progress,
) -> RunResult:
    """Design, transmit, capture, estimate and audit, as `anece run` does.

    Args:
        scenario: a scenario file.
        folder: where to store the run.
        hardware: a hardware config file; by default the paper's ideal bench, simulated.
        backend: "sim", "gnuradio", "pluto" or "usrp"; by default the config's driver.
        channels: a file of measured channels for the simulator to replay.
        bursts: one for each coherence time; by default 200 on ideal radios and otherwise 10.
        seed: repeats a run, its secret probes included. By default they come from the system.
        overwrite: replace a run that `folder` already holds.
        report: whether to write report.html.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    if not isinstance(hardware, Hardware):
        hardware = Hardware() if hardware is None else load_hardware(hardware)
    if seed is not None and not 0 <= seed < 1 << 63:
        raise InputError(f"seed = {seed} is out of range. Use a whole number from 0 to 2⁶³ − 1.")
    measured = None if channels is None else load_channels(channels, scenario.network)
    world_seed = secrets.randbits(32) if seed is None else seed
    radios = make_radios(backend, scenario, hardware, world_seed, measured)
    return run_on(
        radios,
        scenario,
        Path(folder),
        bursts=bursts,
        probe_seed=seed,
        facts={
            "seed": world_seed if isinstance(radios, SimulatedRadios) else seed,
            "channels": None if measured is None else measured.source,
        },
        overwrite=overwrite,
        report=report,
        progress=progress,
    )


def run_on(
    radios: Radios,
    scenario: Scenario,
    folder: Path,
    *,
    bursts: int | None = None,
    probe_seed: int | None = None,
    facts: dict[str, Any] | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: Progress = no_progress,
) -> RunResult:
    """`run_experiment` on radios that the caller made, and has not opened.

    `facts` go into the run's manifest.
    """
    bursts = settle_bursts(radios, bursts)
    check_output_folder(folder, RUN_ENTRIES, overwrite)
    pilots = prepare_pilots(scenario, progress)
    names, calibration = scenario.network.names, radios.hardware.procedure.calibration
    saved = [] if calibration in ("probe", "none") else load_calibrations(Path(calibration), pilots)

    with radios:
        pilots, plan = settle_plan(radios, scenario, pilots)
        folder.mkdir(parents=True, exist_ok=True)
        _check_space(folder, radios, pilots, plan, bursts)
        clear_entries(folder, RUN_ENTRIES)
        writer = None
        try:
            (folder / "pilots").mkdir()
            save_pilots(pilots, folder / "pilots")
            if saved:
                save_calibrations(folder / "calibration", names, saved)
            with RunWriter(folder, pilots, plan, radios, bursts, **facts or {}) as writer:
                # Without a seed, numpy draws 128 bits from the operating system.
                procedure = Procedure(radios, pilots, plan, np.random.default_rng(probe_seed))
                _record(procedure, radios, writer, pilots, plan, bursts, progress)
        except BaseException as error:
            if not writer:
                clear_entries(folder, RUN_ENTRIES)
            if writer and isinstance(error, OSError | BenchError):
                cause = f"{folder}: {error.strerror}." if isinstance(error, OSError) else error
                raise BenchError(f"{cause} {_kept(writer, folder)}") from None
            if writer and isinstance(error, KeyboardInterrupt):
                warnings.warn(_kept(writer, folder), AneceWarning, stacklevel=2)
            raise
    return finish_run(folder, report, progress)


def _kept(writer: RunWriter, folder: Path) -> str:
    return f"The {len(writer)} finished burst(s) are kept: see `anece analyze {folder}`."


def settle_bursts(radios: Radios, bursts: int | None) -> int:
    if bursts is None:
        return _SYNCHRONOUS_BURSTS if radios.synchronous else _LOCKED_BURSTS
    if not 1 <= bursts <= MAX_BURSTS:
        raise InputError(f"bursts = {bursts} is out of range. Use 1 to {MAX_BURSTS}.")
    return bursts


def _record(
    procedure: Procedure,
    radios: Radios,
    writer: RunWriter,
    pilots: PilotSet,
    plan: Plan,
    bursts: int,
    progress: Progress,
) -> None:
    for number in range(bursts):
        if number:
            radios.wait(plan.bench.coherence_time_s or 0.0)
        made, air = procedure.make_round(), radios.truth()
        truth = None
        if air is not None and made.burst is not None:
            truth = burst_truth(air, pilots, made.placements, plan.level)
        writer.add(made, truth)
        progress("sending bursts", number + 1, bursts)


def finish_run(folder: Path, report: bool = True, progress: Progress = no_progress) -> RunResult:
    """Analyse a run's captures, and write the estimates, figures and report beside them."""
    run = StoredRun(folder)
    result, cancellers = analyze_stored(run, progress)
    (folder / "estimates").mkdir(exist_ok=True)
    for name, estimates in result.estimates.items():
        export_estimates(estimates, folder / "estimates" / f"{name}.npz")
    if cancellers and run.plan.calibration == "probe":
        save_calibrations(folder / "calibration", run.pilots.network.names, cancellers)
    write_text(folder / "result.json", to_json(result.summary) + "\n")
    if report:
        write_report(result, run.pilots)
    return result


def write_report(result: RunResult, pilots: PilotSet) -> None:
    from .._report import render_report  # matplotlib is slow to load

    write_text(result.folder / REPORT, render_report(result.summary, result.estimates, pilots))


def round_samples(pilots: PilotSet, plan: Plan) -> int:
    """About how many samples each antenna records in a round."""
    users, burst = pilots.network.users, pilots.burst_samples + 128
    locks = 2 * users * plan.lock.slot_samples + 3 * plan.lock.guard_samples if plan.lock else 0
    return locks + plan.probe_samples + users * plan.preamble_samples + burst


def _check_space(folder: Path, radios: Radios, pilots: PilotSet, plan: Plan, bursts: int) -> None:
    received = sum(radios.antennas) * round_samples(pilots, plan)
    sent = pilots.network.total_antennas * plan.probe_samples
    needed = bursts * ((8 if radios.datatype == "cf32_le" else 4) * received + 4 * sent)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{folder}: {bursts} bursts need about {needed / 1e6:,.0f} MB, and the disk has "
            f"{free / 1e6:,.0f} MB free. Ask for fewer bursts, or use another disk."
        )
