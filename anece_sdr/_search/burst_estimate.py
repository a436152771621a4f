"""From a found burst to its estimate, using what only the listening user's pilots can show."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._receiver import BurstResult, ChannelEstimator, Observation, observe
from .._types import ComplexArray
from .._waveform import PilotSet
from .finder import FoundBurst
from .placement_error import placement_errors

STRAY = (
    "holds more than the other users sent: self-interference (cancel it first), the wrong user "
    "or pilots, antennas recorded out of step, or swapped I and Q"
)

_LEAST_VISIBLE_SHARE = 0.05  # of the user's own energy
_MOST_STRAY_SHARE = 1e-3  # of the burst's energy; skew between the senders leaves less
_FALSE_STRAYS = 1e-6
_TIMING_STEPS = 201


class ObservedBurst(NamedTuple):
    """All that the estimator needs of a burst. Unlike an estimate, it rests on no earlier one."""

    start_sample: int
    offset_hz: float
    observation: Observation | None
    added_noise: float = 0.0
    problem: str = ""
    errors: Sequence[ComplexArray] = ()

    def estimate(self, estimator: ChannelEstimator, first: int) -> BurstResult:
        """`first` is where, in the recording, the finder's stream began."""
        seen = self.observation
        estimate = None if seen is None else estimator.estimate(seen, self.added_noise, self.errors)
        return BurstResult(first + self.start_sample, self.offset_hz, estimate, self.problem)


def observe_burst(burst: FoundBurst, pilots: PilotSet, user: int) -> ObservedBurst:
    start, offset_hz = burst.start_sample, burst.frequency_offset_hz
    if burst.problem:
        return ObservedBurst(start, offset_hz, None, problem=burst.problem)

    @cache
    def observed(shift: int) -> Observation:
        turn = np.exp(-2j * np.pi * burst.known_frequency * shift)
        samples = burst.samples * turn if shift else burst.samples
        return observe(samples, pilots, user, replace(burst.placement, start=shift))

    added_noise, shift, subbands = burst.added_noise, 0, pilots.basis.subbands
    if (unused := _unused_directions(pilots, user)).size or subbands > 1:
        # Over many sub-bands the finder has measured the noise well enough.
        noise = added_noise + (observed(0).noise if subbands == 1 else burst.noise)
        shift, stray, energy = _align(burst, pilots, unused, noise)
        dimensions = len(burst.samples) * unused.shape[1] * subbands
        if dimensions and stray > 1.3 * noise * special.gammainccinv(dimensions, _FALSE_STRAYS):
            if stray > _MOST_STRAY_SHARE * energy:
                return ObservedBurst(start, offset_hz, None, problem=STRAY)
            added_noise = stray / dimensions / _visible_share(pilots, user)
    observation = observed(shift)
    if observation.subband_noise is not None:
        each = np.maximum(observation.subband_noise, burst.interference)
        observation = replace(observation, subband_noise=each)
    errors = placement_errors(burst, pilots, user, observation.noise + added_noise, shift)
    return ObservedBurst(start + shift, offset_hz, observation, added_noise, errors=errors)


def start_error(pilots: PilotSet, antennas: int, snr_db: float) -> float:
    """The Cramér-Rao bound on a start found from the ramps alone, in the pilots' samples."""
    basis, rows = pilots.basis, antennas * pilots.basis.subbands
    return math.sqrt(2 * basis.ramp * basis.period / rows) / math.pi * 10 ** (-snr_db / 20)


def shows_self_interference(pilots: PilotSet, user: int) -> bool:
    """Whether enough of the user's pilot lies outside the others' span for a burst to reveal it."""
    return _visible_share(pilots, user) >= _LEAST_VISIBLE_SHARE


@lru_cache(maxsize=8)
def _unused_directions(pilots: PilotSet, user: int) -> ComplexArray:
    """(tones, directions) in which the others send nothing. The smallest users have none."""
    return linalg.null_space(pilots.amplitudes[pilots.network.other_rows(user)])


def _visible_share(pilots: PilotSet, user: int) -> float:
    own = pilots.amplitudes[pilots.network.rows(user)]
    return float(np.linalg.norm(own @ _unused_directions(pilots, user)) / np.linalg.norm(own)) ** 2


def _align(
    burst: FoundBurst, pilots: PilotSet, unused: ComplexArray, noise: float
) -> tuple[int, float, float]:
    """The most likely shift of the start, the energy then left in `unused`, and that in all tones.

    A wrong start turns each tone differently, and so moves energy into those directions. It also
    turns the sub-bands against each other, which add up best at the strongest path's arrival.
    """
    basis, rate = pilots.basis, burst.placement.rate
    times = np.arange(burst.samples.shape[1])
    tones = burst.project(pilots, pilots.one_subband.basis.at(times * rate)) * math.sqrt(rate)
    tones = tones.reshape(basis.subbands, -1, basis.count)
    tones[burst.interference > 0] = 0
    energy = float(np.vdot(tones, tones).real)
    error = start_error(pilots, 1, 10 * math.log10(energy / noise / basis.subbands)) / rate
    reach = min(6 * error + 1, len(times) / 16)
    shifts = np.unique(np.rint(np.linspace(-reach, reach, _TIMING_STEPS)))
    shifts = shifts[shifts >= -burst.start_sample]
    turns = np.exp(2j * np.pi * np.outer(shifts * rate, basis.frequencies))
    rows = tones.reshape(-1, basis.count)
    strays = np.sum(np.abs((rows * turns[:, None]) @ unused) ** 2, axis=(1, 2))
    cost = strays / noise + (shifts / error) ** 2 / 2
    if basis.subbands > 1:
        # Over its mean, the power at a delay is the log-odds that a path lies there.
        delays = np.exp(2j * np.pi * np.outer(shifts * rate, basis.subband_offsets))
        cost -= np.sum(np.abs(delays @ tones.reshape(basis.subbands, -1)) ** 2, axis=1) / energy
    best = np.argmin(cost)
    return int(shifts[best]), float(strays[best]), energy
