"""When a burst reaches each antenna. A delay turns its tones as a channel would, but it also moves
the window's ramps, which no channel can."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, ToneBasis
from .finder import FoundBurst

_LEAST_SNR = 10.0  # for each tone
_SOFT_BELOW = 0.2  # of the window
_MOST_TEMPLATE_VALUES = 1 << 22


class Lags(NamedTuple):
    """(antennas,): how late each has the burst, in samples. A faded one's variance is infinite."""

    samples: FloatArray
    variance: FloatArray


@lru_cache(maxsize=2)
def _templates(
    basis: ToneBasis, rate: float, count: int
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """The tones, the slope of their window over the window itself, and that with soft ends.

    The slope jumps at a burst's ends, which would let in strong signals from all over the band.
    """
    times = np.arange(count) * rate
    tones = (basis.at(times) * np.sqrt(rate)).astype(np.complex64)
    slope = basis.relative_slope(times) * rate
    softening = np.sin(np.pi / 2 * np.minimum(basis.window(times) / _SOFT_BELOW, 1)) ** 2
    return tones, slope.astype(np.float32), (slope * softening).astype(np.float32)


def measure_lags(burst: FoundBurst, pilots: PilotSet, step: float = 0.0) -> Lags | None:
    """One Gauss-Newton step for each antenna: exact for small lags, and too low beyond a ramp.

    `step` is the distance between the converter's levels.
    """
    (antennas, count), basis = burst.samples.shape, pilots.one_subband.basis
    if antennas == 1 or burst.antenna_noise is None or basis.count * count > _MOST_TEMPLATE_VALUES:
        return None
    tones, slope, soft = _templates(basis, burst.placement.rate, count)
    amplitudes = burst.project(pilots, tones).reshape(-1, antennas, basis.count)
    if len(amplitudes) == 1:
        model = amplitudes[0] @ tones
    else:
        carriers = pilots.carriers(burst.placement, 0, count)
        model = sum(
            carriers.mix(each) * tone for each, tone in zip(amplitudes.T, tones, strict=True)
        )
    # The slope is real and a carrier error imaginary, so that one is not taken for the other.
    pull = ((burst.centred - model) * model.conj()).real @ soft
    power = model.real**2 + model.imag**2
    weight, spread = (np.maximum(power @ (soft * by), 1e-30).astype(float) for by in (slope, soft))
    # Distortion counts as noise, but only in part: a lag adds to it too.
    noise = burst.antenna_noise + burst.added_noise / 3
    # Too little noise leaves rounding as a distortion, which does not average out.
    noise = np.where(burst.antenna_noise < 0.4 * step**2, noise + step**2 * count / 100, noise)
    is_clear = (np.abs(amplitudes) ** 2).mean(axis=(0, 2)) > _LEAST_SNR * burst.antenna_noise
    return Lags(-pull / weight, np.where(is_clear, noise / 2 * spread / weight**2, np.inf))
