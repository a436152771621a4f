"""What a run would send, and what its audit would say, found without touching a radio."""

from dataclasses import asdict, replace
from typing import Any

from .._audit import unstated_faults
from .._audit.assumptions import NO_ROOM
from .._config import EVE, Scenario
from .._radios import Radios
from .._rounds import Plan
from .._types import Progress, no_progress
from .._waveform import PilotSet
from .bench_limits import largest_array, largest_energy_db, predictor
from .bench_record import load_record
from .fault_survey import tones_samples, with_measured
from .forecast import Forecast, LockQuality
from .planning import plan_run
from .run import saved_calibrations, settle_bursts
from .scenario_pilots import prepare_pilots
from .summary import describe_pilots
from .survey import TYPICAL_BUDGET_DB, measures_faults, survey, with_budget


def preview(
    radios: Radios, scenario: Scenario, bursts: int | None, progress: Progress = no_progress
) -> dict[str, Any]:
    """The level and the limits are None where a run would first have to measure the bench."""
    hardware, bursts = radios.hardware, settle_bursts(radios, bursts)
    pilots = prepare_pilots(scenario, progress)
    saved = saved_calibrations(hardware, pilots)
    forecast, is_known = expected_bench(radios, scenario, pilots)
    forecast = replace(forecast, rounds=bursts)
    predict = predictor(scenario, forecast, saved)
    planned, plan = plan_run(scenario, pilots, forecast, saved)
    audit, limits = forecast.audit(planned, plan), None
    if is_known and set(audit["unseen"]) <= {NO_ROOM}:
        progress("finding the limits", 0, 2)
        energy = largest_energy_db(predict, pilots, scenario.eve_antennas)
        progress("finding the limits", 1, 2)
        array = largest_array(predict, pilots)
        limits = {
            "max_energy_db": energy.value,
            "energy_limited_by": energy.cause,
            "max_eve_antennas": array.value or 0,
            "antennas_limited_by": array.cause,
        }
    is_simulator = hardware.bench.driver == "sim"
    tones = tones_samples(radios, pilots.carrier_hz) if measures_faults(radios) else {}
    return {
        "dry_run": True,
        "radios": radios.description,
        "rf_path": hardware.bench.rf_path,
        "may_transmit": is_simulator or hardware.bench.rf_path is not None,
        "devices": [
            asdict(radio) | {"transmits": radio.user != EVE}
            for radio in hardware.radios
            if not is_simulator
        ],
        "bursts": bursts,
        "round_gap_s": plan.round_gap_s,
        "level": plan.level if is_known else None,
        "pilots": describe_pilots(planned),
        "first_steps": [
            _step("two tones from each user in turn", hz, pilots.network.users * samples, pilots)
            for hz, samples in tones.items()
        ],
        "steps": _steps(planned, plan),
        "audit": audit,
        "limits": limits,
    }


def expected_bench(radios: Radios, scenario: Scenario, pilots: PilotSet) -> tuple[Forecast, bool]:
    """What a run's survey should find, and whether the link budget is known."""
    if radios.replicable:
        return survey(radios, scenario, pilots), True
    hardware, record = radios.hardware, load_record(radios.hardware, pilots)
    quality = record.quality if record else LockQuality(drifts=not hardware.bench.shared_clock)
    budget_db = hardware.bench.full_scale_snr_db
    if budget_db is None and record:
        budget_db = record.full_scale_snr_db
    measured = None
    if record and measures_faults(radios):
        bench = with_measured(hardware.bench, record.faults, pilots.network.total_antennas)
        hardware = replace(hardware, bench=bench)
        measured = None if unstated_faults(bench) else {"faults": record.faults}
    hardware = with_budget(hardware, TYPICAL_BUDGET_DB if budget_db is None else budget_db)
    return Forecast.of(radios, hardware, scenario, quality, measured), budget_db is not None


def _step(signal: str, carrier_hz: float, samples: int, pilots: PilotSet) -> dict[str, Any]:
    return {
        "signal": signal,
        "carrier_hz": carrier_hz,
        "duration_s": samples / pilots.sample_rate_hz,
    }


def _steps(pilots: PilotSet, plan: Plan) -> list[dict[str, Any]]:
    users, carrier_hz, lock = pilots.network.users, pilots.carrier_hz, plan.lock
    steps = [
        ("a preamble from each user in turn", carrier_hz, users * plan.preamble_samples),
        ("pilot burst, all users at once", carrier_hz, pilots.burst_samples),
        ("faint secret probe, all users at once", carrier_hz, plan.probe_samples),
    ]
    if lock is not None:
        beacons = ("a beacon from each user in turn", lock.carrier_hz, users * lock.beacon_samples)
        sweeps = (
            "an amplifier test from each in turn",
            lock.carrier_hz,
            users * plan.sweep_samples,
        )
        again = [("the beacons again, to follow the crystals' drift", *beacons[1:])]
        steps = [beacons, *again * plan.follows_drift, *steps, beacons, sweeps]
    return [_step(*step, pilots) for step in steps if step[-1]]
