"""What a run would send, and what its audit would say, found without touching a radio."""

import copy
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from .._analysis.summary import describe_pilots
from .._audit import Audit
from .._bound import unstated_faults
from .._config import EVE, RadioSettings, Scenario
from .._errors import InputError
from .._planner.bench_limits import largest_array, largest_energy_db, predictor
from .._planner.bench_record import load_record
from .._planner.forecast import Forecast, LockQuality
from .._planner.level_survey import FADES, Level, level_carrier_hz
from .._planner.link_report import LinkReport, advised_setting
from .._planner.planning import plan_lock, plan_run
from .._planner.run_size import capture_bytes, exchanges_seconds, rounds_seconds
from .._planner.scenario_pilots import on_bench, prepare_pilots
from .._planner.survey import TYPICAL_BUDGET_DB, measures_faults, survey
from .._protocol.fault_survey import CHECK_SAMPLES, tones_samples, with_measured
from .._radios import Radios
from .._schedule import Burst, Measurement, NullCheck, Plan, Schedule
from .._types import Progress, no_progress
from .._waveform import PilotSet
from .comb_choice import CombChoice, choose_comb
from .run import saved_calibrations, settle_bursts


@dataclass(frozen=True, kw_only=True)
class Device(RadioSettings):
    transmits: bool


@dataclass(frozen=True)
class Airing:
    """One signal of a run."""

    signal: str
    carrier_hz: float
    duration_s: float


@dataclass(frozen=True)
class Limits:
    max_energy_db: int | None
    energy_limited_by: str
    max_eve_antennas: int
    antennas_limited_by: str


@dataclass(frozen=True, kw_only=True)
class DryRun:
    """docs/reference.md describes the fields."""

    dry_run: bool = True
    radios: str
    rf_path: str | None
    may_transmit: bool
    devices: list[Device]
    bursts: int
    round_gap_s: float
    level: float | None
    pilots: dict[str, Any]
    first_steps: list[Airing]
    steps: list[Airing]
    audit: Audit
    limits: Limits | None
    comb: CombChoice | None
    link: LinkReport | None
    eve_gain_db: float
    oscillator_offset_hz: float
    calibration_hz: float | None
    duration_s: float
    capture_bytes: int


def preview(
    radios: Radios, scenario: Scenario, bursts: int | None, progress: Progress = no_progress
) -> DryRun:
    """The level and the limits are None where a run would first have to measure the bench."""
    hardware, bursts = radios.hardware, settle_bursts(radios, bursts)
    if comb := planned_comb(radios, scenario, bursts, progress):
        scenario = comb.chosen.applied(scenario)
    pilots = on_bench(scenario, prepare_pilots(scenario, progress), hardware)
    saved = saved_calibrations(hardware, pilots)
    forecast, is_known = expected_bench(radios, scenario, pilots)
    forecast = replace(forecast, rounds=bursts)
    predict = predictor(scenario, forecast, saved)
    budget = hardware.link_budget(scenario.waveform)
    try:
        planned, plan = plan_run(scenario, pilots, forecast, saved)
    except InputError as error:
        if budget is None:
            raise
        best = advised_setting(budget, scenario)
        raise InputError(
            f"{error} The link budget advises tx_gain_db = {best.tx_gain_db:g}, rx_gain_db = "
            f"{best.rx_gain_db:g} and pad_db = {best.pad_db:g}."
        ) from None
    audit, limits = forecast.audit(planned, plan), None
    if is_known and not forecast.unseen_faults(plan):
        progress("finding the limits", 0, 2)
        energy = largest_energy_db(predict, pilots, scenario.eve_antennas)
        progress("finding the limits", 1, 2)
        array = largest_array(predict, pilots)
        limits = Limits(energy.value, energy.cause, array.value or 0, array.cause)
    if measures_faults(radios) and not radios.oscillator_offset_hz:  # also if none is yet measured
        plan = replace(plan, null_check=NullCheck(CHECK_SAMPLES))
    is_simulator = hardware.bench.driver == "sim"
    devices = () if is_simulator else hardware.radios
    first_steps, survey_s = _survey_steps(radios, scenario, pilots, forecast)
    return DryRun(
        radios=radios.description,
        rf_path=hardware.bench.rf_path,
        may_transmit=is_simulator or hardware.bench.rf_path is not None,
        devices=[Device(**vars(each), transmits=each.user != EVE) for each in devices],
        bursts=bursts,
        round_gap_s=plan.round_gap_s,
        level=plan.level if is_known else None,
        pilots=describe_pilots(planned),
        first_steps=first_steps,
        steps=[each for hop in range(planned.hops) for each in _steps(planned.hop(hop), plan)],
        audit=audit,
        limits=limits,
        comb=comb,
        link=LinkReport.of(budget, scenario, planned, plan) if budget else None,
        eve_gain_db=10 * math.log10(planned.network.eve_gain.max()),
        oscillator_offset_hz=plan.oscillators.offset_hz,
        calibration_hz=plan.oscillators.calibration_hz or None,
        duration_s=survey_s + rounds_seconds(hardware, planned, plan, bursts),
        capture_bytes=capture_bytes(radios, planned, plan, bursts),
    )


def planned_comb(
    radios: Radios, scenario: Scenario, bursts: int | None, progress: Progress = no_progress
) -> CombChoice | None:
    """If the scenario leaves it to the planner. Nothing is sent: each hop's survey comes later."""
    if scenario.waveform.comb == "given":
        return None
    pilots, rounds = prepare_pilots(scenario, progress), settle_bursts(radios, bursts)
    progress("choosing the comb", 0, 1)
    twin = copy.deepcopy(radios) if radios.replicable else radios
    forecast = replace(expected_bench(twin, scenario, pilots.one_subband)[0], rounds=rounds)
    return choose_comb(scenario, pilots, forecast, saved_calibrations(radios.hardware, pilots))


def expected_bench(radios: Radios, scenario: Scenario, pilots: PilotSet) -> tuple[Forecast, bool]:
    """What a run's survey should find, and whether the link budget is known."""
    if radios.replicable:
        return survey(radios, scenario, pilots), True
    hardware, record = radios.hardware, load_record(radios.hardware, pilots)
    quality = record.quality if record else LockQuality(drifts=not hardware.bench.shared_clock)
    budget, snr_db = hardware.link_budget(scenario.waveform), hardware.bench.full_scale_snr_db
    level = Level(budget.full_scale_snr_db if budget else TYPICAL_BUDGET_DB)
    if snr_db is not None:
        level = Level(snr_db)
    elif record:
        level = record.level
    measured: Measurement | None = None
    if record and measures_faults(radios):
        bench = with_measured(hardware.bench, record.faults, pilots.network.total_antennas)
        hardware = replace(hardware, bench=bench)
        if not unstated_faults(bench):
            measured = Measurement(record.faults, list(_tones(radios, pilots)))
    forecast = Forecast.of(radios, hardware, scenario, level, quality, measured)
    if record and record.oscillator_offset_hz is not None:
        reached_hz = min(forecast.oscillators.offset_hz, record.oscillator_offset_hz)
        forecast = replace(
            forecast, oscillators=replace(forecast.oscillators, offset_hz=reached_hz)
        )
    return forecast, bool(snr_db is not None or record or budget)


def _survey_steps(
    radios: Radios, scenario: Scenario, pilots: PilotSet, forecast: Forecast
) -> tuple[list[Airing], float]:
    """What is sent before the first round, and how long that takes with all its waits."""
    if radios.synchronous:
        return [], 0.0
    hardware, users, carrier_hz = radios.hardware, pilots.network.users, pilots.carrier_hz
    lock, steps, places = plan_lock(scenario, hardware), [], 1
    lengths = [users * lock.slot_samples] * 2
    is_known = hardware.bench.full_scale_snr_db is not None or (forecast.level.fades or 0) >= FADES
    if hardware.round_gap_s and not is_known:
        places, lengths = FADES, lengths + lengths[:1] * FADES
        signal, samples = f"beacons at {FADES} places", FADES * users * lock.samples
        steps.append(_step(signal, level_carrier_hz(hardware, carrier_hz), samples, pilots))
    if measures_faults(radios):
        tones = _tones(radios, pilots)
        if not radios.oscillator_offset_hz:
            tones[lock.carrier_hz] = tones[lock.carrier_hz] + CHECK_SAMPLES * pilots.hops
        for hz, samples in tones.items():
            steps.append(_step("two tones from each user in turn", hz, users * samples, pilots))
            lengths += [samples + 2 * lock.guard_samples] * users
    return steps, exchanges_seconds(hardware, pilots, lengths) + places * hardware.round_gap_s


def _tones(radios: Radios, pilots: PilotSet) -> Counter[float]:
    """The samples of the tones that measure the faults for all hops, by carrier."""
    hops = (pilots.hop(number) for number in range(pilots.hops))
    return sum((Counter(tones_samples(radios, hop.carrier_hz)) for hop in hops), Counter())


def _step(signal: str, carrier_hz: float, samples: int, pilots: PilotSet) -> Airing:
    return Airing(signal, carrier_hz, samples / pilots.sample_rate_hz)


def _steps(pilots: PilotSet, plan: Plan) -> list[Airing]:
    users, rows = pilots.network.users, []
    for step, segment in Schedule.of(pilots, plan).segments():
        if isinstance(segment, Burst) and segment.preamble_samples:
            words, samples = "a preamble from each user in turn", users * segment.preamble_samples
            rows.append(_step(words, step.carrier_hz, samples, pilots))
        rows.append(_step(segment.words, step.carrier_hz, segment.airtime(users), pilots))
    return rows
