"""Choosing what to make the key from, given one's own estimates and a few of the other end's.

The choice rests on a quick linear model, never on the entropy count: taking the best of many
counts would seek out the one that errs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import chdtrc, digamma, polygamma

from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from .cap import too_few
from .features import (
    Layout,
    Phase,
    Scale,
    average,
    features,
    hints,
    level,
    powers,
    real_columns,
    shared_part,
)
from .few_echoes import USABLE_SHARE, real_numbers
from .messages import NoKeyError, fold, require, unfold
from .recurrence import remembers
from .subbands import Comb, unearned_nats
from .units import Unit, amplitudes, guess_unit

FEWEST_ROWS = 24
MOST_COLUMNS = 64
MOST_VALUES = 1 << 18
NOISE_IN_STEPS = 1.4  # the ends' expected difference, in quantiser steps
_STEPS_PER_OCTAVE = 4
_FINEST = 2.0**-7  # of a column's spread: the least difference that the ends are credited with
# What using a column costs, for each value and in all. One that shares less is left out.
_VALUE_COST_BITS, _COLUMN_COST_BITS = 0.45, 30
_DISCLOSED_BITS = 3.0  # for each value, whether or not it is credited with any entropy
_SAMPLE_RUNS = 4
_LAGS = 4
_DOUBT_BITS, _DOUBT_FINENESS = 0.8, 1
_STILL = 1e-24
_DEEP_FADE, _RARE = 1 / 3, 0.04  # Rayleigh fading is that far under its median 7 % of the time
_CLEAR_WIN = 1.15  # mixing and averaging hide structure from the count, so they must pay well
# Magnitudes give about 0.7 of what they promise: they are levelled one by one, and not Gaussian.
_PHASES_WIN = 1.4


@dataclass(frozen=True)
class Plan:
    """Which `real_columns` are used, and each one's quantiser step as 2^(−fineness / 4)."""

    layout: Layout
    columns: IntArray
    fineness: IntArray

    @property
    def steps(self) -> FloatArray:
        return 2.0 ** (-self.fineness / _STEPS_PER_OCTAVE)

    def in_steps(self, shared: ComplexArray) -> FloatArray:
        return features(shared, self.layout, self.columns) / self.steps

    def powers(self, values: ComplexArray) -> list[FloatArray]:
        """The same columns of `features.powers`, at unit variance."""
        layout = replace(self.layout, each_entry=True, scale=Scale.FACTOR)
        return [features(each, layout, self.columns) for each in powers(values, self.layout)]

    def to_numbers(self) -> list[int]:
        how = self.layout
        skipped = np.diff(self.columns, prepend=-1) - 1
        flags = [how.each_entry, how.each_burst, how.cosine]
        head = [
            how.phase,
            how.scale + len(Scale) * how.unit,
            *flags,
            how.block - 1,
            len(skipped) - 1,
        ]
        return [int(each) for each in (*head, *skipped, *fold(self.fineness.tolist()))]

    @classmethod
    def from_numbers(
        cls, numbers: list[int], bursts: int, entries: int, comb: Comb | None
    ) -> "Plan":
        require(len(numbers) > 7 and len(numbers) == 9 + 2 * numbers[6])
        phase, reading, each_entry, each_burst, cosine, block, _, *rest = numbers
        unit, scale = divmod(reading, len(Scale))
        require(phase < len(Phase) and unit < len(Unit))
        require(comb or phase != Phase.BETWEEN_SUBBANDS)
        flags = bool(each_entry), bool(each_burst), bool(cosine)
        layout = Layout(Phase(phase), *flags, block + 1, Scale(scale), Unit(unit), comb)
        count = len(rest) // 2
        columns, fineness = np.cumsum(np.add(rest[:count], 1)) - 1, np.array(unfold(rest[count:]))
        require(columns[-1] < 2 * entries and np.abs(fineness).max() < 400)
        require(bursts // layout.block >= FEWEST_ROWS and count <= bursts // layout.block - 2)
        return cls(layout, columns, fineness)


def sample_bursts(bursts: int, entries: int) -> IntArray:
    """The few that are given away to show how the ends differ, in runs spread over the time."""
    run = math.ceil(max(16 / entries, 8 * (bursts > 256), min(bursts / 128, 64)) / _SAMPLE_RUNS)
    run = min(run, max(bursts // 32, 1))
    starts = np.arange(_SAMPLE_RUNS) * (bursts - run) // (_SAMPLE_RUNS - 1)
    return np.add.outer(starts, np.arange(run)).ravel()


def secret_rows(bursts: int, entries: int, block: int) -> BoolArray:
    """The blocks that hold no burst of the sample."""
    return ~np.isin(np.arange(bursts // block), sample_bursts(bursts, entries) // block)


def credited_values(most_values: float, shape: tuple[int, ...], block: int, columns: int) -> float:
    """Of the channel's `most_values` real numbers, those that the rows may be credited with.

    Each burst of the sample gives away a row's worth, but rows are charged only once for it.
    """
    bursts, entries = shape
    uncharged = len(sample_bursts(bursts, entries)) - np.sum(~secret_rows(bursts, entries, block))
    return max(most_values - columns * max(int(uncharged), 0), 0)


@dataclass(frozen=True)
class _Comparison:
    """Own shared part, levelled and turned to the other's phase, and the sample's differences."""

    layout: Layout
    shared: ComplexArray
    differences: ComplexArray
    freedom: float  # the share of the differences that the fit has left
    most_columns: float


def _compare(own: ComplexArray, sample: ComplexArray, layout: Layout) -> _Comparison:
    shared, given = level(shared_part(own, layout), layout), sample_bursts(*own.shape)
    mine, theirs = shared[given], shared_part(sample, layout, hints(own[given], layout))
    has_gain = layout.scale == Scale.FACTOR
    has_offset = not has_gain or (layout.each_entry and len(mine) >= 8)

    def fit(rows: BoolArray) -> tuple[ComplexArray, ComplexArray]:
        x, y = (each - has_offset * each[rows].mean(axis=0) for each in (mine, theirs))
        power = np.maximum(layout.pooled(np.abs(y[rows]) ** 2), 1e-200)
        gain = layout.pooled((x * y.conj())[rows]) / power if has_gain else np.ones(1, complex)
        return gain, x - gain * y

    # A burst that was bad at one end must not pass for noise, so try the fit without each.
    rows = np.arange(len(mine))
    kept = rows >= 0
    errors = np.sum(np.abs(fit(kept)[1]) ** 2, axis=1)
    for suspect in np.argsort(-errors)[:2]:
        trial = kept & (rows != suspect)
        errors = np.sum(np.abs(fit(trial)[1]) ** 2, axis=1)
        if trial.sum() >= 3 and errors[suspect] > 100 * errors[trial].mean():
            kept = trial
    gain, differences = fit(kept)
    turn = np.exp(-1j * np.angle(gain))
    fitted = (has_gain + has_offset) / kept.sum() * layout.gains(own.shape[1]) / own.shape[1]
    most_columns = min(USABLE_SHARE * real_numbers(own, layout), MOST_COLUMNS)
    return _Comparison(layout, shared * turn, differences[kept] * turn, 1 - fitted, most_columns)


def _noise(comparison: _Comparison, layout: Layout, spread: FloatArray) -> FloatArray:
    """The variance of the ends' difference in each column, drawn towards that of the rest."""
    differences = real_columns(comparison.differences, layout)
    noise, live = np.ones(len(spread)), spread > _STILL
    if not live.any():
        return noise
    power = np.mean(differences[:, live] ** 2, axis=0) / comparison.freedom
    power = np.maximum(power, _FINEST**2 * spread[live])
    half = len(differences) * comparison.freedom / 2
    # Bartlett's test, and one for a single column that stands out.
    unlike = 2 * half * np.sum(np.log(power.mean() / power)) / (1 + 1 / (6 * half))
    loudest = len(power) * chdtrc(2 * half, 2 * half * power.max() / power.mean())
    if min(chdtrc(max(len(power) - 1, 1), max(unlike, 0)), loudest) > 1e-4:
        noise[live] = power.mean()
        return noise
    logs, chance = np.log(power) + math.log(half) - digamma(half), float(polygamma(1, half))
    # Errors of gain make strong columns noisier, so draw them towards a power law, but not far.
    size = np.log(spread[live]) - np.log(spread[live]).mean()
    trend = logs.mean() + size * (size @ logs) / (size @ size + 1)
    trust = 1 - chance / max(np.var(logs - trend), chance) if len(logs) > 4 else 1
    noise[live] = np.exp(
        np.maximum(trend + trust * np.maximum(logs - trend, 0), logs - math.sqrt(chance) / 2)
    )
    return noise


def _what_is_shared(own: ComplexArray, sample: ComplexArray, comb: Comb | None) -> _Comparison:
    several, is_complex = own.shape[1] > 1, bool(own.imag.any() or sample.imag.any())
    phases = [Phase.ALL] + [Phase.BETWEEN_ENTRIES] * (several and is_complex and not comb)
    flags = (False, True)[: 1 + several]
    unit = Unit.AS_GIVEN if is_complex else guess_unit(own)
    layouts = [
        Layout(phase, each_entry, each_burst, unit=unit, comb=comb)
        for phase in phases + [Phase.NONE] * is_complex
        for each_burst, each_entry in product(flags, (False, True))
    ]
    if several and not is_complex and unit == Unit.AS_GIVEN:
        layouts += [Layout(Phase.ALL, True, each, scale=Scale.OFFSET) for each in flags]
    best, most = None, 0.0
    for layout in layouts:
        comparison = _compare(own, sample, layout)
        spread = real_columns(comparison.shared, layout).var(axis=0)
        bits = np.log2(np.maximum(spread / _noise(comparison, layout, spread), 1)) / 2
        total = bits.sum() - layout.each_burst * bits.max()
        # The sample is small, so a more elaborate layout must win clearly.
        if best is None or total > 1.08 * most:
            best, most = comparison, total
    assert best is not None
    # One gain must also leave the means alike, and a single entry loses little by its own.
    mean = np.abs(best.shared.mean(axis=0)) ** 2
    has_one_gain = best.layout.gains(own.shape[1]) < own.shape[1]
    if not several or (has_one_gain and mean.mean() > 0.1):
        return _compare(own, sample, replace(best.layout, each_entry=True))
    return best


def _independent_columns(
    scaled: FloatArray, most: int, doubt_bits: float
) -> tuple[list[int], FloatArray]:
    """The columns that add most to those before and to their own past, and each one's bits a row.

    `scaled` is in units of the ends' difference.
    """
    windows = np.lib.stride_tricks.sliding_window_view(scaled.T, _LAGS + 1, axis=1)
    past, present = windows[..., :-1], windows[..., -1:]
    gram = past.swapaxes(1, 2) @ past + 1e-6 * np.eye(_LAGS)
    new = (present - past @ np.linalg.solve(gram, past.swapaxes(1, 2) @ present))[..., 0]
    covariance, chosen = new @ new.T, []
    gains: list[float] = []
    for count in range(min(most, len(covariance))):
        column = int(covariance.diagonal().argmax())
        left = covariance[column, column]
        bits = math.log2(max(left, 1e-9) / (new.shape[1] - _LAGS - count)) / 2
        net_bits = bits - _VALUE_COST_BITS - _COLUMN_COST_BITS / len(scaled)
        # A few that would pay in a longer run are kept, to say how much longer it must be.
        if net_bits < doubt_bits and (sum(gains) > 0.1 or count > 1 or bits < _VALUE_COST_BITS):
            break
        chosen.append(column)
        gains.append(max(net_bits, 0.01))
        covariance = covariance - np.outer(covariance[column], covariance[column]) / left
    return chosen, np.array(gains)


def _promise(
    gains: FloatArray, shape: tuple[int, ...], block: int, most_values: float
) -> tuple[int, float]:
    """How many of the columns with these `gains` to use under the cap, and their bits in all."""
    secret = secret_rows(shape[0], shape[1], block)
    totals = [0.0]
    for count in range(1, len(gains) + 1):
        credited = credited_values(most_values, shape, block, count)
        excess = max(count * len(secret) - credited, 0)
        bits = gains[:count].sum() * secret.sum() - excess * (
            gains[:count].mean() + _DISCLOSED_BITS
        )
        totals.append(float(bits))
    return int(np.argmax(totals)), max(totals)


def _blocks(bursts: int, most_values: float) -> list[int]:
    """Powers of two, and those that just bring one or two columns under the cap."""
    snug = [math.ceil(count * bursts / most_values) for count in (1, 2)]
    blocks = {1 << k for k in range(bursts.bit_length())} | set(snug)
    return sorted(block for block in blocks if 0 < block <= bursts // FEWEST_ROWS)


def _best_plan(comparison: _Comparison, most_values: float) -> tuple[Plan | None, float]:
    """For one layout: the block and the columns that promise most, and their bits."""
    layout, (bursts, entries) = comparison.layout, comparison.shared.shape
    raw = real_columns(comparison.shared, layout)
    raw, spread = raw - raw.mean(axis=0), raw.var(axis=0)
    noise, live = _noise(comparison, layout, spread), int(np.sum(spread > _STILL))
    if not live:
        return None, 0.0
    strong = np.argsort(-spread / noise)[: min(2 * MOST_COLUMNS, live)]
    # Where each column has its own noise, some look quiet or noisy in the sample by chance.
    is_doubtful = np.ptp(noise[strong]) > 0
    best, most = None, 0.0
    for block in _blocks(bursts, most_values):
        columns = average(raw[:, strong], block)
        difference = np.sqrt(np.maximum(noise / block, _FINEST**2 * spread)[strong])
        room = min(
            int(comparison.most_columns), int(0.55 * len(columns)), MOST_VALUES // len(columns)
        )
        room = min(room, max(live - layout.each_burst, 1))
        chosen, gains = _independent_columns(columns / difference, room, _DOUBT_BITS * is_doubtful)
        count, bits = _promise(gains, (bursts, entries), block, most_values)
        if bits > _CLEAR_WIN * most:
            chosen = sorted(chosen[:count], key=strong.__getitem__)
            unit = columns[:, chosen].std(axis=0) if layout.each_entry else 1
            steps = difference[chosen] / unit / NOISE_IN_STEPS
            fineness = np.rint(-_STEPS_PER_OCTAVE * np.log2(steps)).astype(int)
            fineness += _DOUBT_FINENESS * is_doubtful
            best, most = Plan(replace(layout, block=block), strong[chosen], fineness), bits
        elif bits < 0.7 * most and len(columns) * len(chosen) <= most_values:
            break
    return best, most


def _mean_log_spread(comparison: _Comparison) -> float:
    spread = real_columns(comparison.shared, comparison.layout).var(axis=0)
    return float(np.log2(spread[spread > _STILL]).sum() / max(np.sum(spread > _STILL), 1) / 2)


def _fades_deeply(own: ComplexArray, layout: Layout) -> bool:
    """A deep fade's logarithm is a spike, which fills every column and only looks like entropy."""
    sizes = np.abs(amplitudes(own, layout.unit))
    return bool(np.mean(sizes < _DEEP_FADE * np.median(sizes, axis=0)) > _RARE)


def _is_inflated(logarithmic: Plan | None, linear: Plan | None) -> bool:
    """The same spikes, where they are rarer: a logarithm cannot truly add to a channel's modes."""
    return bool(logarithmic and linear and len(logarithmic.columns) > len(linear.columns) + 2)


def _between_subbands(
    own: ComplexArray, sample: ComplexArray, most_values: float, comb: Comb
) -> Iterator[tuple[Plan | None, float, float, _Comparison]]:
    """As `make_plan` weighs its options, less the hints and what the count will take off."""
    # Taking out the timing would hide from the count how one burst follows from another.
    if not comb.has_phases(own.shape[1]) or remembers(np.abs(own) ** 2):
        return
    layout = Layout(Phase.BETWEEN_SUBBANDS, comb=comb)
    ways = [_compare(own, sample, replace(layout, each_burst=each)) for each in (False, True)]
    toll = len(own) * (comb.hops + unearned_nats(ways[0].shared, comb, True) / math.log(2))
    for comparison, weight in zip(ways, (_PHASES_WIN, 1.0), strict=True):
        plan, bits = _best_plan(comparison, most_values)
        yield plan, bits - toll, weight, comparison


def make_plan(
    own: ComplexArray, sample: ComplexArray, most_values: float = math.inf, comb: Comb | None = None
) -> tuple[Plan, ComplexArray]:
    """The plan, and the shared part of `own` to which it applies.

    `most_values` is how many independent real numbers the channel can have held.
    """
    plain = _what_is_shared(own, sample, comb)
    options = [(plain, 1.0)]
    if own.shape[1] > 1:
        layout = replace(plain.layout, cosine=True)
        cosine = replace(plain, layout=layout)
        if _mean_log_spread(cosine) > _mean_log_spread(plain) - 1:
            options.append((cosine, 1 / _CLEAR_WIN))
        else:
            # Entries this alike have noise that is alike too, which flatters the plain layout.
            options.append((cosine, 2.0))
            is_magnitude = layout.phase == Phase.NONE or (own.real.min() > 0 and not own.imag.any())
            if is_magnitude and layout.scale == Scale.FACTOR and not _fades_deeply(own, layout):
                layout = replace(layout, each_entry=True, scale=Scale.LOGARITHM)
                options.append((_compare(own, sample, layout), 2.0))
    found = [(*_best_plan(each, most_values), weight, each) for each, weight in options]
    if len(found) > 2 and _is_inflated(found[2][0], found[1][0]):
        found.pop()
    plan, bits, _, comparison = max(found, key=lambda each: each[1] * each[2])
    if comb:
        found = [(plan, bits, 1.0, comparison), *_between_subbands(own, sample, most_values, comb)]
        plan, _, _, comparison = max(found, key=lambda each: each[1] * each[2])
    if plan is None and most_values < math.inf and _best_plan(plain, math.inf)[0]:
        raise NoKeyError(too_few(most_values / 2))
    if plan is None:
        raise NoKeyError(
            "the two ends share nothing that changes by more than their noise. The channel is "
            "static or too weak, or the estimates are not of the same link and bursts. More bursts "
            "help only if they are further apart in time, or stronger."
        )
    return plan, comparison.shared
