"""Tests for motion that never forgets: steady tones, fixed rotations and chirps.

Without the phase, K tones become K² weak lines, which no linear predictor of this length resolves.
But fresh fading forgets its past, and they do not. `recurs`, `ramps` and `rotates` show only that
such order is there, and not how deep it goes, so a channel that fails one is credited with nothing.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import chdtrc, gammaincc, log_ndtr

from .._types import ComplexArray, FloatArray

_LOG_ODDS = 6.0  # fresh fading passes each test all but once or twice in a thousand
_SIGNIFICANT = 3.5
_SLOW_CORRELATION = 0.5  # of successive powers; fading that fills half the band evenly has 0.41
_SHORT_LAGS = 8
_FAINT_MEMORY = 0.05  # summed over the lags; it would take 0.04 bits from a value
_FEWEST_PAIRS = 8
_SHORTEST_STRETCH = 128
_MOST_MODES = 16
_MOST_PRODUCTS = 1 << 20
_WEAKEST_MODE = 1e-4
_SWEEP_ROWS = (256, 1024, 4096)
_RATE_STEP = 1.5  # from one rate to the next, the phase at either end moves by 3/8 of a turn
_MOST_RATES = 384
_SWEEP_POINTS = 1 << 20
_BEAM_POINTS = 1 << 14
_ROTATION_ROWS = 512


def outer_products(values: ComplexArray) -> FloatArray:
    """(bursts, modes²): h hᴴ of the strongest modes, which no common phase changes."""
    most = min(_MOST_MODES, math.isqrt(_MOST_PRODUCTS // len(values)), len(values) // 4)
    values = values[:, :: -(-values.shape[1] // 256)]
    powers, directions = np.linalg.eigh(values.conj().T @ values)
    strong = np.flatnonzero(powers > _WEAKEST_MODE * powers[-1])[-most:][::-1]
    modes = values @ directions[:, strong] / np.sqrt(powers[strong])
    products = modes[:, :, None] * modes[:, None].conj()
    # The strongest modes' products come first, for the tests that can afford only a few.
    rank = np.maximum.outer(*[np.arange(len(strong))] * 2).ravel()
    return (products.real + products.imag).reshape(len(values), -1)[:, rank.argsort(kind="stable")]


def _standard(series: FloatArray) -> FloatArray:
    return (series - series.mean(axis=0)) / (series.std(axis=0) + 1e-100)


def without_short_memory(series: FloatArray) -> FloatArray:
    """Each column less what its last few values predict, where that pays, at unit variance."""
    most = min(_SHORT_LAGS, len(series) // 12)
    # Each value's past, the latest first, and then the value.
    windows = sliding_window_view(_standard(series).T, most + 1, axis=1)
    windows = np.roll(windows[..., ::-1], -1, axis=2)
    rows = windows.shape[1]
    factor = np.linalg.cholesky(windows.swapaxes(1, 2) @ windows + 1e-6 * np.eye(most + 1))
    left = np.cumsum(factor[:, -1, ::-1] ** 2, axis=1)[:, ::-1]
    lags = np.argmin(rows * np.log(left) + math.log(rows) * np.arange(most + 1), axis=1)
    explained = factor[:, -1, :-1] * (np.arange(most) < lags[:, None])
    weights = np.linalg.solve(factor[:, :-1, :-1].swapaxes(1, 2), explained[..., None])
    return _standard((windows[..., -1] - (windows[..., :-1] @ weights)[..., 0]).T)


def _lagged_sums(series: FloatArray) -> FloatArray:
    """Σₜ xₜ·xₜ₊ₗ for each lag l."""
    size = fft.next_fast_len(2 * len(series), real=True)
    power = np.sum(np.abs(fft.rfft(series, size, axis=0)) ** 2, axis=1)
    return fft.irfft(power, size)[: len(series)]


def _lagged_errors(series: FloatArray) -> FloatArray:
    """The standard error of each of `_lagged_sums`, if the rows are independent.

    It follows from the rows that meet at that lag, so loud stretches raise no alarm.
    """
    energy = np.sum(series**2, axis=1, keepdims=True)
    gram = series.T @ series if series.shape[1] < len(series) else series @ series.T
    alone = np.sum(energy**2)
    overlap = (np.sum(gram**2) - alone) / max(energy.sum() ** 2 - alone, 1e-9)
    return np.sqrt(np.maximum(overlap * _lagged_sums(energy), 1e-9))


def _short_memory(powers: FloatArray) -> tuple[FloatArray, bool]:
    """The correlations of (rows, columns) at short lags, and whether they are beyond chance."""
    powers = _standard(powers)
    lags = slice(1, min(_SHORT_LAGS, len(powers) // 12) + 1)
    sums, errors = _lagged_sums(powers)[lags], _lagged_errors(powers)[lags]
    is_sure = np.max(np.cumsum(sums) / np.sqrt(np.cumsum(errors**2))) >= _SIGNIFICANT
    return sums / powers.size, bool(is_sure)


def remembers(powers: FloatArray) -> bool:
    correlations, is_sure = _short_memory(powers)
    return is_sure and np.cumsum(correlations).max() > _FAINT_MEMORY


def empty_band(powers: FloatArray) -> float:
    """The share of the Doppler band that may be empty, given (rows, columns) without the phase.

    The powers' correlations add up to the mean square of the channel's spectrum, which therefore
    fills at least 1 / that of the band. Fading that fills under half of it is left to prediction:
    it leaves a gap in the powers' own spectrum too.
    """
    correlations, is_sure = _short_memory(powers)
    if correlations[0] > _SLOW_CORRELATION or not is_sure:
        return 0.0
    return min(1 - 1 / (1 + 2 * float(np.maximum(correlations, 0).sum())), 0.5)


def _recurrence_odds(series: FloatArray) -> FloatArray:
    """The ln of the odds that white rows stay correlated at long lags, for each size of the effect.

    The power of K tones has the correlation |r|² at each lag, where r is the tones' own. That is
    exponentially distributed over the lags, with a mean of about 1/K, however long the lag.
    """
    rows, series = len(series), series - series.mean(axis=0)
    lags = np.arange(1 + min(_SHORT_LAGS, rows // 16), rows - _FEWEST_PAIRS)
    error = _lagged_errors(series)[lags]
    scores, reach = _lagged_sums(series)[lags] / error, (rows - lags) / error
    reach /= reach.max()
    scores -= reach * (reach @ scores) / (reach @ reach)
    # A score is a unit Gaussian plus size × (Exp(1) − 1).
    sizes = np.maximum(np.outer(2.0 ** np.arange(-3, 2.5, 0.5), reach), 1e-3)
    shifted = scores + sizes - 1 / sizes
    odds = (shifted**2 + scores**2 - (scores + sizes) ** 2) / 2 + log_ndtr(shifted)
    return np.sum(odds + np.log(math.sqrt(2 * math.pi) / sizes), axis=1)


def recurs(series: FloatArray) -> bool:
    """Whether white (rows, columns) recur, throughout or, as tones that drift do, in stretches."""
    cuts = [1] + [cut for cut in (4, 16) if len(series) >= cut * _SHORTEST_STRETCH]
    odds = [np.sum([*map(_recurrence_odds, np.array_split(series, cut))], axis=0) for cut in cuts]
    return bool(np.max(odds) > _LOG_ODDS + math.log(len(cuts)))


def _chirp_chances(series: FloatArray, rows: int, rates: FloatArray) -> FloatArray:
    """For each rate: how often white rows would match one chirp as well as these match their best.

    This looks at the middle `rows`. A rate is in turns for each row squared.
    """
    size = fft.next_fast_len(3 * rows // 2)
    count = max(min(_SWEEP_POINTS // (len(rates) * size), rows // 8), 2)
    middle = series[(len(series) - rows) // 2 :][:rows, :count]
    left, strengths, _ = np.linalg.svd(middle, full_matrices=False)
    columns = left[:, strengths >= 0.05 * strengths[0]].T.astype(np.float32)
    turns = np.outer(rates, (np.arange(rows) - rows // 2) ** 2)
    angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    chirps = np.empty(angles.shape, np.complex64)
    chirps.real, chirps.imag = np.cos(angles), np.sin(angles)
    power = sum(np.abs(fft.fft(chirps * column, size)) ** 2 for column in columns)
    return gammaincc(len(columns), np.max(power, axis=1).astype(float)) * size


def _slow_sweep_chance(series: FloatArray, rows: int) -> float:
    """Of chirps that cross the band less than twice."""
    rates = np.arange(min(rows // 2, _MOST_RATES)) * _RATE_STEP / rows**2
    return float(_chirp_chances(series, rows, rates).min()) * len(rates)


def _fast_sweep_chance(series: FloatArray) -> float:
    """Of any chirp: every rate on a few rows, and then the best of them on twice as many."""
    rows, most = min(len(series), _SHORTEST_STRETCH), min(len(series), _SWEEP_ROWS[1])
    # In real rows, every rate has an alias below a quarter.
    rates = np.arange(0, 0.25, _RATE_STEP / rows**2)
    while rows < most:
        best = rates[_chirp_chances(series, rows, rates).argsort()[: _BEAM_POINTS // rows]]
        rows = min(2 * rows, most)
        rates = np.add.outer(best, (np.arange(4) - 1.5) * _RATE_STEP / rows**2).ravel()
    return float(_chirp_chances(series, rows, rates).min()) * rows**2 * 0.25 / _RATE_STEP


def ramps(series: FloatArray) -> bool:
    """Whether white (rows, columns) hold a chirp: a tone whose frequency changes steadily."""
    lengths = {len(series) if len(series) < 2 * each else each for each in _SWEEP_ROWS}
    chances = [_fast_sweep_chance(series), *(_slow_sweep_chance(series, n) for n in lengths)]
    return min(chances) * len(chances) < math.exp(-_LOG_ODDS)


def rotates(series: FloatArray) -> bool:
    """Whether rows that are alike are followed by rows that are alike, as any rotation leaves them.

    This needs no fit of the rotation, which has more unknowns than a short run has rows.
    """
    series = series[:_ROTATION_ROWS]
    series = series / (np.linalg.norm(series, axis=1, keepdims=True) + 1e-100)
    series = series - series.mean(axis=0)
    likeness = series @ series.T
    np.fill_diagonal(likeness, 0)
    dimensions = np.sum(series**2) ** 2 / max(np.sum(likeness**2), 1e-100)
    for lag in (1, 2, 3):
        earlier, later = likeness[:-lag, :-lag], likeness[lag:, lag:]
        share = np.sum(earlier * later) / max(np.sum(likeness**2), 1e-100)
        chance = chdtrc(dimensions**2, max(dimensions**2 + share * len(series) * dimensions, 0))
        # Sample correlations between d dimensions have d² degrees of freedom.
        if share > 0.02 and chance < 1e-8:
            return True
    return False
