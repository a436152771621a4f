"""MMSE across frequency, for a delay profile that is not known for sure.

A channel with few echoes is smooth over the sub-bands, so each sub-band's estimate can borrow from
its neighbours. How smooth it is depends on the room, and on separate radios its timing is new in
each burst. So there are many candidate profiles, each at every delay. A burst weighs them by how
well they explain it and how often they explained the earlier ones. The estimate is the mean over
them, and its variance includes their disagreement.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._config import Room
from .._types import BoolArray, ComplexArray, FloatArray
from .._waveform import PilotSet

_WIDEST = 64  # sub-bands that are smoothed together, so that the cost stays linear in their number
_DELAYS_PER_SUBBAND = 8
_SPREAD_STEP = 1.6
_LEAST_SPREAD = 0.02  # of the delay that the whole comb resolves
_FLOORS = np.array([0, 0.5, 2, 8])  # of the noise: a part of the channel that is not smooth at all
_FLOOR_WEIGHTS = np.array([0.85, 0.05, 0.05, 0.05])
_JAMMED_PASSES = 3  # between choosing the profile and taking interference out
_PER_JAMMED = 6  # sub-bands
_DRAWS = 12  # candidates that stand for all


class Smoothing(NamedTuple):
    """
    Attributes:
        apply: from (sub-bands, streams) noisy channels to their estimates.
        error: (sub-bands, streams), the variance that it leaves.
        passed: (sub-bands, streams), the share that it lets through of an error that is smooth.
    """

    apply: Callable[[ComplexArray], ComplexArray]
    error: FloatArray
    passed: FloatArray


def room_covariance(room: Room, frequencies_hz: FloatArray) -> ComplexArray:
    """(frequencies, frequencies), of a channel of unit power."""
    offsets_hz = frequencies_hz - frequencies_hz.mean()
    echoes = room.over_frequency(offsets_hz[:, np.newaxis], offsets_hz)
    return room.steady_share + (1 - room.steady_share) * echoes


def room_modes(pilots: PilotSet, room: Room) -> FloatArray:
    """The powers of the independent channels in the sub-bands, which add up to their number."""
    powers = np.linalg.eigvalsh(room_covariance(room, pilots.subband_hz))
    return powers[powers > 1e-12]


def wiener(strengths: FloatArray, snr: FloatArray, smooth: float) -> tuple[FloatArray, FloatArray]:
    """The gain and the error along directions of a profile that have these `strengths`."""
    total = 1 + strengths * (snr + smooth)
    return strengths * snr / total, strengths * (1 + strengths * smooth) / total


class Smoother:
    """For one receiver's evenly spaced sub-bands. It starts from the room, and learns."""

    def __init__(self, subbands: int, spacing_hz: float, room: Room | None) -> None:
        parts = np.array_split(np.arange(subbands), math.ceil(subbands / _WIDEST))
        self._parts = [slice(each[0], each[-1] + 1) for each in parts]
        self._learners = [_Learner(len(each), spacing_hz, room) for each in parts if subbands > 1]

    def fit(
        self, noisy: ComplexArray, snr: FloatArray, smooth: float, jamming: FloatArray | float = 0.0
    ) -> Smoothing:
        """
        Args:
            noisy: (sub-bands, streams), independent channels of unit power, plus errors.
            snr: (streams,), against the noise, which is independent between sub-bands.
            smooth: a further error, over that noise, which is as smooth as the channel is.
            jamming: (sub-bands,), further noise on some of several, over that noise.
        """
        if not self._learners:
            gain, error = wiener(np.ones((1, 1)), snr, smooth)
            return Smoothing(gain.__mul__, error, gain**2)
        of_each = np.broadcast_to(jamming, len(noisy))
        fits = [
            (learner.fit(noisy[part], snr, smooth, of_each[part]), part)
            for learner, part in zip(self._learners, self._parts, strict=True)
        ]
        return Smoothing(
            lambda values: np.vstack([each.apply(values[part]) for each, part in fits]),
            np.vstack([each.error for each, _ in fits]),
            np.vstack([each.passed for each, _ in fits]),
        )


class _Profiles:
    """The candidates' covariances, as eigenvalues and eigenvectors. The room's is first.

    Delays are in units of 1 / spacing, beyond which they wrap around.
    """

    def __init__(self, size: int, spacing_hz: float, room: Room | None) -> None:
        self.delays = _DELAYS_PER_SUBBAND * size
        apart = np.subtract.outer(np.arange(size), np.arange(size))
        spreads = np.exp(np.arange(math.log(_LEAST_SPREAD / size), -0.5, math.log(_SPREAD_STEP)))
        between_delays = np.sinc(apart / self.delays)
        covariances = [between_delays / (1 + 2j * np.pi * apart * each) for each in (0, *spreads)]
        stated: ComplexArray = np.ones(apart.shape, complex)
        if room is not None and room.delay_spread_s:
            stated = room_covariance(room, spacing_hz * np.arange(size))
        strengths, self.modes = np.linalg.eigh([stated, *covariances, np.eye(size)])
        self.strengths = np.maximum(strengths, 0)

    def with_floors(self, top_snr: float) -> FloatArray:
        """(profiles, floors, modes): their strengths."""
        floors = (_FLOORS / (_FLOORS + top_snr))[:, np.newaxis]
        return self.strengths[:, np.newaxis] * (1 - floors) + floors


_profiles = lru_cache(maxsize=4)(_Profiles)


@lru_cache(maxsize=12)
def _precisions(profiles: _Profiles, snr: float, top_snr: float) -> tuple[ComplexArray, FloatArray]:
    """The inverse covariances at unit noise, by their diagonals, and their log-determinants.

    The first is (lags, profiles × floors, size): entry (k + lag, k), or 0 beyond the matrix.
    """
    powers, modes = 1 + snr * profiles.with_floors(top_snr), profiles.modes[:, np.newaxis]
    size = modes.shape[-1]
    inverses = (modes / powers[:, :, np.newaxis] @ modes.conj().swapaxes(2, 3)).reshape(
        -1, size, size
    )
    diagonals = np.zeros((size, len(inverses), size), complex)
    for lag in range(size):
        diagonals[lag, :, : size - lag] = inverses.diagonal(-lag, 1, 2)
    return diagonals, np.log(powers).sum(axis=2).ravel()


class _Filters:
    """The MMSE filter of each drawn candidate. Results are (draws, sub-bands, streams).

    On jammed sub-bands, the interference is estimated too, and taken out first.
    """

    def __init__(
        self,
        modes: ComplexArray,
        strengths: FloatArray,
        snr: FloatArray,
        smooth: float,
        jamming: FloatArray,
    ) -> None:
        strengths, shares = strengths[..., np.newaxis], modes.real**2 + modes.imag**2
        self._modes, self._adjoint = modes, modes.conj().swapaxes(1, 2)
        self._gain, error = wiener(strengths, snr, smooth)
        self.error, self.passed = shares @ error, shares @ (strengths * self._gain**2)
        self._jammed = jammed = np.flatnonzero(jamming)
        if len(jammed):  # the second axis is the streams'
            rows = modes[:, np.newaxis, jammed]
            precision = rows / (1 + strengths * (snr + smooth)).swapaxes(1, 2)[:, :, np.newaxis]
            precision = precision @ self._adjoint[:, np.newaxis]
            doubt = np.linalg.inv(np.diag(1 / jamming[jammed]) + precision[..., jammed])
            self._to_interference = doubt @ precision
            gained = self._gain.swapaxes(1, 2)[..., np.newaxis] * rows.conj().swapaxes(2, 3)
            reach = modes[:, np.newaxis] @ gained
            left = np.sum(reach @ doubt * reach.conj(), axis=3).real.swapaxes(1, 2)
            self.error += left / np.maximum(snr, 1e-300)

    def cleaned(self, values: ComplexArray) -> ComplexArray:
        cleaned = np.repeat(values[np.newaxis], len(self._modes), axis=0)
        if len(self._jammed):
            cleaned[:, self._jammed] -= np.einsum("dmjk,km->djm", self._to_interference, values)
        return cleaned

    def apply(self, values: ComplexArray) -> ComplexArray:
        return self._modes @ (self._gain * (self._adjoint @ self.cleaned(values)))


def _bridged(noisy: ComplexArray, is_jammed: BoolArray) -> ComplexArray:
    """With a first guess at the jammed sub-bands, from their neighbours."""
    steps, clear = np.arange(len(noisy)), noisy * ~is_jammed[:, np.newaxis]
    ramp = np.exp(1j * np.angle(np.vdot(clear[:-1], clear[1:])) * steps)
    level = (noisy.T / ramp)[:, ~is_jammed]
    return (ramp * np.array([np.interp(steps, steps[~is_jammed], each) for each in level])).T


class _Learner:
    """Counts how often each profile, and each delay, has explained a burst."""

    def __init__(self, size: int, spacing_hz: float, room: Room | None) -> None:
        self._profiles = profiles = _profiles(size, spacing_hz, room)
        # The room, at no delay, counts as one burst, and all else together as another.
        counts = np.full(len(profiles.strengths), 1 / len(profiles.strengths))
        counts[0] += room is not None
        self._profile_counts = np.outer(counts, _FLOOR_WEIGHTS).ravel()
        self._delay_counts = np.full(profiles.delays, 1 / profiles.delays)
        self._delay_counts[0] += room is not None
        self._later = np.minimum(np.add.outer(np.arange(size), np.arange(size)), size - 1)

    def fit(
        self, noisy: ComplexArray, snr: FloatArray, smooth: float, jamming: FloatArray
    ) -> Smoothing:
        profiles, size = self._profiles, len(noisy)
        # Powers of two suffice to weigh the candidates, and can be kept from burst to burst.
        levels = 2 ** np.round(np.log2(np.clip(snr + smooth, 1e-6, 1e11)))
        # A guess at a jammed sub-band counts as evidence, so it must be outweighed by clear ones.
        is_guessed = 0 < _PER_JAMMED * np.count_nonzero(jamming) <= size
        cleaned = _bridged(noisy, jamming > 0) if is_guessed else noisy
        strengths = profiles.with_floors(levels.max())
        for _ in range(_JAMMED_PASSES if is_guessed else 1):
            weights = self._posterior(cleaned * np.sqrt(np.minimum(snr, 1e11)), levels)
            drawn = np.searchsorted(np.cumsum(weights), (np.arange(_DRAWS) + 0.5) / _DRAWS)
            profile, floor, delay = np.unravel_index(drawn, (*strengths.shape[:2], profiles.delays))
            turns = np.exp(-2j * np.pi / profiles.delays * np.outer(delay, np.arange(size)))
            modes = turns[..., np.newaxis] * profiles.modes[profile]
            filters = _Filters(modes, strengths[profile, floor], snr, smooth, jamming)
            cleaned = filters.cleaned(noisy).mean(axis=0)
        self._profile_counts += weights.sum(axis=1)
        self._delay_counts += weights.sum(axis=0)
        error = filters.error.mean(axis=0) + filters.apply(noisy).var(axis=0)
        return Smoothing(
            lambda values: filters.apply(values).mean(axis=0), error, filters.passed.mean(axis=0)
        )

    def _posterior(self, heard: ComplexArray, levels: FloatArray) -> FloatArray:
        """(profiles × floors, delays), for streams at unit noise.

        A delay turns each diagonal of a covariance by one phase, so one transform tries them all.
        """
        by_lag, nats = np.zeros(1, complex), np.zeros(1)
        for level in np.unique(levels):
            streams = heard[:, levels == level]
            diagonals, determinants = _precisions(self._profiles, level, levels.max())
            products = (streams.conj() @ streams.T)[self._later, np.arange(len(heard))]
            by_lag = by_lag + (diagonals @ products[..., np.newaxis])[..., 0].T
            nats = nats + streams.shape[1] * determinants[:, np.newaxis]
        misfit = nats + scipy.fft.hfft(by_lag, self._profiles.delays)
        weights = np.exp(np.maximum(misfit.min() - misfit, -80))
        weights *= np.outer(self._profile_counts, self._delay_counts)
        return weights / weights.sum()
