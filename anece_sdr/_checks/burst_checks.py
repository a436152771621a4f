"""Checks of the bursts: where they were sent, what the users estimated, and what Eve can learn."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._analysis import agreement
from .._analysis.result import summary_of
from .._audit import antennas_text
from .._bound import Cause
from .._errors import InputError
from .._receiver import Estimates
from .._receiver.round_receiver import blend_weight
from .._types import IntArray
from .bench_trial import Evidence
from .readings import Reading, decibels, fading_allowance_db, nothing_measured

_NO_BURST = "no burst was good for every user"
_UNCANCELLED = ("self-interference:", "stale calibration:")


def run_problems(found: Evidence, *starts: str) -> dict[str, int]:
    """The causes of bad bursts that start in one of these ways, with how many each spoiled."""
    problems = summary_of(found.result).problems if found.result else []
    return {each.cause: each.bursts for each in problems if each.cause.startswith(starts)}


def _estimates(found: Evidence) -> list[Estimates]:
    """Each user's, or nothing unless some burst was good for all."""
    if found.result is None or not _good_bursts(found):
        return []
    estimates = [found.result.estimates[name] for name in found.scenario.network.names]
    if not all(np.isfinite(each.ml_variance[each.good]).all() for each in estimates):
        raise InputError(
            f"{found.scenario.source}: with these pilots a user cannot see all its channels, so "
            "they cannot test a bench. Use designed ones."
        )
    return estimates


def _good_bursts(found: Evidence) -> int:
    return summary_of(found.result).good_bursts if found.result else 0


def _noise_floor(found: Evidence, user: int) -> float:
    """The noise's power while nobody sent. The median leaves out spurs."""
    densities = [seen.quiet[user] for seen in found.rounds if seen.quiet]
    return max(float(np.mean(densities)) / math.log(2), 1e-30)


def _sender_of_column(found: Evidence, user: int) -> IntArray:
    network = found.scenario.network
    return np.repeat(np.arange(network.users), network.antennas)[network.other_rows(user)]


def antenna_level_errors(found: Evidence) -> Iterator[tuple[float, int, str]]:
    """Each antenna's level on the operating carrier over the planned, in dB; its bursts; its name.

    The beacons leave from each user's first antenna only, and on another carrier.
    """
    network = found.scenario.network
    for user, estimates in enumerate(_estimates(found)):
        assert found.run is not None
        plan, good = found.run.plan, estimates.good
        assert plan.bench.full_scale_snr_db is not None
        path_gain = network.path_gain[user][_sender_of_column(found, user)]
        planned = plan.level**2 * 10 ** (plan.bench.full_scale_snr_db / 10) * path_gain
        planned *= _noise_floor(found, user) / network.noise[user]
        # The estimate's own error is expected too, which matters for weak pilots.
        expected = planned + estimates.ml_variance[good].mean(axis=0)
        ratio = np.mean(np.abs(estimates.ml_channel[good]) ** 2, axis=0) / expected
        for sender, value in zip(estimates.columns, ratio.mean(axis=0), strict=True):
            yield decibels(value), good.sum(), f"the burst of {sender} at {estimates.user}"
        for antenna, value in enumerate(ratio.mean(axis=1)):
            yield decibels(value), good.sum(), f"the burst at {estimates.user}-{antenna}"


def skew(found: Evidence) -> Reading:
    limit = found.stated.limits.max_skew_samples
    sent = [made for made in found.run.layouts if made.placements] if found.run else []
    spreads = []
    for made, seen in zip(sent, (each for each in found.rounds if each.has_burst), strict=False):
        if found.run is None or seen.problems or len(seen.locks) != 2:
            continue
        (before, after), pilots = seen.locks, found.run.pilots
        weight = blend_weight(before.index, after.index, made)
        placed = [
            old.to_common(each, pilots.carrier).blend(new.to_common(each, pilots.carrier), weight)
            for old, new, each in zip(before.tx, after.tx, made.placements, strict=True)
        ]
        spreads.append(np.ptp([each.centre(pilots.burst_samples) for each in placed]))
    if not spreads:
        return nothing_measured(limit, "no burst was sent between two locks")
    return Reading(
        float(np.median(spreads)),
        limit,
        "the median distance between the users' bursts as sent",
        "Mend any lost samples, or share a PPS."
        if found.hardware.procedure.lock
        else "Set lock = true under [procedure].",
        len(spreads),
    )


def cancellation(found: Evidence) -> Reading:
    limit = found.stated.limits.max_noise_rise_db
    if uncancelled := run_problems(found, *_UNCANCELLED):
        finding, _, advice = next(iter(uncancelled)).partition(". ")
        return Reading(math.inf, limit, finding, f"{advice} under [procedure].", found.bursts)
    if not (estimates := _estimates(found)):
        return nothing_measured(limit, _NO_BURST)
    rise, name = max(
        (each.noise[each.good].mean() / _noise_floor(found, user), each.user)
        for user, each in enumerate(estimates)
    )
    return Reading(
        decibels(rise),
        limit,
        f"{name}'s noise in the cancelled burst over that in silence",
        f"Add isolation at {name}, or lengthen probe_samples. Phase noise cannot be cancelled.",
        _good_bursts(found),
    )


def good_bursts(found: Evidence) -> Reading:
    limit = found.stated.limits.min_good_share
    if found.result is None:
        return nothing_measured(limit, "no round was finished", least=True)
    problems, good = list(run_problems(found, "")), _good_bursts(found)
    return Reading(
        good / len(found.run or ()),
        limit,
        f"{good} of {len(found.run or ())} gave every user an estimate",
        f"Most often: {problems[0]}." if problems else "",
        len(found.run or ()),
        least=True,
    )


def reciprocity(found: Evidence) -> Reading:
    limit = found.stated.limits.max_reciprocity_excess_db
    if not (estimates := _estimates(found)) or _good_bursts(found) < 2:
        return nothing_measured(limit, "fewer than two bursts were good for every user")
    excesses = []
    for i, j in combinations(range(len(estimates)), 2):
        good = estimates[i].good & estimates[j].good
        ends, expected = [], 0.0
        for user, other, axes in ((i, j, (0, 1, 2)), (j, i, (0, 2, 1))):
            link = _sender_of_column(found, user) == other
            channel = estimates[user].ml_channel[good][:, :, link]
            ends.append(channel.transpose(axes).reshape(len(channel), -1))
            variance = estimates[user].ml_variance[good][:, :, link]
            expected += variance.mean() / np.mean(np.abs(channel) ** 2)
        mismatch = agreement.mismatch(*agreement.align(ends[0], ends[1], True), True)
        excesses.append((mismatch / expected, f"{estimates[i].user} and {estimates[j].user}"))
    excess, pair = max(excesses)
    return Reading(
        decibels(excess),
        limit,
        f"how far {pair} disagree, over what their noise explains",
        "Make both directions take one path, with steady gains. With several antennas, match the "
        "chains' gains and phases.",
        _good_bursts(found),
    )


def mse(found: Evidence) -> Reading:
    limit = found.stated.limits.max_mse_excess_db
    if found.result is None or not (estimates := _estimates(found)):
        return nothing_measured(limit, _NO_BURST)
    excesses = []
    for each, figures in zip(estimates, summary_of(found.result).users, strict=True):
        # The last burst's figure rests on the path gain of all, and is brought to their noise.
        noise = each.noise[each.good]
        variance = each.mse[each.good][-1] * noise.mean() / noise[-1]
        excesses.append((variance / figures.predicted_mse, each.user, variance))
    excess, name, variance = max(excesses)
    return Reading(
        decibels(excess),
        limit + fading_allowance_db(found, _good_bursts(found)),
        f"{name}'s error variance, {variance:.2g}, over the paper's",
        "Mend the level and the cancellation.",
        _good_bursts(found),
    )


def audit(found: Evidence) -> Reading:
    limit = found.stated.limits.min_eve_share
    if found.result is None or not (audited := summary_of(found.result).audit).bursts:
        return nothing_measured(limit, "no burst was sent between two sound locks", least=True)
    share = 1 - audited.single_burst_learned
    if share >= limit and (keys := found.unstated_keys):
        finding = f"the offsets keep {share:.0%} hidden, but the transmitters' faults are unknown"
        advice = f"Measure {', '.join(keys)}, and state them under [bench]."
        return Reading(math.nan, limit, finding, advice, 0, least=True)
    # Whether a channel stays still is no fault of the radios.
    causes = [
        each for each in audited.causes if each.cause not in (Cause.REPEATS, Cause.UNMEASURED)
    ]
    return Reading(
        share,
        limit,
        f"the share that stays hidden from an Eve with {antennas_text(audited.eve_antennas)}",
        f"The main leak is {causes[0].cause}. {causes[0].remedy}" if causes else "",
        audited.bursts,
        least=True,
    )
