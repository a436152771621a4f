"""`design_pilots`: checks the request, runs a method, and checks and scores its result."""

import math
import numbers
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from .._errors import InputError
from .._types import Progress, no_progress
from . import metrics, review
from .barrier import barrier
from .descent import Problem, Solution, kkt_residual
from .evaluation import Design, check_choice, check_request, scored
from .fixed import closed_form_point, dft_point, orthogonal_pilots, uniform_point
from .multistart import Search
from .network import Network, is_within
from .objectives import CRITERION_BY_NAME, Objectives
from .rank import USABLE_MARGIN, checked_rank, rank_margins
from .two_user import two_user

METHODS = ("auto", "barrier", "two-user", "closed-form", "dft", "uniform", "orthogonal")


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
            Algorithm 2), "closed-form" (Theorem 1), "dft" (the earlier pilots), "uniform", or
            "orthogonal" (ordinary pilots of full rank, which hide nothing).
        seed: of the random starts. The same seed gives the same pilots.
        closed_form_index: Theorem 1's m, from 0 to M − 1.
        progress: called with (task, done, total) as the work goes on.

    Raises:
        InputError: for a bad argument, a floor out of reach, or a baseline that loses rank.

    Warns:
        AneceWarning: if the optimum starves a channel, or Eve can learn some user's almost fully.

    Example:
        >>> design_pilots(Network([2, 2], 100), "mi").pilots.shape
        (4, 2)
    """
    check_request(network, criterion)
    check_choice("method", method, METHODS)
    _check_index("seed", seed, math.inf)
    _check_index("closed_form_index", closed_form_index, network.users)
    if not callable(progress):
        raise InputError(f"progress = {progress!r} must be a function of (task, done, total).")
    eve_floor = _checked_floor(eve_floor)
    if method == "orthogonal":
        design = scored(network, orthogonal_pilots(network), criterion, method=method)
        review.check_demands(design.rank, design.eve_mse, rank, eve_floor, "orthogonal pilots")
        review.check_given(network, design.notes, design.rank, design.eve_mse)
        return design
    rank = checked_rank(network, rank)
    if CRITERION_BY_NAME[criterion].terms == "mi":
        review.check_mi_size(network)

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
            _scored=(pilots, network, criterion),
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


def _check_index(name: str, value: Any, end: float) -> None:
    if not is_within(value, 0, end - 1):
        allowed = "0 or more" if end == math.inf else f"from 0 to {end - 1}"
        raise InputError(f"{name} = {value!r} must be a whole number, {allowed}.")


def _checked_floor(floor: Any) -> float | None:
    if floor is None:
        return None
    if not is_within(floor, 0, 1, numbers.Real):
        raise InputError(
            f"eve_floor = {floor!r} must be a number from 0 (Eve may know all) to 1 (she is blind)."
        )
    return float(floor)


def _one_blas_thread(network: Network) -> AbstractContextManager[Any]:
    """Threads only fight over matrices of this size. BLAS starts none for the very smallest."""
    if network.total_antennas <= 8:
        return nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
