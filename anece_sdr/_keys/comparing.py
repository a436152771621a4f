"""What two logs of one link show when they are laid side by side.

Only sizes are compared, since the ends may share no phase. No party calls this: it needs both logs.
"""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import scipy  # which loads its slow parts on first use
from scipy import fft

from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from .features import blur
from .screening import MOST_SPIKED
from .units import Unit, amplitudes, guess_unit

_MOST_ENTRIES = 64
_MOST_MODES = 6
_MOST_AXES = 4
_ORDER_BURSTS = 256
_CLEARLY_LESS = 0.7
_CORRELATIONS = (0.0, 0.8, 0.98)  # what two readings of one burst may have; 0 is for a spike
_FEWEST_LAGS, _MOST_LAGS = 16, 100
_MOST_LOG_ODDS = 5.0  # from one burst, so that a chance likeness proves nothing
_SURE_LOG_ODDS = 7.0  # beyond the number of places and lags that are tried
_DEVIATIONS = 8  # median deviations; for one Gaussian entry that is 3.9 standard ones
_LEAST_RATIO = 6  # to the usual misfit; anything less is cheaper to reconcile than to leave out
_BY_CHANCE = 0.002  # the share of clean bursts that may just pass that
_LEAST_MISFIT = 0.05  # of the channel's spread


def _sizes(values: ComplexArray, unit: Unit) -> FloatArray:
    """Of finite (bursts, entries): each entry's size, about 0 ± 1 whatever its unit and gain."""
    sizes = np.abs(values) if values.imag.any() else amplitudes(values, unit).real
    low, middle, high = np.quantile(sizes, [0.16, 0.5, 0.84], axis=0)
    return (sizes - middle) / np.where(high > low, (high - low) / 2, np.inf)


def standard_sizes(values: ComplexArray) -> FloatArray:
    """The same with spikes clipped, and 0 in a bad burst."""
    sizes, finite = np.zeros(values.shape), np.isfinite(values).all(axis=1)
    if finite.any():
        sizes[finite] = np.clip(_sizes(values[finite], guess_unit(values[finite])), -3, 3)
    return sizes


def some_entries(values: ComplexArray) -> ComplexArray:
    return values[:, :: -(-values.shape[1] // _MOST_ENTRIES)]


def mismatch(first: FloatArray, second: FloatArray) -> float:
    """Between `standard_sizes` of equal shape, in the typical burst."""
    return float(np.median(np.mean((first - second) ** 2, axis=1)))


def is_clearly_less(one: float, another: float) -> bool:
    return one < _CLEARLY_LESS * another


def entry_orders(first: tuple[int, ...], second: tuple[int, ...]) -> list[IntArray]:
    """Each way in which the second's entries may line up with the first's, given a burst's shapes.

    The likeliest comes first. Each end lists its own antennas first, so axes may be swapped, also
    inside a flattened row.
    """
    count = math.prod(first)
    first, second = (tuple(n for n in shape if n > 1) for shape in (first, second))
    places = np.arange(count)
    if len(second) > _MOST_AXES or len(first) > _MOST_AXES:
        return [places] * (first == second)
    if len(second) > 1:
        turned = map(places.reshape(second).transpose, permutations(range(len(second))))
        return [each.ravel() for each in turned if len(first) < 2 or each.shape == first]
    if len(first) > 1:
        return [order.argsort() for order in entry_orders(second, first)]
    widths = [width for width in range(2, min(count, _MOST_ENTRIES)) if count % width == 0]
    return [places, *(places.reshape(-1, width).T.ravel() for width in widths)]


def best_order(first: ComplexArray, second: ComplexArray, orders: list[IntArray]) -> int:
    """Which of `orders` fits. It is the first, unless another is clearly better."""
    if len(orders) == 1:
        return 0
    x, y = (standard_sizes(each[:_ORDER_BURSTS]) for each in (first, second))
    misfits = [mismatch(x, y[:, order]) for order in orders]
    return int(np.argmin(misfits)) if is_clearly_less(min(misfits), misfits[0]) else 0


def changes(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From `standard_sizes`, a few columns at unit variance that are new in each burst."""
    if np.sum(first[1:] * first[:-1]) > 0.5 * np.sum(first**2):
        first, second = (np.diff(each, axis=0, prepend=each[:1]) for each in (first, second))
    powers, directions = np.linalg.eigh(first.T @ first)
    modes = directions[:, powers >= 0.05 * powers[-1]][:, -_MOST_MODES:]
    x, y = (each @ modes - np.mean(each @ modes, axis=0) for each in (first, second))
    return x / (x.std(axis=0) + 1e-9), y / (y.std(axis=0) + 1e-9)


def likeliest_lag(first: FloatArray, second: FloatArray) -> int:
    """How many rows later the second repeats the first."""
    size = fft.next_fast_len(len(first) + len(second), real=True)
    spectrum = np.sum(fft.rfft(first, size, axis=0).conj() * fft.rfft(second, size, axis=0), axis=1)
    lag = int(fft.irfft(spectrum, size).argmax())
    return lag if lag < len(second) else lag - size


@dataclass(frozen=True)
class Slip:
    """From about `burst` on the rows do not match; later, row t matches the second's t + `lag`."""

    burst: int
    lag: int

    def __str__(self) -> str:
        end, count = "second" if self.lag < 0 else "first", abs(self.lag)
        where = f"fall out of step near burst {self.burst}" if self.burst else "start out of step"
        return f"the two ends {where}: the {end} lacks {count} or more that the other has"


def _log_odds(x: FloatArray, y: FloatArray) -> FloatArray:
    """For each row: that these are two readings of one burst, against unrelated ones."""
    x, y = np.clip(x, -3, 3), np.clip(y, -3, 3)
    odds = sum(
        np.exp((y**2 - (y - rho * x) ** 2 / (1 - rho**2)) / 2) / math.sqrt(1 - rho**2)
        for rho in _CORRELATIONS
    )
    return np.minimum(np.log(odds / len(_CORRELATIONS)).sum(axis=1), _MOST_LOG_ODDS)


def find_slip(first: ComplexArray, second: ComplexArray) -> Slip | None:
    """The first stretch of bursts that matches the other end's only when it is shifted."""
    x, y = changes(*(standard_sizes(some_entries(each)) for each in (first, second)))
    count = min(len(x), len(y))
    in_step = _log_odds(x[:count], y[:count])
    doubtful = np.flatnonzero(scipy.ndimage.uniform_filter1d(in_step, 5) < 0.3)
    reach = min(_FEWEST_LAGS + abs(len(x) - len(y)), _MOST_LAGS)
    lags = {*range(-reach, reach + 1), likeliest_lag(x, y)} - {0}
    sure, found = math.log(count * len(lags)) + _SURE_LOG_ODDS, []
    for lag in lags:
        rows = doubtful[(doubtful + lag >= 0) & (doubtful + lag < len(y))]
        gain = np.full(count, -1.0)
        gain[rows] = _log_odds(x[rows], y[rows + lag]) - np.maximum(in_step[rows], 0)
        total = np.cumsum(np.r_[0, gain])
        if (is_sure := total - np.minimum.accumulate(total) > sure).any():
            found.append((int(is_sure.argmax()), abs(lag), lag))
    if not found:
        return None
    seen_by, _, lag = min(found)
    return Slip(int(np.cumsum(np.r_[0, in_step[:seen_by]]).argmax()), lag)


def misfits(first: ComplexArray, second: ComplexArray) -> BoolArray:
    """Of finite bursts, the few in which the ends' sizes differ far more than in the rest."""
    # Without the blur, coarse readings that differ by one step would stand out.
    random = np.random.default_rng(0)
    ends = [blur(each, random) for each in (first, second)]
    unit = guess_unit(np.hstack(ends))
    x, y = (np.clip(_sizes(each, unit), -1e3, 1e3) for each in ends)
    # Noise may grow with the level, so each burst is judged among those of a like level.
    by_level = np.argsort(np.minimum(x.mean(axis=1), y.mean(axis=1)))
    x, y = x[by_level], y[by_level]
    width = min(len(x) // 3, 201) | 1
    error, found = x - y, np.zeros(len(x), bool)
    for _ in range(3):
        size = np.sqrt(np.mean(error**2, axis=1))
        usual = scipy.ndimage.median_filter(size, width, mode="mirror")
        scatter = scipy.ndimage.median_filter(np.abs(size - usual), width, mode="mirror")
        limit = np.maximum(usual + _DEVIATIONS * scatter, _LEAST_RATIO * usual).clip(_LEAST_MISFIT)
        found = size > limit
        own, other = (each - each[~found].mean(axis=0) for each in (x, y))
        error = own - other * own[~found].std(axis=0) / (other[~found].std(axis=0) + 1e-9)
    is_chance = found.sum() <= 1 + _BY_CHANCE * len(found) and (size < 2 * limit).all()
    return found[by_level.argsort()] & (found.mean() <= MOST_SPIKED and not is_chance)
