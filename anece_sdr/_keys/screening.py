"""Which of one end's bursts are fit for a key, judged from that end's values alone."""

import math

import numpy as np

from .._types import BoolArray, ComplexArray, FloatArray
from .units import amplitudes, guess_unit

_WILD = 8.0
_FEWEST_BURSTS = 16
_REACHES = (2, 24)  # neighbours on each side: for slow fading, and for fast
_DEVIATIONS = 3.7  # a Gaussian passes this once in 5,000 bursts
_LONGER_TAIL = 1.5  # of the largest entry, against the mean of all
MOST_SPIKED = 0.15  # what is more common than this belongs to the channel


def is_heard(values: ComplexArray) -> BoolArray:
    """For each burst: finite, and not blank."""
    sizes = np.abs(values).max(axis=1)
    may_be_zero = values.shape[1] == 1 and not values.imag.any()
    return np.isfinite(sizes) & ((sizes > 0) | may_be_zero)


def screen(values: ComplexArray) -> tuple[BoolArray, BoolArray]:
    """The usable bursts, and those left out as spikes. The rest are blank or not finite."""
    sizes, heard = np.abs(values).max(axis=1), is_heard(values)
    usable = heard.copy()
    if (sizes[heard] > 0).any():
        usable &= sizes <= _WILD * np.quantile(sizes[heard & (sizes > 0)], 0.75)
    if usable.sum() >= _FEWEST_BURSTS:
        usable[usable] = ~_spikes(values[usable])
    return usable, heard & ~usable


def _spikes(values: ComplexArray) -> BoolArray:
    """Bursts far louder or fainter than their neighbours, as when a gain control jumps."""
    sizes = np.abs(amplitudes(values, guess_unit(values)))
    usual = np.quantile(sizes, 0.75, axis=0)
    if not usual.any():
        return np.zeros(len(values), bool)
    power = (sizes / np.maximum(usual, 1e-3 * usual.max())) ** 2
    # The cube root of a sum of powers is nearly Gaussian (Wilson and Hilferty).
    whole, largest = (_surprise(np.cbrt(each)) for each in (power.mean(axis=1), power.max(axis=1)))
    limit = _DEVIATIONS * (1 + 3 / math.sqrt(len(values)))  # a short run's spread is rough
    found = (np.abs(whole) > limit) | (largest > _LONGER_TAIL * limit)
    return found & (found.mean() <= MOST_SPIKED)


def _surprise(levels: FloatArray) -> FloatArray:
    """Each level less the median of its neighbours, in standard deviations."""

    def windows(values: FloatArray, reach: int) -> FloatArray:
        padded = np.pad(values, reach, "reflect")
        return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)

    def left(reach: int) -> FloatArray:
        return levels - np.median(np.delete(windows(levels, reach), reach, axis=1), axis=1)

    def spread(errors: FloatArray) -> float:
        return float(np.quantile(np.abs(errors), 0.8)) / 1.28

    errors = min(map(left, _REACHES), key=spread)
    # A stretch in which more moves is no run of spikes, and nor is the turn of a slow fade.
    nearby = np.median(windows(np.abs(errors), 16), axis=1)
    least = max(spread(errors), 0.2 * spread(levels - np.median(levels)))
    return errors / np.maximum(nearby, least) if least else 0 * errors
