"""Deciding whether a peak of energy in the tones is a burst, and whether it can be trusted."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from itertools import product

import numpy as np

from .._types import BoolArray, ComplexArray, FloatArray
from .clipping import count_clipped
from .dropouts import has_dropout
from .fine_sync import Excerpt, Fit, Limits, Peak
from .matched_filter import BurstShape
from .spurs import middle

# Misfit is the energy beside the tones, beyond what noise explains, over that in them. A steady
# carrier has about 0.08, and a burst whose carrier is off by 0.05 of a spacing has 0.01.
_MOST_MISFIT = 0.01
_MOST_MISFIT_IN_A_CROWD = 0.003
_MOST_MISFIT_WHEN_DAMAGED = 0.4
_MOST_MISFIT_OF_A_PEAK = 0.1  # before its start and frequency are refined
_UNMISTAKABLE = 0.03  # noise included
_QUIET = 0.08  # of the burst's energy; a signal that went on would put 0.27 beside it
_CLEAR_MARGIN = 10.0  # a log-likelihood ratio
_SENT_SHARE = 0.05  # of the usual sub-band's energy; distortion leaves less beside the comb
_HARMLESS_MISFIT = 1e-5
_NOISE_FREE = 1e8  # energy over noise that no converter gives, least of all one that clips
_ECHO = 1e-6  # of the energy nearby; where there is no noise, a filter's ringing shows

CUT = "cut short by a gap or an end of the recording"
CLIPPED = "clipped: lower the receiver's gain"
NOT_FINITE = "holds NaN or infinite samples"
DROPOUT = "has a dropout: the recorder filled lost samples with a constant"
AMBIGUOUS = "the carrier offset is ambiguous by a tone spacing"
SHIFTED = "the carrier offset is ambiguous by a sub-band's spacing"
BEYOND = "its comb lies whole sub-bands beyond the carrier search"
UNSETTLED = (AMBIGUOUS, SHIFTED)


class Kind(Enum):
    NOISE = auto()
    OTHER_SIGNAL = auto()
    MISSHAPEN = auto()  # alone and in the right place, like a burst, but not of its shape
    BURST = auto()


@dataclass(frozen=True)
class Verdict:
    kind: Kind
    fit: Fit
    problem: str = ""


class Judge:
    def __init__(self, shape: BurstShape, limits: Limits, allowed: tuple[float, float]) -> None:
        """`allowed` is the range of the tones' centre, in cycles per sample."""
        self._shape, self._limits, self._allowed = shape, limits, allowed
        self.last_clear_frequency: float | None = None
        self.doubts = 0  # how often that was needed
        self._misfit_of_a_sample = 20 / shape.samples**2  # when the start is that far off

    def judge(self, excerpt: Excerpt, raw: ComplexArray, peak: Peak, peaks: list[Peak]) -> Verdict:
        """`raw` is the excerpt as it was recorded, and `peaks` are all of its peaks."""
        limits, valid, samples = self._limits, excerpt.valid, self._shape.samples
        fit = excerpt.measure(peak.start, peak.frequency)
        if fit.energy < 0.8 * limits.energy or self._is_ringing(excerpt, fit):
            return Verdict(Kind.NOISE, fit)
        before, after, usual = excerpt.surroundings(fit)
        quiet = _QUIET * fit.energy + usual * limits.block
        is_alone = max(before, after) <= quiet
        is_inside = valid.start <= peak.start <= valid.stop - samples
        if is_inside and self._misfit(fit, usual) > _MOST_MISFIT_WHEN_DAMAGED:
            return Verdict(Kind.MISSHAPEN if is_alone else Kind.OTHER_SIGNAL, fit)

        fit, doubt = self._choose_tones(excerpt, excerpt.refine(fit, self._allowed))
        if self._shape.apart:
            fit, shifted = self._choose_subbands(excerpt, fit)
            doubt = shifted or doubt
        inside = max(min(fit.start, valid.stop - samples), valid.start)
        is_cut = inside + samples > valid.stop
        if inside != fit.start and not is_cut:
            # Noise can push the fit of a whole burst past the end of the samples.
            whole = excerpt.measure(inside, fit.frequency, fit.stretch)
            lost = fit.energy - whole.energy * float(np.mean(whole.noise / fit.noise))
            is_cut = abs(inside - fit.start) > samples / 8 or (
                lost > _CLEAR_MARGIN
                and self._misfit(whole, 1.0) > max(1e-4, self._misfit_of_a_sample)
            )
            fit = fit if is_cut else whole
        if fit.energy < limits.energy:
            return Verdict(Kind.NOISE, fit)

        is_alone = is_alone and fit.energy > usual * limits.energy
        is_unmistakable = (
            max(fit.near, limits.near_dimensions) <= _UNMISTAKABLE * fit.energy
            and self._misfit(fit, 1.0) <= _MOST_MISFIT_IN_A_CROWD
        )
        if not (is_alone or is_unmistakable) or self._straddles(excerpt, peak, fit, peaks):
            return Verdict(Kind.OTHER_SIGNAL, fit)
        if is_cut:
            return Verdict(Kind.BURST, fit, CUT)
        misfit = self._misfit(fit, usual)
        damage = ""
        if fit.energy < _NOISE_FREE:
            first = fit.start - valid.start
            damage = _damage(raw[:, valid], slice(first, first + samples))
        if misfit > (_MOST_MISFIT_WHEN_DAMAGED if damage else _MOST_MISFIT):
            return Verdict(Kind.MISSHAPEN, fit)
        return Verdict(Kind.BURST, fit, damage or doubt)

    def fits_loosely(self, fit: Fit) -> bool:
        return self._misfit(fit, 1.0) > max(_HARMLESS_MISFIT, self._misfit_of_a_sample)

    def _straddles(self, excerpt: Excerpt, peak: Peak, fit: Fit, peaks: list[Peak]) -> bool:
        """Whether two bursts, one on each side, explain more and fit as well.

        The end of one burst and the start of the next can look like the beat of a single one.
        """
        samples = self._shape.samples
        earlier = [p for p in peaks if 0.1 < (peak.start - p.start) / samples < 0.9]
        later = [p for p in peaks if 0.1 < (p.start - peak.start) / samples < 0.9]
        if not (earlier and later):
            return False
        most_misfit = max(self._misfit(fit, 1.0), self._misfit_of_a_sample)

        @cache
        def fits(rival: Peak) -> bool:
            rough = excerpt.measure(rival.start, rival.frequency)
            if self._misfit(rough, 1.0) > _MOST_MISFIT_OF_A_PEAK:
                return False
            return self._misfit(excerpt.refine(rough, self._allowed), 1.0) <= most_misfit

        return any(
            second.start - first.start > 0.9 * samples
            and min(first.energy, second.energy) > 0.25 * peak.energy
            and first.energy + second.energy > 1.4 * peak.energy
            and fits(first)
            and fits(second)
            for first, second in product(earlier, later)
        )

    def _is_ringing(self, excerpt: Excerpt, fit: Fit) -> bool:
        return fit.energy * fit.noise.max() < _ECHO * excerpt.energy and self.fits_loosely(fit)

    def _misfit(self, fit: Fit, noise: float) -> float:
        return (fit.near - noise * self._limits.near) / fit.energy

    def _choose_tones(self, excerpt: Excerpt, fit: Fit) -> tuple[Fit, str]:
        """The best of the fits whole spacings apart, and AMBIGUOUS if another is about as good."""
        shape, (lowest, highest) = self._shape, self._allowed
        if highest - lowest < shape.spacing / 2:
            return fit, ""
        energies = np.convolve(fit.slots, np.ones(shape.count), "valid")
        energies[~self._are_allowed(fit, shape.spacing, shape.near_tones)] = -np.inf
        # Whatever does not fit leaks into the empty tones as noise does.
        unexplained = fit.near - (energies.max() - energies[shape.near_tones])
        margin = _CLEAR_MARGIN * max(1.0, unexplained / self._limits.near)
        return self._choose(excerpt, fit, shape.spacing, energies, margin, AMBIGUOUS)

    def _choose_subbands(self, excerpt: Excerpt, fit: Fit) -> tuple[Fit, str]:
        """The same for whole sub-bands. A comb that clearly lies elsewhere is BEYOND."""
        shape, (lowest, highest) = self._shape, self._allowed
        count, beyond = len(shape.offsets), int((highest - lowest) / shape.apart) + 1
        burst = excerpt.samples[:, fit.start : fit.start + shape.samples]
        dimensions, noise = len(burst) * shape.count, middle(fit.noise)
        each = shape.subband_energy(burst, fit.frequency, fit.stretch, beyond) / noise
        # It matters only whether a place is occupied: an interferer must not outvote the comb.
        margin = _CLEAR_MARGIN * math.sqrt(dimensions)
        enough = max(dimensions + 3 * margin, _SENT_SHARE * fit.energy / count)
        energies = np.convolve(np.minimum(each, enough), np.ones(count), "valid")
        is_allowed, margin = self._are_allowed(fit, shape.apart, beyond), max(margin, enough / 4)
        if energies.max() > energies[is_allowed].max() + 2 * margin:
            return fit, BEYOND
        energies[~is_allowed] = -np.inf
        return self._choose(excerpt, fit, shape.apart, energies, margin, SHIFTED)

    def _are_allowed(self, fit: Fit, step: float, reach: int) -> BoolArray:
        shifts = np.arange(-reach, reach + 1)
        frequencies = fit.frequency + shifts * step
        return (shifts == 0) | (self._allowed[0] <= frequencies) & (frequencies <= self._allowed[1])

    def _choose(
        self,
        excerpt: Excerpt,
        fit: Fit,
        step: float,
        energies: FloatArray,
        margin: float,
        doubt: str,
    ) -> tuple[Fit, str]:
        """Among frequencies a `step` apart around the fit's, with `doubt` if two are about as good.

        They differ only in their outermost tones, which fading can empty. The last burst's
        frequency then settles it, where that was clear.
        """
        frequencies = fit.frequency + (np.arange(len(energies)) - len(energies) // 2) * step
        best = int(energies.argmax())
        rivals = np.flatnonzero(energies > energies[best] - margin)
        self.doubts += len(rivals) > 1
        if len(rivals) > 1 and self.last_clear_frequency is not None:
            agree = np.abs(frequencies[rivals] - self.last_clear_frequency) < step / 4
            if agree.any():
                rivals = rivals[agree]
                best = int(rivals[0])
        if best != len(energies) // 2:
            moved = excerpt.measure(fit.start, frequencies[best], fit.stretch)
            fit = excerpt.refine(moved, self._allowed)
        return fit, doubt * (len(rivals) > 1)


def _damage(samples: ComplexArray, burst: slice) -> str:
    if not np.isfinite(samples[:, burst].sum()):
        return NOT_FINITE
    if any(count_clipped(row[burst]) for row in samples):
        return CLIPPED
    return DROPOUT if any(has_dropout(row, burst) for row in samples) else ""
