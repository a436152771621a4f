"""A whole experiment, from a scenario to a run folder with its report."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._analysis.findings import findings_line, findings_log
from .._analysis.result import RunResult, store_result
from .._analysis.run_analysis import RunAnalysis, replay
from .._config import Hardware, Scenario
from .._errors import AneceError, BenchError, InputError, warn
from .._files import uninterrupted, write_text
from .._folders.interruption import closed_in_peace
from .._folders.output import RUN, RUN_ENTRIES, OutputFolder, run_files
from .._network import NodeBench, nodes_of
from .._pilots.network import antenna_names
from .._planner.run_size import capture_bytes
from .._planner.scenario_pilots import on_bench, prepare_pilots
from .._planner.survey import settle_plan
from .._radios import Radios
from .._receiver import Calibration
from .._recordings.pilot_files import save_pilots
from .._recordings.result_file import RESULT, is_private
from .._recordings.run_files import StoredRun, load_calibrations, save_calibrations
from .._recordings.run_writer import RunWriter, new_manifest
from .._schedule import Plan
from .._types import Progress, no_progress
from .._waveform import PilotSet
from .repeating import Setup, write_setup
from .resuming import (
    check_transmitters,
    sent_nothing,
)
from .round_making import RoundMaker, background_workers

KEEPS = ("all", "estimates")
MAX_BURSTS = 100_000
_MOST_COMB_ENTRIES = 1 << 25  # channel entries in all bursts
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


def run_on(radios: Radios, scenario: Scenario, folder: Path, **options: Any) -> RunResult:
    """`run_experiment` on radios that the caller made, and has not opened. See `RunRequest`."""
    with OutputFolder(folder, RUN) as output:
        return run_in(output, radios, scenario, RunRequest(**options))


def run_in(
    output: OutputFolder, radios: Radios, scenario: Scenario, request: RunRequest
) -> RunResult:
    folder, bursts = output.path, settle_bursts(radios, request.bursts)
    earlier, keep, progress = request.earlier, request.keep, request.progress
    nodes = nodes_of(radios)
    if keep not in KEEPS:
        raise InputError(f"keep = {keep!r} is unknown. Use one of: {', '.join(KEEPS)}.")
    if earlier is None:
        overwrite = request.overwrite or sent_nothing(folder)
        output.check(overwrite, request.inputs)
        pilots = prepare_pilots(scenario, progress)
        pilots = on_bench(scenario, pilots, radios.hardware)
        saved = saved_calibrations(radios.hardware, pilots)
    elif bursts < earlier.bursts:
        raise InputError(
            f"{folder}: already has {earlier.bursts} bursts. Ask for at least as many."
        )
    else:
        pilots, plan, analysis = earlier.pilots, earlier.plan, replay(earlier, progress)
        saved = (
            load_calibrations(folder / "calibration", pilots) if plan.calibration == "saved" else []
        )

    _check_size(scenario, pilots, bursts)
    prepared, analysed = "", 0 if earlier is None else len(earlier)

    def conclude() -> RunResult:
        run = StoredRun(folder, checksum=False)
        # A stop can leave the analysis behind the stored rounds, or in the middle of one.
        whole = analysis if analysed == len(run) else replay(run, progress)
        result = whole.conclude(run)
        if whole.calibrations and plan.calibration == "probe" and pilots.hops == 1:
            save_calibrations(folder / "calibration", pilots.network.names, whole.calibrations)
        save_result(result, run.pilots, request.report, prepared)
        return result

    with ExitStack() as last, background_workers(radios, bursts) as background, radios:
        if earlier is None:
            pilots, plan = settle_plan(radios, scenario, pilots, bursts, saved, progress)
            analysis = RunAnalysis(pilots, plan, scenario.eve_antennas)
            asked = {"bursts": bursts, "eve_antennas": scenario.eve_antennas, "keep": keep}
            if nodes:  # a trial keeps no secret, so its findings all come here
                asked |= nodes.facts | ({"elsewhere": []} if radios.is_on_trial else {})
            manifest = new_manifest(pilots, plan, radios, **asked | request.facts)
        else:
            check_transmitters(earlier, radios)
            manifest = earlier.facts | {"bursts": bursts} | _same_nodes(earlier, nodes)
        writer = RunWriter(folder, pilots, plan, radios, manifest, earlier)
        rounds = bursts * pilots.hops
        if keep == "all" and not nodes:
            _check_space(folder, radios, pilots, plan, bursts - len(writer) // pilots.hops)
        if earlier is None:
            output.check(overwrite, request.inputs)  # the survey may have taken a while
            output.begin(run_files(antenna_names(pilots.network)))
        else:  # they follow from what is kept, and would soon be about only a part of it
            output.remove([RESULT, REPORT, *(f"estimates/{n}.npz" for n in pilots.network.names)])
        last.enter_context(_concluding_a_stop(writer, conclude))  # once the radios are closed
        maker = RoundMaker(radios, pilots, plan, saved, request.probe_seed, keep == "all")
        with _keeping_what_was_sent(writer, bursts, pilots.hops, output), ExitStack() as stack:
            if earlier is None:
                (folder / "pilots").mkdir()
                save_pilots(pilots, folder / "pilots")
                if request.setup:
                    write_setup(folder, request.setup, manifest["run_id"])
                if saved:
                    save_calibrations(folder / "calibration", pilots.network.names, saved)
            stack.enter_context(closed_in_peace(writer))
            output.settle()
            if nodes:
                stack.enter_context(nodes.attached(writer, pilots, radios.is_on_trial))
            examined = stack.enter_context(closing(maker.run(writer, rounds, background)))
            if writer.keeps_findings:
                lines = stack.enter_context(findings_log(folder, len(writer)))
            for number, (made, record, findings, truth) in enumerate(examined, len(writer)):
                if writer.keeps_findings:
                    lines.write(findings_line(findings, number, manifest["run_id"]))
                    writer.secure()
                analysis.add(made, record, findings, truth)
                analysed += 1
                if request.status and number % (1 + number // 50) == 0:
                    request.status(analysis.status())
                progress("sending bursts", (number + 1) // pilots.hops, bursts)
                if request.report and radios.replicable and not prepared:
                    prepared = _prepare_report(pilots)  # while the workers are busy
    return conclude()


def _same_nodes(earlier: StoredRun, nodes: NodeBench | None) -> dict[str, Any]:
    """Their facts for the manifest. They may have moved to other addresses."""
    facts = nodes.facts if nodes else {}
    if set(earlier.facts.get("nodes", ())) != set(facts.get("nodes", ())):
        raise InputError(
            f"{earlier.folder}: cannot be resumed with other users at nodes. Pass the same --hw."
        )
    if nodes and not earlier.elsewhere:
        raise InputError(f"{earlier.folder}: cannot be resumed once gathered. Start a new run.")
    return facts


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
def _keeping_what_was_sent(
    writer: RunWriter, bursts: int, hops: int, output: OutputFolder
) -> Iterator[None]:
    folder = output.path
    try:
        yield
    except BaseException as error:
        done = len(writer) // hops
        kept = (
            f"The run stopped after {done} of {bursts} bursts. The {done} finished "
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
            warn(kept)
        raise


def settle_bursts(radios: Radios, bursts: int | None) -> int:
    if bursts is None:
        return _SYNCHRONOUS_BURSTS if radios.synchronous else _LOCKED_BURSTS
    if not 1 <= bursts <= MAX_BURSTS:
        raise InputError(f"bursts = {bursts} is out of range. Use 1 to {MAX_BURSTS}.")
    return bursts


def save_result(result: RunResult, pilots: PilotSet, report: bool, prepared: str = "") -> None:
    """Write the estimates, the figures and the report into the run's folder."""
    store_result(result)
    if report:
        write_report(result, pilots, prepared)


def _prepare_report(pilots: PilotSet) -> str:
    from .._report import prepare_report  # matplotlib is slow to load

    return prepare_report(pilots)


def write_report(result: RunResult, pilots: PilotSet, prepared: str = "") -> None:
    from .._report import render_report

    page = render_report(result.summary, result.estimates, pilots, prepared)
    write_text(result.folder / REPORT, page, is_private(result.summary))


def _check_size(scenario: Scenario, pilots: PilotSet, bursts: int) -> None:
    """A run's estimates and its truth are held in memory."""
    antennas = pilots.network.total_antennas
    entries = pilots.subbands * antennas * (antennas + scenario.eve_antennas)
    most = min(MAX_BURSTS // pilots.hops, _MOST_COMB_ENTRIES // entries)
    if pilots.subbands > 1 and bursts > most:
        raise InputError(
            f"{scenario.source}: with these antennas and subbands = {pilots.subbands}, a run holds "
            f"at most {most:,} bursts. Ask for fewer, or use fewer sub-bands."
        )


def _check_space(folder: Path, radios: Radios, pilots: PilotSet, plan: Plan, bursts: int) -> None:
    needed = capture_bytes(radios, pilots, plan, bursts)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{folder}: {bursts} bursts need about {needed / 1e6:,.0f} MB, and the disk has "
            f"{free / 1e6:,.0f} MB free. Ask for fewer bursts, or pass --keep estimates."
        )
