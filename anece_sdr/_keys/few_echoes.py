"""How many real numbers a comb's burst can hold, judged without its phases.

L echoes hold 2L, however many sub-bands see them. Magnitudes, and hops that are turned apart, then
follow from each other in a way that no linear prediction finds. But such a channel's powers stay
correlated, by about 1/L, between sub-bands at any distance.
"""

import math

import numpy as np

from .._types import ComplexArray, FloatArray
from .features import Layout, Phase

_FAR = 0.25  # of the comb's width; nearer sub-bands are alike in any room
_DENSE = 0.6  # echoes for each sub-band, below which the magnitudes may outnumber them
_FITTED = 0.3  # fewer than these, the profile that is fitted to one hop's phases finds
USABLE_SHARE = 0.8  # of the real numbers: the last ones hold little


def real_numbers(values: ComplexArray, layout: Layout) -> float:
    """In each of (bursts, entries); infinite where no limit shows, or the count sees it anyway."""
    comb = layout.comb
    if comb is None or layout.phase == Phase.ALL:
        return math.inf
    count = comb.hops * comb.at_once
    powers = np.abs(values.reshape(len(values), -1, count)) ** 2
    powers = (powers - powers.mean(axis=0)) / (powers.std(axis=0) + 1e-100)
    echoes = _by_far_subbands(powers)
    # The whole comb's power varies as that of so many equal echoes. A hop's phases show more.
    if layout.phase == Phase.NONE and (variance := powers.mean(axis=2).var()) > 1 / _DENSE / count:
        echoes = min(echoes, 1 / float(variance))
    if layout.phase != Phase.NONE and comb.hops == 1:
        echoes = max(echoes, _FITTED * count)
    return 2 * powers.shape[1] * max(echoes, 1.0)


def _by_far_subbands(powers: FloatArray) -> float:
    """The number of echoes, from (bursts, antenna pairs, sub-bands) at unit variance."""
    count = powers.shape[2]
    distances = np.arange(math.ceil(_FAR * count), count)
    products = np.array([np.mean(powers[..., d:] * powers[..., :-d], (1, 2)) for d in distances])
    correlations, weights = products.mean(axis=1), count - distances
    square = np.average(correlations**2, weights=weights)
    by_chance = np.average(products.var(axis=1), weights=weights) / len(powers)
    if square <= by_chance * (1.5 + 12 / len(distances)):  # few distances scatter more
        return math.inf
    # Over the distances they scatter as exponential ones do, and further beside a line of sight.
    floor = max(np.average(correlations, weights=weights), math.sqrt((square - by_chance) / 2))
    return 1 / float(floor) / (1 + 2 * math.sqrt(3 / len(powers)))  # less two standard errors


def crowding_nats(columns: int, numbers: float) -> float:
    """For each of so many values: the k-th is left with 1 − k/`numbers` of its variance."""
    return float(-np.log1p(-np.minimum(np.arange(columns) / numbers, 0.99)).mean() / 2)
