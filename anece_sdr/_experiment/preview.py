"""What a run would send, found without touching a radio."""

from dataclasses import asdict
from typing import Any

from .._config import EVE, Scenario
from .._radios import Radios
from .._types import Progress, no_progress
from .planning import choose_burst, make_plan, plan_lock
from .run import settle_bursts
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
    if is_known:
        pilots = choose_burst(scenario, pilots, hardware, None)
    plan = make_plan(
        pilots, hardware if is_known else with_budget(hardware, TYPICAL_BUDGET_DB), lock
    )
    users, carrier_hz = scenario.network.users, pilots.carrier_hz
    steps = [
        ("secret noise probe, all users at once", carrier_hz, plan.probe_samples),
        ("a preamble from each user in turn", carrier_hz, users * plan.preamble_samples),
        ("pilot burst, all users at once", carrier_hz, pilots.burst_samples),
    ]
    if lock is not None:
        beacons = ("a beacon from each user in turn", lock.carrier_hz, users * lock.beacon_samples)
        steps = [beacons, *steps, beacons]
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
        "level": plan.level if is_known else None,
        "pilots": describe_pilots(pilots),
        "steps": [
            {"signal": signal, "carrier_hz": hz, "duration_s": samples / pilots.sample_rate_hz}
            for signal, hz, samples in steps
            if samples
        ],
    }
