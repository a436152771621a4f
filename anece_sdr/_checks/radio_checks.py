"""Checks that need only the streams and the beacons, and so work when no burst is good."""

import math
from collections import Counter
from itertools import permutations

import numpy as np

from .._errors import InputError
from .._types import FloatArray
from .._waveform import BEACON_AMPLITUDE
from .bench_trial import Evidence
from .burst_checks import antenna_level_errors, run_problems
from .monitored_radios import HeardLock
from .readings import Reading, decibels, fading_allowance_db, nothing_measured

_NO_BEACONS = "no beacons were exchanged without a fault"
_NO_LOCK = "the lock never held"
_SHARED_CLOCK_PPM = 1e-3
_FAINTEST_BEACON = 100  # its energy over the noise


def _beacons(found: Evidence) -> list[HeardLock]:
    return [each for seen in found.rounds for each in seen.beacons]


def _rounds_heard(found: Evidence) -> int:
    return sum(bool(seen.beacons) for seen in found.rounds)


def _rounds_locked(found: Evidence) -> int:
    return sum(bool(seen.locks) for seen in found.rounds)


def _extremes(found: Evidence, values: FloatArray) -> str:
    first, second = sorted((int(values.argmin()), int(values.argmax())))
    names = found.scenario.network.names
    return f"{names[first]} and {names[second]}" if first != second else "the users"


def radios(found: Evidence) -> Reading:
    if found.error is not None:
        return Reading(1, 0, "the run ended early", str(found.error), found.bursts)
    return Reading(0, 0, f"{found.description} ran to the end", "", found.bursts)


def clipping(found: Evidence) -> Reading:
    limit = found.stated.limits.max_peak_dbfs
    if not found.rounds:
        return nothing_measured(limit, "nothing was received")
    peaks = np.max([seen.peak for seen in found.rounds], axis=0)
    name, peak_dbfs = found.scenario.network.names[peaks.argmax()], decibels(peaks.max() ** 2)
    return Reading(
        peak_dbfs,
        limit,
        f"the highest sample is {name}'s",
        f"Lower {name}'s rx_gain_db, or isolate its receiver better from its transmitter.",
        sum(seen.has_burst for seen in found.rounds) if peaks.all() else 0,
    )


def lost_samples(found: Evidence) -> Reading:
    limit = found.stated.limits.max_lost_rounds
    if not found.rounds:
        return nothing_measured(limit, "nothing was received")
    causes = Counter(seen.problems[0] for seen in found.rounds if seen.problems)
    # A loss that no driver reports shows as a slip between the two locks of a round.
    causes.update(run_problems(found, "lost samples:"))
    return Reading(
        causes.total(),
        limit,
        causes.most_common(1)[0][0].split(". ")[0] if causes else "no stream slipped",
        "Lower the sample rate or the host's load, and give each radio a USB controller or "
        "network port of its own.",
        sum(len(seen.locks) == 2 for seen in found.rounds if seen.has_burst),
    )


def start(found: Evidence) -> Reading:
    per_ms = found.scenario.waveform.sample_rate_hz / 1e3
    limit = found.lock_plan.guard_samples / per_ms
    if not _rounds_locked(found):
        return nothing_measured(limit, _NO_LOCK)
    apart = max(seen.start_spread_samples for seen in found.rounds)
    return Reading(
        apart / per_ms,
        limit,
        "the furthest that two streams started apart",
        f"Raise start_skew_s under [bench] to {2e-3 * apart / per_ms:.2g}.",
        _rounds_locked(found),
    )


def level(found: Evidence) -> Reading:
    network, heard = found.scenario.network, _beacons(found)
    limit = found.stated.limits.max_level_error_db
    if not heard:
        return nothing_measured(limit, _NO_BEACONS)
    snr = np.mean([each.snr for each in heard], axis=0) / BEACON_AMPLITUDE**2
    snr *= network.noise[:, None] / network.path_gain
    planned_db = (found.run.plan if found.run else found.hardware).bench.full_scale_snr_db
    links = list(permutations(range(network.users), 2))
    # A run that was refused for want of energy had only this fade to go by.
    was_refused = planned_db is None and isinstance(found.error, InputError)
    allowed = limit if was_refused else limit + fading_allowance_db(found, found.draws)
    errors = []
    for i, j in links:
        if planned_db is None:
            error_db = min(0.0, decibels(snr[i, j]) - (found.needed_snr_db or 0.0))
        else:
            error_db = decibels(snr[i, j]) - planned_db
        errors.append((error_db, allowed, f"{network.names[j]}'s beacon at {network.names[i]}"))
    for error_db, bursts, what in antenna_level_errors(found):
        errors.append((error_db, limit + fading_allowance_db(found, bursts), what))

    error_db, allowed, what = max(errors, key=lambda each: abs(each[0]) - each[1])
    mean_db = decibels(np.mean([snr[link] for link in links]))
    if math.isinf(error_db):
        finding = f"{what} was never heard"
        advice = "Check that path's cables, and raise its gains."
    else:
        finding = f"{what} is {'weaker' if error_db < 0 else 'stronger'} than planned"
        advice = (
            "Change that path's TX gain or attenuation, or describe it under [[links]] in the "
            f"scenario. The mean link has full_scale_snr_db = {mean_db:.1f}."
        )
    return Reading(abs(error_db), allowed, finding, advice, _rounds_heard(found))


def isolation(found: Evidence) -> Reading:
    limit, heard = found.stated.limits.max_self_interference_db, _beacons(found)
    if not heard:
        return nothing_measured(limit, _NO_BEACONS)
    names = found.scenario.network.names
    power, snr = np.mean([(each.power, each.snr) for each in heard], axis=0)
    others = ~np.eye(len(names), dtype=bool)
    if not (power * others).any(axis=1).all():
        return nothing_measured(limit, "a radio heard no other to compare its own signal with")
    # A radio that does not hear itself is at least as well isolated as that takes.
    faintest = _FAINTEST_BEACON / found.lock_plan.samples / (snr * others).sum(axis=1)
    ratios = np.maximum(power.diagonal() / (power * others).sum(axis=1), faintest)
    user, ratio_db = int(ratios.argmax()), decibels(ratios.max())
    finding = f"{names[user]}'s own signal over the others'"
    return Reading(
        ratio_db,
        limit + fading_allowance_db(found, found.draws),
        finding if power[user, user] else f"{finding}: at most this, since it was not heard",
        f"Add {math.ceil(ratio_db - limit)} dB or more of isolation between {names[user]}'s TX and "
        "RX, or take that much attenuation out of the links.",
        _rounds_heard(found),
    )


def clock_offset(found: Evidence) -> Reading:
    bench = found.stated.bench
    # The simulator describes itself truly, where the check is of what the user stated.
    shared = bench.shared_clock or (bench.driver != "sim" and found.hardware.bench.shared_clock)
    limit = found.stated.limits.max_clock_offset_ppm
    if limit is None:
        limit = _SHARED_CLOCK_PPM if shared else 2 * bench.clock_tolerance_ppm
    ticks = [[frame.tick for frame in lock.tx] for seen in found.rounds for lock in seen.locks]
    if not ticks:
        return nothing_measured(limit, _NO_LOCK)
    ppm = 1e6 * np.median(ticks, axis=0)
    return Reading(
        float(np.ptp(ppm)),
        limit,
        f"between {_extremes(found, ppm)}",
        "Check the reference and its cables, and each radio's clock_source."
        if shared
        else "Trim the crystals, share a reference, or raise clock_tolerance_ppm under [bench].",
        _rounds_locked(found),
    )


def clock_stability(found: Evidence) -> Reading:
    limit = found.stated.limits.max_clock_change_ppb
    changes = [
        [new.tick - old.tick for old, new in zip(*(lock.tx for lock in seen.locks), strict=True)]
        for seen in found.rounds
        if len(seen.locks) == 2
    ]
    if not changes:
        return nothing_measured(limit, "the lock never held twice in a round")
    return Reading(
        1e9 * float(np.median(np.ptp(changes, axis=1))),
        limit,
        "the median change from the lock before a burst to the one after",
        "Let the radios warm up away from draughts, lower lead_time_s, or share a reference.",
        len(changes),
    )
