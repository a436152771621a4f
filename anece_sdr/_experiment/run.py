"""A whole experiment, from a scenario to a run folder with its report."""

import secrets
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from .._analysis.findings import FINDINGS, drop_findings_from, findings_line
from .._analysis.result import RunResult
from .._analysis.run_analysis import PREDICTABLE, RunAnalysis, replay
from .._audit import MOST_LEARNED
from .._channels.channel_files import Choice
from .._channels.measured import load_channels
from .._channels.own import OwnChannels, foretold_share, own_channels
from .._config import Hardware, Scenario
from .._config.hardware import HardwareLike, as_hardware
from .._errors import AneceError, AneceWarning, BenchError, InputError
from .._files import close_to_others, make_private_folder, uninterrupted, write_text
from .._folders.interruption import closed_in_peace
from .._folders.output import RUN, RUN_ENTRIES, SETUP, OutputFolder, run_files
from .._pilots import Design, Network
from .._planner.run_size import capture_bytes
from .._planner.scenario_pilots import as_scenario, prepare_pilots
from .._planner.survey import settle_plan
from .._radios import Radios, SimulatedRadios, make_radios
from .._radios.backends import Backend
from .._receiver import Calibration
from .._recordings.exports import write_estimates
from .._recordings.manifest import read_manifest
from .._recordings.pilot_files import antenna_stems, save_pilots
from .._recordings.result_file import RESULT, is_private, write_result
from .._recordings.run_files import StoredRun, load_calibrations, save_calibrations
from .._recordings.run_writer import RunWriter, new_manifest
from .._schedule import Plan
from .._types import Progress, StrPath, no_progress
from .._waveform import PilotSet
from .repeating import Setup, read_setup, write_setup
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


@dataclass(frozen=True)
class RunRequest:
    """What is asked of a run, besides its radios and its scenario.

    Attributes:
        probe_seed: None draws the probes from the system.
        setup: what to store, so that the run can be repeated.
        facts: for the manifest.
        inputs: files that the run may not replace.
        earlier: the stopped run to continue.
    """

    bursts: int | None = None
    probe_seed: int | None = None
    setup: Setup | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    inputs: Sequence[Path] = ()
    earlier: StoredRun | None = None
    overwrite: bool = False
    report: bool = True
    keep: str = "all"
    progress: Progress = no_progress
    status: Callable[[str], None] | None = None


def run_experiment(
    scenario: Scenario | Network | Design | StrPath,
    folder: StrPath,
    *,
    hardware: HardwareLike = None,
    backend: Backend = None,
    channels: OwnChannels | StrPath | None = None,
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
        scenario: a scenario file, a `Scenario`, a `Network`, or a `Design` to send as it is. Or
            an earlier run's folder, which then also gives the defaults of the other arguments.
        folder: where to store the run.
        hardware: a config file, or its tables as a dict; by default the ideal bench, simulated.
        backend: "sim", "gnuradio", "pluto", "usrp", a `Radio` class or the name of an installed
            one; by default the config's driver.
        channels: for the simulator: a file of measured ones, or a dict of links such as
            "H_alice_bob" and "H_alice_eve". Each is (bursts, first's antennas, second's antennas)
            or a function of (time_s, frequency_hz), and is scaled to the scenario's gain.
        bursts: one for each coherence time; by default 200 on ideal radios and otherwise 10.
        seed: repeats a run, its secret probes included. By default they come from the system.
        overwrite: replace a run that `folder` already holds.
        report: whether to write report.html.
        keep: "all" (the default), or "estimates" to store no captures.
        resume: continue the stopped run in `folder`, whose scenario and config must be given again.
        status: called now and then with the running error and verdict, in words.

    Example:
        >>> first = run_experiment(Network([1, 1], 100), "first", bursts=4, report=False)
        >>> again = run_experiment("first", "again", report=False)
        >>> again.summary["users"][0]["mse"] == first.summary["users"][0]["mse"]
        True
    """
    inputs, world_seed = [], secrets.randbits(32)
    if isinstance(channels, str | PathLike):
        path = Choice.parse(channels).path
        inputs += [path, path / "estimates"]  # of a run's folder, those are what is read
    if source := run_folder(scenario):
        facts = read_manifest(source)[0]
        bursts = facts.get("bursts") if bursts is None else bursts
        # Only the simulator takes the old seed: radios must not send the same probes twice.
        world_seed = world_seed if facts.get("seed") is None else facts["seed"]
        keep = keep or (None if facts.get("published") else facts.get("keep"))
        inputs.append(source / SETUP)
    setup = gather_setup(scenario, hardware, backend, channels, bursts)
    scenario, measured, earlier = setup.scenario, setup.channels, None
    if seed is not None and not 0 <= seed < 1 << 63:
        raise InputError(f"seed = {seed} is out of range. Use a whole number from 0 to 2⁶³ − 1.")
    settings = run_settings(scenario, setup.hardware, setup.backend, measured)
    world_seed = world_seed if seed is None else seed
    check_one_way(resume, overwrite)
    if resume and not Path(folder).exists():
        raise InputError(f"{folder}: no such folder. Check its name, or start a new run there.")
    with OutputFolder(Path(folder), RUN) as output:
        if resume and (earlier := stopped_run(output)) is not None:
            check_resumable(earlier, settings, seed=seed, keep=keep)
            facts = earlier.facts
            seed, keep, bursts = facts["probe_seed"], facts["keep"], bursts or facts["bursts"]
            world_seed = world_seed if facts["seed"] is None else facts["seed"]
        radios = make_radios(setup.backend, scenario, setup.hardware, world_seed, measured)
        if seed is not None and not isinstance(radios, SimulatedRadios):
            warnings.warn(PREDICTABLE, AneceWarning, stacklevel=2)
        # A simulated run keeps no secret, so the one seed that it shows repeats all of it.
        whole_seed = world_seed if isinstance(radios, SimulatedRadios) else seed
        facts = {"seed": whole_seed, "probe_seed": seed, "settings": settings}
        request = RunRequest(
            bursts=bursts,
            probe_seed=whole_seed,
            setup=setup,
            facts=facts | _channel_facts(setup, radios),
            inputs=inputs,
            earlier=earlier,
            overwrite=overwrite,
            report=report,
            keep=keep or "all",
            progress=progress,
            status=status,
        )
        return _run_in(output, radios, scenario, request)


def run_folder(given: object) -> Path | None:
    """If a folder was given in place of a scenario."""
    return Path(given) if isinstance(given, str | PathLike) and Path(given).is_dir() else None


def gather_setup(
    given: Scenario | Network | Design | StrPath,
    hardware: HardwareLike,
    backend: Backend,
    channels: OwnChannels | StrPath | None,
    bursts: int | None,
) -> Setup:
    """What is None comes from the run that is `given`, or else is the default."""
    if source := run_folder(given):
        bench = None if hardware is None else as_hardware(hardware)
        setup = read_setup(source, bench, needs_channels=channels is None)
        setup = replace(setup, backend=backend or setup.backend)
    else:
        setup = Setup(as_scenario(given), as_hardware(hardware), backend, None)
    scenario = setup.scenario
    if channels is None:
        return setup
    if isinstance(channels, str | PathLike):
        measured = load_channels(channels, scenario.network, scenario.eve_antennas)
    elif isinstance(channels, Mapping) or callable(channels):
        bursts = settle_bursts(make_radios(setup.backend, scenario, setup.hardware, 0), bursts)
        measured = own_channels(channels, scenario, setup.hardware, bursts)
    else:
        raise InputError(
            f"channels is a {type(channels).__name__}. Give a file, or name each link in a dict, "
            f'as in {{"H_{"_".join(scenario.network.names[:2])}": array}}.'
        )
    return replace(setup, channels=measured)


def _channel_facts(setup: Setup, radios: Radios) -> dict[str, Any]:
    channels, eve = setup.channels, setup.scenario.network.users
    facts: dict[str, Any] = {
        "channels": channels and channels.source,
        "channels_understood": channels and channels.understood,
        "eve_channels": channels and channels.realisations(eve),
    }
    if channels and not radios.synchronous:  # the bound goes by the room, and not by these
        carrier_hz = setup.scenario.waveform.carrier_hz
        offset_hz = radios.hardware.lock_carrier_hz(carrier_hz) - carrier_hz
        if (share := foretold_share(channels, eve, offset_hz)) > MOST_LEARNED:
            text = f"Eve's given channels on the lock carrier predict {share:.0%} of the burst's."
            facts["doubts"] = [{"text": text, "share": share}]
    return facts


def run_on(radios: Radios, scenario: Scenario, folder: Path, **options: Any) -> RunResult:
    """`run_experiment` on radios that the caller made, and has not opened. See `RunRequest`."""
    with OutputFolder(folder, RUN) as output:
        return _run_in(output, radios, scenario, RunRequest(**options))


def _run_in(
    output: OutputFolder, radios: Radios, scenario: Scenario, request: RunRequest
) -> RunResult:
    folder, bursts = output.path, settle_bursts(radios, request.bursts)
    earlier, keep, progress = request.earlier, request.keep, request.progress
    if keep not in KEEPS:
        raise InputError(f"keep = {keep!r} is unknown. Use one of: {', '.join(KEEPS)}.")
    if earlier is None:
        overwrite = request.overwrite or sent_nothing(folder)
        output.check(overwrite, request.inputs)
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
        save_result(result, run.pilots, request.report, prepared)
        return result

    with ExitStack() as last, background_workers(radios, bursts) as background, radios:
        if earlier is None:
            pilots, plan = settle_plan(radios, scenario, pilots, bursts, saved, None, progress)
            analysis = RunAnalysis(pilots, plan, scenario.eve_antennas)
            asked = {"bursts": bursts, "eve_antennas": scenario.eve_antennas, "keep": keep}
            manifest = new_manifest(pilots, plan, radios, **asked | request.facts)
        else:
            check_transmitters(earlier, radios)
            manifest = earlier.facts | {"bursts": bursts}
        writer = RunWriter(folder, pilots, plan, radios, manifest, earlier)
        if keep == "all":
            _check_space(folder, radios, pilots, plan, bursts - len(writer))
        if earlier is None:
            output.check(overwrite, request.inputs)  # the survey may have taken a while
            stems = [f"{name}-{antenna}" for name, antenna in antenna_stems(pilots.network)]
            output.begin(run_files(stems))
        else:  # they follow from what is kept, and would soon be about only a part of it
            output.remove([RESULT, REPORT, *(f"estimates/{n}.npz" for n in pilots.network.names)])
        last.enter_context(_concluding_a_stop(writer, conclude))  # once the radios are closed
        maker = RoundMaker(radios, pilots, plan, saved, request.probe_seed, keep == "all")
        with _keeping_what_was_sent(writer, bursts, output), ExitStack() as stack:
            if earlier is None:
                (folder / "pilots").mkdir()
                save_pilots(pilots, folder / "pilots")
            if request.setup and earlier is None:
                write_setup(folder, request.setup, manifest["run_id"])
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
                if request.status and number % (1 + number // 50) == 0:
                    request.status(analysis.status())
                progress("sending bursts", number + 1, bursts)
                if request.report and radios.replicable and not prepared:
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
