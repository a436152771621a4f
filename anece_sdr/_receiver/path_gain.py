"""Measuring each link's mean gain, which the MMSE estimator needs, from the bursts so far.

Both meters take a burst as `whitened` = H · `excitation` + noise, where H is (own modes, others'
antennas) with independent entries whose variance is their link's gain. A first axis holds the
sub-bands, over which they take the mean.
"""

import numpy as np

from .._pilots.rank import USABLE_MARGIN
from .._pilots.visibility import View
from .._types import ComplexArray, FloatArray, IntArray

_ITERATIONS = 4
_CLEARLY_HEARD = USABLE_MARGIN / 2  # every design keeps all directions above this


class SeparateLinks:
    """For pilots that tell all links apart: the most likely gains, given the ML estimates."""

    def __init__(self, strengths: FloatArray, link_of: IntArray) -> None:
        self._weakness = 1 / strengths[:, np.newaxis]
        edges = np.cumsum([0, *np.bincount(link_of)])
        # (links, entries of H): which link each belongs to.
        self._member = np.eye(len(edges) - 1)[:, np.tile(link_of, len(strengths))]
        self._links = [slice(*edges[k : k + 2]) for k in range(len(edges) - 1)]
        self._power_sum = np.zeros((len(strengths), len(link_of)))
        self._noise_sum = np.zeros_like(self._power_sum)
        self._bursts = 0

    def measure(self, whitened: ComplexArray, excitation: ComplexArray, noise: float) -> FloatArray:
        unit_error = np.linalg.inv(excitation)
        estimate = whitened @ unit_error
        for link in self._links:
            variances, directions = np.linalg.eigh(unit_error[link, link])
            self._power_sum[:, link] += np.sum(
                np.abs(estimate[..., link] @ directions) ** 2, 0
            ) / len(estimate)
            self._noise_sum[:, link] += self._weakness * (noise * variances)
        self._bursts += 1
        member, floor = self._member, self._noise_sum.ravel() / self._bursts
        excess = member * (self._power_sum.ravel() / self._bursts - floor)
        weight = floor**-2.0
        # A gain of zero would claim a channel of exactly zero; it is only known to be this small.
        least = (self._bursts * member.dot(weight)) ** -0.5
        for _ in range(_ITERATIONS):
            gain = np.maximum(excess.dot(weight) / member.dot(weight), 0.0)
            weight = (gain.dot(member) + floor) ** -2.0
        return np.maximum(gain, least)


class MixedLinks:
    """For pilots that show only mixtures of the channels: gains fitted to their covariance.

    Bursts cannot tell two links apart whose users send the same signals. So the `stated` ratios
    count as one more draw of each link, and decide what the bursts leave open.
    """

    def __init__(
        self, mixtures: ComplexArray, strengths: FloatArray, link_of: IntArray, stated: FloatArray
    ) -> None:
        self._mixtures, self._strengths, self._stated = mixtures, strengths, stated
        self._is_link = link_of == np.arange(len(stated))[:, np.newaxis]
        square = (mixtures.shape[1],) * 2
        self._seen_sum = np.zeros((len(strengths), *square), complex)
        self._noise_sum = np.zeros_like(self._seen_sum)
        self._link_sum = np.zeros((len(stated), *square), complex)
        self._bursts = 0

    def measure(self, whitened: ComplexArray, excitation: ComplexArray, noise: float) -> FloatArray:
        seen, response = whitened @ self._mixtures, excitation @ self._mixtures
        self._seen_sum += np.einsum("kla,klb->lab", seen.conj(), seen) / len(seen)
        self._noise_sum += np.multiply.outer(
            noise / self._strengths, self._mixtures.conj().T @ response
        )
        self._link_sum += (response.conj().T * self._is_link[:, np.newaxis]) @ response
        self._bursts += 1

        stated = self._stated
        level = least = float(stated @ self._normal_equations(0 * stated)[0] @ stated) ** -0.5
        for _ in range(_ITERATIONS):  # one level for all links first, which must not reach zero
            information, score = self._normal_equations(level * stated)
            level = max(float(stated @ score / (stated @ information @ stated)), least)
        gain = prior = level * stated
        for _ in range(_ITERATIONS):
            information, score = self._normal_equations(gain)
            relative = information * np.outer(prior, prior) + np.eye(len(prior))
            step_to = prior * np.linalg.solve(relative, score * prior + 1)
            gain = np.maximum(step_to, gain / 4)
        return gain

    def _normal_equations(self, gain: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Fisher scoring: the next gains solve information · gain = score."""
        inverse = np.linalg.inv(np.tensordot(gain, self._link_sum, 1) + self._noise_sum)
        links = inverse[:, np.newaxis] @ self._link_sum
        excess = inverse @ (self._seen_sum - self._noise_sum)
        information = np.tensordot(links, links, ((0, 2, 3), (0, 3, 2))).real
        score = np.einsum("ljab,lba->j", links, excess).real
        return self._bursts * information, self._bursts * score


def gain_meter(
    heard: View, root: ComplexArray, strengths: FloatArray, link_of: IntArray, stated: FloatArray
) -> SeparateLinks | MixedLinks:
    """`root` is that of the others' correlation, and `strengths` the eigenvalues of the user's."""
    clear = heard.strengths > _CLEARLY_HEARD
    if clear.all():
        return SeparateLinks(strengths, link_of)
    physical = heard.directions[:, clear] / heard.units[:, np.newaxis]
    return MixedLinks(np.linalg.solve(root.conj(), physical), strengths, link_of, stated)
