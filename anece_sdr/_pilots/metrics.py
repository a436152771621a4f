"""What given pilots achieve, for the users and for Eve.

Pilots are physical, (N_T, any number of columns) and of any rank. Errors are those of the
unit-variance whitened channels. Everything rests on singular values, never on a Gram matrix,
so that a weak direction stays accurate beside one that is 90 dB stronger.
"""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._types import ComplexArray, FloatArray
from .network import Network
from .visibility import compact, view


def user_mse(network: Network, pilots: ArrayLike) -> FloatArray:
    """(users,): each user's MMSE per whitened channel entry, MSE_i / (N_i (N_T − N_i))."""
    return np.array([np.mean(1 / (1 + snr)) for snr, _ in _heard(network, pilots)])


def user_ml_error(network: Network, pilots: ArrayLike) -> FloatArray:
    """(users,): each user's ML error per whitened entry; infinite if its rank is short."""
    heard, short = _heard(network, pilots), compact(np.asarray(pilots, complex))
    return np.array(
        [
            np.mean(1 / snr) if snr.all() and view(network, short, user).separable.all() else np.inf
            for user, (snr, _) in enumerate(heard)
        ]
    )


def pair_mi(network: Network, pilots: ArrayLike) -> FloatArray:
    """(users, users): I(Y_i; Y_j) in bits, symmetric, with a zero diagonal."""
    heard = _heard(network, pilots)

    def covariance(listener: int, talker: int, *, of_error: bool) -> ComplexArray:
        """(listener's modes, talker's antennas, same): of the error, or of the estimate."""
        snr, directions = heard[listener]
        rows = np.isin(network.other_rows(listener), np.r_[network.rows(talker)])
        block = network.modes[talker][1].T @ directions[rows]
        share = (1 if of_error else snr) / (1 + snr)
        return (block * share[:, None, :]) @ block.conj().T

    def both(i: int, j: int, *, of_error: bool) -> tuple[ComplexArray, ComplexArray]:
        """Both users' covariances of H_ij, flattened row by row."""
        n_i, n_j = network.antennas[i], network.antennas[j]
        by_i = np.einsum("lkq,lp->lkpq", covariance(i, j, of_error=of_error), np.eye(n_i))
        by_j = np.einsum("klp,kq->lkpq", covariance(j, i, of_error=of_error), np.eye(n_j))
        return by_i.reshape(n_i * n_j, -1), by_j.reshape(n_i * n_j, -1)

    nats = np.zeros((network.users, network.users))
    for i, j in combinations(range(network.users), 2):
        # I − Γ_i Γ_j cancels at high power, and its determinant rounds to 1 at low power.
        error_i, error_j = both(i, j, of_error=True)
        nats[i, j] = -np.linalg.slogdet(error_i + error_j - error_i @ error_j)[1]
        if nats[i, j] < 1e-4:
            product = np.matmul(*both(i, j, of_error=False))
            square = product @ product
            nats[i, j] = np.trace(product + square / 2 + square @ product / 3).real
    return (nats + nats.T) / np.log(2)


def eve_error(emitted: ArrayLike) -> FloatArray:
    """Eve's least mean squared error for each transmit antenna (paper, Appendix A).

    Args:
        emitted: (antennas, samples), whitened, in units of her noise.

    Returns:
        (antennas,), from 0 where she knows the channel to 1 where she is blind.
    """
    energy, directions = spectrum(np.asarray(emitted, complex))
    return np.abs(directions) ** 2 @ (1 / (1 + energy))


def eve_mse(network: Network, pilots: ArrayLike) -> FloatArray:
    """(users,): Eve's MMSE per whitened entry of her channel from each user."""
    amplitude = np.sqrt(np.repeat(network.eve_gain, network.antennas))
    errors = eve_error(amplitude[:, None] * _whitened(network, pilots))
    return np.array([errors[network.rows(user)].mean() for user in range(network.users)])


def spectrum(signals: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """The eigenvalues (rows,), descending, and eigenvectors (rows, rows) of A Aᴴ."""
    rows, columns = signals.shape
    directions, amplitudes, _ = np.linalg.svd(compact(signals))
    energy = np.zeros(rows)
    energy[: min(rows, columns)] = amplitudes**2
    energy[energy <= energy[0] * (rows * np.finfo(float).eps) ** 2] = 0
    return energy, directions


def _whitened(network: Network, pilots: ArrayLike) -> ComplexArray:
    matrix = np.asarray(pilots, complex)
    if matrix.ndim != 2 or len(matrix) != network.total_antennas or not matrix.size:
        raise InputError(
            f"pilots have shape {matrix.shape}. Give one row for each of the network's "
            f"{network.total_antennas} antennas."
        )
    if not np.isfinite(matrix).all():
        raise InputError("pilots hold NaN or infinity. Give finite numbers.")
    return network.whiten(compact(matrix))


def _heard(network: Network, pilots: ArrayLike) -> list[tuple[FloatArray, ComplexArray]]:
    """For each user: the SNR (own modes, directions), and the directions among others' rows."""
    whitened = _whitened(network, pilots)
    heard = []
    for user, (gains, _) in enumerate(network.modes):
        amplitude = np.sqrt(np.repeat(network.path_gain[user], network.antennas))
        energy, directions = spectrum((amplitude[:, None] * whitened)[network.other_rows(user)])
        heard.append((np.outer(gains / network.noise[user], energy), directions))
    return heard
