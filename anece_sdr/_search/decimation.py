"""Band-pass filtering and decimation as one matrix product."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels import fir_matrix, real_matrix, slide
from .._types import ComplexArray, FloatArray
from .._waveform import rotation


def polyphase_kernel(taps: FloatArray, factor: int, frequency: float) -> FloatArray:
    """Low-pass `taps`, moved to `frequency` in cycles per sample, in the form `decimate` takes.

    It acts on I and Q as real numbers, which is faster for such narrow matrices.
    The taps must span `factor` times a power of two.
    """
    tuned = taps * rotation(-frequency * np.arange(len(taps)))
    return real_matrix(tuned.reshape(-1, factor).T)


def _real_rows(samples: NDArray[Any]) -> NDArray[Any]:
    return samples.view(np.float32) if samples.dtype == np.complex64 else samples


def decimate(samples: NDArray[Any], kernel: FloatArray) -> ComplexArray:
    """Output m is the taps' product with samples[m·factor:], wherever they fit whole.

    `samples` is (channels, a multiple of the factor), complex64, or twice as wide with I and Q in
    turn. The band is not moved to DC: it lands where decimation folds it.
    """
    phases, rows = kernel.shape[1] // 2, _real_rows(samples)
    parts = np.empty((len(rows), rows.shape[1] // len(kernel), 2 * phases), np.float32)
    for row, into in zip(rows, parts, strict=True):
        slide(row, len(kernel), kernel, into)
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

    def __init__(self, frequency: float, eighths: int = 0) -> None:
        """The output is moved up by `eighths` of its own band."""
        times = np.arange(self.ROW + 1) - self.ROW / 2
        self.taps = np.sinc(times / 2) * np.kaiser(len(times), 4.5) / 2
        self._kernel = fir_matrix(self.taps * rotation(-frequency * times), self.ROW, 2)
        self._kernel.view(np.complex64)[:] *= rotation(eighths * np.arange(self.ROW // 2) / 8)

    def __call__(self, samples: NDArray[Any]) -> ComplexArray:
        """`samples` is as for `decimate`, in whole rows; its last row only completes."""
        rows, hop = _real_rows(samples), 2 * self.ROW
        output = np.empty((len(rows), rows.shape[1] // hop - 1, self.ROW), np.float32)
        for row, into in zip(rows, output, strict=True):
            slide(row, hop, self._kernel, into)
        return output.view(np.complex64).reshape(len(rows), -1)
