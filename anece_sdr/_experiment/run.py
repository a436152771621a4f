"""A whole experiment, from a scenario to a run folder with its report."""

import secrets
import shutil
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from .._config import Hardware, Scenario, load_channels, load_hardware
from .._errors import AneceWarning, BenchError, InputError
from .._files import to_json, write_text
from .._pilots import Design, Network
from .._radios import Radios, SimulatedRadios, make_radios
from .._receiver import Calibration
from .._recordings.exports import export_estimates
from .._recordings.pilot_files import save_pilots
from .._recordings.run_files import RESULT, StoredRun, load_calibrations, save_calibrations
from .._recordings.run_writer import RunWriter, new_manifest
from .._rounds import Plan
from .._types import Progress, StrPath, no_progress
from .._waveform import PilotSet
from .findings import FINDINGS, findings_line
from .folders import RUN_ENTRIES, check_output_folder, clear_entries
from .planning import exchanges_samples
from .round_making import RoundMaker, background_workers
from .run_analysis import RunAnalysis
from .scenario_pilots import as_scenario, prepare_pilots
from .summary import RunResult
from .survey import settle_plan

KEEPS = ("all", "estimates")
MAX_BURSTS = 100_000
REPORT = "report.html"
_SYNCHRONOUS_BURSTS = 200
_LOCKED_BURSTS = 10


def run_experiment(
    scenario: Scenario | Network | Design | StrPath,
    folder: StrPath,
    *,
    hardware: Hardware | StrPath | None = None,
    backend: str | None = None,
    channels: StrPath | None = None,
    bursts: int | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    keep: str = "all",
    progress: Progress = no_progress,
    status: Callable[[str], None] | None = None,
) -> RunResult:
    """Design, transmit, capture, estimate and audit, as `anece run` does.

    Args:
        scenario: a scenario file, a `Scenario`, a `Network`, or a `Design` to send as it is.
        folder: where to store the run.
        hardware: a hardware config file; by default the paper's ideal bench, simulated.
        backend: "sim", "gnuradio", "pluto" or "usrp"; by default the config's driver.
        channels: a file of measured channels for the simulator to replay.
        bursts: one for each coherence time; by default 200 on ideal radios and otherwise 10.
        seed: repeats a run, its secret probes included. By default they come from the system.
        overwrite: replace a run that `folder` already holds.
        report: whether to write report.html.
        keep: "estimates" stores no captures.
        status: called now and then with the running error and verdict, in words.
    """
    scenario = as_scenario(scenario)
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
        keep=keep,
        progress=progress,
        status=status,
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
    keep: str = "all",
    progress: Progress = no_progress,
    status: Callable[[str], None] | None = None,
) -> RunResult:
    """`run_experiment` on radios that the caller made, and has not opened.

    `facts` go into the run's manifest.
    """
    bursts = settle_bursts(radios, bursts)
    if keep not in KEEPS:
        raise InputError(f"keep = {keep!r} is unknown. Use one of: {', '.join(KEEPS)}.")
    check_output_folder(folder, RUN_ENTRIES, overwrite)
    pilots = prepare_pilots(scenario, progress)
    saved = saved_calibrations(radios.hardware, pilots)

    with background_workers(radios, bursts) as background, radios:
        pilots, plan = settle_plan(radios, scenario, pilots, bursts, saved)
        folder.mkdir(parents=True, exist_ok=True)
        if keep == "all":
            _check_space(folder, radios, pilots, plan, bursts)
        clear_entries(folder, RUN_ENTRIES)
        asked = {"bursts": bursts, "eve_antennas": scenario.eve_antennas, "keep": keep}
        manifest = new_manifest(pilots, plan, radios, **asked | (facts or {}))
        writer = RunWriter(folder, pilots, plan, radios, manifest)
        analysis = RunAnalysis(pilots, plan, scenario.eve_antennas)
        maker = RoundMaker(radios, pilots, plan, saved, probe_seed, keep == "all")
        try:
            (folder / "pilots").mkdir()
            save_pilots(pilots, folder / "pilots")
            if saved:
                save_calibrations(folder / "calibration", pilots.network.names, saved)
            with ExitStack() as stack:
                stack.enter_context(writer)
                rounds = stack.enter_context(closing(maker.run(writer, bursts, background)))
                if keep != "all":
                    lines = stack.enter_context((folder / FINDINGS).open("a", 1, "utf-8"))
                for number, (made, record, findings, truth) in enumerate(rounds, len(writer)):
                    if keep != "all":
                        lines.write(findings_line(findings, number, manifest["run_id"]))
                    analysis.add(made, record, findings, truth)
                    if status and number % (1 + number // 50) == 0:
                        status(analysis.status())
                    progress("sending bursts", number + 1, bursts)
        except BaseException as error:
            if not len(writer) and not writer.attempts:
                clear_entries(folder, RUN_ENTRIES)
            elif isinstance(error, OSError | BenchError):
                cause = f"{folder}: {error.strerror}." if isinstance(error, OSError) else error
                raise BenchError(f"{cause} {_kept(writer, bursts, folder)}") from None
            elif isinstance(error, KeyboardInterrupt):
                warnings.warn(_kept(writer, bursts, folder), AneceWarning, stacklevel=2)
            raise
    run = StoredRun(folder, checksum=False)
    result = analysis.conclude(run)
    if analysis.calibrations and plan.calibration == "probe":
        save_calibrations(folder / "calibration", pilots.network.names, analysis.calibrations)
    save_result(result, run.pilots, report)
    return result


def saved_calibrations(hardware: Hardware, pilots: PilotSet) -> list[Calibration]:
    folder = hardware.procedure.calibration
    return [] if folder in ("probe", "none") else load_calibrations(Path(folder), pilots)


def _kept(writer: RunWriter, bursts: int, folder: Path) -> str:
    return (
        f"The run stopped after {len(writer)} of {bursts} bursts. The {len(writer)} finished "
        f"burst(s) are kept: see `anece analyze {folder}`, or go on with --resume."
    )


def settle_bursts(radios: Radios, bursts: int | None) -> int:
    if bursts is None:
        return _SYNCHRONOUS_BURSTS if radios.synchronous else _LOCKED_BURSTS
    if not 1 <= bursts <= MAX_BURSTS:
        raise InputError(f"bursts = {bursts} is out of range. Use 1 to {MAX_BURSTS}.")
    return bursts


def save_result(result: RunResult, pilots: PilotSet, report: bool) -> None:
    """Write the estimates, the figures and the report into the run's folder."""
    (result.folder / "estimates").mkdir(exist_ok=True)
    for name, estimates in result.estimates.items():
        export_estimates(estimates, result.folder / "estimates" / f"{name}.npz")
    write_text(result.folder / RESULT, to_json(result.summary) + "\n")
    if report:
        write_report(result, pilots)


def write_report(result: RunResult, pilots: PilotSet) -> None:
    from .._report import render_report  # matplotlib is slow to load

    write_text(result.folder / REPORT, render_report(result.summary, result.estimates, pilots))


def _check_space(folder: Path, radios: Radios, pilots: PilotSet, plan: Plan, bursts: int) -> None:
    received = sum(radios.antennas) * sum(exchanges_samples(pilots, plan))
    sent = pilots.network.total_antennas * plan.probe_samples
    needed = bursts * ((8 if radios.datatype == "cf32_le" else 4) * received + 4 * sent)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{folder}: {bursts} bursts need about {needed / 1e6:,.0f} MB, and the disk has "
            f"{free / 1e6:,.0f} MB free. Ask for fewer bursts, or pass --keep estimates."
        )
