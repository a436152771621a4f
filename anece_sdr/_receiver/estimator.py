"""A user's ML and MMSE channel estimates, in the units of its capture."""

from dataclasses import dataclass

import numpy as np

from .._pilots.visibility import view
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .observation import Observation
from .path_gain import gain_meter

_ROUNDING = 1e-14  # of the strongest direction's energy


@dataclass(frozen=True)
class Estimate:
    """One burst. The matrices are (own antennas, others' antennas); see `Estimates`."""

    channel: ComplexArray
    variance: FloatArray
    ml_channel: ComplexArray
    ml_variance: FloatArray
    noise: float
    path_gain: FloatArray
    mse: float


class ChannelEstimator:
    """Estimates one user's channels burst by burst (paper, Section III).

    MMSE needs each link's mean gain, which is measured over the bursts seen so far. An estimate
    therefore never depends on later samples, and a stream gives the same numbers as a file.
    The pilots may have any rank: what they do not show keeps its prior mean and variance.
    """

    def __init__(self, pilots: PilotSet, user: int) -> None:
        network = pilots.network
        others = network.other_rows(user)
        self._others_root = network.root[np.ix_(others, others)]
        self._strengths, self._modes = np.linalg.eigh(network.correlation[user])
        self._own_root = self._modes * np.sqrt(self._strengths)
        self._link_of = np.repeat(np.arange(network.users - 1), np.delete(network.antennas, user))
        heard = view(network, pilots.amplitudes, user)
        self._separable = heard.separable
        self._span = heard.directions[:, : heard.rank] / heard.units[:, np.newaxis]
        stated_gain = np.delete(network.path_gain[user], user)
        self._gains = gain_meter(
            heard, self._others_root, self._strengths, self._link_of, stated_gain
        )

    def estimate(self, observation: Observation, added_noise: float = 0.0) -> Estimate:
        """`added_noise` is error that the capture cannot show, such as a canceller's."""
        noise = observation.noise + added_noise
        root = self._others_root
        # In the eigenbasis of its own correlation, the user's rows are independent problems.
        whitened = np.linalg.solve(self._own_root, observation.correlation) @ root.conj()
        excitation = root.T @ observation.gram @ root.conj()
        path_gain = self._gains.measure(whitened, excitation, noise)

        spread = np.sqrt(path_gain)[self._link_of]
        energies, directions = np.linalg.eigh(excitation * np.outer(spread, spread))
        excited = energies > _ROUNDING * energies[-1]
        snr = np.outer(self._strengths, excited) / noise
        error = 1 / (1 + snr * energies)
        to_physical = (directions.conj().T * spread) @ root.T
        channel = self._own_root @ ((whitened * spread) @ directions * snr * error) @ to_physical
        variance = np.abs(self._own_root) ** 2 @ error @ np.abs(to_physical) ** 2
        ml_channel, ml_variance = self._most_likely(observation, noise)
        return Estimate(
            channel, variance, ml_channel, ml_variance, noise, path_gain, float(error.mean())
        )

    def independent(self, waveforms: ComplexArray) -> ComplexArray:
        """The others' waveforms, (antennas, samples), as only as many mixtures as their rank."""
        return waveforms if self._separable.all() else self._span.conj().T @ waveforms

    def _most_likely(
        self, observation: Observation, noise: float
    ) -> tuple[ComplexArray, FloatArray]:
        """Least squares within the pilots' span, which fixes only the separable antennas."""
        span, separable = self._span, self._separable
        inverse = span @ np.linalg.solve(span.conj().T @ observation.gram @ span, span.conj().T)
        channel = np.where(separable, observation.correlation @ inverse, complex(np.nan, np.nan))
        variance = np.where(separable, noise * inverse.diagonal().real, np.inf)
        return channel, np.tile(variance, (len(channel), 1))
