"""What a recording holds, in one pass: level, DC, clipping, dropouts and a spectrogram."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._recordings import Recording
from .._search.clipping import count_clipped
from .._types import ComplexArray, FloatArray, IntArray, Progress, no_progress

_PIECE_VALUES = 1 << 17
_SPECTRUM_BINS = 512
_MOST_COLUMNS = 800
_LEAST_DROPOUT = 64


@dataclass(frozen=True)
class Inspection:
    """Each array but the spectrogram is (channels,). Full scale is 1.

    Attributes:
        peak: the largest I or Q value.
        zero_samples: those in runs of exact zeros, with which some recorders fill a dropout.
        spectrogram: (bins, columns) power per bin, lowest frequency first, over all channels.
    """

    mean_power: FloatArray
    peak: FloatArray
    dc: ComplexArray
    clipped_samples: IntArray
    non_finite_samples: IntArray
    zero_samples: IntArray
    spectrogram: FloatArray


def inspect_recording(recording: Recording, progress: Progress = no_progress) -> Inspection:
    """Samples that are NaN or infinite are counted, and left out of the rest."""
    channels = recording.channels
    energy, peak = np.zeros(channels), np.zeros(channels)
    total: ComplexArray = np.zeros(channels, np.complex128)
    clipped, non_finite, zeros = np.zeros((3, channels), np.int64)
    spectrogram = _Spectrogram(recording.samples)
    piece = max(_PIECE_VALUES // channels // _SPECTRUM_BINS, 1) * _SPECTRUM_BINS
    for start in range(0, recording.samples, piece):
        samples = recording.read(start, min(piece, recording.samples - start))
        for channel, row in enumerate(samples):
            zeros[channel] += _count_zero_runs(row)
            values = row.view(np.float32)
            if not np.isfinite(values).all():
                is_bad = ~np.isfinite(row)
                non_finite[channel] += np.count_nonzero(is_bad)
                row[is_bad] = 0
            precise = row.astype(complex)
            energy[channel] += np.vdot(precise, precise).real
            total[channel] += precise.sum()
            peak[channel] = max(peak[channel], values.max(), -values.min())
            clipped[channel] += count_clipped(row)
        spectrogram.add(start, samples)
        progress("inspecting", start + samples.shape[1], recording.samples)
    counted = np.maximum(recording.samples - non_finite, 1)
    return Inspection(
        energy / counted, peak, total / counted, clipped, non_finite, zeros, spectrogram.mean()
    )


def _count_zero_runs(row: ComplexArray) -> int:
    is_zero = row == 0
    if np.count_nonzero(is_zero) < _LEAST_DROPOUT:
        return 0
    edges = np.flatnonzero(np.diff(is_zero, prepend=False, append=False))
    lengths = edges[1::2] - edges[::2]
    return int(lengths[lengths >= _LEAST_DROPOUT].sum())


class _Spectrogram:
    """Every whole frame counts towards a column, so a brief signal in a long file still shows."""

    def __init__(self, samples: int) -> None:
        self._bins = min(_SPECTRUM_BINS, samples)
        self._frames = samples // self._bins
        window = np.hanning(self._bins + 2)[1:-1]
        self._window = (window / window.sum()).astype(np.float32)
        columns = min(_MOST_COLUMNS, self._frames)
        self._power, self._counts = np.zeros((columns, self._bins)), np.zeros(columns)

    def add(self, start: int, samples: ComplexArray) -> None:
        count = samples.shape[1] // self._bins
        if count == 0:
            return
        frames = samples[:, : count * self._bins].reshape(len(samples), count, self._bins)
        with np.errstate(over="ignore", invalid="ignore"):
            power = (np.abs(fft.fft(frames * self._window)) ** 2).mean(axis=0)
            column = (start // self._bins + np.arange(count)) * len(self._power) // self._frames
            columns, firsts, counts = np.unique(column, return_index=True, return_counts=True)
            self._power[columns] += np.add.reduceat(power, firsts)
        self._counts[columns] += counts

    def mean(self) -> FloatArray:
        return fft.fftshift(self._power / self._counts[:, None], axes=1).T
