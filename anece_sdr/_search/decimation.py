"""Band-pass filtering and decimation in one step."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._kernels import Decimator, fir_matrix, real_rows, slide
from .._types import ComplexArray, FloatArray
from .._waveform import rotation


def band_decimator(taps: FloatArray, factor: int, frequency: float) -> Decimator:
    """With low-pass `taps` moved to `frequency`, in cycles per sample.

    The band is not moved to DC: it lands where decimation folds it.
    """
    return Decimator(taps * rotation(-frequency * np.arange(len(taps))), factor)


def split_bands(
    samples: ComplexArray, taps: FloatArray, factor: int, frequencies: FloatArray
) -> ComplexArray:
    """(frequencies × antennas, count): what a `band_decimator` gives at each, moved to DC.

    One transform serves them all. Each has a phase of its own, and nothing folds in from outside.
    """
    size = fft.next_fast_len(-(-samples.shape[1] // factor))
    spectrum, bins = fft.fft(samples, size * factor), np.fft.fftfreq(size, 1 / size).round()
    nearest = np.rint(frequencies * size * factor)
    bands = spectrum.take(np.add.outer(nearest, bins).astype(int), axis=1, mode="wrap")
    bands *= _response(taps.tobytes(), factor, size)
    count = (samples.shape[1] - len(taps)) // factor + 1
    turns = rotation(np.outer(nearest / size - frequencies * factor, np.arange(count)))
    return (
        (fft.ifft(bands, overwrite_x=True)[..., :count] * turns).swapaxes(0, 1).reshape(-1, count)
    )


@lru_cache(maxsize=4)
def _response(taps: bytes, factor: int, size: int) -> ComplexArray:
    bins = np.fft.fftfreq(size, 1 / size).round().astype(int)
    return (fft.fft(np.frombuffer(taps), size * factor)[bins].conj() / factor).astype(np.complex64)


class Halver:
    """Band-pass filtering and decimation by 2, where a `Decimator`'s sums would be too short.

    Each row of `ROW` samples, with the next, gives half as many outputs.
    """

    ROW = 16

    def __init__(self, frequency: float) -> None:
        times = np.arange(self.ROW + 1) - self.ROW / 2
        self.taps = np.sinc(times / 2) * np.kaiser(len(times), 4.5) / 2
        self._kernel = fir_matrix(self.taps * rotation(-frequency * times), self.ROW, 2)

    def __call__(self, samples: NDArray[Any]) -> ComplexArray:
        """`samples` is as for a `Decimator`, in whole rows; its last row only completes."""
        rows, hop = real_rows(samples), 2 * self.ROW
        output = np.empty((len(rows), rows.shape[1] // hop - 1, self.ROW), np.float32)
        for row, into in zip(rows, output, strict=True):
            slide(row, hop, self._kernel, into)
        return output.view(np.complex64).reshape(len(rows), -1)
