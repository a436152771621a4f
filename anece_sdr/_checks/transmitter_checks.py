"""The check of leakage, image and distortion, as the radios measure them."""

import math
from typing import Any

from .._bound.stated_faults import FAULT_KEYS
from .._waveform import NOMINAL_POWER
from .bench_trial import Evidence
from .readings import Reading, nothing_measured

_LIMIT_DB = 3.0


def transmitters(found: Evidence) -> Reading:
    """How far a measured fault lies above the figure that the audit goes by."""

    def sound(why: str) -> Reading:
        return Reading(0, _LIMIT_DB, why, "", found.bursts)

    if found.run is None:
        return nothing_measured(_LIMIT_DB, "no round was finished")
    if found.faults is None and not found.unstated_keys:
        return sound("these radios cannot measure them; the stated ones are used")
    if found.unstated_keys or not found.faults:
        keys = ", ".join(found.unstated_keys or FAULT_KEYS.values())
        return nothing_measured(_LIMIT_DB, f"the radios could not measure {keys}")
    if found.run.plan.survey.measured:
        return sound("the audit goes by what was measured")
    bench = found.hardware.bench
    typed: dict[str, Any] = {key: getattr(bench, key) for key in FAULT_KEYS.values()}
    if bench.lo_leakage_dbfs is None and bench.lo_leakage_dbc is not None:
        typed["lo_leakage_dbfs"] = bench.lo_leakage_dbc + 10 * math.log10(NOMINAL_POWER)
    seen = [each for each in found.faults if not each.is_upper_bound]
    if not seen:
        return sound("all are too weak to measure")
    worst = max(seen, key=lambda each: each.level_db - typed[each.fault])
    return Reading(
        worst.level_db - typed[worst.fault],
        _LIMIT_DB,
        f"{worst.user}'s {worst.fault}, {worst.level_db:.1f}, over the typed figure",
        "Remove the typed faults from [bench]: a run then measures and nulls them.",
        found.bursts,
    )
