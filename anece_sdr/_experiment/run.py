"""A whole experiment, from a scenario to a run folder with its report."""

import secrets
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from .._config import Hardware, Scenario, load_channels, load_hardware
from .._errors import AneceWarning, BenchError, InputError
from .._files import write_text
from .._pilots import Design, Network
from .._radios import Radios, SimulatedRadios, make_radios
from .._receiver import Calibration
from .._recordings.exports import export_estimates
from .._recordings.pilot_files import save_pilots
from .._recordings.result_file import RESULT, write_result
from .._recordings.run_files import StoredRun, load_calibrations, save_calibrations
from .._recordings.run_writer import RunWriter, new_manifest
from .._rounds import Plan
from .._types import Progress, StrPath, no_progress
from .._waveform import PilotSet
from .findings import FINDINGS, drop_findings_from, findings_line
from .folders import RUN_ENTRIES, check_output_folder, clear_entries
from .interruption import closed_in_peace
from .resuming import check_resumable, check_transmitters, run_settings
from .round_making import RoundMaker, background_workers
from .run_analysis import PREDICTABLE, RunAnalysis, replay
from .run_lock import RunLock, is_going_elsewhere, still_going
from .run_size import capture_bytes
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
    keep: str | None = None,
    resume: bool = False,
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
        keep: "all" (the default), or "estimates" to store no captures.
        resume: continue the stopped run in `folder`, whose scenario and config must be given again.
        status: called now and then with the running error and verdict, in words.
    """
    scenario = as_scenario(scenario)
    if not isinstance(hardware, Hardware):
        hardware = Hardware() if hardware is None else load_hardware(hardware)
    if seed is not None and not 0 <= seed < 1 << 63:
        raise InputError(f"seed = {seed} is out of range. Use a whole number from 0 to 2⁶³ − 1.")
    measured = (
        None
        if channels is None
        else load_channels(channels, scenario.network, scenario.eve_antennas)
    )
    settings, earlier = run_settings(scenario, hardware, backend, measured), None
    world_seed = secrets.randbits(32) if seed is None else seed
    if is_going_elsewhere(Path(folder)):
        raise still_going(Path(folder))
    if resume:
        if overwrite:
            raise InputError("--resume keeps the run and --overwrite replaces it. Pass only one.")
        earlier = StoredRun(Path(folder))
        check_resumable(earlier, settings, seed=seed, keep=keep)
        facts = earlier.facts
        seed, keep, bursts = facts["probe_seed"], facts["keep"], bursts or facts["bursts"]
        world_seed = world_seed if facts["seed"] is None else facts["seed"]
    radios = make_radios(backend, scenario, hardware, world_seed, measured)
    if seed is not None and not isinstance(radios, SimulatedRadios):
        warnings.warn(PREDICTABLE, AneceWarning, stacklevel=2)
    return run_on(
        radios,
        scenario,
        Path(folder),
        bursts=bursts,
        probe_seed=seed,
        facts={
            "seed": world_seed if isinstance(radios, SimulatedRadios) else seed,
            "probe_seed": seed,
            "channels": None if measured is None else measured.source,
            "channels_understood": None if measured is None else measured.understood,
            "eve_channels": measured and measured.realisations(scenario.network.users),
            "settings": settings,
        },
        earlier=earlier,
        overwrite=overwrite,
        report=report,
        keep=keep or "all",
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
    earlier: StoredRun | None = None,
    overwrite: bool = False,
    report: bool = True,
    keep: str = "all",
    progress: Progress = no_progress,
    status: Callable[[str], None] | None = None,
) -> RunResult:
    """`run_experiment` on radios that the caller made, and has not opened.

    `facts` go into the run's manifest. With `earlier`, that run is continued.
    """
    bursts = settle_bursts(radios, bursts)
    if keep not in KEEPS:
        raise InputError(f"keep = {keep!r} is unknown. Use one of: {', '.join(KEEPS)}.")
    if earlier is None:
        check_output_folder(folder, RUN_ENTRIES, overwrite)
        pilots = prepare_pilots(scenario, progress)
        saved = saved_calibrations(radios.hardware, pilots)
    elif bursts < len(earlier):
        raise InputError(f"{folder}: already has {len(earlier)} bursts. Ask for at least as many.")
    else:
        pilots, plan, analysis = earlier.pilots, earlier.plan, replay(earlier, progress)
        saved = (
            load_calibrations(folder / "calibration", pilots) if plan.calibration == "saved" else []
        )

    prepared = ""
    with RunLock(folder) as lock, background_workers(radios, bursts) as background, radios:
        if earlier is None:
            pilots, plan = settle_plan(radios, scenario, pilots, bursts, saved, None, progress)
            analysis = RunAnalysis(pilots, plan, scenario.eve_antennas)
            asked = {"bursts": bursts, "eve_antennas": scenario.eve_antennas, "keep": keep}
            manifest = new_manifest(pilots, plan, radios, **asked | (facts or {}))
        else:
            check_transmitters(earlier, radios)
            manifest = earlier.facts | {"bursts": bursts}
        folder.mkdir(parents=True, exist_ok=True)
        lock.take()
        if earlier is None:  # another run may have begun and ended there meanwhile
            check_output_folder(folder, RUN_ENTRIES, overwrite)
        writer = RunWriter(folder, pilots, plan, radios, manifest, earlier)
        if keep == "all":
            _check_space(folder, radios, pilots, plan, bursts - len(writer))
        clear_entries(folder, RUN_ENTRIES if earlier is None else (RESULT, REPORT))
        maker = RoundMaker(radios, pilots, plan, saved, probe_seed, keep == "all")
        with _keeping_what_was_sent(writer, bursts, folder), ExitStack() as stack:
            if earlier is None:
                (folder / "pilots").mkdir()
                save_pilots(pilots, folder / "pilots")
            if saved and earlier is None:
                save_calibrations(folder / "calibration", pilots.network.names, saved)
            stack.enter_context(closed_in_peace(writer))
            rounds = stack.enter_context(closing(maker.run(writer, bursts, background)))
            if keep != "all":
                drop_findings_from(folder, len(writer))
                lines = stack.enter_context((folder / FINDINGS).open("a", 1, "utf-8"))
            for number, (made, record, findings, truth) in enumerate(rounds, len(writer)):
                if keep != "all":
                    lines.write(findings_line(findings, number, manifest["run_id"]))
                analysis.add(made, record, findings, truth)
                if status and number % (1 + number // 50) == 0:
                    status(analysis.status())
                progress("sending bursts", number + 1, bursts)
                if report and radios.replicable and not prepared:
                    prepared = _prepare_report(pilots)  # while the workers are busy
    run = StoredRun(folder, checksum=False)
    result = analysis.conclude(run)
    if analysis.calibrations and plan.calibration == "probe":
        save_calibrations(folder / "calibration", pilots.network.names, analysis.calibrations)
    save_result(result, run.pilots, report, prepared)
    return result


def saved_calibrations(hardware: Hardware, pilots: PilotSet) -> list[Calibration]:
    folder = hardware.procedure.calibration
    return [] if folder in ("probe", "none") else load_calibrations(Path(folder), pilots)


@contextmanager
def _keeping_what_was_sent(writer: RunWriter, bursts: int, folder: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        kept = (
            f"The run stopped after {len(writer)} of {bursts} bursts. The {len(writer)} finished "
            f"burst(s) are kept: see `anece analyze {folder}`, or go on with --resume."
        )
        if not len(writer) and not writer.attempts:
            clear_entries(folder, RUN_ENTRIES)
        elif isinstance(error, OSError | BenchError):
            cause = f"{folder}: {error.strerror}." if isinstance(error, OSError) else error
            raise BenchError(f"{cause} {kept}") from None
        elif isinstance(error, KeyboardInterrupt):
            warnings.warn(kept, AneceWarning, stacklevel=2)
        raise


def settle_bursts(radios: Radios, bursts: int | None) -> int:
    if bursts is None:
        return _SYNCHRONOUS_BURSTS if radios.synchronous else _LOCKED_BURSTS
    if not 1 <= bursts <= MAX_BURSTS:
        raise InputError(f"bursts = {bursts} is out of range. Use 1 to {MAX_BURSTS}.")
    return bursts


def save_result(result: RunResult, pilots: PilotSet, report: bool, prepared: str = "") -> None:
    """Write the estimates, the figures and the report into the run's folder."""
    (result.folder / "estimates").mkdir(exist_ok=True)
    for name, estimates in result.estimates.items():
        path = result.folder / "estimates" / f"{name}.npz"
        path.unlink(missing_ok=True)  # an export refuses to replace a run's file
        export_estimates(estimates, path)
    write_result(result.folder, result.summary, result.estimates.values())
    if report:
        write_report(result, pilots, prepared)


def _prepare_report(pilots: PilotSet) -> str:
    from .._report import prepare_report  # matplotlib is slow to load

    return prepare_report(pilots)


def write_report(result: RunResult, pilots: PilotSet, prepared: str = "") -> None:
    from .._report import render_report

    page = render_report(result.summary, result.estimates, pilots, prepared)
    write_text(result.folder / REPORT, page)


def _check_space(folder: Path, radios: Radios, pilots: PilotSet, plan: Plan, bursts: int) -> None:
    needed = capture_bytes(radios, pilots, plan, bursts)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{folder}: {bursts} bursts need about {needed / 1e6:,.0f} MB, and the disk has "
            f"{free / 1e6:,.0f} MB free. Ask for fewer bursts, or pass --keep estimates."
        )
