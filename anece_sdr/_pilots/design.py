"""`design_pilots`: checks the request, runs a method, and checks and scores its result."""

import math
import numbers
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import combinations
from typing import Any

from .._errors import InputError
from .._types import ComplexArray, FloatArray, Progress, no_progress
from . import metrics, review
from .barrier import barrier
from .descent import Problem, Solution, kkt_residual
from .fixed import closed_form_point, dft_point, uniform_point
from .multistart import Search
from .network import Network
from .objectives import CRITERION_BY_NAME, Objectives
from .rank import USABLE_MARGIN, checked_rank, rank_margins
from .two_user import two_user

CRITERIA = tuple(CRITERION_BY_NAME)
METHODS = ("auto", "barrier", "two-user", "closed-form", "dft", "uniform")

# The most complex numbers in one array of the MI gradient: enough for 16 users of 16 antennas.
_MI_ARRAY_LIMIT = 1 << 24


@dataclass(frozen=True, eq=False)
class Design:
    """Pilots, what they achieve, and how they were found.

    Attributes:
        pilots: the physical P̄, (N_T, rank).
        objective: the criterion, not normalised: the users' total error for "mse" and "ml", bits
            summed over pairs for "mi", and the worst user's or pair's for the fair ones.
        energy: (users,), what each spends. Below its budget only for "fair-mi", for an
            `eve_floor`, or by the barrier method's gap.
        eve_mse: (users,), Eve's MMSE per whitened entry of her channel from each user.
        rank_margin: the least singular value of what any user hears, or of the whole stack, with
            each user scaled to unit power per antenna. Orthogonal pilots would have 1.
        stop_reason: "converged", "rounding" (no step lowers the criterion in floating point),
            "iteration limit", "barrier gap", "fixed" (no search) or "fallback" (uniform pilots,
            since no descent met the constraints).
        kkt_residual: the length of the Lagrangian's gradient over that of the criterion's, 0 at
            an optimum. NaN where no multipliers are known: fixed pilots under a fair criterion.
        iterations: steps taken, over all starts.
    """

    pilots: ComplexArray = field(repr=False)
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

    @cached_property
    def mse(self) -> FloatArray:
        """(users,): each user's MMSE per whitened channel entry."""
        return metrics.user_mse(self.network, self.pilots)

    @cached_property
    def mi(self) -> FloatArray:
        """(users, users): the bits that each pair's observations share."""
        return metrics.pair_mi(self.network, self.pilots)


def design_pilots(
    network: Network,
    criterion: str = "mse",
    rank: int | None = None,
    eve_floor: float | None = None,
    *,
    method: str = "auto",
    seed: int = 0,
    closed_form_index: int = 0,
    progress: Progress = no_progress,
) -> Design:
    """The best pilots from which every user, but not Eve, can learn all its channels.

    Args:
        criterion: "mse" or "ml" for the users' total error, "mi" for the information that pairs
            share, "fair-mse" for the worst user, or "fair-mi" for the worst pair.
        rank: of the stacked pilots, below N_T. Default, and least: N_T − min N_i.
        eve_floor: the least error, from 0 to 1, that Eve must be left for every user.
        method: "auto", or a baseline: "barrier" (Algorithm 1), "two-user" (Section III-B or
            Algorithm 2), "closed-form" (Theorem 1), "dft" (the earlier pilots) or "uniform".
        seed: of the random starts. The same seed gives the same pilots.
        closed_form_index: Theorem 1's m, from 0 to M − 1.
        progress: called with (task, done, total) as the work goes on.

    Raises:
        InputError: for a bad argument, a floor out of reach, or a baseline that loses rank.

    Warns:
        AneceWarning: if the optimum starves a channel, or Eve can learn some user's almost fully.
    """
    if not isinstance(network, Network):
        raise InputError(
            f"network is a {type(network).__name__}. Give a Network(antennas, energy)."
        )
    _check_choice("criterion", criterion, CRITERIA)
    _check_choice("method", method, METHODS)
    _check_index("seed", seed, math.inf)
    _check_index("closed_form_index", closed_form_index, network.users)
    if not callable(progress):
        raise InputError(f"progress = {progress!r} must be a function of (task, done, total).")
    rank, eve_floor = checked_rank(network, rank), _checked_floor(eve_floor)
    if CRITERION_BY_NAME[criterion].terms == "mi":
        _check_mi_size(network)

    with _one_blas_thread(network):
        objectives = Objectives(network)
        problem = Problem(objectives, CRITERION_BY_NAME[criterion], rank, eve_floor=eve_floor)
        solution = _solve(problem, method, seed, closed_form_index, progress)
        pilots = objectives.to_pilots(solution.point)
        pilots.flags.writeable = False
        design = Design(
            pilots=pilots,
            network=network,
            criterion=criterion,
            method=method,
            rank=rank,
            eve_floor=eve_floor,
            energy=review.check_power(network, pilots),
            rank_margin=review.check_rank(problem, solution, method),
            objective=problem.value(solution.point),
            eve_mse=metrics.eve_mse(network, pilots),
            stop_reason=solution.stop_reason,
            kkt_residual=float(solution.kkt_residual),
            iterations=solution.iterations,
        )
        review.check_eve(problem, design.eve_mse, method)
        review.check_spending(problem, design.energy)
        review.check_search(problem, solution)
    return design


def _solve(problem: Problem, method: str, seed: int, index: int, progress: Progress) -> Solution:
    objectives, rank = problem.objectives, problem.rank
    if method == "auto":
        return Search(problem, seed, progress).run()
    if method == "barrier":
        return barrier(problem, index, progress)
    if method == "two-user":
        ideal = two_user(problem, keep_margin=False)
        if rank_margins(objectives, ideal.point).min() >= USABLE_MARGIN:
            return ideal
        return two_user(problem, keep_margin=True)._replace(starved=ideal.point)
    if method == "closed-form":
        point = closed_form_point(objectives, rank, index)
    else:
        point = (dft_point if method == "dft" else uniform_point)(objectives, rank)
    return Solution(point, "fixed", kkt_residual(problem, point), 0)


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} = {value!r} is unknown. Choose from {', '.join(choices)}.")


def _check_index(name: str, value: Any, end: float) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not 0 <= int(value) < end
    ):
        allowed = "0 or more" if end == math.inf else f"from 0 to {end - 1}"
        raise InputError(f"{name} = {value!r} must be a whole number, {allowed}.")


def _checked_floor(floor: Any) -> float | None:
    if floor is None:
        return None
    is_number = isinstance(floor, numbers.Real) and not isinstance(floor, bool)
    if not is_number or not 0 <= floor <= 1:
        raise InputError(
            f"eve_floor = {floor!r} must be a number from 0 (Eve may know all) to 1 (she is blind)."
        )
    return float(floor)


def _check_mi_size(network: Network) -> None:
    counts = network.antennas
    by_pairs = sum((n_i * n_j) ** 2 for n_i, n_j in combinations(counts, 2))
    by_users = (network.users * max(counts)) ** 2 * (sum(counts) - min(counts))
    if max(2 * by_pairs, by_users) > _MI_ARRAY_LIMIT:
        raise InputError(
            f"antennas = {list(counts)} is too large for the MI criteria, which serve up to "
            '4 users of 32 antennas, 16 of 16 or 64 of 4. Use fewer, or criterion "mse".'
        )


def _one_blas_thread(network: Network) -> AbstractContextManager[Any]:
    """Threads only fight over matrices of this size. BLAS starts none for the very smallest."""
    if network.total_antennas <= 8:
        return nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
