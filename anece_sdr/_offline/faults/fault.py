"""A fault of a recording, and the test for a receiver's noise on which several checks rest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from ..._types import ComplexArray, FloatArray

_LEAST_FLOOR = 1e-10  # of the mean power; rounding to float32 or to six digits leaves less


@dataclass(frozen=True)
class RecordingFault:
    """
    Attributes:
        kind: a fixed word, for programs.
        message: what is wrong and what to do, for people.
        problem: why a burst that it spoils has no estimate; "" if it spoils none.
        spoils: whether it spoils the burst that takes up these samples.
    """

    kind: str
    message: str
    problem: str = ""
    spoils: Callable[[range], bool] = lambda _: True


@cache
def _window(size: int) -> FloatArray:
    window = np.kaiser(size, 16)
    return window / np.linalg.norm(window)


def spectrum(samples: ComplexArray) -> ComplexArray:
    """Along the last axis, with leakage 120 dB down and the power of a sample in each bin."""
    return fft.fft(samples * _window(samples.shape[-1]))


def holds_noise(samples: ComplexArray) -> bool:
    """Whether (count,) samples have a floor above their rounding, and so cannot recur by chance."""
    if not np.isfinite(samples).all():
        return False
    levels = np.unique(np.concatenate([samples.real, samples.imag]))
    if len(levels) < 5:
        return False
    # The corner of a ramp is wideband too, but brief.
    count = min(max(len(samples) // 64, 1), 4)
    blocks = samples[: len(samples) // count * count].reshape(count, -1)
    power = np.abs(spectrum(blocks - blocks.mean(axis=1, keepdims=True))) ** 2
    step = float(np.diff(levels).min())
    least = np.maximum(_LEAST_FLOOR * power.mean(axis=1), 0.6 * step**2)
    return bool((np.quantile(power, 0.6, axis=1) > least).all())  # filters may empty half the band
