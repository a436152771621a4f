"""When a burst reaches each antenna. A delay turns its tones as a channel would, but it also moves
the window's ramps, which no channel can."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import ComplexArray, FloatArray
from .._waveform import ToneBasis, rotation
from .finder import FoundBurst

_LEAST_SNR = 10.0  # for each tone
_MOST_TEMPLATE_VALUES = 1 << 22


class Lags(NamedTuple):
    """(antennas,): how late each has the burst, in samples. A faded one's variance is infinite."""

    samples: FloatArray
    variance: FloatArray


@lru_cache(maxsize=2)
def _templates(basis: ToneBasis, rate: float, count: int) -> tuple[ComplexArray, FloatArray]:
    """The tones, and the slope of their window over the window itself."""
    times = np.arange(count) * rate
    window = basis.window(times)
    slope = (basis.window(times + 0.25) - basis.window(times - 0.25)) * 2 * rate
    tones = (basis.at(times) * np.sqrt(rate)).astype(np.complex64)
    return tones, np.where(window > 1e-4, slope / np.maximum(window, 1e-4), 0).astype(np.float32)


def measure_lags(burst: FoundBurst, basis: ToneBasis, step: float = 0.0) -> Lags | None:
    """One Gauss-Newton step for each antenna: exact for small lags, and too low beyond a ramp.

    `step` is the distance between the converter's levels.
    """
    antennas, count = burst.samples.shape
    if antennas == 1 or burst.antenna_noise is None or basis.count * count > _MOST_TEMPLATE_VALUES:
        return None
    tones, slope = _templates(basis, burst.placement.rate, count)
    centred = burst.samples * rotation(-burst.placement.frequency * np.arange(count))
    amplitudes = centred @ tones.conj().T
    model = amplitudes @ tones
    # The slope is real and a carrier error imaginary, so that one is not taken for the other.
    pull = ((centred - model) * model.conj()).real @ slope
    weight = np.maximum((model.real**2 + model.imag**2) @ slope**2, 1e-30).astype(float)
    # Distortion counts as noise, but only in part: a lag adds to it too.
    noise = burst.antenna_noise + burst.added_noise / 3
    # Too little noise leaves rounding as a distortion, which does not average out.
    noise = np.where(burst.antenna_noise < 0.4 * step**2, noise + step**2 * count / 100, noise)
    is_clear = (np.abs(amplitudes) ** 2).mean(axis=1) > _LEAST_SNR * burst.antenna_noise
    return Lags(-pull / weight, np.where(is_clear, noise / 2 / weight, np.inf))
