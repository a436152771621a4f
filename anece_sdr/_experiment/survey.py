"""Measuring a bench on the lock carrier, to settle the run's burst and plan."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._audit import MOST_LEARNED, antennas_text, unstated_faults
from .._audit.elsewhere import BEACONS, REPEATS, STEADY
from .._config import Hardware, Scenario
from .._errors import AneceWarning, BenchError
from .._radios import Radios
from .._receiver import Calibration, Lock, LockFailure
from .._rounds import LockPlan, Plan
from .._waveform import BEACON_AMPLITUDE, PilotSet
from .bench_limits import Predict, largest_energy_db, predictor
from .bench_record import load_record
from .fault_survey import can_measure, measure_faults, with_measured
from .forecast import Forecast, LockQuality
from .planning import plan_lock, plan_run
from .procedure import Procedure

_TRIES = 3  # a fade on the lock carrier should not decide the whole run
_USUAL_FADE = 0.1
# Between the two locks. A drift that hides in this time is small one turnaround after a lock.
_GAP_S, _GAP_TURNAROUNDS = 0.15, 3
TYPICAL_BUDGET_DB = 10.0


def settle_plan(
    radios: Radios,
    scenario: Scenario,
    pilots: PilotSet,
    bursts: int,
    saved: Sequence[Calibration],
    forecast: Forecast | None = None,
) -> tuple[PilotSet, Plan]:
    """The pilots on the burst that suits the open radios, and the plan for sending them.

    Args:
        forecast: the result of `survey`, if the caller has it.
    """
    forecast = forecast or survey(radios, scenario, pilots)
    forecast = replace(forecast, rounds=1 if radios.is_on_trial else bursts)
    planned, plan = plan_run(scenario, pilots, forecast, saved)
    predict = predictor(scenario, forecast, saved)
    if warning := _cannot_protect(forecast.audit(planned, plan), predict, pilots):
        warnings.warn(warning, AneceWarning, stacklevel=2)
    return planned, plan


def measures_faults(radios: Radios) -> bool:
    """Typed figures are trusted, if all three are there."""
    return can_measure(radios) and bool(unstated_faults(radios.hardware.bench))


def survey(radios: Radios, scenario: Scenario, pilots: PilotSet) -> Forecast:
    """Measure the link, the lock and the transmitters, all away from the carrier."""
    if radios.synchronous:
        return Forecast.of(radios, radios.hardware, scenario, LockQuality())
    lock, measured = plan_lock(scenario, radios.hardware), None
    earlier = load_record(radios.hardware, pilots) if measures_faults(radios) else None
    hardware, quality = _survey_lock(radios, pilots, lock)
    if measures_faults(radios):
        measured = measure_faults(radios, pilots, lock)
        # The null is the fresh one. What it leaves is the worse of the two measurements.
        faults = measured["faults"] + (earlier.faults if earlier else [])
        bench = with_measured(hardware.bench, faults, pilots.network.total_antennas)
        hardware = replace(hardware, bench=bench)
    return Forecast.of(radios, hardware, scenario, quality, measured)


def _cannot_protect(audit: dict[str, Any], predict: Predict, pilots: PilotSet) -> str:
    """What to say of a forecast audit, or "" if no fault of the bench spoils it."""
    if not audit["learned"] > MOST_LEARNED or not audit["causes"]:
        return ""
    main, eve = audit["causes"][0], f"an Eve with {antennas_text(audit['eve_antennas'])}"
    if main["cause"] in (REPEATS, BEACONS, STEADY, "preamble") or "lock = true" in main["remedy"]:
        return f"This run will not be protected from {eve}. {main['remedy']}"
    most_db = largest_energy_db(predict, pilots, audit["eve_antennas"], above_db=0).value
    if most_db is None:
        return (
            f"This bench is unlikely to protect any energy from {eve}, mostly because of "
            f"{main['cause']}. Mend that, or plan for a smaller array: --dry-run finds the limits."
        )
    return (
        f"The asked energy is likely more than this bench can protect from {eve}, mostly because "
        f"of {main['cause']}. Lower energy_db to {most_db} or less. This run gives the users "
        "their best estimate instead."
    )


def _survey_lock(radios: Radios, pilots: PilotSet, lock: LockPlan) -> tuple[Hardware, LockQuality]:
    """The config with its link budget, and how well the radios lock."""
    hardware = radios.hardware
    procedure = Procedure(radios, pilots, Plan(hardware.bench, lock, True, 0.0, "none"))
    budget_db, heard_db, drifts, failure = hardware.bench.full_scale_snr_db, -math.inf, False, ""
    gap_s = _GAP_S
    if not hardware.bench.shared_clock:
        gap_s = max(gap_s, _GAP_TURNAROUNDS * hardware.turnaround_s)
    for _ in range(_TRIES):
        try:
            before, after = procedure.survey(round(gap_s * pilots.sample_rate_hz))
        except LockFailure as error:
            failure = str(error)
            continue
        if hardware.bench.shared_clock and not (before.shares_clock or after.shares_clock):
            raise _unlocked_reference(before, pilots.network.names, hardware.source)
        heard_db = max(heard_db, _measured_budget_db(before, pilots))
        budget_db = heard_db if budget_db is None else budget_db
        drifts = drifts or _has_drifted(before, after)
        if heard_db - budget_db > 10 * math.log10(_USUAL_FADE):
            break
    else:  # locks this faint cannot rule out a drift
        drifts = not hardware.bench.shared_clock
    if budget_db is None:
        raise BenchError(f"{hardware.source}: {failure}. Nothing was sent on the carrier.")
    gain = 10 ** ((heard_db - budget_db) / 10) / (
        _USUAL_FADE if hardware.bench.coherence_time_s else 1
    )
    return with_budget(hardware, budget_db), LockQuality(min(gain, 1.0) or 1.0, drifts)


def _has_drifted(before: Lock, after: Lock) -> bool:
    moved = np.array([new.tick - old.tick for old, new in zip(before.tx, after.tx, strict=True)])
    variance = (before.tick_variance + after.tick_variance) * (1 - 1 / len(moved))
    return bool(np.any((moved - moved.mean()) ** 2 > 12 * variance))


def with_budget(hardware: Hardware, full_scale_snr_db: float) -> Hardware:
    return replace(hardware, bench=replace(hardware.bench, full_scale_snr_db=full_scale_snr_db))


def _unlocked_reference(lock: Lock, names: tuple[str, ...], source: str) -> BenchError:
    ppm = np.array([1e6 * (1 / frame.tick - 1) for frame in lock.tx])
    worst = int(np.abs(ppm).argmax())
    return BenchError(
        f"{source}: unlocked reference: {names[worst]}'s clock is {ppm[worst]:+.3g} ppm from "
        f"{names[0]}'s, although shared_clock = true. Check the reference and its cables, or set "
        "shared_clock = false. Nothing was sent on the carrier."
    )


def _measured_budget_db(lock: Lock, pilots: PilotSet) -> float:
    """The mean link's SNR at full scale, brought to unit path gain and noise."""
    network = pilots.network
    snr = lock.sample_snr / BEACON_AMPLITUDE**2 * network.noise[:, None] / network.path_gain
    return 10 * math.log10(snr[~np.eye(network.users, dtype=bool)].mean())
