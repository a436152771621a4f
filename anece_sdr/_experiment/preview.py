"""What a run would send, found without touching a radio."""

from dataclasses import asdict
from typing import Any

from .._config import EVE, Scenario
from .._config.impairments import bound
from .._radios import Radios
from .._types import Progress, no_progress
from .forecast import Forecast, LockQuality
from .planning import plan_lock, plan_run
from .run import saved_calibrations, settle_bursts
from .scenario_pilots import prepare_pilots
from .summary import describe_pilots
from .survey import TYPICAL_BUDGET_DB, with_budget


def preview(
    radios: Radios, scenario: Scenario, bursts: int | None, progress: Progress = no_progress
) -> dict[str, Any]:
    """The level is None where a run would first measure the link budget."""
    hardware, bursts = radios.hardware, settle_bursts(radios, bursts)
    lock = None if radios.synchronous else plan_lock(scenario, hardware)
    pilots = prepare_pilots(scenario, progress)
    is_known = hardware.bench.full_scale_snr_db is not None
    budgeted = hardware if is_known else with_budget(hardware, TYPICAL_BUDGET_DB)
    drifts = bound(hardware.simulator.clock_drift_ppb_per_s) > 0
    quality = LockQuality(
        drifts=drifts if hardware.is_simulated else not hardware.bench.shared_clock
    )
    forecast = Forecast(budgeted, scenario.eve_antennas, quality)
    saved = saved_calibrations(hardware, pilots)
    pilots, plan = plan_run(scenario, pilots, forecast, lock, radios.antennas, saved)
    lock = plan.lock
    users, carrier_hz = scenario.network.users, pilots.carrier_hz
    steps = [
        ("a preamble from each user in turn", carrier_hz, users * plan.preamble_samples),
        ("pilot burst, all users at once", carrier_hz, pilots.burst_samples),
        ("faint secret probe, all users at once", carrier_hz, plan.probe_samples),
    ]
    if lock is not None:
        beacons = ("a beacon from each user in turn", lock.carrier_hz, users * lock.beacon_samples)
        sweeps = ("a sweep from each user in turn", lock.carrier_hz, users * plan.sweep_samples)
        steps = [*[beacons] * (1 + plan.follows_drift), *steps, beacons, sweeps]
    is_simulator = hardware.bench.driver == "sim"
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
        "audit": forecast.audit(pilots, plan, bursts),
        "level": plan.level if is_known else None,
        "pilots": describe_pilots(pilots),
        "steps": [
            {"signal": signal, "carrier_hz": hz, "duration_s": samples / pilots.sample_rate_hz}
            for signal, hz, samples in steps
            if samples
        ],
    }
