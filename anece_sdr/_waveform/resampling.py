"""Samples on another radio's clock."""

import numpy as np
import scipy.fft

from .._types import ComplexArray


def resampled(samples: ComplexArray, first: float, step: float, count: int) -> ComplexArray:
    """The band-limited signal at `first` + n·`step`, which leaves white noise white.

    It is periodic beyond the samples' ends.
    """
    from scipy.signal import czt  # slow to load

    size = scipy.fft.next_fast_len(samples.shape[1] + 2)
    spectrum = scipy.fft.fftshift(scipy.fft.fft(samples, size), axes=1) / size
    turn = 2j * np.pi / size
    values = czt(spectrum, count, np.exp(turn * step), np.exp(-turn * first))
    return values * np.exp(-turn * (size // 2) * (first + step * np.arange(count)))
