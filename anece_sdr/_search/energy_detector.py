"""The cheap first look: where in time and frequency the tones' band holds more than noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, special

from .._kernels import hann_power
from .._types import ComplexArray, FloatArray
from .._waveform import rotation
from .decimation import Halver, band_decimator
from .matched_filter import BurstShape
from .spurs import middle

# `band` counts up from the lowest searched; `is_new` is false for a steady signal.
HIT = np.dtype([("frame", np.int64), ("band", np.int64), ("level", np.float32), ("is_new", bool)])

_SIDE_BINS = 24
_GUARD_BINS = 2
_GROUP = 4
_OVERSAMPLING = 1.7
_HALVER_OVERSAMPLING = 1.45
_LEAST_BOXCAR = 4
MEMORY_FRAMES = 16
_MOST_SUBBANDS = 4  # that are watched: enough against fading, and each costs a filter
_LOUDEST_SUBBAND = 4.0  # the most that one counts, over the usual one
# Sizes that stay in cache: of the samples read at once, and of the spectra in one batch.
_PIECE_VALUES = 1 << 19
_BATCH_VALUES = 1 << 18

_Filter = Callable[[NDArray[Any]], ComplexArray]
_Reader = Callable[[int, int], NDArray[Any]]  # gives what a `Decimator` takes


class Gate:
    """Hann-windowed spectra, each about a burst long and half overlapping the last.

    A band is hit where it stands above the noise on its quieter side. Frame f covers
    `span` samples from f·`hop` on. Frequencies are in cycles per sample. The spectra around a
    few of a comb's sub-bands are laid on top of each other.
    """

    def __init__(self, shape: BurstShape, centres: tuple[float, float], channels: int) -> None:
        """`centres` is the range in which the middle of the tones may lie."""
        burst_samples, width, offsets = shape.samples, shape.width, shape.offsets
        watched = min(len(offsets), _MOST_SUBBANDS)
        offsets = offsets[(2 * np.arange(watched) + 1) * len(offsets) // (2 * watched)]
        wanted = (centres[1] - centres[0] + width) * burst_samples + 2 * (_SIDE_BINS + _GUARD_BINS)
        room = burst_samples / (wanted + 3)
        self._factor = int(room / _OVERSAMPLING)
        if self._factor < _LEAST_BOXCAR:
            self._factor = 2 if room > 2 * _HALVER_OVERSAMPLING else 1
        unit = Halver.ROW if self._factor == 2 else 2
        self._size = unit * fft.next_fast_len(round(burst_samples / self._factor / unit), real=True)
        # A whole number of cycles in each frame puts DC on one bin, where Hann does not leak.
        self._length = self._size * self._factor
        self.hop = self._length // 2
        self._reach = {1: 0, 2: Halver.ROW}.get(self._factor, 3 * self._factor)
        self.span, self._channels = self._length + self._reach, channels

        self.band_bins = math.ceil(width * self._length) + 2
        half_band = (self.band_bins - 1) / 2
        self._first_bin, last_bin = (round(c * self._length - half_band) for c in centres)
        self._bands = last_bin - self._first_bin + 1
        self._shifts = np.rint(offsets * self._length).astype(int).tolist()
        gap = int(shape.apart * self._length or self._size) - self.band_bins
        self._side_bins = max(2, min(_SIDE_BINS, gap // 2 - _GUARD_BINS))
        self._margin = self._side_bins + _GUARD_BINS
        # In a wide search, neighbouring bands share one measure of the noise, to save time.
        self._group = _GROUP if self._bands > 16 * _GROUP and self._side_bins == _SIDE_BINS else 1
        reach = self._group - 1 + self._margin + self.band_bins + _GUARD_BINS
        self._above = math.ceil(reach / self._group)  # in groups, from the lower side to the upper
        self._bins = self._group * (math.ceil(self._bands / self._group) + self._above)
        self._bins += self._side_bins
        bins = self._first_bin - self._margin + np.arange(self._bins)
        self._near_dc = np.flatnonzero(np.abs(bins) <= 1)
        self._beside_dc = np.flatnonzero(np.abs(bins) == 2)
        self._filters = [self._design_filter((bins + each) / self._length) for each in self._shifts]

        # A false hit costs only time. Neighbouring bins and frames overlap, hence the fractions.
        false_hits = min(2e-4, 1.5e-3 / self._bands)
        rows = channels * watched
        freedoms = (2 * rows * max(1, self.band_bins / 1.7), 2.2 * rows * self._side_bins)
        ratio = special.fdtri(*freedoms, 1 - false_hits) * self.band_bins / self._side_bins
        self._threshold = np.float32(1.1 * ratio)
        self.reset()

    def _design_filter(self, frequencies: FloatArray) -> tuple[_Filter, FloatArray]:
        """The decimator, and the power gains that flatten it at these frequencies."""
        factor, centre = self._factor, frequencies.mean()
        if factor == 1:
            return _as_complex, np.ones(len(frequencies), np.float32)
        if factor == 2:
            halver = Halver(centre)
            turns = (frequencies - centre)[:, None] * np.arange(len(halver.taps))
            return halver, (np.abs(rotation(turns) @ halver.taps) ** -2).astype(np.float32)
        # Three boxcars in a row, whose nulls fall on all that would fold onto the band.
        # Zeros fill them up to four lengths, a power of two.
        taps = np.concatenate([np.full(factor, 1 / factor), np.zeros(3 * factor)])
        for _ in range(2):
            total = np.cumsum(taps)
            taps = (total - np.concatenate([np.zeros(factor), total[:-factor]])) / factor
        gain = np.sinc((frequencies - centre) * factor) / np.sinc(frequencies - centre)
        return band_decimator(taps, factor, centre), (gain**-6).astype(np.float32)

    def reset(self, frame: int = 0) -> None:
        self.frames = frame
        self._levels = np.zeros((MEMORY_FRAMES, self._bins), np.float32)
        self._recent = np.zeros((2, self._bins // self._group), np.float32)

    def centre(self, band: int) -> float:
        return (self._first_bin + band + (self.band_bins - 1) / 2) / self._length

    def scan(self, read: _Reader, stop: int) -> NDArray[np.void]:
        """The hits from frame number `frames` up to `stop`. `read` takes a start and a count."""
        batch = max(1, _BATCH_VALUES // (self._size * self._channels))
        piece = max(1, _PIECE_VALUES // (self.hop * self._channels))
        hits = []
        # Samples of the wrong datatype can be anything, and overflow.
        with np.errstate(all="ignore"):
            while self.frames < stop:
                # A frame is two hops, and the filter looks a little further.
                end = min(self.frames + batch, stop) + 1
                pieces = []
                for k in range(self.frames, end, piece):
                    samples = read(k * self.hop, min(piece, end - k) * self.hop + self._reach)
                    pieces.append([decimate(samples) for decimate, _ in self._filters])
                powers = [
                    self._power(k, parts) for k, parts in enumerate(zip(*pieces, strict=True))
                ]
                hits.append(self._detect(_pooled(powers)))
        return join_hits(hits)

    def _power(self, watched: int, parts: tuple[ComplexArray, ...]) -> FloatArray:
        """(frames, bins), summed over the antennas, from one sub-band's decimated samples."""
        samples = parts[0] if len(parts) == 1 else np.hstack(parts)
        spectra = self._spectra(samples)
        if not np.isfinite(spectra[..., 0].sum()):
            spectra = self._spectra(np.where(np.isfinite(samples), samples, 0))
        first = self._first_bin - self._margin + self._shifts[watched]
        return hann_power(spectra, first, self._filters[watched][1])

    def _spectra(self, samples: ComplexArray) -> ComplexArray:
        return fft.fft(sliding_window_view(samples, self._size, axis=1)[:, :: self._size // 2])

    def _detect(self, power: FloatArray) -> NDArray[np.void]:
        levels = np.empty((MEMORY_FRAMES + len(power), self._bins), np.float32)
        levels[:MEMORY_FRAMES] = self._levels
        _sums_ahead(power, self.band_bins, levels[MEMORY_FRAMES:])
        self._levels = levels[-MEMORY_FRAMES:]
        level = levels[MEMORY_FRAMES:, self._margin : self._margin + self._bands]
        limit = self._limits(power)
        peaks = self._peaks(levels[MEMORY_FRAMES:])
        frame, group = np.divmod(np.flatnonzero(peaks > limit), limit.shape[1])
        first_frame, self.frames = self.frames, self.frames + len(power)
        if not len(frame):
            return np.empty(0, HIT)
        band = (group[:, None] * self._group + np.arange(self._group)).ravel()
        frame = np.repeat(frame, self._group)[band < self._bands]
        band = band[band < self._bands]
        is_hit = level[frame, band] > limit[frame, band // self._group]
        frame, band = frame[is_hit], band[is_hit]

        hits = np.empty(len(frame), HIT)
        hits["frame"], hits["band"], hits["level"] = first_frame + frame, band, level[frame, band]
        # New means clear of what the band held in a few of the last frames, noise allowed for.
        before = levels[frame[:, None] + np.arange(MEMORY_FRAMES), band[:, None] + self._margin]
        allowance = 0.35 * np.sqrt(limit[frame, band // self._group])
        quiet = ((np.sqrt(hits["level"]) - allowance) / 1.4) ** 2
        hits["is_new"] = (before < quiet[:, None]).sum(axis=1) >= 3
        return hits

    def _peaks(self, levels: FloatArray) -> FloatArray:
        """The highest level in each group of bands. The last group may reach beyond them."""
        flat = levels.reshape(-1)
        for apart in range(1, self._group // 2 + 1):
            flat, earlier = np.empty_like(flat), flat
            np.maximum(earlier[:-apart], earlier[apart:], out=flat[:-apart])
        return flat.reshape(levels.shape)[
            :, self._margin : self._margin + self._bands : self._group
        ]

    def _limits(self, power: FloatArray) -> FloatArray:
        """(frames, groups of bands), from the last three frames. It overwrites `power`."""
        if len(self._beside_dc):  # a DC offset is no measure of the noise
            beside = (power[:, self._beside_dc[0]] + power[:, self._beside_dc[-1]]) / 2
            for place in self._near_dc:
                power[:, place] = beside
        while power.shape[1] > self._recent.shape[1]:
            flat = power.reshape(-1)
            power = (flat[0::2] + flat[1::2]).reshape(len(power), -1)
        recent = np.concatenate([self._recent, power])
        self._recent = recent[-2:]
        smooth = recent[:-2] + recent[1:-1]
        smooth += power
        smooth += power
        smooth = _sums_ahead(smooth, self._side_bins // self._group)
        groups = math.ceil(self._bands / self._group)
        limit = np.minimum(smooth[:, :groups], smooth[:, self._above : self._above + groups])
        limit *= self._threshold / 4
        return limit


def _pooled(powers: list[FloatArray]) -> FloatArray:
    """Their sum, in which another signal on a single sub-band cannot hide all the rest."""
    if len(powers) == 1:
        return powers[0]
    totals = (stacked := np.stack(powers, axis=1)).sum(axis=2)
    weights = np.fmin(_LOUDEST_SUBBAND * middle(totals)[:, np.newaxis] / totals, 1)
    return (weights[:, np.newaxis] @ stacked)[:, 0]


def _as_complex(samples: NDArray[Any]) -> ComplexArray:
    is_complex = samples.dtype == np.complex64
    return samples if is_complex else samples.astype(np.float32).view(np.complex64)


def join_hits(parts: list[NDArray[np.void]]) -> NDArray[np.void]:
    """`np.concatenate` is slow on records, and most parts are empty."""
    parts = [part for part in parts if len(part)] or [np.empty(0, HIT)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, dtype=HIT)


def _sums_ahead(values: FloatArray, count: int, out: FloatArray | None = None) -> FloatArray:
    """Each value plus the `count` − 1 after it; the ends of the rows are meaningless.

    By doubling, since differences of a running sum lose the noise beside a strong signal.
    """
    total = np.empty(values.size, values.dtype) if out is None else out.reshape(-1)
    block, width, done = values.reshape(-1), 1, 0
    while done < count:
        if count & width:
            part = block[done:]
            if done:
                total[: len(part)] += part
            else:
                total[: len(part)], total[len(part) :] = part, 0
            done += width
        if done < count:
            block, width = block[:-width] + block[width:], 2 * width
    return total.reshape(values.shape)
