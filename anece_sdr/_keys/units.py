"""Readings in decibels or as powers, taken back to amplitudes, where the noise is even.

In decibels each deep fade is a burst of noise, which spreads over all columns once they are mixed.
"""

from enum import IntEnum

import numpy as np

from .._types import ComplexArray

_MOST_DECIBELS = 900
_WIDEST_DB = 150
_FADING_DB = (4, 30)  # from the 10th to the 90th percentile; Rayleigh fading spans 13.4 dB
# How much further the 90th percentile lies from the median than the 10th, as a share of their span.
# For Rayleigh fading that is −0.22 in decibels, 0.15 as amplitudes and 0.46 as powers.
_DECIBEL_SKEW, _POWER_SKEW = -0.1, 0.35


class Unit(IntEnum):
    AS_GIVEN = 0
    DECIBELS = 1
    POWER = 2


def _shape(values: ComplexArray) -> tuple[float, float]:
    """The skew and the span of the entries that change."""
    low, middle, high = np.quantile(values.real, [0.1, 0.5, 0.9], axis=0)
    if not (changes := high > low).any():
        return 0.0, 0.0
    span = (high - low)[changes]
    return float(np.mean((high + low - 2 * middle)[changes] / span)), float(np.median(span))


def guess_unit(values: ComplexArray) -> Unit:
    """From the shape of the fading. A wrong guess costs key, but no secrecy."""
    if values.imag.any():
        return Unit.AS_GIVEN
    skew, span = _shape(values)
    if skew < _DECIBEL_SKEW and _FADING_DB[0] < span < _FADING_DB[1]:
        return Unit.DECIBELS
    return Unit.POWER if skew > _POWER_SKEW and values.real.min() >= 0 else Unit.AS_GIVEN


def may_be_decibels(values: ComplexArray) -> bool:
    """Fading in decibels never leans upwards, as amplitudes and powers do."""
    return 1 < float(np.ptp(values.real)) < _WIDEST_DB and _shape(values)[0] < -_DECIBEL_SKEW


def amplitudes(values: ComplexArray, unit: Unit) -> ComplexArray:
    if unit == Unit.DECIBELS:
        return 10 ** (np.clip(values.real, -_MOST_DECIBELS, _MOST_DECIBELS) / 20) + 0j
    return np.sqrt(np.abs(values)) + 0j if unit == Unit.POWER else values
