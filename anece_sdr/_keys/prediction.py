"""What is left of each value once Eve has predicted it linearly from those before it."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import digamma

from .._types import ComplexArray, FloatArray, IntArray

_MOST_LAGS = 64
_MOST_ECHOES = 12
_SHORTEST_ECHO = 8
_STRETCHES = (64, 160, 512)


def _past(series: FloatArray, lags: int) -> FloatArray:
    """(rows, lags × columns), the latest first, with zeros before the start."""
    padded = np.r_[np.zeros((lags, series.shape[1])), series]
    windows = sliding_window_view(padded, lags + 1, axis=0)[..., -2::-1]
    return windows.swapaxes(1, 2).reshape(len(series), lags * series.shape[1])


def _useful_lags(pair: FloatArray, most: int) -> int:
    """How far back the columns of `pair` predict themselves, by Hannan and Quinn's rule."""
    width = pair.shape[1]
    joint = np.c_[_past(pair, most), pair][most:]
    gram = joint.T @ joint
    factor = np.linalg.cholesky(gram + (1e-6 + 1e-13 * gram.max()) * np.eye(len(gram)))
    left = np.cumsum(factor[-width:, ::-1] ** 2, axis=1)[:, ::-1][:, : most * width + 1 : width]
    fitted = width * np.arange(most + 1)
    rows = len(joint)
    cost = rows * np.log(left / (rows - fitted)).mean(axis=0) + 1.5 * fitted
    return int(cost.argmin())


def _regress(target: FloatArray, design: FloatArray, start: int) -> tuple[FloatArray, float]:
    """The residual at unit variance, and ln of its true variance without the bias of the fit."""
    design = np.c_[np.ones(len(target)), design]
    gram = design[start:].T @ design[start:]
    gram[np.diag_indices_from(gram)] *= 1 + 1e-12
    weights = np.linalg.solve(gram + 1e-9 * np.eye(len(gram)), design[start:].T @ target[start:])
    residual = target - design @ weights
    energy = max(float(residual[start:] @ residual[start:]), 1e-9)
    # The first rows have no past. They count for no more than the others.
    limit = 2 * math.sqrt(energy / (len(target) - start))
    residual[:start] = np.clip(residual[:start], -limit, limit) * np.linspace(0.5, 1, start)
    freedom = max(len(target) - start - design.shape[1], 1)
    return residual / max(residual.std(), 1e-9), math.log(energy / 2) - digamma(freedom / 2)


def own_past_log_variance(values: FloatArray, entry: IntArray) -> float:
    """The mean ln of the variance that is left by each entry's own past."""
    logs = []
    for each in np.unique(entry):
        pair = values[:, entry == each] - values[:, entry == each].mean(axis=0)
        lags = _useful_lags(pair, min(len(pair) // 5 // pair.shape[1], _MOST_LAGS))
        logs += [_regress(column, _past(pair, lags), lags)[1] for column in pair.T]
    return float(np.mean(logs))


def local_gain(values: FloatArray, entry: IntArray) -> float:
    """The nats for each value that Eve gains by fitting a new predictor to each stretch of time."""
    logs = [own_past_log_variance(values, entry)]
    for length in _STRETCHES:
        starts = np.linspace(0, len(values) - length, min(len(values) // length, 8)).astype(int)
        if len(values) > 1.5 * length:
            logs.append(
                sum(own_past_log_variance(values[k : k + length], entry) for k in starts)
                / len(starts)
            )
    return (logs[0] - min(logs)) / 2


def sparse_gain(shared: ComplexArray, random: np.random.Generator) -> float:
    """The nats for each value gained by predicting along the entries anew in each burst.

    A few paths whose delays or angles change fill all the tones, but hold only a few numbers.
    """
    bursts, entries = shared.shape
    if entries < 9:
        return 0.0
    rows = (shared - shared.mean(axis=0))[:: -(-bursts // 64), :256]
    rows = rows / (np.sqrt(np.mean(np.abs(rows) ** 2, axis=1, keepdims=True)) + 1e-100)
    # Order that lies this deep is mostly that of the noise.
    parts = [1, 1j] if rows.imag.any() else [1]
    rows = rows + 0.07 * random.standard_normal((*rows.shape, len(parts))) @ parts
    lags = min(entries // 3, 24)
    windows = sliding_window_view(rows, lags + 1, axis=1)
    past, present = windows[..., :-1], windows[..., -1]
    steady = np.linalg.lstsq(past.reshape(-1, lags), present.ravel(), rcond=None)[0]
    left_by_steady = np.sum(np.abs(present - past @ steady) ** 2, axis=1)
    left_by_own = np.abs(np.asarray(np.linalg.qr(windows, mode="r"))[:, -1, -1]) ** 2
    freedom = (present.shape[1] - np.array([0, lags])) * len(parts)
    by_chance = np.subtract(*digamma(freedom / 2))
    return float(np.log(left_by_steady / left_by_own).mean() - by_chance) / 2


def innovations(values: FloatArray, entry: IntArray, floor: float) -> tuple[FloatArray, FloatArray]:
    """Residuals (rows, columns) at unit variance, and ln of the variance (columns,) of each.

    A value is predicted from its own entry's past, from the earlier columns of its row, and from
    any value at any distance back that it echoes. `entry` is equal for a real and imaginary part.
    `floor` is the ln of a variance that is worth nothing.
    """
    rows, count = values.shape
    values = values - values.mean(axis=0)
    residuals, log_variance = np.zeros(values.shape), np.zeros(count)
    lags, has_memory = 0, False
    for column in range(count):
        pair = values[:, entry == entry[column]]
        if not column or entry[column] != entry[column - 1]:
            room = min(rows // 6, (rows - count) // 3) // pair.shape[1]
            lags = _useful_lags(pair, min(max(room, 1), _MOST_LAGS))
        past = _past(pair, lags)
        earlier = [values[:, :column]]
        if column and has_memory:
            earlier.append(residuals[:, :column])
            if 2 * column + past.shape[1] < rows / 2:
                earlier = [np.hstack(earlier)]
        fits = [_regress(values[:, column], np.c_[past, each], lags) for each in earlier]
        residuals[:, column], log_variance[column] = min(fits, key=lambda fit: fit[1])
        has_memory |= lags > 0
    return _without_echoes(residuals, log_variance, floor)


def _tamed(series: FloatArray) -> FloatArray:
    """At unit power again after clipping, so that two spikes do not pass for an echo."""
    clipped = np.clip(series, -1.5, 1.5)
    return clipped / (clipped.std(axis=-1, keepdims=True) + 1e-9)


def _shifted(series: FloatArray, lag: int) -> FloatArray:
    padding = np.zeros(len(series))
    return np.r_[padding, series, padding][len(series) - lag :][: len(series)]


def _without_echoes(
    residuals: FloatArray, log_variance: FloatArray, floor: float
) -> tuple[FloatArray, FloatArray]:
    """Take out delayed copies of any column, and reversed copies of earlier ones.

    An echo may be an exact copy in some rows, so the share that it explains counts nothing.
    """
    rows, count = residuals.shape
    size = 1 << (2 * rows - 1).bit_length()
    lags = np.fft.fftfreq(size, 1 / size).astype(int)
    sources = np.r_[residuals.T, residuals.T[:, ::-1]]
    spectra = np.fft.rfft(_tamed(sources), size).conj()
    before = np.c_[np.zeros(len(sources)), np.cumsum(_tamed(sources) ** 2, axis=1)]
    energy = before[:, np.clip(rows - lags, 0, rows)] - before[:, np.clip(-lags, 0, rows)]
    weight = (np.abs(lags) < rows - _SHORTEST_ECHO) / (energy + 1e-9)
    weight[:count, lags < 1] = 0
    threshold = 2 * math.log(2 * count**2 * rows) + 7
    result, log_variance = residuals.copy(), log_variance.copy()
    for column in range(count):
        echoes: list[FloatArray] = []
        known = slice(count + column)
        while len(echoes) < min(_MOST_ECHOES, rows // 8):
            overlap = np.fft.irfft(
                np.fft.rfft(_tamed(result[:, column]), size) * spectra[known], size
            )
            strength = overlap**2 * weight[known]
            source, lag = np.unravel_index(strength.argmax(), strength.shape)
            if strength[source, lag] < threshold:
                break
            echoes.append(_shifted(sources[source], lags[lag]))
            result[:, column], change = _regress(residuals[:, column], np.transpose(echoes), 0)
        if echoes:
            copied = 1 - math.exp(min(change, 0))
            log_variance[column] -= max(-change, copied * (log_variance[column] - floor), 0)
    return result, log_variance
