"""Bursts put back at their places in time, for the count only.

With the lost ones merely left out, every tone jumps at each gap, and a channel that Eve can predict
looks fresh. So the count is repeated with each gap filled by what the rest predicts.
"""

import math

import numpy as np
import scipy  # which loads its slow parts on first use
from numpy.lib.stride_tricks import sliding_window_view

from .._types import ComplexArray, IntArray
from .features import Phase

_LONGEST_GAP = 32
_MOST_LAGS = 48
_FITTED_VALUES = 4096
_ROUNDS = 4


def _error_filter(series: ComplexArray) -> ComplexArray:
    """The taps, oldest first, that leave what the past does not predict, for all entries alike."""
    rows = min(len(series), _FITTED_VALUES)
    part = series[:rows, :: -(-series.shape[1] * rows // _FITTED_VALUES)]
    most = min(rows // 6, _MOST_LAGS)
    # The latest of the past first, and then the value, so that each order's error can be read off.
    windows = np.roll(sliding_window_view(part, most + 1, axis=0)[..., ::-1], -1, axis=2)
    windows = windows.reshape(-1, most + 1)
    gram = windows.conj().T @ windows
    upper = np.linalg.cholesky(gram + (1e-10 * gram[0, 0].real + 1e-30) * np.eye(most + 1)).conj().T
    left = np.cumsum(np.abs(upper[::-1, -1]) ** 2)[::-1]
    lags = int(np.argmin(len(windows) * np.log(left) + 3 * np.arange(most + 1)))
    return np.r_[-np.linalg.solve(upper[:lags, :lags], upper[:lags, -1])[::-1], 1]


def fill_gaps(
    own: ComplexArray, places: IntArray, phase: Phase, random: np.random.Generator
) -> ComplexArray:
    """(bursts and gaps, entries), with a typical guess in each gap (Janssen's method).

    Args:
        places: (bursts,), each one's number among all that were sent.
    """
    steps = np.minimum(np.diff(places), _LONGEST_GAP + 1)
    steps = steps if steps.mean() <= 2 else np.minimum(steps, 2)
    known = np.r_[0, np.cumsum(steps)]
    if phase != Phase.ALL:
        own = own * np.exp(-1j * np.angle(own if phase == Phase.NONE else own[:, :1]))
    is_real = phase == Phase.NONE or not own.imag.any()
    mean, spread = own.mean(axis=0), own.std(axis=0) + 1e-100
    series = np.zeros((known[-1] + 1, own.shape[1]), complex)
    series[known] = (own - mean) / spread
    missing = np.setdiff1d(np.arange(len(series)), known)
    for _ in range(_ROUNDS):
        taps = _error_filter(series)
        shape = len(series) - len(taps) + 1, len(series)
        errors_of = scipy.sparse.diags(list(taps), list(range(len(taps))), shape, format="csc")
        errors, of_gaps = errors_of @ series, errors_of[:, missing]
        # A guess with no error of its own would pass for order. This keeps the entries' likeness.
        root = np.linalg.qr(np.ascontiguousarray(errors).view(float), mode="r")
        typical = random.standard_normal((len(errors), len(root))) @ root / math.sqrt(len(errors))
        normal = of_gaps.conj().T @ of_gaps + 1e-6 * scipy.sparse.identity(len(missing))
        change = of_gaps.conj().T @ (typical.view(complex) - errors)
        series[missing] += scipy.sparse.linalg.splu(scipy.sparse.csc_matrix(normal)).solve(change)
    filled = mean + spread * series
    if is_real:
        return np.clip(filled.real, own.real.min(axis=0), own.real.max(axis=0)) + 0j
    return filled
