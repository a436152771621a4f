"""Removing a DC offset and steady spurs, which would pull a burst's timing."""

import math

import numpy as np
from scipy import fft

from .._types import ComplexArray, FloatArray
from .._waveform import rotation
from .matched_filter import BurstShape

_MOST_SPURS = 4
_LEAST_BLOCKS = 3


def _hann(size: int) -> FloatArray:
    return (1 - np.cos(2 * np.pi * (np.arange(size) + 0.5) / size)) / size


def middle(values: FloatArray, fraction: float = 0.5) -> FloatArray:
    """The value that far up each row; on short rows it is ten times as fast as `np.quantile`."""
    place, ordered = int(fraction * (values.shape[-1] - 1)), values.copy()
    ordered.partition(place)
    return ordered[..., place]


class SpurRemover:
    """A line's amplitude is the median over blocks a burst long, so bursts do not move it."""

    def __init__(self, shape: BurstShape) -> None:
        self._shape = shape
        self._window = _hann(shape.samples).astype(np.complex64)
        self._taper = np.empty(0, np.float32)

    def clean_and_zoom(self, samples: ComplexArray, valid: slice, frequency: float) -> ComplexArray:
        """Clean `samples[:, valid]` in place, and return all of `samples` around `frequency`."""
        shape = self._shape
        self._remove_dc(samples[:, valid], frequency)
        inner = slice(valid.start // shape.factor, valid.stop // shape.factor)
        zoomed = shape.zoom(samples, frequency)
        for _ in range(_MOST_SPURS):
            if not self._remove_spur(samples[:, valid], zoomed[:, inner], frequency):
                break
            zoomed = shape.zoom(samples, frequency)
        return zoomed

    def _remove_dc(self, samples: ComplexArray, frequency: float) -> None:
        shape = self._shape
        is_clear = np.abs(frequency + shape.offsets).min() > shape.width / 2 + 3 * shape.spacing
        if samples.shape[1] >= (1 if is_clear else _LEAST_BLOCKS) * shape.samples:
            amplitude = self._steady_amplitude(samples)
            if amplitude.any():
                samples -= amplitude

    def _remove_spur(self, samples: ComplexArray, zoomed: ComplexArray, frequency: float) -> bool:
        """Remove the strongest line beside the tones, if there is one worth the work."""
        if samples.shape[1] < _LEAST_BLOCKS * self._shape.samples:
            return False
        if (found := self._strongest_line(zoomed)) is None:
            return False
        frequency, folded = frequency + found[0], found[1]
        for place in (folded, folded - math.copysign(1, folded)):  # the filter's skirt folds in
            line = rotation((frequency + place / self._shape.factor) * np.arange(samples.shape[1]))
            amplitude = self._steady_amplitude(samples * line.conj())
            if amplitude.any():
                samples -= amplitude * line
                return True
        return False

    def _steady_amplitude(self, samples: ComplexArray) -> ComplexArray:
        """(channels, 1): the level at DC, or 0 where it wanders as noise or bursts would."""
        size = len(self._window)
        blocks = samples[:, : samples.shape[1] // size * size].reshape(len(samples), -1, size)
        means = blocks @ self._window
        amplitude = (middle(means.real) + 1j * middle(means.imag))[:, None]
        spread = middle(np.abs(means - amplitude), 0.7)[:, None]
        return np.where(spread < 0.3 * np.abs(amplitude), amplitude, 0).astype(np.complex64)

    def _strongest_line(self, zoomed: ComplexArray) -> tuple[float, float] | None:
        """Its sub-band's offset, and its frequency from there in cycles per sample of `zoomed`."""
        shape = self._shape
        size = 64 * (zoomed.shape[1] // 64) or zoomed.shape[1]
        if len(self._taper) != size:
            self._taper = _hann(size).astype(np.float32)
        powers = np.abs(fft.fft(zoomed[:, :size] * self._taper)) ** 2
        powers = powers.reshape(len(shape.offsets), -1, size).sum(axis=1)
        own = math.ceil((shape.width / 2 + 2.5 * shape.spacing) * shape.factor * size)
        if size - 2 * own < 8 or not np.isfinite(powers.sum()):
            return None
        subband = int(powers[:, own:-own].max(axis=1).argmax())
        power, beside = powers[subband], powers[subband, own:-own]
        peak = own + int(beside.argmax())
        skirt = max(power[peak - 4], power[(peak + 4) % size])
        level = power[peak]
        if level <= 30 * skirt or level <= max(100 * float(middle(beside)), 1e-7 * power.max()):
            return None
        # A file sent in a loop is made of lines too, as strong as the window's skirt allows.
        spacings = (min(peak, size - peak) / size / shape.factor - shape.width / 2) / shape.spacing
        if level < max(power[:own].max(), power[-own:].max()) / spacings**4:
            return None
        below, top, above = np.sqrt(power[peak - 1 : peak + 2].astype(float))
        # Exact for a steady tone under a Hann window.
        place = (peak + 2 * (above - below) / (below + 2 * top + above)) / size
        return shape.offsets[subband], place - round(place)
