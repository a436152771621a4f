"""The users, their budgets and their channel statistics (paper, Section II)."""

import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._display import Record, Tabular, as_records
from .._errors import InputError, warn
from .._types import ComplexArray, FloatArray, IntArray

MAX_USERS = 64
MAX_ANTENNAS_PER_USER = 64
MAX_TOTAL_ANTENNAS = 256
# Of energies, noise variances and gains: wide enough for watts, and safe to multiply.
_SMALLEST, _LARGEST = 1e-30, 1e30
# Beyond this a correlation matrix is singular as far as any measurement can tell.
_MAX_CONDITION = 1e10
# Matrices typed or saved with six digits are Hermitian, and of the right trace, only so far.
_ROUNDING = 1e-5


class Network(Tabular):
    """Full-duplex users who estimate their channels while Eve listens. Immutable.

    With P_j the pilots of user j, and all H of independent unit-variance entries:

        Y_i = Σ_j √path_gain[i, j] · R_i^½ H_ij R_j^(T/2) P_j + noise of variance noise[i]
        Y_E = Σ_j √eve_gain[j] · H_Ej R_j^(T/2) P_j + noise of variance 1

    Args:
        antennas: N_i for each user.
        energy: K·P_i for each user, linear. One number serves all users, here and below.
        noise: σ_i² for each user. Default 1.
        correlation: for each user R_i (Hermitian, positive definite), or a real or complex
            ρ for R[l, k] = ρ^(k − l) above the diagonal, or None for no correlation.
            One two-dimensional array serves all users.
        path_gain: (users, users), symmetric, linear power. The diagonal is ignored. Default 1.
        eve_gain: linear power gain from each user to Eve, over her noise. Default 1.
        names: used in messages. Default "user0", "user1", ...

    Example:
        >>> Network([3, 2], energy=100, correlation=0.5, names=["ap", "client"]).total_antennas
        5
    """

    antennas: tuple[int, ...]
    energy: FloatArray
    noise: FloatArray
    correlation: tuple[ComplexArray, ...]
    path_gain: FloatArray
    eve_gain: FloatArray
    names: tuple[str, ...]

    def __init__(
        self,
        antennas: Sequence[int] | IntArray,
        energy: ArrayLike,
        noise: ArrayLike | None = None,
        correlation: Sequence[Any] | ComplexArray | complex | None = None,
        *,
        path_gain: ArrayLike | None = None,
        eve_gain: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if not _is_list(antennas):
            raise InputError(f"antennas = {antennas!r}: give a list with a count for each user.")
        if not 2 <= len(antennas) <= MAX_USERS:
            raise InputError(
                f"a network needs at least two users and at most {MAX_USERS}; "
                f"this one has {len(antennas)}."
            )
        labels = _names(names, len(antennas))
        counts = _antenna_counts(antennas, labels)
        if isinstance(correlation, np.ndarray) and correlation.ndim == 2:
            correlation = [correlation] * len(labels)
        correlations = _per_user("correlation", correlation, len(labels))
        vars(self).update(
            names=labels,
            antennas=counts,
            energy=_levels("energy", energy, labels),
            noise=_levels("noise", 1.0 if noise is None else noise, labels),
            eve_gain=_levels("eve_gain", 1.0 if eve_gain is None else eve_gain, labels),
            path_gain=_path_gain(path_gain, labels),
            correlation=tuple(map(_correlation, correlations, counts, labels)),
        )

    def __setattr__(self, *_: object) -> None:
        raise AttributeError("a Network cannot be changed; build a new one")

    __delattr__ = __setattr__

    def records(self) -> list[Record]:
        """A row for each user. `correlation` is the strongest between two of its antennas."""
        return as_records(
            user=self.names,
            antennas=self.antennas,
            energy_db=np.round(10 * np.log10(self.energy), 12) + 0.0,
            noise=self.noise,
            correlation=[_strongest_correlation(matrix) for matrix in self.correlation],
            eve_gain_db=10 * np.log10(self.eve_gain),
        )

    def _title(self) -> str:
        return f"Network of {self.users} users with {self.total_antennas} antennas in all"

    def _notes(self) -> list[str]:
        gains_db = 10 * np.log10(self.path_gain[np.triu_indices(self.users, 1)])
        span = f"Path gains run from {gains_db.min():.3g} to {gains_db.max():.3g} dB."
        return [span] if gains_db.any() else []

    @property
    def users(self) -> int:
        """M."""
        return len(self.antennas)

    @property
    def total_antennas(self) -> int:
        """N_T."""
        return sum(self.antennas)

    def rows(self, user: int) -> slice:
        """Where a user's antennas lie in the stack of all antennas."""
        start = sum(self.antennas[:user])
        return slice(start, start + self.antennas[user])

    def other_rows(self, user: int) -> IntArray:
        """The rows of the stack that a user hears: all but its own."""
        return np.delete(np.arange(self.total_antennas), self.rows(user))

    @cached_property
    def modes(self) -> tuple[tuple[FloatArray, ComplexArray], ...]:
        """For each user, the eigenvalues of R_i in descending order and its eigenvectors."""
        pairs = (np.linalg.eigh(-matrix) for matrix in self.correlation)
        return tuple((_frozen(-gains), _frozen(basis)) for gains, basis in pairs)

    @cached_property
    def root(self) -> ComplexArray:
        """(N_T, N_T): the block-diagonal Hermitian square root of all the correlations."""
        root = np.zeros((self.total_antennas,) * 2, complex)
        for user, (gains, basis) in enumerate(self.modes):
            root[self.rows(user), self.rows(user)] = (basis * np.sqrt(gains)) @ basis.conj().T
        return _frozen(root)

    def whiten(self, pilots: ArrayLike) -> ComplexArray:
        """(N_T, columns): R^(T/2) P, the pilots as the unit-variance channels see them."""
        return self.root.T @ np.asarray(pilots)


def antenna_names(network: Network) -> list[str]:
    """Such as "bob-0", for each row of the stacked pilots."""
    pairs = zip(network.names, network.antennas, strict=True)
    return [f"{name}-{antenna}" for name, count in pairs for antenna in range(count)]


def is_within(value: Any, low: float, high: float, kind: type = numbers.Integral) -> bool:
    """Whether it is such a number, and no bool, from `low` to `high`."""
    return (
        isinstance(value, kind) and not isinstance(value, bool) and low <= cast(Any, value) <= high
    )


def _frozen(array: Any) -> Any:
    array = np.array(array)
    array.flags.writeable = False
    return array


def _strongest_correlation(matrix: ComplexArray) -> float:
    spread = np.sqrt(matrix.diagonal().real)
    return float(np.abs(np.triu(matrix, 1) / np.outer(spread, spread)).max())


def _is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _per_user(field: str, value: Any, users: int) -> list[Any]:
    if not _is_list(value):
        return [value.item() if isinstance(value, np.ndarray) else value] * users
    if len(value) != users:
        raise InputError(f"{field} has {len(value)} entries for {users} users. Give one per user.")
    return list(value)


def _names(names: Sequence[str] | None, users: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"user{user}" for user in range(users))
    if not _is_list(names) or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"names = {names!r}: give a list with a non-empty text for each user.")
    labels = tuple(map(str, _per_user("names", names, users)))
    for name in labels:
        if labels.count(name) > 1:
            raise InputError(f'two users have the name "{name}". Give each its own.')
    return labels


def _antenna_counts(antennas: Any, names: tuple[str, ...]) -> tuple[int, ...]:
    for count, name in zip(antennas, names, strict=True):
        if not is_within(count, 1, MAX_ANTENNAS_PER_USER):
            raise InputError(
                f'user "{name}": antennas = {count} must be a whole number '
                f"from 1 to {MAX_ANTENNAS_PER_USER}."
            )
    counts = tuple(map(int, antennas))
    if sum(counts) > MAX_TOTAL_ANTENNAS:
        raise InputError(
            f"the users have {sum(counts)} antennas in all, above the limit of "
            f"{MAX_TOTAL_ANTENNAS}. Use fewer."
        )
    return counts


def _level(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} = {value!r} must be a real number.")
    level: Any = value
    if not _SMALLEST <= level <= _LARGEST:
        raise InputError(
            f"{what} = {value} must be positive and finite: a linear ratio, not dB, "
            f"from {_SMALLEST:g} to {_LARGEST:g}."
        )
    return float(value)


def _levels(field: str, values: Any, names: tuple[str, ...]) -> FloatArray:
    named = zip(_per_user(field, values, len(names)), names, strict=True)
    return _frozen([_level(value, f'user "{name}": {field}') for value, name in named])


def _path_gain(given: Any, names: tuple[str, ...]) -> FloatArray:
    users = len(names)
    gain = np.ones((users, users))
    if given is None:
        return _frozen(gain)
    if not _is_list(given):
        given = [[given] * users] * users
    if len(given) != users or not all(_is_list(row) and len(row) == users for row in given):
        raise InputError(f"path_gain must be a {users} × {users} matrix: a gain for each pair.")
    for i in range(users):
        for j in range(i):
            what = f'users "{names[j]}" and "{names[i]}": path_gain'
            there, back = _level(given[j][i], what), _level(given[i][j], what)
            if abs(there - back) > _ROUNDING * there:
                raise InputError(
                    f"{what} is {there:g} one way and {back:g} the other. "
                    "Channels are reciprocal: make the matrix symmetric."
                )
            gain[i, j] = gain[j, i] = (there + back) / 2
    return _frozen(gain)


def _correlation(given: Any, antennas: int, name: str) -> ComplexArray:
    what = f'user "{name}": correlation'
    try:
        matrix = np.asarray(0.0 if given is None else given)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths. Give a square matrix.") from None
    if matrix.dtype.kind not in "iufc":
        raise InputError(f"{what} must be a number or a matrix of numbers.")
    if not np.isfinite(matrix).all():
        raise InputError(f"{what} holds NaN or infinity. Give finite numbers.")
    matrix = matrix.astype(complex)
    if matrix.ndim == 0:
        if abs(matrix) >= 1:
            raise InputError(
                f"{what} = {given} must be below 1 in magnitude; at 1 the matrix is singular."
            )
        lag = np.arange(antennas) - np.arange(antennas)[:, None]
        powers = matrix ** np.abs(lag)
        matrix = np.where(lag >= 0, powers, powers.conj())
    if matrix.shape != (antennas, antennas):
        raise InputError(
            f"{what} has shape {matrix.shape}, but the user has {antennas} antennas. "
            f"Give a {antennas} × {antennas} matrix or one number."
        )
    if np.abs(matrix - matrix.conj().T).max() > _ROUNDING * np.abs(matrix).max():
        raise InputError(f"{what} is not Hermitian. Make R[k, l] the conjugate of R[l, k].")
    matrix = matrix / 2 + matrix.conj().T / 2
    gains = np.linalg.eigvalsh(matrix)
    if gains[0] <= gains[-1] / _MAX_CONDITION:
        raise InputError(
            f"{what} is singular or not positive definite: its eigenvalues run from "
            f"{gains[0]:.3g} to {gains[-1]:.3g}. Use fewer antennas or a weaker correlation."
        )
    mean_gain = _level(gains.mean(), f"{what}'s mean diagonal entry")
    if abs(mean_gain - 1) > 100 * _ROUNDING:
        warn(
            f"{what} has trace {gains.sum():.4g}, not {antennas}, which acts as a gain of "
            f"{10 * np.log10(mean_gain):+.2f} dB on all its channels. "
            f"Divide it by {mean_gain:.4g} if that is not meant."
        )
    return _frozen(matrix)
