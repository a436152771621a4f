"""Fitting a burst's start and frequency to an excerpt, and measuring how well it fits."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import ComplexArray, FloatArray
from .._waveform import rotation
from .matched_filter import FREQUENCY_STEP, BurstShape
from .spurs import SpurRemover, middle

_FALSE_BURSTS = 1e-9  # the chance that noise passes, at one time and frequency
_FALSE_MISFITS = 1e-4  # the chance that noise makes a true burst look misshapen
_NOISE_FLOOR = 1e-9  # of the burst's energy; float32 and the filter resolve no less
_MOST_STEPS = 8
_STRETCH_STEP = 0.1  # of a tone spacing, at the comb's edge
_CLEAR_STRETCH = 6.0  # a log-likelihood ratio, which noise gives once in 2,000 bursts
_OCCUPIED = 8.0  # a sub-band's steady power, over the usual sub-band's
_BLOCKS_PER_BURST = 4


@dataclass(frozen=True)
class Fit:
    """The tones placed at `start`, around `frequency`. Energies are in units of the noise.

    Attributes:
        energy: in the tones.
        near: beside the tones, where a wrong shape shows.
        slots: in each tone and its empty neighbours.
        noise: (rows,), the power for each sample.
        added_noise: the power for each sample by which `near` exceeds the noise, if clearly.
        stretch: how much wider the comb is than designed, since the sample clocks differ.
    """

    start: int
    frequency: float
    energy: float
    near: float
    slots: FloatArray
    noise: FloatArray
    added_noise: float
    stretch: float = 0.0


class Peak(NamedTuple):
    """A rough place for a burst; `energy` is that in the tones, in the samples' units."""

    start: int
    frequency: float
    energy: float


class Limits:
    """What noise alone can do to a `Fit`, given that its level is itself measured."""

    def __init__(self, shape: BurstShape, antennas: int, frequencies: float) -> None:
        """`frequencies` is how many independent ones are searched."""
        channels = antennas * len(shape.offsets)
        # Rows are weighted by their own measured noise, so they pool less than fully.
        measured = 1.8 * shape.far.shape[1] * math.sqrt(channels)

        def limit(dimensions: int, chance: float) -> float:
            count = dimensions * channels
            return count / float(special.fdtri(measured, 2 * count, chance))

        self.energy = limit(shape.count, _FALSE_BURSTS / frequencies)
        self.worth_a_fit = 0.4 * self.energy + 0.6 * shape.count * (channels - antennas)
        self.near = limit(shape.near.shape[1], _FALSE_MISFITS)
        self.block = limit(shape.block.shape[1], _FALSE_MISFITS)
        self.near_dimensions = shape.near.shape[1] * channels
        self.block_dimensions = shape.block.shape[1] * channels
        self.block_quartile = float(special.gammaincinv(self.block_dimensions, 0.25))


def _power(values: ComplexArray) -> FloatArray:
    return np.abs(values) ** 2


class Excerpt:
    """A few bursts' worth of samples, cleaned and zoomed around a frequency.

    Starts count from its first sample. Outside `valid` the stream had not begun or was over.
    """

    def __init__(
        self,
        samples: ComplexArray,
        valid: slice,
        frequency: float,
        shape: BurstShape,
        limits: Limits,
        remover: SpurRemover,
    ) -> None:
        self.samples = samples.copy()
        self._last: tuple[tuple[int, float], ComplexArray] | None = None
        self.valid, self._frequency, self._shape, self._limits = valid, frequency, shape, limits
        self._zoomed = remover.clean_and_zoom(self.samples, valid, frequency)
        if not np.isfinite(self._zoomed.sum()):
            self.samples = np.where(np.isfinite(samples), samples, 0)
            self._zoomed = remover.clean_and_zoom(self.samples, valid, frequency)
        self._interference: dict[int, FloatArray] = {}
        self._clear = self._zoomed
        if (interference := self.interference(frequency)).any():
            self._clear = self._zoomed * (interference == 0)[:, np.newaxis]
        self.energy = float(np.vdot(self._clear, self._clear).real)

    def antenna_noise(self, fit: Fit) -> FloatArray:
        """(antennas,), in the usual sub-band."""
        return middle(fit.noise.reshape(-1, len(self.samples)).T)

    def interference(self, frequency: float) -> FloatArray:
        """(rows,): where a steady signal occupies a few sub-bands, the noise that is as harmful.

        It may lie right on the tones, where only the time around the burst can show it.
        """
        shape, size = self._shape, len(self._shape.block)
        shift = round((frequency - self._frequency) / (shape.apart or math.inf))
        if shift not in self._interference:
            found = self._interference[shift] = np.zeros(len(self._zoomed))
            first, stop = (at // shape.factor for at in (self.valid.start, self.valid.stop))
            blocks = (min(stop, self._zoomed.shape[1]) - first) // size
            if len(shape.offsets) > 1 and blocks >= 2 * _BLOCKS_PER_BURST:
                zoomed = shape.zoom(self.samples, frequency) if shift else self._zoomed
                parts = zoomed[:, first : first + blocks * size].reshape(-1, size)
                energy = _power(parts @ shape.block).sum(axis=1).reshape(-1, blocks)
                steady = middle(energy, 0.25).reshape(len(shape.offsets), -1)
                is_occupied = steady > _OCCUPIED * middle(steady.T)
                found[:] = (_BLOCKS_PER_BURST * steady * is_occupied).ravel()
        return self._interference[shift]

    def peaks(self, first: int, last: int, allowed: tuple[float, float]) -> list[Peak]:
        """Each place at which the tones' energy peaks, the strongest first."""
        shape = self._shape
        low, high = ((start - shape.lead) // shape.factor for start in (first, last))
        energy = shape.sliding_energy(self._clear[:, low : high + shape.length - 1])
        frequencies = self._frequency + shape.bank_shifts
        slack = shape.spacing / 4
        energy[:, (frequencies < allowed[0] - slack) | (frequencies > allowed[1] + slack)] = 0
        best = energy.max(axis=1)
        places = 1 + ((best[1:-1] > best[:-2]) & (best[1:-1] >= best[2:])).nonzero()[0]
        places = places[(-best[places]).argsort()]
        starts = (low + places * shape.stride) * shape.factor + shape.lead
        found = starts, frequencies[energy[places].argmax(axis=1)], best[places]
        return list(map(Peak, *(each.tolist() for each in found)))

    def measure(self, start: int, frequency: float, stretch: float = 0.0) -> Fit:
        shape, limits = self._shape, self._limits
        tones, near, far, slots = shape.powers(self._window(start, frequency, stretch))
        energy, near = tones.sum(axis=1), near.sum(axis=1)
        is_noise = far <= 10 * middle(far)[:, None]  # the rest are spurs
        noise = far.sum(axis=1, where=is_noise) / is_noise.sum(axis=1)
        noise = np.maximum(noise, self.interference(frequency))
        noise = np.maximum(noise, max(_NOISE_FLOOR * sum(energy.tolist()), 1e-60))
        weights, added = 1 / noise, 0.0
        if (relative_near := float(near @ weights)) > limits.near:
            added = max(float(near.sum() / limits.near_dimensions - noise.mean()), 0.0)
        relative = float(energy @ weights)
        return Fit(
            start, frequency, relative, relative_near, weights @ slots, noise, added, stretch
        )

    def refine(self, fit: Fit, allowed: tuple[float, float]) -> Fit:
        """The most likely start, frequency and stretch near this fit's."""
        fit = self._climb(fit, allowed)
        for _ in range(_MOST_STEPS if self._shape.apart else 0):
            stretch, gain = self._likeliest_stretch(fit)
            if gain < (0.5 if fit.stretch else _CLEAR_STRETCH):
                break
            fit = self._climb(self.measure(fit.start, fit.frequency, stretch), allowed)
        return fit

    def _likeliest_stretch(self, fit: Fit) -> tuple[float, float]:
        """One step of Newton's method, and the energy that it gains."""
        shape = self._shape
        step = _STRETCH_STEP * shape.spacing / shape.offsets[-1]
        tried = (self._window(fit.start, fit.frequency, fit.stretch + k * step) for k in (-1, 0, 1))
        low, here, high = (
            _power(each @ shape.tones).sum(axis=1) @ (1 / fit.noise) for each in tried
        )
        slope, bend = (high - low) / 2, max(2 * here - low - high, 1e-30)
        steps = min(max(slope / bend, -2), 2)
        return float(fit.stretch + steps * step), float(slope * steps / 2)

    def _climb(self, fit: Fit, allowed: tuple[float, float]) -> Fit:
        """In start and frequency, by Newton's method."""
        shape = self._shape
        start, frequency = fit.start, fit.frequency
        for _ in range(_MOST_STEPS):
            energy = (1 / fit.noise) @ _power(
                self._window(start, frequency, fit.stretch) @ shape.nudged
            )
            delay, shift, gain = _newton_step(energy.reshape(3, -1, shape.count).sum(axis=2))
            most = 2 * shape.factor
            moved = round(min(max(delay * shape.time_step, -most), most))
            shift = min(max(shift * FREQUENCY_STEP, -0.15), 0.15)
            start += moved
            frequency = min(max(frequency + shift * shape.spacing, allowed[0]), allowed[1])
            if gain < 0.5 or (moved == 0 and abs(shift) < 1e-5):
                break
        return self.measure(start, frequency, fit.stretch)

    def surroundings(self, fit: Fit) -> tuple[float, float, float]:
        """The energy in the tones' band just before and after, and the usual level around.

        The level is that for each dimension, in units of the noise, and at least 1.
        """
        shape, limits = self._shape, self._limits
        block, size, zoomed = shape.block, len(shape.block), self._zoomed
        if turn := (fit.frequency - self._frequency) * shape.factor:
            block = block * np.exp(-2j * np.pi * turn * np.arange(size))[:, None]
        half = shape.phases // 2
        before = np.arange(fit.start // shape.factor - half - size, -1, -size)
        after = np.arange(
            (fit.start + shape.samples) // shape.factor - half + 1, zoomed.shape[1] - size, size
        )
        firsts = np.concatenate([before, after])
        blocks = zoomed[:, firsts[:, None] + np.arange(size)]
        energy = (1 / fit.noise) @ _power(blocks @ block).sum(axis=2)
        just_before, just_after = float(energy[0]), float(energy[len(before)])
        places = (firsts + half) * shape.factor
        seen = (places >= self.valid.start) & (places + size * shape.factor <= self.valid.stop)
        if np.count_nonzero(seen) < 4:
            return just_before, just_after, 1.0
        usual = float(middle(energy[seen], 0.25)) / limits.block_quartile / 1.4
        if seen[0] or seen[len(before)]:
            # In a close train of bursts, only the gaps beside this one are quiet.
            beside = (just_before + just_after) / (int(seen[0]) + int(seen[len(before)]))
            usual = min(usual, 3 * beside / limits.block_dimensions)
        return just_before, just_after, max(usual, 1.0)

    def _window(self, start: int, frequency: float, stretch: float) -> ComplexArray:
        """Refining starts and ends where a measurement does, so the last window is kept."""
        shape = self._shape
        if self._last is None or self._last[0] != (start, frequency):
            first = start - shape.lead
            stop = first + (shape.length + shape.phases - 1) * shape.factor
            zoomed = shape.zoom(self.samples[:, first:stop], frequency)
            self._last = (start, frequency), zoomed.astype(complex)
        if not stretch:
            return self._last[1]
        turns = rotation(
            np.outer(-stretch * shape.factor * shape.offsets, np.arange(0.0, shape.length))
        )
        return self._last[1] * turns.repeat(len(self.samples), axis=0)


def _newton_step(energy: FloatArray) -> tuple[float, float, float]:
    """From a (3 delays, 1 or 3 frequencies) grid: the steps to its peak, and the energy gained."""
    column = energy.shape[1] // 2
    early, centre, late = energy[:, column]
    low, high = energy[1, 0], energy[1, -1]
    slope_t, bend_t = (late - early) / 2, 2 * centre - early - late
    slope_f, bend_f = (high - low) / 2, (2 * centre - low - high) if column else 1.0
    twist = (energy[0, -1] + energy[2, 0] - energy[0, 0] - energy[2, -1]) / 4
    determinant = bend_t * bend_f - twist**2
    if bend_t <= 0 or determinant <= 0:
        return 4.0 * np.sign(slope_t), 4.0 * np.sign(slope_f), math.inf
    delay = (bend_f * slope_t - twist * slope_f) / determinant
    shift = (bend_t * slope_f - twist * slope_t) / determinant
    return delay, shift, (delay * slope_t + shift * slope_f) / 2
