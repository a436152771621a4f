"""Running a bench, and keeping whatever its radios measured, however far the run got."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._analysis.run_analysis import analyze_stored
from .._bound.stated_faults import FAULT_KEYS, unstated_faults
from .._config import Hardware, Scenario
from .._errors import AneceError, BenchError, InputError
from .._experiment import RunResult, run_on
from .._planner.bench_record import BenchRecord, save_record
from .._planner.forecast import LockQuality
from .._planner.planning import burst_level, plan_lock
from .._planner.scenario_pilots import prepare_pilots
from .._protocol.conductor import Conductor
from .._protocol.fault_survey import can_measure, measure_faults
from .._radios import Radios
from .._receiver import LockFailure
from .._recordings.manifest import MANIFEST
from .._recordings.run_files import StoredRun
from .._schedule import Beacons, FaultRow
from .._types import Progress
from .monitored_radios import WatchedRadios, WatchedRound

_KEYS_IN_DBC = ("distortion_dbc", "iq_image_dbc", "lo_leakage_dbc", "phase_noise_dbc")
_FLAWLESS_DBC = -200.0
_USUAL_LOCK_FAILURES = 0.2  # the share that fades can explain
_WIDE_TRIES = 3
_LEAST_WIDE_GUARD_S = 0.1
_MOST_WIDE_GUARD_SAMPLES = 1 << 20


@dataclass
class Evidence:
    """
    Attributes:
        stated: the config as the user wrote it.
        hardware: the same as the radios complete it.
        draws: how many times the channels had time to change while the beacons were heard.
        needed_snr_db: where no run settled a link budget, the least that the scenario needs.
        faults: what the radios measured of their transmitters; None if they cannot.
        record: the file in which that was kept for later runs.
        error: what ended the run early.
    """

    scenario: Scenario
    stated: Hardware
    hardware: Hardware
    lock_plan: Beacons
    bursts: int
    description: str
    simulated: bool
    rounds: list[WatchedRound] = field(default_factory=list)
    draws: int = 1
    needed_snr_db: float | None = None
    faults: list[FaultRow] | None = None
    record: Path | None = None
    run: StoredRun | None = None
    result: RunResult | None = None
    error: AneceError | None = None

    @property
    def unstated_keys(self) -> list[str]:
        """The transmitters' faults that the audit must be told, and was not."""
        bench = self.run.plan.bench if self.run else self.hardware.bench
        return [FAULT_KEYS[fault] for fault in unstated_faults(bench)]


def gather(
    radios: Radios,
    scenario: Scenario,
    stated: Hardware,
    folder: Path,
    bursts: int,
    seed: int | None,
    progress: Progress,
) -> Evidence:
    """Run the experiment into the empty `folder`, on radios that are not yet open."""
    hardware = radios.hardware if can_measure(radios) else _with_datasheet(radios.hardware)
    lock_plan = plan_lock(scenario, hardware)
    found = Evidence(
        scenario, stated, hardware, lock_plan, bursts, radios.description, radios.simulated
    )
    try:
        with radios:
            found.description, found.simulated = radios.description, radios.simulated
            found.hardware = replace(hardware, radios=radios.hardware.radios)  # a node's gains
            _run(found, radios, folder, seed, progress)
    except BenchError as error:
        found.error = error
    if found.run is None and found.rounds and hardware.bench.full_scale_snr_db is None:
        found.needed_snr_db = 20 * math.log10(burst_level(prepare_pilots(scenario), 0.0))
    return found


def _run(
    found: Evidence, radios: Radios, folder: Path, seed: int | None, progress: Progress
) -> None:
    watched = WatchedRadios(radios, found.hardware, found.scenario, found.lock_plan)
    watched.is_on_trial = True
    try:
        found.result = run_on(
            watched,
            found.scenario,
            folder,
            bursts=found.bursts,
            probe_seed=seed,
            report=False,
            progress=progress,
        )
    except AneceError as error:
        # run_on adds to the first error a pointer to the run folder, which may be temporary.
        found.error = error.__context__ if isinstance(error.__context__, BenchError) else error
    found.rounds, found.draws = watched.rounds(), len(watched.placements) or 1
    if (folder / MANIFEST).is_file():
        with suppress(InputError):  # it ended before its first burst
            found.run = StoredRun(folder) or None
        if found.run is not None:
            found.result = found.result or analyze_stored(found.run, progress, use_truth=False)
    found.faults = [] if can_measure(radios) else None
    with suppress(AneceError):
        _keep_record(found, radios)
    heard = [each for seen in found.rounds for each in seen.beacons]
    if sum(each.lock is None for each in heard) > _USUAL_LOCK_FAILURES * len(heard):
        with suppress(AneceError):  # the first failure is the one to report
            _listen_wider(found, radios)


def _keep_record(found: Evidence, radios: Radios) -> None:
    if found.run is None or found.error is not None:
        return
    pilots, plan = found.run.pilots, found.run.plan
    if can_measure(radios):  # typed figures keep a run from measuring, so they are checked here
        found.faults = (
            plan.survey.measured or measure_faults(radios, pilots, found.lock_plan)
        ).faults
    assert plan.bench.full_scale_snr_db is not None
    quality = LockQuality(drifts=plan.follows_drift)
    level = plan.bench.full_scale_snr_db, quality, found.faults or [], plan.survey.level_fades or 1
    record = BenchRecord(*level, plan.oscillators.offset_hz)
    found.record = save_record(found.hardware, pilots, record)


def _listen_wider(found: Evidence, radios: Radios) -> None:
    """Beacons that miss their slots look like silence, so try again with far wider slots."""
    scenario, narrow = found.scenario, found.lock_plan
    least = _LEAST_WIDE_GUARD_S * scenario.waveform.sample_rate_hz
    guard = int(min(max(4 * narrow.guard_samples, least), _MOST_WIDE_GUARD_SAMPLES))
    if guard <= narrow.guard_samples:
        return
    watched = WatchedRadios(radios, found.hardware, scenario, replace(narrow, guard_samples=guard))
    conductor = Conductor(watched, prepare_pilots(scenario), watched.plan)
    for _ in range(_WIDE_TRIES):
        try:
            conductor.survey(0)
        except LockFailure:
            return
        if watched.rounds()[-1].start_spread_samples > narrow.guard_samples:
            for seen in found.rounds:
                seen.beacons = []
            found.rounds, found.draws = found.rounds + watched.rounds(), 1
            return


def _with_datasheet(hardware: Hardware) -> Hardware:
    """A simulated bench's [simulator] table states its transmitters' faults, as [bench] would."""
    if hardware.bench.driver != "sim":
        return hardware
    bench, simulator = hardware.bench, hardware.simulator
    copied = {key: getattr(simulator, key) or _FLAWLESS_DBC for key in _KEYS_IN_DBC}
    copied |= {key: getattr(simulator, key) for key in ("lo_leakage_dbfs", "passband_tilt")}
    unstated: Any = {key: value for key, value in copied.items() if getattr(bench, key) is None}
    return replace(hardware, bench=replace(bench, **unstated))
