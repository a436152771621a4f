"""`Design`, which is pilots with their figures, and `evaluate_pilots`, which scores any."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._display import Record, Tabular, as_records
from .._errors import InputError, warn
from .._types import ComplexArray, FloatArray
from . import metrics, review
from .network import Network
from .objectives import CRITERION_BY_NAME
from .visibility import blind_spots, compact, user_energy, view

CRITERIA = tuple(CRITERION_BY_NAME)
GIVEN = "given"  # the method of pilots that were not designed here

_MOST_ENTRIES = 1 << 25
_QUIETEST, _LOUDEST = 1e-30, 1e30  # as for a Network's energies
_ROUNDING = 1e-3  # of pilots that were saved with few digits


@dataclass(frozen=True, eq=False, repr=False)
class Design(Tabular):
    """Pilots, what they achieve, and how they were found.

    The figures are always those of `pilots`: a copy made with other pilots, another network or
    another criterion is scored afresh.

    Attributes:
        pilots: the physical P̄, (N_T, rank); or the matrix that `evaluate_pilots` was given.
        method: as asked of `design_pilots`, or "given".
        objective: the criterion, not normalised: the users' total error for "mse" and "ml", bits
            summed over pairs for "mi", and the worst user's or pair's for the fair ones.
        energy: (users,), what each spends. A design stays below its budget only for "fair-mi",
            for an `eve_floor`, or by the barrier method's gap.
        eve_mse: (users,), Eve's MMSE per whitened entry of her channel from each user.
        rank_margin: the least singular value of what any user hears, or of the whole stack, with
            each user scaled to unit power per antenna. Orthogonal pilots have 1, and pilots from
            which a user cannot see all its channels have 0.
        stop_reason: "converged", "rounding" (no step lowers the criterion in floating point),
            "iteration limit", "barrier gap", "fixed" (no search) or "fallback" (uniform pilots,
            since no descent met the constraints).
        kkt_residual: the length of the Lagrangian's gradient over that of the criterion's, 0 at
            an optimum. NaN where no multipliers are known: given or orthogonal pilots, and fixed
            ones under a fair criterion.
        iterations: steps taken, over all starts.

    Example:
        >>> design = design_pilots(Network([1, 1], 100))
        >>> design.rank, design.mse.round(3).tolist(), design.eve_mse.round(2).tolist()
        (1, [0.01, 0.01], [0.5, 0.5])
    """

    pilots: ComplexArray
    network: Network
    criterion: str
    method: str
    rank: int
    eve_floor: float | None
    objective: float
    energy: FloatArray
    eve_mse: FloatArray
    rank_margin: float
    stop_reason: str
    kkt_residual: float
    iterations: int
    _scored: tuple[Any, ...] = field(default=(None, None, None), kw_only=True)

    def __post_init__(self) -> None:
        pilots, network, criterion = self._scored
        if pilots is not self.pilots or network is not self.network or criterion != self.criterion:
            vars(self).update(_figures(self.network, self.pilots, self.criterion))

    @cached_property
    def mse(self) -> FloatArray:
        """(users,): each user's MMSE per whitened channel entry."""
        return metrics.user_mse(self.network, self.pilots)

    @cached_property
    def mi(self) -> FloatArray:
        """(users, users): the bits that each pair's observations share."""
        return metrics.pair_mi(self.network, self.pilots)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Says if a user cannot see all its channels, or if Eve can see all of hers."""
        return tuple(blind_spots(self.network, self.pilots))

    @property
    def origin(self) -> str:
        """Where the pilots come from, in a few words."""
        if self.method == "auto":
            return f"designed for {self.criterion}"
        others = {GIVEN: "as given", "orthogonal": "orthogonal"}
        return others.get(self.method, f'by method "{self.method}" for {self.criterion}')

    def records(self) -> list[Record]:
        """A row for each user."""
        return as_records(
            user=self.network.names,
            antennas=self.network.antennas,
            energy_db=np.round(10 * np.log10(self.energy), 12) + 0.0,
            mse=self.mse,
            eve_mse=self.eve_mse,
        )

    def _title(self) -> str:
        return f"Design: pilots of rank {self.rank} on {len(self.pilots)} antennas, {self.origin}"

    def _notes(self) -> tuple[str, ...]:
        return self.notes


def evaluate_pilots(network: Network, pilots: ArrayLike, criterion: str = "mse") -> Design:
    """Score your own pilots, as they are: nothing is scaled or optimised.

    Args:
        pilots: (all antennas, length), real or complex, of any rank. The rows are the first
            user's antennas, then the second's, and so on. The sum of |entry|² over a user's rows
            is its energy, in the units of `Network`.
        criterion: what `objective` measures, as for `design_pilots`.

    Raises:
        InputError: for a wrong shape, NaN or infinity, or a user who sends nothing.

    Warns:
        AneceWarning: if a user cannot see all its channels, if Eve can see all of hers or almost
            all of one user's, or if a user spends more than its budget.

    Example:
        >>> evaluate_pilots(Network([1, 1], 100), [[10], [10]]).eve_mse.round(2).tolist()
        [0.5, 0.5]
    """
    design = scored(network, pilots, criterion)
    over_db = 10 * np.log10(design.energy / network.energy)
    if (over := design.energy > network.energy * (1 + _ROUNDING)).any():
        warn(
            f"the pilots of {review.named(network, over)} spend up to {over_db.max():.2f} dB more "
            "than the network's energy. They are scored as they are: scale them down for a fair "
            "comparison with a design."
        )
    review.check_given(network, design.notes, design.rank, design.eve_mse)
    return design


def scored(network: Network, pilots: ArrayLike, criterion: str, **facts: Any) -> Design:
    return Design(**_figures(network, pilots, criterion) | facts)


def check_request(network: object, criterion: object) -> None:
    if not isinstance(network, Network):
        raise InputError(
            f"network is a {type(network).__name__}. Give a Network(antennas, energy)."
        )
    check_choice("criterion", criterion, CRITERIA)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} = {value!r} is unknown. Choose from {', '.join(choices)}.")


def checked_pilots(network: Network, pilots: Any) -> ComplexArray:
    """A copy that cannot be changed."""
    try:
        matrix = np.asarray(pilots)
    except ValueError:
        raise InputError("pilots have rows of different lengths. Give one matrix.") from None
    if matrix.dtype.kind not in "iufc":
        raise InputError(f"pilots must be a matrix of numbers, not this {type(pilots).__name__}.")
    total = network.total_antennas
    if matrix.ndim != 2 or len(matrix) != total or not matrix.size:
        users = zip(network.names, network.antennas, strict=True)
        turned = matrix.ndim == 2 and matrix.shape[1] == total and matrix.size
        raise InputError(
            f"pilots have shape {matrix.shape}, but need ({total}, length): a row for each "
            f"antenna ({', '.join(f'{count} of {name}' for name, count in users)})."
            + (" Transpose them." if turned else "")
        )
    if matrix.size > _MOST_ENTRIES:
        raise InputError(f"pilots have over {_MOST_ENTRIES} entries, the limit. Shorten them.")
    matrix = np.array(matrix, complex, order="C")
    for user, name in enumerate(network.names):
        own = matrix[network.rows(user)]
        if not np.isfinite(own).all():
            antenna, column = np.argwhere(~np.isfinite(own))[0]
            raise InputError(
                f'the pilots of user "{name}" hold NaN or infinity, first at its antenna '
                f"{antenna}, column {column} (from 0). Give finite numbers."
            )
        peak = float(np.abs(own).max())
        if peak < math.sqrt(_QUIETEST):
            raise InputError(
                f'user "{name}" is silent: its rows of the pilots are zero. Give it a pilot, or '
                "leave it out of the network."
            )
        if peak > math.sqrt(_LOUDEST):
            raise InputError(f'the pilots of user "{name}" reach {peak:.3g}. Scale them down.')
    matrix.flags.writeable = False
    return matrix


def _figures(network: Network, given: ArrayLike, criterion: str) -> dict[str, Any]:
    """Every field of a `Design`, for pilots of which nothing else is known."""
    check_request(network, criterion)
    pilots = checked_pilots(network, given)
    short = compact(pilots)
    whole, heard = view(network, short), [view(network, short, i) for i in range(network.users)]
    margins = [each.strengths[-1] * (each.rank == len(each.units)) for each in heard]
    return {
        "pilots": pilots,
        "network": network,
        "criterion": criterion,
        "method": GIVEN,
        "rank": whole.rank,
        "eve_floor": None,
        "objective": _objective(network, short, criterion),
        "energy": user_energy(network, pilots),
        "eve_mse": metrics.eve_mse(network, short),
        "rank_margin": float(min(whole.strengths[whole.rank - 1], *margins)),
        "stop_reason": "fixed",
        "kkt_residual": math.nan,
        "iterations": 0,
        "_scored": (pilots, network, criterion),
    }


def _objective(network: Network, pilots: ComplexArray, name: str) -> float:
    criterion = CRITERION_BY_NAME[name]
    if criterion.terms == "mi":
        review.check_mi_size(network)
        return criterion.combine(
            metrics.pair_mi(network, pilots)[np.triu_indices(network.users, 1)]
        )
    antennas = np.array(network.antennas)
    error = metrics.user_mse if criterion.terms == "mse" else metrics.user_ml_error
    return criterion.combine(error(network, pilots) * antennas * (antennas.sum() - antennas))
