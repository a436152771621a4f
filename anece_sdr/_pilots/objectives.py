"""The criteria and their gradients, in the coordinates that the searches use.

A *point* X is (N_T, rank): user i's rows are U_iᵀ P_i / √(K·P_i), its pilots on the eigenvectors
of R_i as a share of its budget, so full power is ‖X_i‖ = 1. The paper's F̄ is the conjugate of
X with each row scaled by √(λ K·P). A gradient is ∂/∂Re + j ∂/∂Im, as in the paper.

Each criterion maps a point to its terms (one per user or pair) and to a *pullback*, which turns
weights on those terms into the gradient of their weighted sum, reusing the same factorisations.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._types import ComplexArray, FloatArray, IntArray
from .network import Network

Pullback: TypeAlias = Callable[[FloatArray], ComplexArray]

# A Gram matrix of a wider spread keeps too few digits of its small eigenvalues.
_GRAM_SPREAD = 1e7


class Criterion(NamedTuple):
    """What is optimised: the sum of the terms, or if `fair` the worst of them."""

    terms: str  # the method of `Objectives` that gives them
    sign: int  # 1 where less is better, −1 where more is
    fair: bool

    def combine(self, terms: FloatArray) -> float:
        return float(self.sign * np.max(self.sign * terms) if self.fair else terms.sum())


CRITERION_BY_NAME = {
    "mse": Criterion("mse", 1, fair=False),
    "ml": Criterion("ml", 1, fair=False),
    "mi": Criterion("mi", -1, fair=False),
    "fair-mse": Criterion("mse", 1, fair=True),
    "fair-mi": Criterion("mi", -1, fair=True),
}


def adjoint(matrices: Any) -> Any:
    return matrices.conj().swapaxes(-1, -2)


class Objectives:
    """A network laid out for batched evaluation. Users' arrays are padded to one size."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.antennas = antennas = np.array(network.antennas)
        users, total = network.users, network.total_antennas
        self.owner = np.repeat(np.arange(users), antennas)
        self.first_row = np.cumsum(antennas) - antennas
        self.mode_gain = np.concatenate([gains for gains, _ in network.modes])
        self.amplitude = np.sqrt(self.mode_gain * network.energy[self.owner])

        # Each user's view of the stack: the others' rows, then padding with zero amplitude.
        width = total - antennas.min()
        others = self.owner != np.arange(users)[:, None]
        self.heard_rows = np.argsort(~others, axis=1, kind="stable")[:, :width]
        self.is_heard = np.take_along_axis(others, self.heard_rows, axis=1)
        path = np.sqrt(network.path_gain[:, self.owner] / network.noise[:, None]) * others
        self.heard_amplitude = np.take_along_axis(path * self.amplitude, self.heard_rows, axis=1)
        self._scatter = np.zeros((total, users * width))
        self._scatter[self.heard_rows.ravel(), np.arange(users * width)] = (
            self.heard_amplitude.ravel()
        )
        self._is_padded = not self.is_heard.all()
        is_mode = np.arange(antennas.max()) < antennas[:, None]
        self._gain = np.zeros((*is_mode.shape, 1))
        self._gain[is_mode, 0] = self.mode_gain
        self._counts = (is_mode[:, :, None] & self.is_heard[:, None, :]).astype(float)
        self._eve_amplitude = (np.sqrt(network.eve_gain[self.owner]) * self.amplitude)[:, None]
        self._latest: tuple[ComplexArray | None, str, Any] = None, "", None

    def to_pilots(self, point: ComplexArray) -> ComplexArray:
        network = self.network
        return np.vstack(
            [
                np.sqrt(network.energy[user]) * basis.conj() @ point[network.rows(user)]
                for user, (_, basis) in enumerate(network.modes)
            ]
        )

    def to_point(self, pilots: ComplexArray) -> ComplexArray:
        network = self.network
        return np.vstack(
            [
                basis.T @ pilots[network.rows(user)] / np.sqrt(network.energy[user])
                for user, (_, basis) in enumerate(network.modes)
            ]
        )

    def inner(self, a: ComplexArray, b: ComplexArray) -> FloatArray:
        """(users,): the real inner product of each user's rows. inner(X, X) is the power spent."""
        return np.add.reduceat((a.conj() * b).real.sum(axis=1), self.first_row)

    def at_full_power(self, point: ComplexArray) -> ComplexArray:
        return point / np.sqrt(self.inner(point, point))[self.owner, None]

    def terms(self, criterion: Criterion, point: ComplexArray) -> tuple[FloatArray, Pullback]:
        """Asking again about the same array is free, so a point must never change in place."""
        if self._latest[0] is not point or self._latest[1] != criterion.terms:
            self._latest = None, "", None  # frees the old factorisations first
            self._latest = point, criterion.terms, getattr(self, criterion.terms)(point)
        return self._latest[2]

    def _hear(self, point: ComplexArray) -> tuple[FloatArray, ComplexArray, ComplexArray]:
        """Each user's A = S̄_(i) F̄ / σ_i: the eigenvalues and eigenvectors V of A Aᴴ, and Vᴴ A.

        Eigenvalues descend, with zeros for padding.
        """
        heard = self.heard_amplitude[:, :, None] * point[self.heard_rows]
        energy, directions = np.linalg.eigh(heard @ adjoint(heard))
        energy, directions = energy[:, ::-1], np.ascontiguousarray(directions[:, :, ::-1])
        weakest = (
            np.where(self.is_heard, energy, np.inf).min(1) if self._is_padded else energy[:, -1]
        )
        if (weakest * _GRAM_SPREAD > energy[:, 0]).all():
            return energy * self.is_heard, directions, adjoint(directions) @ heard
        directions, amplitudes, rows = np.linalg.svd(heard, full_matrices=False)
        amplitudes = amplitudes * self.is_heard
        return amplitudes**2, directions, amplitudes[:, :, None] * rows

    def weakest_snr(self, point: ComplexArray) -> float:
        """Of any direction that any user hears, on its own weakest mode."""
        snr = self._gain * self._hear(point)[0][:, None, :]
        return float(snr[self._counts > 0].min())

    def _gather(self, by_listener: ComplexArray) -> ComplexArray:
        """The gradient at the point, from the gradients at each user's A."""
        flat = by_listener.reshape(-1, by_listener.shape[-1])
        return (self._scatter @ flat.view(float)).view(complex)

    def _trace_terms(self, point: ComplexArray, prior: float) -> tuple[FloatArray, Pullback]:
        energy, directions, rotated = self._hear(point)
        error = self._counts / (self._gain * energy[:, None, :] + (prior or 1 - self._counts))

        def pullback(weights: FloatArray) -> ComplexArray:
            slope = (self._gain * error * error).sum(axis=1) * (-2 * weights[:, None])
            return self._gather((directions * slope[:, None, :]) @ rotated)

        return error.sum(axis=(1, 2)), pullback

    def mse(self, point: ComplexArray) -> tuple[FloatArray, Pullback]:
        """MSE_i, for each user. One eigendecomposition per user serves all its modes."""
        return self._trace_terms(point, prior=1)

    def ml(self, point: ComplexArray) -> tuple[FloatArray, Pullback]:
        """Tr C_i,ML, for each user."""
        return self._trace_terms(point, prior=0)

    def mi(self, point: ComplexArray) -> tuple[FloatArray, Pullback]:
        """I(Y_i; Y_j) in bits, for each pair i < j in lexical order."""
        energy, directions, rotated = self._hear(point)
        users, most = self._gain.shape[:2]
        error = 1 / (1 + self._gain * energy[:, None, :])
        blocks = directions[self._slots]
        # covariance[i, j, l] is user i's error covariance for row l of H_ij.
        scaled = (blocks[:, :, None] * error[:, None, :, None, :]).reshape(
            users, users, most**2, -1
        )
        covariance = (scaled @ adjoint(blocks)).reshape(users, users, most, most, most)
        nats = np.empty(users * (users - 1) // 2)
        batches = []
        for terms, i, j, n_i, n_j in self._pair_groups:
            at_i, at_j = np.s_[i, j, :n_i, :n_j, :n_j], np.s_[j, i, :n_j, :n_i, :n_i]
            nats[terms], slopes = _pair_information(covariance[at_i], covariance[at_j])
            batches.append((terms, at_i, at_j, slopes))

        def pullback(weights: FloatArray) -> ComplexArray:
            weighted = np.zeros_like(covariance)
            for terms, at_i, at_j, slopes in batches:
                weighted[at_i], weighted[at_j] = slopes(weights[terms] * (2 / np.log(2)))
            # dE = −λ E (dA Aᴴ + A dAᴴ) E, with E = V diag(error) Vᴴ.
            right = weighted.reshape(users, users, most**2, most) @ blocks
            right = right.reshape(users, users, most, most, -1).swapaxes(1, 2)
            right = right.reshape(users, most, users * most, -1) * error[:, :, None, :]
            core = adjoint(blocks.reshape(users, 1, users * most, -1)) @ right
            core = (core * (self._gain * error)[..., None]).sum(axis=1)
            return self._gather(directions @ (core @ rotated))

        return nats / np.log(2), pullback

    @cached_property
    def _pair_groups(self) -> list[tuple[Any, ...]]:
        """For each shape of pair, to be factored as one batch: terms, i, j, N_i and N_j."""
        counts = self.network.antennas
        by_shape: dict[tuple[int, int], list[tuple[int, int, int]]] = {}
        for term, pair in enumerate(combinations(range(len(counts)), 2)):
            i, j = sorted(pair, key=counts.__getitem__)
            by_shape.setdefault((counts[i], counts[j]), []).append((term, i, j))
        return [(*np.array(members).T, *shape) for shape, members in by_shape.items()]

    @cached_property
    def _slots(self) -> tuple[IntArray, IntArray]:
        """An index whose [i, j] picks user j's rows from user i's view; padding repeats a row."""
        user = np.arange(self.network.users)
        first = self.first_row - self.antennas[:, None] * (user[:, None] < user)
        rows = first[:, :, None] + np.arange(self.antennas.max())
        return user[:, None, None], np.minimum(rows, self.heard_rows.shape[1] - 1)

    def eve(self, point: ComplexArray) -> tuple[FloatArray, Pullback]:
        """Eve's MMSE per entry, for each user."""
        directions, amplitudes, rows = np.linalg.svd(self._eve_amplitude * point)
        rank = len(amplitudes)
        error = np.ones(len(point))
        error[:rank] = 1 / (1 + amplitudes**2)
        by_row = (directions.real**2 + directions.imag**2) @ error

        def pullback(weights: FloatArray) -> ComplexArray:
            covariance = (directions * error) @ adjoint(directions)
            leak = (directions[:, :rank] * (amplitudes * error[:rank])) @ rows
            by_row = (-2 * weights / self.antennas)[self.owner]
            return self._eve_amplitude * ((covariance * by_row) @ leak)

        return np.add.reduceat(by_row, self.first_row) / self.antennas, pullback


def _pair_information(
    by_i: ComplexArray, by_j: ComplexArray
) -> tuple[FloatArray, Callable[[FloatArray], tuple[ComplexArray, ComplexArray]]]:
    """−ln|E_i + E_j − E_i E_j| for a batch of pairs, and minus its weighted slopes in the blocks.

    Args:
        by_i: (pairs, N_i, N_j, N_j), user i's error covariance for each row of H_ij.
        by_j: (pairs, N_j, N_i, N_i), user j's for each column.
    """
    pairs, n_i, n_j = by_i.shape[:3]
    known_i, known_j = np.eye(n_j) - by_i, np.eye(n_i) - by_j
    # Axes (l, k, l', k') of E_i + (I − E_i) E_j, whose factors are block diagonal.
    joint = known_i[:, :, :, None, :] * by_j.transpose(0, 2, 3, 1)[:, :, None]
    np.einsum("plklq->plkq", joint)[...] += by_i
    joint = joint.reshape(pairs, n_i * n_j, -1)

    def slopes(weights: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        inverse = np.linalg.inv(joint).reshape(pairs, n_i, n_j, n_i, n_j)
        weight = weights[:, None, None, None]
        return (
            weight * np.einsum("pklm,pmklq->plkq", known_j, inverse),
            weight * np.einsum("plkmq,pmqk->pklm", inverse, known_i),
        )

    return -np.linalg.slogdet(joint)[1], slopes
