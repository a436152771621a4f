"""A user's ML and MMSE channel estimates, in the units of its capture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._config import Room
from .._pilots.visibility import view
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .across_subbands import Smoother, Smoothing
from .observation import Observation
from .path_gain import gain_meter

_JAMMED = 1.2  # times the quietest sub-band's noise
_ROUNDING = 1e-14  # of the strongest direction's energy


@dataclass(frozen=True)
class Estimate:
    """One burst, or one hop of it. The matrices are shaped as one burst's in `Estimates`."""

    channel: ComplexArray
    variance: FloatArray
    ml_channel: ComplexArray
    ml_variance: FloatArray
    noise: float
    path_gain: FloatArray
    mse: float


class ChannelEstimator:
    """Estimates one user's channels burst by burst (paper, Section III).

    A burst is Y = C S + N, with the others' waveforms S and white noise of variance σ². The channel
    is C = R^½ H G^½ Qᵀ, where H is white, R is this user's antenna correlation, Q the root of the
    others', and G holds the links' mean gains. An `Observation` gives Y Sᴴ, S Sᴴ and σ². Then

        ML:    Ĉ = Y Sᴴ (S Sᴴ)⁻¹,  with variances σ² diag (S Sᴴ)⁻¹
        MMSE:  ĥₗ = (λₗ/σ²) yₗ Aᴴ (I + (λₗ/σ²) A Aᴴ)⁻¹,  with A = G^½ Qᵀ S

    for each row l of H in the eigenbasis of R, whose eigenvalue is λₗ, and the same row yₗ of
    R^−½ Y. Along an eigenvector of A Aᴴ with eigenvalue e, the error is 1 / (1 + λₗ e/σ²).
    With sub-bands, each such direction is then a response over frequency, for the `Smoother`.

    MMSE needs each link's mean gain, which is measured over the bursts seen so far. An estimate
    therefore never depends on later samples, and a stream gives the same numbers as a file.
    The pilots may have any rank: what they do not show keeps its prior mean and variance.
    """

    def __init__(self, pilots: PilotSet, user: int, room: Room | None = None) -> None:
        network, basis = pilots.network, pilots.basis
        spacing_hz = basis.stride / basis.period * pilots.sample_rate_hz
        self._smoother = Smoother(basis.subbands, spacing_hz, room)
        others = network.other_rows(user)
        self._others_root = network.root[np.ix_(others, others)]
        self._others_inverse = np.linalg.inv(self._others_root)
        self._strengths, self._modes = np.linalg.eigh(network.correlation[user])
        self._own_root = self._modes * np.sqrt(self._strengths)
        self._own_inverse = np.linalg.inv(self._own_root)
        self._own_power = np.abs(self._own_root) ** 2
        self._link_of = np.repeat(np.arange(network.users - 1), np.delete(network.antennas, user))
        heard = view(network, pilots.amplitudes, user)
        self._separable, self._sees_all = heard.separable, bool(heard.separable.all())
        self._span = heard.directions[:, : heard.rank] / heard.units[:, np.newaxis]
        stated_gain = np.delete(network.path_gain[user], user)
        self._gains = gain_meter(
            heard, self._others_root, self._strengths, self._link_of, stated_gain
        )

    def estimate(
        self,
        observation: Observation,
        added_noise: float = 0.0,
        errors: Sequence[ComplexArray] = (),
    ) -> Estimate:
        """
        Args:
            added_noise: error that the capture cannot show, such as a canceller's.
            errors: independent errors of the correlation, as factors on it, such as a wrong
                start's. The variances count all but their turn of the whole channel.
                With sub-bands, a factor may have a first axis for them.
        """
        shape, white, root = observation.correlation.shape, observation.noise, self._others_root
        correlation = observation.correlation.reshape(-1, *shape[-2:])
        jamming, usual = _jamming(observation)
        noises = usual + added_noise + white * np.reshape(jamming, (-1, 1, 1))
        noise, smooth = float(noises.sum()) / len(noises), (usual + added_noise) / white - 1
        whitened = self._whiten(correlation)
        excitation = root.T @ observation.gram @ root.conj()
        path_gain = self._gains.measure(whitened, excitation, noise)

        spread = np.sqrt(path_gain)[self._link_of]
        energies, directions = np.linalg.eigh(excitation * (spread[:, np.newaxis] * spread))
        excited = energies > _ROUNDING * energies[-1]
        snr = self._strengths[:, np.newaxis] / white * (energies * excited)
        to_streams = spread[:, np.newaxis] * directions * (excited / np.where(excited, energies, 1))
        to_physical = (directions.conj().T * spread) @ root.T

        def streams(heard: ComplexArray) -> ComplexArray:
            return (heard @ to_streams).reshape(len(heard), -1)

        # What is not white, such as a canceller's error, does not average out over the sub-bands.
        smoothing = self._smoother.fit(streams(whitened), snr.ravel(), smooth, jamming)
        error = smoothing.error.reshape(correlation.shape)
        if (shared := observation.shared_errors) is not None:
            more = _unevenness(shared, smoothing).reshape(error.shape) / white
            error = np.maximum(error + more / np.where(excited, snr, np.inf), error / (1 + smooth))
            powers = np.sum(np.abs(shared) ** 2, axis=0).reshape(-1, 1, 1)
            noises = noises + powers - powers.mean()
        variance = self._own_power @ error @ np.abs(to_physical) ** 2
        inverse, mse = self._least_squares(observation.gram), float(error.sum()) / error.size

        def mmse(heard: ComplexArray) -> ComplexArray:
            smoothed = smoothing.apply(streams(heard)).reshape(heard.shape)
            return self._own_root @ smoothed @ to_physical

        channel, ml_channel = mmse(whitened), correlation @ inverse
        ml_variance = np.full(channel.shape, noises * inverse.diagonal().real)
        for factor in errors:
            wrong = correlation @ factor
            miss = _less_a_turn(mmse(self._whiten(wrong)), channel)
            variance += np.abs(miss) ** 2
            unit_miss = self._own_inverse @ miss @ self._others_inverse.T / spread
            mse += float(np.mean(np.abs(unit_miss) ** 2))
            ml_miss = _less_a_turn(wrong @ inverse * self._separable, ml_channel * self._separable)
            ml_variance += np.abs(ml_miss) ** 2
        if not self._sees_all:
            ml_channel[..., ~self._separable] = complex(np.nan, np.nan)
            ml_variance[..., ~self._separable] = np.inf
        return Estimate(
            channel.reshape(shape),
            variance.reshape(shape),
            ml_channel.reshape(shape),
            ml_variance.reshape(shape),
            noise,
            path_gain,
            mse,
        )

    def independent(self, waveforms: ComplexArray) -> ComplexArray:
        """The others' waveforms, (antennas, samples), as only as many mixtures as their rank."""
        return waveforms if self._sees_all else self._span.conj().T @ waveforms

    def _whiten(self, correlation: ComplexArray) -> ComplexArray:
        """In the eigenbasis of its own correlation, the user's rows are independent problems."""
        return self._own_inverse @ correlation @ self._others_root.conj()

    def _least_squares(self, gram: ComplexArray) -> ComplexArray:
        """The inverse within the pilots' span, which fixes only the separable antennas."""
        span = self._span
        return span @ np.linalg.solve(span.conj().T @ gram @ span, span.conj().T)


def _jamming(observation: Observation) -> tuple[FloatArray | float, float]:
    """The excess on each sub-band that stands out, over the white noise; and the others' noise."""
    if (noises := observation.subband_noise) is None:
        return 0.0, observation.noise
    stands_out = noises > _JAMMED * noises.min()
    usual = float(noises[~stands_out].mean())
    return stands_out * (noises - usual) / observation.noise, usual


def _unevenness(errors: ComplexArray, smoothing: Smoothing) -> FloatArray:
    """(sub-bands, streams): how much more of them passes than of a smooth error of their size."""
    more = -np.sum(np.abs(errors) ** 2, axis=0).mean() * smoothing.passed
    for error in errors:
        more += np.abs(smoothing.apply(np.broadcast_to(error[:, np.newaxis], more.shape))) ** 2
    return more


def _less_a_turn(miss: ComplexArray, channel: ComplexArray) -> ComplexArray:
    """A small error of `channel`, less the part that only turns all of its entries alike."""
    energy = np.vdot(channel, channel).real
    return miss - 1j * np.vdot(channel, miss).imag / energy * channel if energy else miss
