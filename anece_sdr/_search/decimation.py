"""Band-pass filtering and decimation as one matrix product."""

from itertools import product

import numpy as np
from scipy.linalg.blas import sgemm

from .._types import ComplexArray, FloatArray
from .._waveform import rotation

# OpenBLAS skips packing, and is far faster, below a million multiplications.
_SMALL_PRODUCT = 900_000


def polyphase_kernel(taps: FloatArray, factor: int, frequency: float) -> FloatArray:
    """Low-pass `taps`, moved to `frequency` in cycles per sample, in the form `decimate` takes.

    It acts on I and Q as real numbers, because BLAS has fast real kernels for narrow matrices.
    The taps must span `factor` times a power of two.
    """
    tuned = (taps * rotation(-frequency * np.arange(len(taps)))).reshape(-1, factor).T
    kernel = np.empty((factor, 2, tuned.shape[1]), np.complex64)
    kernel[:, 0], kernel[:, 1] = tuned, 1j * tuned
    return kernel.view(np.float32).reshape(2 * factor, -1)


def decimate(samples: ComplexArray, kernel: FloatArray) -> ComplexArray:
    """Output m is the taps' product with samples[m·factor:], wherever they fit whole.

    `samples` is (channels, a multiple of the factor), complex64. The band is not moved to DC:
    it lands where decimation folds it.
    """
    phases = kernel.shape[1] // 2
    rows = samples.view(np.float32).reshape(len(samples), -1, len(kernel))
    parts = np.empty((*rows.shape[:2], kernel.shape[1]), np.float32)
    step = max(1, _SMALL_PRODUCT // kernel.size)
    for channel, first in product(range(len(rows)), range(0, rows.shape[1], step)):
        piece = np.s_[channel, first : first + step]
        # SciPy's OpenBLAS, since numpy 1.26's runs without AVX on processors newer than itself.
        sgemm(1.0, kernel.T, rows[piece].T, c=parts[piece].T, overwrite_c=True)
    # Output m is the sum of part p of row m + p. Sums of whole shifted arrays are the fastest.
    terms, apart = parts.view(np.complex64).reshape(len(rows), -1), 1
    while apart < phases:
        shift = apart * (phases + 1)
        terms, apart = terms[:, :-shift] + terms[:, shift:], 2 * apart
    return terms[:, ::phases].copy()


class Halver:
    """Band-pass filtering and decimation by 2, where `decimate`'s matrices would be too narrow.

    Each row of `ROW` samples, with the next, gives half as many outputs.
    """

    ROW = 16

    def __init__(self, frequency: float) -> None:
        times = np.arange(self.ROW + 1) - self.ROW / 2
        self.taps = np.sinc(times / 2) * np.kaiser(len(times), 4.5) / 2
        tuned = self.taps * rotation(-frequency * times)
        shifted = [np.pad(tuned, (k, self.ROW - 1 - k)) for k in range(0, self.ROW, 2)]
        kernel = np.stack([np.transpose(shifted), 1j * np.transpose(shifted)], axis=1)
        kernel = np.ascontiguousarray(kernel, np.complex64).view(np.float32)
        self._kernels = kernel.reshape(2, 2 * self.ROW, -1)

    def __call__(self, samples: ComplexArray) -> ComplexArray:
        """`samples` is (channels, a multiple of `ROW`), complex64; its last row only completes."""
        rows = samples.view(np.float32).reshape(len(samples), -1, 2 * self.ROW)
        count, step = rows.shape[1] - 1, _SMALL_PRODUCT // self._kernels[0].size
        output = np.empty((len(rows), count, self.ROW), np.float32)
        for channel, first in product(range(len(rows)), range(0, count, step)):
            into = output[channel, first : first + step]
            for later, kernel in enumerate(self._kernels):
                piece = rows[channel, first + later :][: len(into)]
                sgemm(1.0, kernel.T, piece.T, beta=later, c=into.T, overwrite_c=True)
        return output.view(np.complex64).reshape(len(rows), -1)
