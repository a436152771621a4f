"""Long FFTs in single precision, as two rounds of short ones (Bailey's four-step method).

scipy uses vector instructions only across transforms, so many short ones are over twice as fast.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from .._kernels import rotation
from .._types import ComplexArray

# Below these the second call costs more than it saves, and above them the twiddles are too large.
_SPLIT_SIZES = range(4096, (1 << 20) + 1)


def long_fft(samples: ComplexArray, size: int) -> ComplexArray:
    """The DFT along the last axis, padded with zeros to `size`, as complex64."""
    if samples.shape[-1] == size:
        return _transform(samples.astype(np.complex64, copy=False), -1)
    padded = np.empty((*samples.shape[:-1], size), np.complex64)
    padded[..., : samples.shape[-1]], padded[..., samples.shape[-1] :] = samples, 0
    return _transform(padded, -1, overwrite=True)


def long_ifft(spectrum: ComplexArray) -> ComplexArray:
    """The inverse of `long_fft` times the size. It may overwrite `spectrum`."""
    return _transform(spectrum.astype(np.complex64, copy=False), 1, overwrite=True)


def _transform(values: ComplexArray, sign: int, *, overwrite: bool = False) -> ComplexArray:
    dft, norm = (scipy.fft.fft, "backward") if sign < 0 else (scipy.fft.ifft, "forward")
    if values.shape[-1] not in _SPLIT_SIZES:
        return dft(values, norm=norm, overwrite_x=overwrite)
    twiddles = _twiddles(values.shape[-1], sign)
    table = values.reshape(*values.shape[:-1], *twiddles.shape)
    table = dft(table, axis=-2, norm=norm, overwrite_x=overwrite)
    table *= twiddles
    return dft(table.swapaxes(-1, -2), axis=-2, norm=norm).reshape(values.shape)


@lru_cache(maxsize=16)
def _twiddles(size: int, sign: int) -> ComplexArray:
    rows = next(n for n in range(math.isqrt(size), 0, -1) if size % n == 0)
    return rotation(np.outer(np.arange(rows), np.arange(size // rows) * (sign / size)))
