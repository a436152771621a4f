"""What an error in a burst's start or frequency does to its channel estimate.

A late start turns each tone by another angle, and a wrong frequency leaks each into its
neighbours. Most of either looks exactly like another channel. Only the rest, which no channel
could give, tells how large the error is. The turn between sub-bands is a delay, and no error.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._pilots.visibility import LOST_MARGIN
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, ToneBasis
from .finder import FoundBurst

_GRID_POINTS, _POINTS_PER_TONE = 1024, 8  # over a burst


class _Slopes(NamedTuple):
    """How the tones change with start and with frequency: the first axes count those two.

    Attributes:
        like_a_channel: (2, tones, tones), the part within the span of the others' pilots.
        rest: (2, 2, tones, tones), the Gram matrices of what remains.
        span: (tones, tones), the projector on that span.
        on_correlation: (2, others' antennas, others' antennas), the first part as a factor on Y Sᴴ.
    """

    like_a_channel: ComplexArray
    rest: ComplexArray
    span: ComplexArray
    on_correlation: ComplexArray


def placement_errors(
    burst: FoundBurst, pilots: PilotSet, user: int, noise: float, shift: int
) -> list[ComplexArray]:
    """Independent errors of one sigma each, as factors on the burst's `Observation.correlation`.

    `shift` is how far the start that is used lies after the burst's own.
    """
    basis, rate = pilots.one_subband.basis, burst.placement.rate
    if basis.count == 1:  # one tone only turns as a whole
        return []
    slopes = _slopes(pilots.one_subband, user)
    templates = _templates(basis, np.arange(burst.samples.shape[1]) * rate)
    tones, *changes = (burst.project(pilots, each) * np.sqrt(rate) for each in templates)
    fitted = tones @ slopes.span
    unknowns = 2 if burst.frequency_offset_hz else 1  # without a search the frequency is given

    # One Gauss-Newton step gives the error that can be seen, and the Cramér-Rao bound the rest.
    pull = np.array(
        [
            np.vdot(fitted, change).real - np.vdot(fitted @ inside, tones).real
            for change, inside in zip(changes, slopes.like_a_channel, strict=True)
        ]
    )
    weight = ((fitted @ slopes.rest) * fitted.conj()).real.sum(axis=(2, 3))
    inverse = np.linalg.inv(weight[:unknowns, :unknowns])
    # The start is already the likeliest but for its rounding. More is a strong signal leaking in.
    rounding = np.clip(inverse[0] @ pull[:unknowns] - shift * rate, -rate / 2, rate / 2)
    detuning = (pull[1] - weight[1, 0] * (shift * rate + rounding)) / weight[1, 1]
    seen = [rounding, detuning][:unknowns]
    errors = np.vstack([seen, np.linalg.cholesky(inverse * noise / 2).T])
    if pilots.basis.subbands > 1:
        echoes = _echo_samples(tones, pilots.basis, shift * rate, noise)
        errors = np.vstack([errors, [echoes, 0][:unknowns]])
    return list(np.tensordot(errors, slopes.on_correlation[:unknowns], 1))


def _echo_samples(tones: ComplexArray, comb: ToneBasis, start: float, noise: float) -> float:
    """The paths' RMS delay from `start`, by how far neighbouring sub-bands differ.

    Each echo turns the tones as a wrong start does. A sparse comb shows only a part of that.
    """
    tones, step = tones.reshape(comb.subbands, -1), 2 * np.pi * comb.stride / comb.period
    change = np.mean(np.abs(tones[1:] * np.exp(1j * step * start) - tones[:-1]) ** 2) - 2 * noise
    return float(np.sqrt(max(change, 0) / np.mean(np.abs(tones) ** 2)) / step)


def _templates(basis: ToneBasis, times: FloatArray) -> Iterator[ComplexArray]:
    """(tones, times) each: the tones, and their derivatives by the start and by the frequency."""
    tones = basis.at(times)
    yield tones
    apart = basis.frequencies - basis.centre_frequency  # the rest turns all tones alike
    yield tones * -(basis.relative_slope(times) + 2j * np.pi * apart[:, np.newaxis])
    yield tones * (2j * np.pi * (times - (basis.samples - 1) / 2))


@lru_cache(maxsize=8)
def _slopes(pilots: PilotSet, user: int) -> _Slopes:
    basis, others = pilots.basis, pilots.amplitudes[pilots.network.other_rows(user)]
    points = _GRID_POINTS + _POINTS_PER_TONE * basis.count
    step = basis.samples / points
    times = (np.arange(points) + 0.5) * step - 0.5
    tones, *changes = (each * np.sqrt(step) for each in _templates(basis, times))
    inverse = np.linalg.pinv(others, rcond=LOST_MARGIN)
    span = inverse @ others
    inside = np.array(changes) @ tones.conj().T @ span
    rest = np.array(changes) - inside @ tones
    gram = rest[:, np.newaxis] @ rest.conj().swapaxes(1, 2)
    return _Slopes(inside, gram, span, inverse.conj().T @ inside @ others.conj().T)
