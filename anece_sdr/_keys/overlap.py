"""What two of one user's links have in common, so that a group does not count it twice.

Two peers side by side have alike channels, and one burst's noise and gain enter both links. This
takes the top of the confidence interval of their Gaussian mutual information. As in the count of
entropy, what it finds counts twice, since a test seldom sees all of it.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc, digamma, ndtri

from .._types import ComplexArray, FloatArray
from .budget import SECURITY_BITS
from .features import Layout, Phase, average, real_columns, shared_part
from .planning import FEWEST_ROWS, MOST_COLUMNS
from .screening import screen
from .subbands import Comb

_DEVIATIONS = -float(ndtri(2.0**-SECURITY_BITS))
_BY_CHANCE = 1e-4
_PAST_ROWS = 4
_BLOCK_RATIO = 4


def overlap_bits(first: ComplexArray, second: ComplexArray, comb: Comb | None = None) -> int:
    """Of two links' (bursts, entries) at one user."""
    usable = screen(first)[0] & screen(second)[0]
    if usable.sum() < FEWEST_ROWS:
        return 0  # the links were good at different times, or give no key
    links, nats = (first[usable], second[usable]), 0.0
    has_entries = max(link.shape[1] for link in links) > 1
    between = Phase.BETWEEN_SUBBANDS if comb else Phase.BETWEEN_ENTRIES
    for phase in [Phase.ALL, Phase.NONE] + [between] * has_entries:
        layout = Layout(phase, comb=comb)
        x, y = (real_columns(shared_part(link, layout), layout) for link in links)
        for pair in _views(x, y):
            nats = max(nats, _most_nats(*pair, has_entries and phase == Phase.NONE))
    return math.ceil(nats / math.log(2))


def _views(x: FloatArray, y: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Slow fading shows only in averages, and a peer that follows another only after a delay."""
    block = 1
    while len(x) // block >= FEWEST_ROWS:
        one, other = _without_memory(*(_modes(average(each, block)) for each in (x, y)))
        if one.size and other.size:
            yield one, other
            if lag := _delay(one, other):
                yield one, np.roll(other, -lag, axis=0)
        block *= _BLOCK_RATIO


def _modes(columns: FloatArray) -> FloatArray:
    """Uncorrelated and of unit length, strongest first, and no more than a key can use."""
    modes, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return modes[:, sizes > 1e-9 * np.linalg.norm(columns)][:, :MOST_COLUMNS]


def _without_memory(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """One filter for all columns, which leaves what they share as it is."""
    windows = sliding_window_view(np.c_[x, y], _PAST_ROWS + 1, axis=0)
    rows = windows.reshape(-1, _PAST_ROWS + 1)
    weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
    new = windows[..., -1] - windows[..., :-1] @ weights
    return new[:, : x.shape[1]], new[:, x.shape[1] :]


def _delay(x: FloatArray, y: FloatArray) -> int:
    """By how many rows `y` repeats `x`, if it clearly does."""
    one, other = (np.fft.rfft(_modes(each), axis=0) for each in (x, y))
    alike = sum(
        np.sum(np.fft.irfft(column.conj()[:, np.newaxis] * other, len(x), axis=0) ** 2, axis=1)
        for column in one.T
    )
    lag = int(np.argmax(np.asarray(alike)[1:])) + 1
    chance = chdtrc(one.shape[1] * other.shape[1], len(x) * np.asarray(alike)[lag])
    return lag if chance * len(x) < 100 * _BY_CHANCE else 0


def _most_nats(x: FloatArray, y: FloatArray, hides_phases: bool) -> float:
    """From Wilks's statistic, which is nearly a χ² whose noncentrality is twice the information.

    Args:
        hides_phases: these are magnitudes, and the key may use the phases between them too.
    """
    rows, fewer = len(x), min(x.shape[1], y.shape[1])
    one, other = (_modes(each[:, : rows // 3]) for each in (x, y))
    counts = one.shape[1], other.shape[1]
    alike = np.linalg.svd(one.T @ other, compute_uv=False)
    whole = (rows - 1 - np.arange(counts[0])) / 2
    by_chance = np.sum(digamma(whole) - digamma(whole - counts[1] / 2))
    found, degrees = -np.log(np.maximum(1 - alike**2, 1e-12)).sum(), counts[0] * counts[1]
    statistic, excess = degrees * found / by_chance, max(found - by_chance, 0)
    # The root of a noncentral χ² is nearly Gaussian, with a variance from a half to one.
    most = math.inf
    for _ in range(2):
        deviation = math.sqrt(1 - degrees / (degrees + most) / 2)
        most = max((math.sqrt(statistic) + _DEVIATIONS * deviation) ** 2 - degrees + 1, 0)
    nats = rows * (most * by_chance / degrees + excess) / 2
    if hides_phases and chdtrc(degrees, statistic) < _BY_CHANCE:
        # Magnitudes correlate about as the square of what their channels do.
        each = math.sqrt(-math.expm1(-excess / len(alike)))
        nats -= rows * len(alike) * math.log(max(1 - each, 1e-12))
    return float(nats) * fewer / len(alike)  # the modes that were left out may share as much
