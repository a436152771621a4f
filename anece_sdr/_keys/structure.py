"""Tests for what a linear Gaussian model misses.

Each takes (rows, columns) at unit variance, and returns the nats for each value by which they
fall short of independent Gaussians, or 0 where chance could explain that.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc, chndtr, digamma, ndtr, polygamma

from .._types import FloatArray

_SIGNIFICANT = 3.5
_QUERIES = 384
_NEIGHBOURS = 4
_MOST_DISTANCES = 1 << 23


def _beyond_chance(shortfall: float, error: float) -> float:
    return float(shortfall) if shortfall > _SIGNIFICANT * error else 0.0


def _pooled(shortfalls: FloatArray, error: float) -> float:
    """From each column's shortfall and its error: all together, or the few that stand out."""
    alone = np.where(shortfalls > (_SIGNIFICANT + 1.5) * error, shortfalls, 0).mean()
    return max(_beyond_chance(shortfalls.mean(), error / math.sqrt(len(shortfalls))), float(alone))


def uneven_power(values: FloatArray) -> float:
    """Heavy tails, pauses and jumps: as if Eve knew the variance of every single value."""
    logs = np.log(np.maximum(np.abs(values), 1e-9)).mean(axis=0)
    return _pooled(-(np.euler_gamma + math.log(2)) / 2 - logs, 0.86 / math.sqrt(len(values)))


def uneven_shape(values: FloatArray) -> float:
    """Any distribution but the Gaussian, from the gaps between sorted values."""
    rows = len(values)
    ordered = np.sort(ndtr(values), axis=0)
    ordered = np.r_[ordered[-1:] * 0, ordered, ordered[-1:] * 0 + 1]
    found = []
    for span in (1, max(2, round(math.sqrt(rows) / 2))):
        gaps = np.log(np.maximum(ordered[span:] - ordered[:-span], 1e-12)).mean(axis=0)
        error = math.sqrt((0.65 if span == 1 else 0.4 / span) / rows)
        found.append(_pooled(digamma(span) - digamma(rows + 1) - gaps, error))
    return max(found)


def uneven_spectrum(values: FloatArray) -> float:
    """Lines and bands, steady or moving: the mean log spectrum, over windows of every length."""
    found, length = [0.0], len(values)
    while length >= 16:
        window = np.kaiser(length, 7)
        frames = sliding_window_view(values.T, length, axis=1)[:, :: length // 3]
        power = np.abs(np.fft.rfft(frames * window)[..., 2:-2]) ** 2
        logs = np.log(np.maximum(power / power.mean(axis=2, keepdims=True), 1e-18))
        bins = power.shape[2]
        # Neighbouring bins are dependent, so a frame's mean power rests on about half of them.
        expected = -np.euler_gamma + math.log(bins / 2) - digamma(bins / 2)
        error = 0.55 / math.sqrt(bins * (1 + (power.shape[1] - 1) * 0.8))
        found.append(_pooled((expected - logs.mean(axis=(1, 2))) / 2, error))
        length //= 2
    return max(found)


def spread_memory(values: FloatArray, most: float) -> float:
    """Values that follow from an earlier row through many weights, each too small to see.

    No value falls short by more than `most`.
    """
    rows, count = values.shape
    clipped = np.clip(values, -2.5, 2.5)
    clipped /= clipped.std(axis=0) + 1e-9
    found = [0.0]
    for lag in range(1, min(17, rows // 4) if count > 2 else 0):
        pairs = rows - lag
        squares = np.sum((clipped[lag:].T @ clipped[:-lag]) ** 2, axis=1) / pairs
        stands_out = chdtrc(count, squares) < 1e-6 / count
        if chdtrc(count**2, squares.sum()) < 1e-6:
            stands_out[:] = True
        explained = (squares - count) / pairs
        explained += (
            (_SIGNIFICANT - 1) * np.sqrt(2 * count + 4 * np.maximum(squares - count, 0)) / pairs
        )
        nats = -np.log(np.clip(1 - explained, 1e-9, 1)) / 2
        found.append(float(np.mean(stands_out * np.minimum(nats, most))))
    return max(found)


def has_ramps(values: FloatArray) -> bool:
    """Whether a column's correlation turns steadily with time, as that of a sum of chirps does."""
    rows, count = values.shape
    for lag in (1, 2, 3, 5, 8):
        products = np.clip(values[lag:] * values[:-lag], -4, 4)
        power = np.abs(np.fft.rfft(products - products.mean(axis=0), 2 * rows, axis=0)[4:]) ** 2
        power /= rows * products.var(axis=0) + 1e-9
        if power.max() > max(math.log(5 * rows * count) + 9, 0.004 * rows):
            return True
    return False


def crowding(points: FloatArray, apart: int = 0, mirrored: bool = False) -> tuple[float, float]:
    """Repeats, clusters and curves, from each point's nearest neighbours.

    For Gaussian points, the probability of the ball that reaches the k-th neighbour has a beta
    distribution in any dimension. Smaller balls measure the divergence from the Gaussian.

    Args:
        points: (groups, rows, dimensions), white within each group.
        apart: rows this close in time are not neighbours.
        mirrored: points that run backwards are neighbours too.

    Returns:
        The shortfall, and the share of the dimensions that the points do not fill.
    """
    groups, rows, size = points.shape
    if rows < 2 * apart + 4 * _NEIGHBOURS:
        return 0.0, 0.0
    queries = max(min(_QUERIES, _MOST_DISTANCES // rows) // groups, 4)
    asked = np.linspace(0, rows - 1, min(queries, rows)).astype(int)
    norms = np.sum(points**2, axis=2)
    overlap = points[:, asked] @ points.swapaxes(1, 2)
    if mirrored:
        np.maximum(overlap, points[:, asked, ::-1] @ points.swapaxes(1, 2), out=overlap)
    overlap -= norms[:, None] / 2
    near = np.clip(np.add.outer(asked, np.arange(-apart, apart + 1)), 0, rows - 1)
    overlap[:, np.arange(len(asked))[:, None], near] = -np.inf
    nearest = []
    for _ in range(_NEIGHBOURS):
        where = overlap.argmax(axis=2)[..., None]
        nearest.append(np.take_along_axis(overlap, where, axis=2)[..., 0])
        np.put_along_axis(overlap, where, -np.inf, axis=2)
    distances = np.maximum(norms[:, asked] - 2 * np.array([nearest[0], nearest[-1]]), 1e-12)
    masses = np.log(np.maximum(chndtr(distances, size, norms[:, asked]), 1e-300))
    others = (rows - np.ptp(near, axis=1) - 1) * (1 + mirrored)
    ranks = np.array([1, _NEIGHBOURS])
    shortfalls = digamma(ranks) - np.mean(masses + digamma(others + 1), axis=(1, 2))
    # Neighbours share their distances, and points that overlap in time share their values.
    dependence = 1 + len(asked) / rows * (1 + apart * mirrored)
    errors = 1.15 * np.sqrt(polygamma(1, ranks) * dependence / masses[0].size)
    shortfall = max(map(_beyond_chance, shortfalls, errors))
    growth = _beyond_chance(shortfalls[0] - shortfalls[1], errors[0]) if shortfall else 0.0
    return shortfall / size, growth / (growth + digamma(_NEIGHBOURS) - digamma(1))
