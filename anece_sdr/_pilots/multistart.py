"""The default method: how many descents are made, and which constraints they carry."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._errors import InputError
from .._types import ComplexArray, Progress
from .descent import Problem, Solution, descend
from .fixed import uniform_point
from .network import Network
from .objectives import Objectives
from .rank import USABLE_MARGIN, default_rank, rank_margins
from .starts import Starts, balanced_point

# Descents that end this close, as a ratio of the criterion, have found the same optimum.
_AGREEMENT = 1e-5


class Search:
    """Finds the best point of a problem."""

    def __init__(self, problem: Problem, seed: int, progress: Progress) -> None:
        self._problem = problem
        self._objectives = problem.objectives
        self._starts = Starts(problem, seed)
        self._progress = progress
        self._iterations = 0
        self._evaluations = 0

    def run(self) -> Solution:
        # Constraints are dear, and most optima meet them unasked, so they are added as needed.
        floor = self._problem.eve_floor
        plain = self._problem._replace(eve_floor=None)
        if self._objectives.network.users == 2:
            # Neither user's pilots affect its own error, so the best sum is also the fairest.
            plain = plain._replace(criterion=plain.criterion._replace(fair=False))
        best = self._best(plain, self._starts.plain)
        if floor is not None and _least_eve_error(self._objectives, best.point) < floor:
            best = self._best_with_floor(floor)
        return best._replace(iterations=self._iterations)

    def _best_with_floor(self, floor: float) -> Solution:
        balanced = balanced_point(self._objectives, self._problem.rank)
        reach = _least_eve_error(self._objectives, balanced)
        if floor > reach:
            raise InputError(_out_of_reach(self._problem, floor, reach))
        return self._best(self._problem, partial(self._starts.like, balanced), fallback=balanced)

    def _best(
        self,
        problem: Problem,
        start: Callable[[int], ComplexArray],
        fallback: ComplexArray | None = None,
    ) -> Solution:
        """The best of as many descents as it takes for enough of them to agree."""
        objectives = self._objectives
        found: list[tuple[float, Solution]] = []
        attempt, starved, effort = 0, None, (1, 1)
        while True:
            solution = self._descend(problem, start(attempt))
            margins = rank_margins(objectives, solution.point)
            usable = margins.min() >= USABLE_MARGIN
            if not usable and not problem.keep_margin:
                starved = solution.point
                problem = problem._replace(keep_margin=True)
                effort = 1, 1
                continue
            if usable and self._meets_floor(problem, solution.point):
                found.append((_loss(problem, solution.point), solution._replace(margins=margins)))
            attempt += 1
            agreeing, most = effort = max(effort, _effort(problem, solution.point))
            least = min((loss for loss, _ in found), default=math.inf)
            if attempt >= most or sum(loss < least + _AGREEMENT for loss, _ in found) >= agreeing:
                break
        if not found:
            point = uniform_point(objectives, problem.rank) if fallback is None else fallback
            return Solution(point, "fallback", math.nan, 0)
        return min(found, key=lambda pair: pair[0])[1]._replace(starved=starved)

    def _meets_floor(self, problem: Problem, point: ComplexArray) -> bool:
        floor = problem.eve_floor
        return floor is None or _least_eve_error(self._objectives, point) >= floor

    def _descend(self, problem: Problem, start: ComplexArray) -> Solution:
        solution = descend(problem, start, self._tick)
        self._iterations += solution.iterations
        return solution

    def _tick(self) -> None:
        # The work ahead is unknown; half of all designs take about a hundred evaluations.
        self._evaluations += 1
        self._progress("designing pilots", 100 * self._evaluations // (self._evaluations + 60), 100)


def _effort(problem: Problem, found: ComplexArray) -> tuple[int, int]:
    """How many descents must agree, and the most that are made.

    Local optima come from discrete choices: which mode a constraint starves, which modes of
    unlike users share a waveform, and for MI which mode is left under the noise.
    """
    network, criterion = problem.objectives.network, problem.criterion
    size = network.total_antennas
    if network.users == 2 and problem.eve_floor is None:
        return 1, 1
    if problem.keep_margin or problem.eve_floor is not None:
        return (1, 2) if size > 24 else (2, 3) if criterion.fair and size > 12 else (3, 6)
    if criterion.fair:
        return (1, 1) if size > 24 else (2, 4)
    if size <= 48 and _has_unlike_modes(network):
        return 3, 6
    if criterion.terms == "mi" and size <= 24 and problem.objectives.weakest_snr(found) < 1:
        return 2, 4
    return 1, 1


def _has_unlike_modes(network: Network) -> bool:
    """Whether some antennas are correlated, and the users are not all interchangeable."""
    spectra = [gains.round(6).tolist() for gains, _ in network.modes]
    links = network.path_gain[np.triu_indices(network.users, 1)].tolist()
    traits = spectra, network.energy.tolist(), network.noise.tolist(), links
    correlated = any(gains[0] > gains[-1] for gains in spectra)
    return correlated and any(trait != trait[:1] * len(trait) for trait in traits)


def _loss(problem: Problem, point: ComplexArray) -> float:
    return problem.criterion.sign * math.log(max(problem.value(point), 1e-300))


def _least_eve_error(objectives: Objectives, point: ComplexArray) -> float:
    return float(objectives.eve(point)[0].min())


def _out_of_reach(problem: Problem, floor: float, reach: float) -> str:
    network = problem.objectives.network
    total = network.total_antennas
    digits = 3 - math.floor(math.log10(reach))
    remedy = "lower the rank, " if problem.rank > default_rank(network) else ""
    return (
        f"eve_floor = {floor:g} cannot be met: the most that could be reached for every user is "
        f"{math.floor(reach * 10**digits) / 10**digits:g}. Rank {problem.rank} hides "
        f"{total - problem.rank} of {total} dimensions from Eve, and beyond that share only her "
        f"noise helps. Lower eve_floor, {remedy}or lower every user's energy."
    )
