"""Bringing the second party's values to the first's, one bit plane at a time from the finest.

The finest planes are noise, and are disclosed whole. Each further plane is decoded from its
polar code, with the planes below it known. The second party refits its model of the noise to
those, and asks for as many bits as that model needs, and for more if a plane's check fails.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from .._types import FloatArray, IntArray
from . import polar
from .hashing import check_bits
from .planning import NOISE_IN_STEPS
from .polar import Bits

OPEN_PLANES = 2
MOST_PLANES = 15
_FEWEST_CHECK_BITS = 12
_WIDTHS = NOISE_IN_STEPS * 2.0 ** (np.r_[-24:-8:2, -8:12, 12:57:2] / 16)
# The shares of differences that are a few times wider than the rest, and of those that are wild.
TAILS = ((0.0, 1e-5), (0.1, 2e-4), (0.3, 1e-3), (0.02, 0.005), (0.05, 0.03), (0.1, 0.12))
_TAIL_PRIORS = {False: np.array([0, -3, -5, -4, -7, -9]), True: np.array([-5, -3, 0, -6, -7, -9])}
_WIDER = 2.7
_BINS_PER_STEP = 4
Tail = tuple[float, float]
Noise = tuple[FloatArray, Tail]  # each column's width in steps, and the tail
NOMINAL_NOISE = np.array([NOISE_IN_STEPS]), TAILS[0]


def split_planes(cells: IntArray, planes: int) -> Bits:
    """(planes, values), the finest first, in two's complement."""
    return ((cells >> np.arange(planes)[:, None]) & 1).astype(np.uint8)


def join_planes(planes: Bits) -> IntArray:
    weights = 1 << np.arange(len(planes))
    weights[-1] *= -1
    return weights @ planes


class Syndromes:
    """How much of each plane's code has been disclosed. Both parties keep one."""

    def __init__(self, length: int, planes: int, seed: bytes) -> None:
        self.length, self._seed, self._unit = length, seed, math.isqrt(length // 8) + 1
        self.counts = [length] * OPEN_PLANES + [0] * (planes - OPEN_PLANES)
        # A wrong plane that passes its check ruins the exchange, and a long key can spare bits.
        self.check_length = max(_FEWEST_CHECK_BITS, 2 * length.bit_length() - 6)
        self.orders: dict[int, IntArray] = {}

    def to_numbers(self, more: list[int]) -> list[int]:
        """A request for at least `more`, in units coarse enough to be cheap to say."""
        return [len(more), *(-(-extra // self._unit) for extra in more)]

    def from_numbers(self, numbers: Sequence[int]) -> list[int]:
        room = [self.length - had for had in self.counts[OPEN_PLANES:]]
        return [
            min(units * self._unit, most) for units, most in zip(numbers[1:], room, strict=False)
        ]

    def size_bits(self, more: list[int]) -> int:
        """Of the answer to a request for `more` bits of each plane that is not open."""
        pairs = zip(self.counts[OPEN_PLANES:], more, strict=False)
        return sum(extra + self.check_length * (not had) for had, extra in pairs if extra)

    def extend(self, more: list[int]) -> list[tuple[int, IntArray, bool]]:
        """For each plane asked for: its new positions, and whether its check is due."""
        parts = []
        for plane, extra in enumerate(more, OPEN_PLANES):
            if extra:
                had = self.counts[plane]
                if not had:
                    self.orders[plane] = polar.disclosure_order(self.length, extra / self.length)
                parts.append((plane, self.orders[plane][had : had + extra], not had))
                self.counts[plane] += extra
        return parts

    def check(self, plane: int, bits: Bits) -> Bits:
        return check_bits(bits, self._seed + bytes([plane]), self.check_length)

    def answer(self, planes: Bits, more: list[int]) -> Bits:
        parts = [np.zeros(0, np.uint8)]
        for plane, positions, is_first in self.extend(more):
            parts.append(polar.transform(planes[plane])[positions])
            parts += [self.check(plane, planes[plane])] * is_first
        return np.concatenate(parts)


def _density(offset: FloatArray, period: int, width: FloatArray | float, tail: Tail) -> FloatArray:
    """Of the ends' difference modulo `period`: a Gaussian, with outliers and bad bursts."""
    offset = (offset + period / 2) % period - period / 2

    def gaussian(width: FloatArray | float) -> FloatArray:
        width = np.minimum(width, period / 2)
        images = sum(np.exp(-0.5 * ((offset + k * period) / width) ** 2) for k in range(-2, 3))
        return images / (width * math.sqrt(2 * math.pi))

    wide, wild = tail
    density = (1 - wide - wild) * gaussian(width) + wild / period
    return density + wide * gaussian(_WIDER * width) if wide else density


@cache
def _wrapped_bits(planes: int, width: float, tail: Tail) -> float:
    """The entropy of the finest `planes` planes, given the other end's value."""
    density = _density(np.arange(0, 1 << planes, 0.5), 1 << planes, width, tail)
    return float(-np.sum(density * np.log2(density)) / 2)


def fit_noise(offsets: FloatArray, column: IntArray, planes: int, uneven: bool) -> Noise:
    """Each column's likeliest width, and the tail, from differences known modulo 2^planes.

    `uneven` is whether to expect a tail.
    """
    period = 1 << planes
    bins = np.rint(offsets * _BINS_PER_STEP) % (period * _BINS_PER_STEP)
    offsets, which = np.unique(bins, return_inverse=True)
    counts = np.zeros((len(offsets), column.max() + 1))
    np.add.at(counts, (which, column), 1)
    density = [_density(offsets / _BINS_PER_STEP, period, _WIDTHS[:, None], each) for each in TAILS]
    fits = np.log(density) @ counts  # (tails, widths, columns)
    octaves = np.log2(_WIDTHS / NOISE_IN_STEPS)
    prior = _TAIL_PRIORS[uneven][:, None] - 3 * np.log1p((octaves / 0.45) ** 2)
    prior[:, period / 2 < _WIDTHS] = -np.inf  # these all look alike; a failed check will tell
    best, model = -np.inf, NOMINAL_NOISE
    for scatter in (0.01, 0.5):  # of the columns' widths around a common one, in octaves
        near = np.exp(-0.5 * (np.subtract.outer(octaves, octaves) / scatter) ** 2)
        near /= near.sum(axis=1, keepdims=True)
        peak = fits.max(axis=1, keepdims=True)
        evidence = np.sum(np.log(near @ np.exp(fits - peak) + 1e-300) + peak, axis=2) + prior
        if evidence.max() > best + 1:
            best = evidence.max()
            tail, common = np.unravel_index(evidence.argmax(), evidence.shape)
            each = (fits[tail] + np.log(near[common] + 1e-300)[:, None]).argmax(axis=0)
            model = _WIDTHS[each], TAILS[tail]
    return model


def unshared_bits(length: int, planes: int, widths: FloatArray, tail: Tail) -> float:
    """What a perfect code would disclose."""
    return length * float(np.mean([_wrapped_bits(planes, each, tail) for each in widths.tolist()]))


def needed_bits(length: int, planes: int, widths: FloatArray, tail: Tail) -> list[int]:
    """For each plane that is not open: what its code needs to succeed most of the time."""
    needs = []
    for plane in range(OPEN_PLANES, planes):
        bits = [
            _wrapped_bits(plane + 1, width, tail) - _wrapped_bits(plane, width, tail)
            for width in widths.tolist()
        ]
        rate = min(max(float(np.mean(bits)), 0), 1)
        # The gap of a finite polar code, fitted to trials of this decoder.
        doubt = rate * (1 - rate)
        need = length * (rate + 0.23 * doubt**0.68) + 1.2 * math.sqrt(length * doubt) + 2
        needs.append(min(math.ceil(need), length) if length * rate > 0.1 else 0)
    return needs


class Decoder:
    """The second party's side.

    Args:
        guesses: (values,), its own, in quantiser steps.
        column: (values,), which values have one noise level.
        open_planes: (OPEN_PLANES, values), as the first party disclosed them.
    """

    def __init__(
        self,
        guesses: FloatArray,
        column: IntArray,
        open_planes: Bits,
        syndromes: Syndromes,
        uneven: bool,
    ) -> None:
        self._guesses, self._column, self._syndromes = guesses, column, syndromes
        self.planes = list(open_planes)
        self._disclosed: dict[int, Bits] = {}
        self._checks: dict[int, Bits] = {}
        self._failures, self._uneven = 0, uneven
        self._fit_noise()

    def _offsets(self, planes: list[Bits]) -> FloatArray:
        return self._guesses - 2.0 ** np.arange(len(planes)) @ np.array(planes)

    def _fit_noise(self) -> None:
        offsets = self._offsets(self.planes)
        self._widths, self._tail = fit_noise(offsets, self._column, len(self.planes), self._uneven)

    def request(self) -> list[int]:
        """How many more bits to ask for, of each plane that is not open."""
        length, counts = self._syndromes.length, self._syndromes.counts
        needs = needed_bits(length, len(counts), self._widths, self._tail)
        more = [max(need - had, 0) for need, had in zip(needs, counts[OPEN_PLANES:], strict=True)]
        stuck = len(self.planes)
        more[: stuck - OPEN_PLANES] = [0] * (stuck - OPEN_PLANES)
        if self._tail in TAILS[1:3]:  # the next plane will show how far this tail reaches
            del more[stuck - OPEN_PLANES + 2 :]
        if self._failures:
            step = 4 + 1.1 * math.sqrt(counts[stuck]) + 0.015 * counts[stuck]
            extra = max(more[stuck - OPEN_PLANES], math.ceil(step * 1.3 ** (self._failures - 1)))
            more[stuck - OPEN_PLANES] = min(extra, length - counts[stuck])
        return more[: max((k + 1 for k, extra in enumerate(more) if extra), default=0)]

    def receive(self, more: list[int], answer: Bits) -> None:
        for plane, positions, is_first in self._syndromes.extend(more):
            new, answer = np.split(answer, [len(positions)])
            self._disclosed[plane] = np.r_[self._disclosed.get(plane, new[:0]), new]
            if is_first:
                self._checks[plane], answer = np.split(answer, [self._syndromes.check_length])

    def _log_odds(self, planes: list[Bits], widen: float, tail: Tail) -> FloatArray:
        offsets, widths, half = self._offsets(planes), self._widths[self._column], 1 << len(planes)
        zero, one = (_density(offsets - at, 2 * half, widen * widths, tail) for at in (0, half))
        return np.log(zero / one)

    def _next_plane(self, planes: list[Bits]) -> Bits | None:
        plane = len(planes)
        if plane not in self._checks:
            return (self._log_odds(planes, 1, self._tail) < 0).astype(np.uint8)
        disclosed = self._disclosed[plane]
        positions = self._syndromes.orders[plane][: len(disclosed)]
        # A second try, on the guess that the noise is worse than it looks, discloses nothing.
        for model in ((1, self._tail), (1.1, TAILS[2] if self._tail in TAILS[:2] else TAILS[-1])):
            bits = polar.decode(self._log_odds(planes, *model), positions, disclosed)
            if np.array_equal(self._syndromes.check(plane, bits), self._checks[plane]):
                return bits
        return None

    def decode(self) -> Bits | None:
        """All planes, or None if one fails its check. Those without a check are only guessed."""
        planes = list(self.planes)
        for plane in range(len(planes), len(self._syndromes.counts)):
            bits = self._next_plane(planes)
            if bits is None:
                self._failures += 1
                return None
            planes.append(bits)
            if plane == len(self.planes) and plane in self._checks:
                self.planes.append(planes[-1])
                self._failures = 0
                self._fit_noise()
        self._failures += 1
        return np.array(planes)

    @property
    def is_exhausted(self) -> bool:
        """No request could change the outcome."""
        counts, stuck = self._syndromes.counts, len(self.planes)
        return stuck == len(counts) or counts[stuck] == self._syndromes.length
