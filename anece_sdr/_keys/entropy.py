"""Eve's uncertainty about the quantised values, counted from the values and erring towards her.

She is taken to know every statistic. The count starts from the Gaussian entropy of what linear
prediction leaves, and takes off more than each test in `structure` finds: a test that sees
structure in a finite sample seldom sees all of it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from . import recurrence, structure
from .features import Phase, average, level, shared_part
from .few_echoes import crowding_nats, real_numbers
from .planning import NOISE_IN_STEPS, Plan, credited_values
from .prediction import innovations, local_gain, own_past_log_variance, sparse_gain
from .subbands import unearned_nats

_GAUSSIAN_NATS = math.log(2 * math.pi * math.e) / 2
_NOTABLE_NATS = 0.05
_NOTABLE_PATH_NATS = 0.2
_DEPTH_TOLL = 0.03


@dataclass(frozen=True)
class Count:
    """
    Attributes:
        entropy_bits: of all rows.
        sample_bits: the most that the bursts given away can tell of them.
        finding: what lowered the count most, beyond linear prediction.
    """

    entropy_bits: float
    sample_bits: float
    finding: str


def _whiten(points: FloatArray) -> FloatArray:
    """(..., rows, dimensions) with uncorrelated dimensions at unit variance."""
    centred = points - points.mean(axis=-2, keepdims=True)
    return np.linalg.qr(centred)[0] * math.sqrt(points.shape[-2])


def _groups(values: FloatArray, size: int) -> FloatArray:
    """(groups, rows, size) of neighbouring columns; the last may overlap the one before."""
    count = values.shape[1]
    starts = np.minimum(np.arange(0, count, size), count - size)
    return values[:, np.add.outer(starts, np.arange(size))].swapaxes(0, 1)


def _memory_rows(values: FloatArray) -> int:
    """For how many rows the most sluggish column keeps a correlation above 0.3."""
    rows = len(values)
    power = np.abs(np.fft.rfft(values, 2 * rows, axis=0)) ** 2
    correlation = np.fft.irfft(power, axis=0)[1:rows] / rows
    return int((correlation < 0.3).argmax(axis=0).max())


def _crowding_of_levels(levels: FloatArray) -> list[tuple[float, float]]:
    count, memory = levels.shape[1], _memory_rows(levels)
    sizes = sorted({min(count, size) for size in (2, 4, count)} - {1})
    return [structure.crowding(_whiten(_groups(levels, size)), memory) for size in sizes]


def _crowding_of_residuals(residuals: FloatArray) -> list[tuple[float, float]]:
    """Of whole rows, and of short runs in time."""
    rows, count = residuals.shape
    found = [structure.crowding(_groups(residuals, size)) for size in {min(count, 2), count}]
    for width, length in ((1, 2), (min(count, 2), 3), (1, 8)):
        runs = sliding_window_view(_groups(residuals, width), length, axis=1)
        points = runs.reshape(len(runs), rows - length + 1, -1)
        found.append(structure.crowding(points, length - 1, mirrored=width == 1))
    return found


def _bottomless(nats: float, above_noise: float) -> float:
    """Between lines that prediction did not remove, the gaps may be of any depth."""
    return nats + min(3 * nats, 1) * above_noise


def _shortfall(
    values: FloatArray,
    residuals: FloatArray,
    entry: IntArray,
    from_past: float,
    from_all: float,
    above_noise: float,
) -> tuple[float, str]:
    """The nats for each value to take off, and the main reason.

    Args:
        from_past, from_all: the nats that prediction has taken off already, by the past alone and
            with the other columns. Values may look crowded for those same reasons.
        above_noise: the nats that are left above the ends' difference.
    """
    levels = (values - values.mean(axis=0)) / values.std(axis=0)
    power = structure.uneven_power(residuals)
    lines = structure.uneven_spectrum(residuals)
    if from_past > _NOTABLE_NATS:
        lines = max(lines, local_gain(values, entry) - power - _NOTABLE_NATS)
    crowded = [(nats - from_past / 2, unfilled) for nats, unfilled in _crowding_of_levels(levels)]
    crowded += _crowding_of_residuals(residuals)
    found = {
        "heavy tails, pauses or jumps": power,
        "values that cluster": max(
            structure.uneven_shape(residuals), structure.uneven_shape(levels) - from_all / 2
        ),
        "repeats, or values that follow from others": max(
            max(nats, unfilled * above_noise) for nats, unfilled in crowded
        ),
        "spectral lines": _bottomless(lines, above_noise),
        "rows that follow from earlier ones": _bottomless(
            structure.spread_memory(residuals, above_noise), above_noise
        ),
        "a steady sweep": structure.has_ramps(residuals) * above_noise,
    }
    reason = max(found, key=found.__getitem__)
    # The first test sees all that it looks for. What the others find beyond it counts twice.
    return 2 * found[reason] - power, reason if found[reason] else ""


def _hidden_in_powers(
    values: FloatArray, powers: FloatArray, entry: IntArray, random: np.random.Generator
) -> float:
    """The nats for each value by which the past predicts the powers better than the values."""
    spread = values.std(axis=0)
    powers = powers * spread + random.uniform(-0.5, 0.5, values.shape)
    gain = (own_past_log_variance(values, entry) - own_past_log_variance(powers, entry)) / 2
    return max(gain - _NOTABLE_NATS - 1 / math.sqrt(values.size), 0)


def _phase_free_views(own: ComplexArray, plan: Plan) -> list[FloatArray]:
    """(rows, columns) of products of two channels; none if the ends share the phase."""
    layout = plan.layout
    if layout.phase == Phase.BETWEEN_ENTRIES:
        return [average(recurrence.outer_products(shared_part(own, layout)), layout.block)]
    if layout.phase == Phase.BETWEEN_SUBBANDS:
        return [average(np.abs(own) ** 2, layout.block)]
    return plan.powers(own)


def _lasting_motion(views: list[FloatArray], residuals: FloatArray, phase: Phase) -> str:
    """What kind of machine-like motion the channel shows, or ""."""
    for series in map(recurrence.without_short_memory, views):
        if recurrence.recurs(series):
            return "motion that recurs, as a machine's does"
        if recurrence.ramps(series):
            return "a steady sweep"
        if phase == Phase.BETWEEN_ENTRIES and recurrence.rotates(series):
            return "a pattern that the antennas pass around"
    return "a steady sweep" if not views and recurrence.ramps(residuals) else ""


def count_entropy(
    own: ComplexArray,
    cells: IntArray,
    plan: Plan,
    secret: BoolArray,
    random: np.random.Generator,
    most_values: float = math.inf,
) -> Count:
    """
    Args:
        own: the estimates, (bursts, entries).
        cells: (rows, columns), quantised from them by `plan`.
        secret: (rows,), false for those that the sample touches.
        most_values: how many independent real numbers the channel can have held.
    """
    rows, count = cells.shape
    # Spread over its cell, a value has the cell's entropy as its differential entropy.
    values = cells + random.uniform(-0.5, 0.5, cells.shape)
    spread = values.std(axis=0)
    entry, floor = plan.columns // 2, 2 * math.log(NOISE_IN_STEPS)
    residuals, log_variance = innovations(values, entry, floor)
    above_noise = max(log_variance.mean() - floor, 0) / 2
    # Of each column given the earlier ones, but not the past.
    left = np.abs(np.diag(np.linalg.qr(values - values.mean(axis=0), mode="r"))) + 1e-9
    timeless = np.log(left**2 / (rows - 1 - np.arange(count)))
    from_past, from_all = (
        max(np.mean(each - log_variance) / 2, 0) for each in (timeless, 2 * np.log(spread))
    )
    shortfall, finding = _shortfall(values, residuals, entry, from_past, from_all, above_noise)
    powers = [_hidden_in_powers(values, each, entry, random) for each in plan.powers(own)]
    paths = sparse_gain(shared_part(own, plan.layout), random) - _NOTABLE_PATH_NATS
    for nats, reason in ((max(powers, default=0), "order in the power"), (paths, "too few paths")):
        if 2 * _bottomless(nats, above_noise) > shortfall:
            shortfall, finding = 2 * _bottomless(nats, above_noise), reason
    views = _phase_free_views(own, plan)
    empty = max(map(recurrence.empty_band, views), default=0)
    if (in_gaps := empty * (above_noise + from_past) - from_past) > shortfall:
        shortfall, finding = in_gaps, "fading that may leave a part of the Doppler band empty"
    if shortfall < 2 * above_noise and (
        motion := _lasting_motion(views, residuals, plan.layout.phase)
    ):
        shortfall, finding = 2 * above_noise, motion
    # The deeper the prediction, the less sure it is that nobody could predict deeper still.
    shortfall += _DEPTH_TOLL * from_past**2
    if (comb := plan.layout.comb) and plan.layout.phase != Phase.NONE:
        shared = level(shared_part(own, plan.layout), plan.layout)
        shortfall += unearned_nats(shared, comb, plan.layout.phase != Phase.ALL) / count
    shortfall += crowding_nats(count, real_numbers(own, plan.layout))
    nats = rows * np.sum(log_variance / 2 + _GAUSSIAN_NATS - shortfall)
    # Beyond the cap a value may follow from the others, however fresh it looks. Its noise is not
    # credited either, since all of the ends' difference may be the other end's.
    credited = credited_values(most_values, own.shape, plan.layout.block, count)
    if credited < cells.size:
        nats = min(nats, credited * np.mean(timeless / 2 + _GAUSSIAN_NATS - shortfall))

    # Levelling fixes a mean and a power, to within the rounding.
    fixed = np.log(np.maximum(spread * math.sqrt(12), 1))
    gains = min(plan.layout.gains(own.shape[1]), count)
    nats -= 2 * fixed.sum() if plan.layout.each_entry else gains * fixed.max()

    # H(secret rows | sample) ≥ H(all rows) − H(sample), and Gaussians have the most entropy.
    row_nats = np.sum(timeless / 2 + _GAUSSIAN_NATS)
    sample_nats = row_nats * np.sum(~secret) * (1 if plan.layout.block == 1 else 2)
    entropy, sample = (max(float(each), 0) / math.log(2) for each in (nats, sample_nats))
    return Count(entropy, sample, finding)
