"""Measuring a bench, to settle the run's burst and plan."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._audit import Audit, antennas_text
from .._audit.remedies import needs_the_lock
from .._bound import MOST_LEARNED, Cause, unstated_faults
from .._config import Scenario
from .._errors import BenchError, warn
from .._protocol.conductor import Conductor
from .._protocol.fault_survey import can_measure, measure_faults, with_measured
from .._radios import Radios
from .._receiver import Calibration, Lock, LockFailure
from .._schedule import Beacons, Plan
from .._types import Progress, no_progress
from .._waveform import PilotSet
from .bench_limits import Predict, largest_energy_db, predictor
from .bench_record import load_record
from .forecast import Forecast, LockQuality
from .level_survey import Level, fades_needed, heard_level_db, measure_level
from .planning import plan_lock, plan_run

_TRIES = 3  # a fade on the lock carrier should not decide the whole run
_USUAL_FADE = 0.1
_UNLIKELY_DB = 10.0  # from the mean, for the best of the survey's fades
# Between the two locks. A drift that hides in this time is small one turnaround after a lock.
_GAP_S, _GAP_TURNAROUNDS = 0.15, 3
_DRIFT_VARIANCES = 12
TYPICAL_BUDGET_DB = 10.0
_AT_ANY_ENERGY = (
    Cause.REPEATS,
    Cause.BEACONS,
    Cause.SUBBANDS,
    Cause.STEADY,
    Cause.PREAMBLE,
    Cause.DATA,
)


def settle_plan(
    radios: Radios,
    scenario: Scenario,
    pilots: PilotSet,
    bursts: int,
    saved: Sequence[Calibration],
    progress: Progress = no_progress,
) -> tuple[PilotSet, Plan]:
    """The pilots on the burst that suits the open radios, and the plan for sending them."""
    forecast = survey(radios, scenario, pilots, progress)
    forecast = replace(forecast, rounds=1 if radios.is_on_trial else bursts)
    planned, plan = plan_run(scenario, pilots, forecast, saved)
    predict = predictor(scenario, forecast, saved)
    if warning := _cannot_protect(forecast.audit(planned, plan), plan, predict, pilots):
        warn(warning)
    return planned, plan


def measures_faults(radios: Radios) -> bool:
    """Typed figures are trusted, if all three are there."""
    return can_measure(radios) and bool(unstated_faults(radios.hardware.bench))


def survey(
    radios: Radios, scenario: Scenario, pilots: PilotSet, progress: Progress = no_progress
) -> Forecast:
    """Measure the lock, the link and the transmitters, and then wait for new channels."""
    hardware, typed_db = radios.hardware, radios.hardware.bench.full_scale_snr_db
    if radios.synchronous:
        assert typed_db is not None
        return Forecast.of(radios, hardware, scenario, Level(typed_db), LockQuality())
    lock, measured = plan_lock(scenario, hardware), None
    is_needed = measures_faults(radios) or typed_db is None
    earlier = load_record(hardware, pilots) if is_needed else None
    level = None if typed_db is None else Level(typed_db)
    if not level and earlier and not radios.is_on_trial:
        level = earlier.level if earlier.fades >= fades_needed(hardware) > 1 else None
    heard_db, drifts = _survey_lock(radios, pilots, lock, level)
    is_stale = level and level.fades and abs(heard_db - level.full_scale_snr_db) > _UNLIKELY_DB
    known = None if is_stale else level
    level = known or measure_level(radios, pilots, lock, heard_db, progress)
    if measures_faults(radios):
        measured = measure_faults(radios, pilots, lock)
        # The null is the fresh one. What it leaves is the worse of the two measurements.
        bench, antennas = hardware.bench, pilots.network.total_antennas
        bench = with_measured(bench, measured.faults, antennas)
        if earlier and not unstated_faults(bench):
            bench = with_measured(bench, measured.faults + earlier.faults, antennas)
        hardware = replace(hardware, bench=bench)
    level = known or level.uncompressed(hardware.bench)
    if not radios.simulated and hardware.may_survey_on_carrier:
        progress("move the radios to their places", 0, 1)
    radios.wait(hardware.round_gap_s)
    gain = 10 ** ((heard_db - level.full_scale_snr_db) / 10)
    gain /= _USUAL_FADE if hardware.bench.coherence_time_s else 1
    quality = LockQuality(min(gain, 1.0) or 1.0, drifts)
    return Forecast.of(radios, hardware, scenario, level, quality, measured)


def _cannot_protect(audit: Audit, plan: Plan, predict: Predict, pilots: PilotSet) -> str:
    """What to say of a forecast audit, or "" if no fault of the bench spoils it."""
    if not audit.learned > MOST_LEARNED or not audit.causes:
        return ""
    main, eve = audit.causes[0], f"an Eve with {antennas_text(audit.eve_antennas)}"
    if main.cause in _AT_ANY_ENERGY or needs_the_lock(main.cause, plan):
        return f"This run will not be protected from {eve}. {main.remedy}"
    limit = largest_energy_db(predict, pilots, audit.eve_antennas, above_db=0)
    if (most_db := limit.value) is None:
        return (
            f"This bench is unlikely to protect any energy from {eve}, mostly because of "
            f"{limit.cause}. Mend that, or plan for a smaller array: --dry-run finds the limits."
        )
    return (
        f"The asked energy is likely more than this bench can protect from {eve}, mostly because "
        f"of {main.cause}. Lower energy_db to {most_db} or less. This run gives the users "
        "their best estimate instead."
    )


def _survey_lock(
    radios: Radios, pilots: PilotSet, lock: Beacons, level: Level | None
) -> tuple[float, bool]:
    """The best full-scale SNR that was heard, and whether the crystals drift."""
    hardware = radios.hardware
    conductor = Conductor(radios, pilots, Plan(hardware.bench, lock))
    heard_db, drifts, failure, gap_s = -math.inf, False, "", _GAP_S
    if not hardware.bench.shared_clock:
        gap_s = max(gap_s, _GAP_TURNAROUNDS * hardware.turnaround_s)
    for number in range(_TRIES):
        if number:
            radios.wait(hardware.round_gap_s)
        try:
            before, after = conductor.survey(round(gap_s * pilots.sample_rate_hz))
        except LockFailure as error:
            failure = str(error)
            continue
        if hardware.bench.shared_clock and not (before.shares_clock or after.shares_clock):
            raise _unlocked_reference(before, pilots.network.names, hardware.source)
        heard_db = max(heard_db, heard_level_db(before, pilots))
        drifts = drifts or after.has_drifted(before, _DRIFT_VARIANCES * (1 - 1 / len(before.tx)))
        if not level or heard_db - level.full_scale_snr_db > 10 * math.log10(_USUAL_FADE):
            # Without a level, this may have been a fade that hid a drift.
            return heard_db, drifts or not (level or hardware.bench.shared_clock)
    if math.isinf(heard_db) and (not level or level.fades):
        raise BenchError(f"{hardware.source}: {failure}. Nothing was sent on the carrier.")
    return heard_db, not hardware.bench.shared_clock  # locks this faint cannot rule out a drift


def _unlocked_reference(lock: Lock, names: tuple[str, ...], source: str) -> BenchError:
    ppm = np.array([1e6 * (1 / frame.tick - 1) for frame in lock.tx])
    worst = int(np.abs(ppm).argmax())
    return BenchError(
        f"{source}: unlocked reference: {names[worst]}'s clock is {ppm[worst]:+.3g} ppm from "
        f"{names[0]}'s, although shared_clock = true. Check the reference and its cables, or set "
        "shared_clock = false. Nothing was sent on the carrier."
    )
