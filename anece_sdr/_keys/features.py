"""From one end's estimates to real numbers that the other end has too."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._types import ComplexArray, FloatArray, IntArray
from .polar import Bits
from .subbands import Comb, echo_sides, modes, without_timing
from .units import Unit, amplitudes, may_be_decibels

_BLUR = 0.4


class Phase(IntEnum):
    """How much of the phase the ends share."""

    ALL = 0
    BETWEEN_ENTRIES = 1
    NONE = 2
    BETWEEN_SUBBANDS = 3  # all but a phase and a delay for each hop


class Scale(IntEnum):
    """How an end's own gain enters its values."""

    FACTOR = 0
    OFFSET = 1  # they are in decibels already
    LOGARITHM = 2  # as an offset, once their logarithm is taken


@dataclass(frozen=True)
class Layout:
    """
    Attributes:
        each_entry: the ends differ by a gain and an offset for each entry, not by one gain.
        each_burst: the ends differ by a gain that is new in each burst.
        cosine: decorrelate the entries (antennas or tones) by a cosine transform.
        block: how many consecutive bursts are averaged.
        comb: which entries are sub-bands. Each end knows that from its own estimates.
    """

    phase: Phase = Phase.ALL
    each_entry: bool = False
    each_burst: bool = False
    cosine: bool = False
    block: int = 1
    scale: Scale = Scale.FACTOR
    unit: Unit = Unit.AS_GIVEN
    comb: Comb | None = None

    def gains(self, entries: int) -> int:
        """How many the ends differ by. Each hop of each antenna pair has one of its own."""
        return entries if self.each_entry else entries // self.comb.at_once if self.comb else 1

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """(entries,): the mean of (bursts, entries) over all that have one gain."""
        entries = values.shape[1]
        means = values.reshape(len(values), self.gains(entries), -1).mean(axis=(0, 2))
        return np.repeat(means, entries // len(means))

    @property
    def has_uneven_noise(self) -> bool:
        """Whether the noise is apt to vary from burst to burst, as with a weak phase reference."""
        return self.cosine or self.phase == Phase.BETWEEN_ENTRIES


def _gaps(values: FloatArray) -> FloatArray:
    """The step around each reading, in columns that repeat values; otherwise 0."""
    gaps = np.zeros(values.shape)
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    rises = np.diff(ordered, axis=0) > 4e-7 * np.abs(ordered[1:])
    ties = np.sum(~rises, axis=0)
    for column in np.flatnonzero((ties >= max(2, 0.02 * len(values))) & rises.any(axis=0)):
        steps = np.diff(ordered[:, column])[rises[:, column]]
        nearest = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
        local = nearest[np.r_[0, np.cumsum(rises[:, column])]]
        # Where repeats are rare most steps are empty, and the gaps span several.
        filled = min(2.5 * ties[column] / len(values), 1)
        gaps[order[:, column], column] = filled * np.minimum(local, 3 * np.median(local))
    return gaps


def blur(values: ComplexArray, random: np.random.Generator) -> ComplexArray:
    """Fill the gaps between coarse readings with private noise.

    Otherwise the fine bits that are disclosed would tell Eve which step each reading is on.
    """

    def noise(part: FloatArray) -> FloatArray:
        return _BLUR * _gaps(part) * random.standard_normal(part.shape)

    blurred = values + noise(values.real)
    if values.imag.any():
        blurred += 1j * noise(values.imag) + np.exp(1j * np.angle(values)) * noise(np.abs(values))
    return blurred


def root_mean_square(values: ComplexArray | FloatArray, axis: int | None) -> FloatArray:
    """Never zero, so that one can divide by it."""
    return np.sqrt(np.maximum(np.mean(np.abs(values) ** 2, axis=axis, keepdims=True), 1e-200))


def hints(values: ComplexArray, layout: Layout) -> Bits:
    """(bursts, any): what the other end must be told, to take the same `shared_part`."""
    if layout.phase == Phase.BETWEEN_SUBBANDS and layout.comb:
        return echo_sides(values, layout.comb)
    return np.zeros((len(values), 0), np.uint8)


def shared_part(values: ComplexArray, layout: Layout, told: Bits | None = None) -> ComplexArray:
    """(bursts, entries) without what is new at each end in each burst. `told` are `hints`."""
    values = amplitudes(values, layout.unit)
    if layout.scale == Scale.LOGARITHM:
        values = np.log(np.maximum(np.abs(values), 1e-100)).astype(complex)
    if layout.scale != Scale.FACTOR:
        return values - layout.each_burst * values.mean(axis=1, keepdims=True)
    if layout.each_burst:
        values = values / root_mean_square(values, 1)
    if layout.phase == Phase.NONE:
        return np.abs(values).astype(complex)
    if layout.phase == Phase.BETWEEN_ENTRIES:
        return np.c_[values[:, 1:] * np.exp(-1j * np.angle(values[:, :1])), np.abs(values[:, 0])]
    if layout.phase == Phase.BETWEEN_SUBBANDS and layout.comb:
        return without_timing(values, layout.comb, told)
    return values


def level(shared: ComplexArray, layout: Layout) -> ComplexArray:
    """Without this end's own steady gain. No statistic has to be disclosed for that."""
    if layout.scale != Scale.FACTOR:
        return shared - shared.mean(axis=0)
    return shared / np.sqrt(np.maximum(layout.pooled(np.abs(shared) ** 2), 1e-200))


def real_columns(shared: ComplexArray, layout: Layout) -> FloatArray:
    """(bursts, 2 × entries): each real part, then its imaginary part, which may be zero."""
    if layout.phase == Phase.BETWEEN_SUBBANDS and layout.comb:
        shared = modes(shared, layout.comb)
    elif layout.cosine:
        from scipy.fft import dct

        shared = dct(shared, axis=1, norm="ortho")
    return np.ascontiguousarray(shared).view(float)


def average(columns: FloatArray, block: int) -> FloatArray:
    rows = len(columns) // block
    return columns[: rows * block].reshape(rows, block, -1).mean(axis=1)


def features(shared: ComplexArray, layout: Layout, columns: IntArray) -> FloatArray:
    """(blocks, columns), ready to be quantised."""
    chosen = average(real_columns(level(shared, layout), layout)[:, columns], layout.block)
    if not layout.each_entry:
        return chosen
    chosen = chosen - chosen.mean(axis=0)
    return chosen / root_mean_square(chosen, 0)


def powers(values: ComplexArray, layout: Layout) -> list[ComplexArray]:
    """The shared part as products of two channels, for each way that `values` may be read.

    A channel that is predictable stays so in its power, but hardly in its magnitude or decibels.
    """
    if layout.phase == Phase.BETWEEN_ENTRIES:
        shared = shared_part(values, layout)
        return [shared * shared[:, -1:]]
    if layout.unit != Unit.AS_GIVEN:
        return [amplitudes(values, layout.unit) ** 2]
    if values.imag.any():
        return [np.abs(values) ** 2 + 0j] if layout.phase == Phase.NONE else []
    found = [values**2] if values.real.min() >= -0.1 * values.real.max() else []
    if may_be_decibels(values):
        found.append(10 ** ((values - values.real.max()) / 10))
    return found
