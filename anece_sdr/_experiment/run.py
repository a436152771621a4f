"""A whole experiment, from a scenario to a run folder with its report."""

import secrets
import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from .._analysis.findings import FINDINGS, drop_findings_from, findings_line
from .._analysis.result import RunResult
from .._analysis.run_analysis import PREDICTABLE, RunAnalysis, replay
from .._channels.channel_files import Choice
from .._channels.measured import load_channels
from .._config import Hardware, Scenario, load_hardware
from .._errors import AneceError, AneceWarning, BenchError, InputError
from .._files import close_to_others, make_private_folder, uninterrupted, write_text
from .._folders.interruption import closed_in_peace
from .._folders.output import RUN, RUN_ENTRIES, OutputFolder, run_files
from .._pilots import Design, Network
from .._planner.run_size import capture_bytes
from .._planner.scenario_pilots import as_scenario, prepare_pilots
from .._planner.survey import settle_plan
from .._radios import Radios, SimulatedRadios, make_radios
from .._receiver import Calibration
from .._recordings.exports import write_estimates
from .._recordings.pilot_files import antenna_stems, save_pilots
from .._recordings.result_file import RESULT, is_private, write_result
from .._recordings.run_files import StoredRun, load_calibrations, save_calibrations
from .._recordings.run_writer import RunWriter, new_manifest
from .._schedule import Plan
from .._types import Progress, StrPath, no_progress
from .._waveform import PilotSet
from .resuming import (
    check_one_way,
    check_resumable,
    check_transmitters,
    run_settings,
    sent_nothing,
    stopped_run,
)
from .round_making import RoundMaker, background_workers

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
    check_one_way(resume, overwrite)
    if resume and not Path(folder).exists():
        raise InputError(f"{folder}: no such folder. Check its name, or start a new run there.")
    with OutputFolder(Path(folder), RUN) as output:
        if resume and (earlier := stopped_run(output)) is not None:
            check_resumable(earlier, settings, seed=seed, keep=keep)
            facts = earlier.facts
            seed, keep, bursts = facts["probe_seed"], facts["keep"], bursts or facts["bursts"]
            world_seed = world_seed if facts["seed"] is None else facts["seed"]
        radios = make_radios(backend, scenario, hardware, world_seed, measured)
        if seed is not None and not isinstance(radios, SimulatedRadios):
            warnings.warn(PREDICTABLE, AneceWarning, stacklevel=2)
        return _run_in(
            output,
            radios,
            scenario,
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
            inputs=[] if channels is None else _replayed_files(channels),
            earlier=earlier,
            overwrite=overwrite,
            report=report,
            keep=keep or "all",
            progress=progress,
            status=status,
        )


def _replayed_files(channels: StrPath) -> list[Path]:
    path = Choice.parse(channels).path
    return [path, path / "estimates"]  # of a run's folder, those are what is read


def run_on(radios: Radios, scenario: Scenario, folder: Path, **options: Any) -> RunResult:
    """`run_experiment` on radios that the caller made, and has not opened. See `_run_in`."""
    with OutputFolder(folder, RUN) as output:
        return _run_in(output, radios, scenario, **options)


def _run_in(
    output: OutputFolder,
    radios: Radios,
    scenario: Scenario,
    *,
    bursts: int | None = None,
    probe_seed: int | None = None,
    facts: dict[str, Any] | None = None,
    inputs: Sequence[Path] = (),
    earlier: StoredRun | None = None,
    overwrite: bool = False,
    report: bool = True,
    keep: str = "all",
    progress: Progress = no_progress,
    status: Callable[[str], None] | None = None,
) -> RunResult:
    """`facts` go into the run's manifest. With `earlier`, that run is continued."""
    folder, bursts = output.path, settle_bursts(radios, bursts)
    if keep not in KEEPS:
        raise InputError(f"keep = {keep!r} is unknown. Use one of: {', '.join(KEEPS)}.")
    if earlier is None:
        overwrite = overwrite or sent_nothing(folder)
        output.check(overwrite, inputs)
        pilots = prepare_pilots(scenario, progress)
        saved = saved_calibrations(radios.hardware, pilots)
    elif bursts < len(earlier):
        raise InputError(f"{folder}: already has {len(earlier)} bursts. Ask for at least as many.")
    else:
        pilots, plan, analysis = earlier.pilots, earlier.plan, replay(earlier, progress)
        saved = (
            load_calibrations(folder / "calibration", pilots) if plan.calibration == "saved" else []
        )

    prepared, analysed = "", 0 if earlier is None else len(earlier)

    def conclude() -> RunResult:
        run = StoredRun(folder, checksum=False)
        # A stop can leave the analysis behind the stored rounds, or in the middle of one.
        whole = analysis if analysed == len(run) else replay(run, progress)
        result = whole.conclude(run)
        if whole.calibrations and plan.calibration == "probe":
            _save_calibrations(folder, pilots, whole.calibrations)
        save_result(result, run.pilots, report, prepared)
        return result

    with ExitStack() as last, background_workers(radios, bursts) as background, radios:
        if earlier is None:
            pilots, plan = settle_plan(radios, scenario, pilots, bursts, saved, None, progress)
            analysis = RunAnalysis(pilots, plan, scenario.eve_antennas)
            asked = {"bursts": bursts, "eve_antennas": scenario.eve_antennas, "keep": keep}
            manifest = new_manifest(pilots, plan, radios, **asked | (facts or {}))
        else:
            check_transmitters(earlier, radios)
            manifest = earlier.facts | {"bursts": bursts}
        writer = RunWriter(folder, pilots, plan, radios, manifest, earlier)
        if keep == "all":
            _check_space(folder, radios, pilots, plan, bursts - len(writer))
        if earlier is None:
            output.check(overwrite, inputs)  # the survey may have taken a while
            stems = [f"{name}-{antenna}" for name, antenna in antenna_stems(pilots.network)]
            output.begin(run_files(stems))
        else:  # they follow from what is kept, and would soon be about only a part of it
            output.remove([RESULT, REPORT, *(f"estimates/{n}.npz" for n in pilots.network.names)])
        last.enter_context(_concluding_a_stop(writer, conclude))  # once the radios are closed
        maker = RoundMaker(radios, pilots, plan, saved, probe_seed, keep == "all")
        with _keeping_what_was_sent(writer, bursts, output), ExitStack() as stack:
            if earlier is None:
                (folder / "pilots").mkdir()
                save_pilots(pilots, folder / "pilots")
            if saved and earlier is None:
                _save_calibrations(folder, pilots, saved)
            stack.enter_context(closed_in_peace(writer))
            output.settle()
            rounds = stack.enter_context(closing(maker.run(writer, bursts, background)))
            if keep != "all":
                (folder / FINDINGS).touch(0o600)
                drop_findings_from(folder, len(writer))
                close_to_others(folder / FINDINGS)
                lines = stack.enter_context((folder / FINDINGS).open("a", 1, "utf-8"))
            for number, (made, record, findings, truth) in enumerate(rounds, len(writer)):
                if keep != "all":
                    lines.write(findings_line(findings, number, manifest["run_id"]))
                    writer.secure()
                analysis.add(made, record, findings, truth)
                analysed += 1
                if status and number % (1 + number // 50) == 0:
                    status(analysis.status())
                progress("sending bursts", number + 1, bursts)
                if report and radios.replicable and not prepared:
                    prepared = _prepare_report(pilots)  # while the workers are busy
    return conclude()


def _save_calibrations(folder: Path, pilots: PilotSet, calibrations: list[Calibration]) -> None:
    make_private_folder(folder / "calibration")
    save_calibrations(folder / "calibration", pilots.network.names, calibrations)
    close_to_others(*(folder / "calibration").glob("*.npz"))


def saved_calibrations(hardware: Hardware, pilots: PilotSet) -> list[Calibration]:
    folder = hardware.procedure.calibration
    return [] if folder in ("probe", "none") else load_calibrations(Path(folder), pilots)


@contextmanager
def _concluding_a_stop(writer: RunWriter, conclude: Callable[[], RunResult]) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, BenchError):
        if len(writer):
            with suppress(AneceError, OSError):  # the first failure is the one to report
                conclude()
        raise


@contextmanager
def _keeping_what_was_sent(writer: RunWriter, bursts: int, output: OutputFolder) -> Iterator[None]:
    folder = output.path
    try:
        yield
    except BaseException as error:
        kept = (
            f"The run stopped after {len(writer)} of {bursts} bursts. The {len(writer)} finished "
            f"burst(s) are kept: see `anece analyze {folder}`, or go on with --resume."
        )
        if not len(writer) and not writer.attempts:
            with uninterrupted():
                output.remove(reversed(RUN_ENTRIES))
                output.settle()
        elif isinstance(error, OSError | BenchError):
            cause = str(error)
            if isinstance(error, OSError):
                cause = f"{error.filename or folder}: {error.strerror}."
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
    folder, private = result.folder / "estimates", is_private(result.summary)
    with uninterrupted():
        if private:
            make_private_folder(folder)
        folder.mkdir(exist_ok=True)
        for name, estimates in result.estimates.items():
            write_estimates(estimates, folder / f"{name}.npz", private)
        write_result(result.folder, result.summary, result.estimates.values())
    if report:
        write_report(result, pilots, prepared)


def _prepare_report(pilots: PilotSet) -> str:
    from .._report import prepare_report  # matplotlib is slow to load

    return prepare_report(pilots)


def write_report(result: RunResult, pilots: PilotSet, prepared: str = "") -> None:
    from .._report import render_report

    page = render_report(result.summary, result.estimates, pilots, prepared)
    write_text(result.folder / REPORT, page, is_private(result.summary))


def _check_space(folder: Path, radios: Radios, pilots: PilotSet, plan: Plan, bursts: int) -> None:
    needed = capture_bytes(radios, pilots, plan, bursts)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{folder}: {bursts} bursts need about {needed / 1e6:,.0f} MB, and the disk has "
            f"{free / 1e6:,.0f} MB free. Ask for fewer bursts, or pass --keep estimates."
        )
