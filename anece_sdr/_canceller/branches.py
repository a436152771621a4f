"""The functions of the transmitted samples that a canceller filters and sums."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._types import ComplexArray
from .samples import power

# How far a branch looks to either side of its own sample.
REACH = 1

LINEAR = "x"
IMAGE = "conj(x)"
# Fitted and then dropped: x times a ramp that is zero where the fit is to hold.
DRIFT = "drift"

# Each takes x[n], |x[n]|² and x with REACH more samples at both ends. The keys, which are in saved
# files, name the leading term. The lower ones (Laguerre polynomials) take out what Gaussian noise
# shares between orders, so that a distortion term is never chosen to stand in for a linear one.
FORMULAS: dict[str, Callable[[ComplexArray, np.ndarray, ComplexArray], np.ndarray]] = {
    LINEAR: lambda x, p, wide: x,
    IMAGE: lambda x, p, wide: x.conj(),
    "x|x|^2": lambda x, p, wide: x * (p - 2),
    "x|x|^4": lambda x, p, wide: x * ((p - 6) * p + 6),
    "x|x|^6": lambda x, p, wide: x * (((p - 12) * p + 36) * p - 24),
    "x|x[n-1]|^2": lambda x, p, wide: x * (power(wide[:-2]) - 1),
    "x|x[n+1]|^2": lambda x, p, wide: x * (power(wide[2:]) - 1),
    "conj(x)|x|^2": lambda x, p, wide: x.conj() * (p - 2),
    "x^3": lambda x, p, wide: x * x * x,
    "conj(x)^3": lambda x, p, wide: (x * x * x).conj(),
    "|x|^2": lambda x, p, wide: p,
    "x^2": lambda x, p, wide: x * x,
}
# The same for those that are x, or its conjugate, times a cubic in |x|², with the constant first.
CUBICS = {
    LINEAR: (1, 0, 0, 0),
    IMAGE: (1, 0, 0, 0),
    "x|x|^2": (-2, 1, 0, 0),
    "x|x|^4": (6, -6, 1, 0),
    "x|x|^6": (-24, 36, -12, 1),
    "conj(x)|x|^2": (-2, 1, 0, 0),
}


class Branch(NamedTuple):
    antenna: int
    kind: str


def branch_signals(
    wide: ComplexArray, branches: Sequence[Branch], ramp: np.ndarray | float = 0.0
) -> ComplexArray:
    """(branches, samples), from tx at unit power as (antennas, REACH + samples + REACH)."""
    x = wide[:, REACH:-REACH]
    is_linear = all(kind in (LINEAR, IMAGE, DRIFT) for _, kind in branches)
    envelope = x.real if is_linear else power(x)  # unused if linear
    signals = np.empty((len(branches), x.shape[1]), wide.dtype)
    for signal, (antenna, kind) in zip(signals, branches, strict=True):
        if kind == DRIFT:
            np.multiply(x[antenna], ramp, out=signal)
        else:
            signal[:] = FORMULAS[kind](x[antenna], envelope[antenna], wide[antenna])
    return signals
