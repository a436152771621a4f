"""A plan as run.json holds it: one flat table, to which each format has only added keys."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from .._config import BenchSettings, Room
from .._config.tables import read_table
from .._plain import from_plain, to_plain
from .._schedule import Plan
from .._waveform.pulses import LEVELS

# For each part of a plan, its fields and their keys. A segment without samples is not sent.
_PARTS = {
    "probe": {"samples": "probe_samples", "power": "probe_power", "bandwidth": "probe_bandwidth"},
    "amplifier_test": {"samples": "sweep_samples", "power": "sweep_power"},
    "null_check": {"samples": "null_check_samples", "worst_drift": "worst_drift"},
    "oscillators": {
        "lit_margin_samples": "lit_margin_samples",
        "offset_hz": "oscillator_offset_hz",
        "calibration_hz": "calibration_hz",
        "recalibrate": "recalibrate",
    },
    "survey": {
        "measured": "measured",
        "on_carrier": "surveyed_on_carrier",
        "level_fades": "level_fades",
        "eve_advantage": "eve_advantage",
        "eve_distance_m": "eve_distance_m",
    },
}
_REQUIRED = ("correct", "level", "calibration", "probe_samples", "probe_power", "preamble_samples")
_MOST_SAMPLES = 1 << 27


def plan_table(plan: Plan) -> dict[str, Any]:
    table = to_plain(plan)
    del table["bench"]["node_keys"]  # a path on this computer
    for part, keys in _PARTS.items():
        values = table.pop(part) or {"samples": 0, "power": 0.0}
        table |= {key: values.get(name) for name, key in keys.items()}
    if plan.lock is not None:
        table["lock"]["beacon_samples"] = table["lock"].pop("samples")
    return dict(table)


def read_plan(table: dict[str, Any], source: Path) -> Plan:
    """Of any format. Raises KeyError, TypeError or ValueError for one that is damaged."""
    stated = {key: value for key, value in table["bench"].items() if value is not None}
    # The simulator fills these in, also beyond what a user may state.
    beyond: Any = {key: float(stated.pop(key)) for key in ("full_scale_snr_db", "start_skew_s")}
    bench = replace(read_table(BenchSettings, stated, f"{source}: plan: bench"), **beyond)
    if table["bench"].get("converter_bits", 0) is None:
        bench = replace(bench, converter_bits=None)
    room = bench.unstated_room()  # formats 1 and 2 knew no other, and waited one coherence time
    if "room" in table:
        stated = {key: value for key, value in table["room"].items() if value is not None}
        room = read_table(Room, stated, f"{source}: plan: room")

    parts = {"round_gap_s": bench.coherence_time_s or 0.0, "probe_bandwidth": None} | table
    parts |= {key: table[key] for key in _REQUIRED} | {"bench": bench, "room": room}
    for part, keys in _PARTS.items():
        values = {name: parts[key] for name, key in keys.items() if key in parts}
        parts[part] = values if values.get("samples", "samples" not in keys) else None
    if (lock := table["lock"]) is not None:
        parts["lock"] = lock | {"samples": lock["beacon_samples"]}
    plan = from_plain(Plan, parts)

    nested = [table.get(part) or {} for part in ("lock", "data", "reference")]
    for name, value in (each for part in (table, *nested) for each in part.items()):
        most = _MOST_SAMPLES if name.endswith("samples") else 1e12
        is_null = value is None and name in _REQUIRED
        if is_null or (type(value) in (int, float) and not 0 <= value <= most):
            raise ValueError(f"{name} is out of range")
    if plan.calibration not in ("probe", "saved", "none") or not plan.level:
        raise ValueError("calibration or level is unknown")
    if plan.data and not (plan.data.modulation in LEVELS and plan.data.symbols > 0):
        raise ValueError("the data's modulation or symbols are unknown")
    if not abs(beyond["full_scale_snr_db"]) < 300 or (
        plan.lock and not all(asdict(plan.lock).values())
    ):
        raise ValueError("full_scale_snr_db or the lock is out of range")
    return plan
