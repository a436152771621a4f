"""One descent of the default method, from one start to a KKT point."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import ComplexArray, FloatArray
from .constraints import Multipliers, RankMargin, WorstOf
from .geometry import Geometry, Place
from .objectives import Criterion, Objectives
from .quasi_newton import QuasiNewton, Slope

# The merit is in nepers of pilot amplitude, so these hold at any power and for any criterion.
_TOLERANCE = 1e-10
_TOLERANCE_WITH_CONSTRAINTS = 1e-8
_TOLERANCE_WITH_MARGIN = 1e-7  # the margin itself costs a thousand times more
_FIRST_TOLERANCE = 1e-4
_LEAST_GAIN = 1e-6  # over six steps: the valley's floor is too flat to be worth walking further
_MOST_ITERATIONS = 4000
_MOST_ROUNDS = 60
_VIOLATION = 1e-6
_TINY = 1e-300


class Solution(NamedTuple):
    point: ComplexArray
    stop_reason: str
    kkt_residual: float
    iterations: int
    margins: FloatArray | None = None  # the `rank_margins`, if the method has found them
    starved: ComplexArray | None = None  # a better point, refused for its rank margin


class Problem(NamedTuple):
    objectives: Objectives
    criterion: Criterion
    rank: int
    keep_margin: bool = False
    eve_floor: float | None = None

    @property
    def free_levels(self) -> bool:
        """Whether a user may do better by spending less. No user's MSE ever gains from that."""
        fair_mi = self.criterion.fair and self.criterion.terms == "mi"
        return self.eve_floor is not None or (fair_mi and self.objectives.network.users > 2)

    def value(self, point: ComplexArray) -> float:
        return self.criterion.combine(self.objectives.terms(self.criterion, point)[0])


class Merit:
    """The logarithm of the criterion, plus a term for each constraint.

    It is divided by the criterion's response to scaling all pilots, so that a change of ε is
    worth as much as a factor of e^ε in everybody's amplitude.
    """

    def __init__(self, problem: Problem, start: Place) -> None:
        self._problem = problem
        self._objectives = objectives = problem.objectives
        # Constraints bend the valley that `geometry` describes. None of these figures is critical.
        bent = problem.criterion.fair or problem.keep_margin or problem.eve_floor is not None
        flatness = 50 if bent else 700 if problem.criterion.terms == "mi" else 300
        self.geometry = Geometry(
            objectives, problem.rank, free_levels=problem.free_levels, flatness=flatness
        )
        point = self.geometry.point(start)
        terms, pullback = objectives.terms(problem.criterion, point)
        response = np.vdot(pullback(np.ones(len(terms))), point).real / max(terms.sum(), _TINY)
        self._unit = problem.criterion.sign / max(abs(response), 1e-8)
        self._pull = point
        self._latest: tuple[Place, Slope] | None = None

        self.multipliers: list[Multipliers] = []
        if problem.criterion.fair:
            self._worst = WorstOf(3 / len(terms), _VIOLATION, initial=1 / len(terms))
            self.multipliers.append(self._worst)
        if problem.free_levels:
            self._budget = Multipliers(10 / objectives.network.users, _VIOLATION)
            self._quietest = _quietest_levels(objectives)
            self.multipliers.append(self._budget)
        if problem.eve_floor is not None:
            self._floor = Multipliers(10 / objectives.network.users, _VIOLATION)
            self._log_floor = np.log(problem.eve_floor) + 2 * _VIOLATION
            self.multipliers.append(self._floor)
        if problem.keep_margin:
            self._margin = RankMargin(objectives, problem.rank)
            self.multipliers += self._margin.multipliers

    def __call__(self, place: Place) -> Slope:
        problem, objectives = self._problem, self._objectives
        point = self.geometry.point(place)
        terms, pullback = objectives.terms(problem.criterion, point)
        if problem.criterion.fair:
            terms = np.maximum(terms, _TINY)
            value, weights = self._worst.penalty(self._unit * np.log(terms))
            gradient = pullback(self._unit * weights / terms)
        else:
            total = max(terms.sum(), _TINY)
            value = self._unit * math.log(total)
            gradient = pullback(np.full(len(terms), self._unit / total))
        self._pull = gradient
        if problem.eve_floor is not None:
            errors, pullback = objectives.eve(point)
            penalty, weights = self._floor.penalty(self._log_floor - np.log(errors))
            value, gradient = value + penalty, gradient - pullback(weights / errors)
        by_level = place.level
        if problem.free_levels:
            excess = np.array([place.level, self._quietest - place.level])
            penalty, (too_loud, too_quiet) = self._budget.penalty(excess)
            value += penalty
            by_level = objectives.inner(gradient, point) + too_loud - too_quiet
            gradient = gradient * np.exp(place.level)[objectives.owner, None]
        if problem.keep_margin:
            penalty, push = self._margin.penalty(place.shape)
            value, gradient = value + penalty, gradient + push
        self._latest = place, Slope(value, self.geometry.gradient(place, gradient, by_level))
        return self._latest[1]

    def kkt_residual(self, place: Place) -> float:
        """The length of the Lagrangian's gradient over that of the criterion's."""
        slope = self._latest[1] if self._latest and self._latest[0] is place else self(place)
        residual = self.geometry.norm(slope.gradient)
        pull = self._pull * np.exp(place.level)[self._objectives.owner, None]
        return residual / max(float(np.linalg.norm(pull)), _TINY)


def _quietest_levels(objectives: Objectives) -> FloatArray:
    """Nobody falls silent: 30 dB below the weakest user, to Eve or by budget, is the limit."""
    network = objectives.network
    at_eve = network.energy * network.eve_gain
    weakest = np.minimum(at_eve.min() / at_eve, network.energy.min() / network.energy)
    return np.log(1e-3 * weakest) / 2


def kkt_residual(problem: Problem, point: ComplexArray) -> float:
    """For a point at full power that no search has produced."""
    if problem.criterion.fair:
        return np.nan
    place = Place(point, np.zeros(problem.objectives.network.users))
    return Merit(problem._replace(eve_floor=None), place).kkt_residual(place)


def descend(problem: Problem, start: ComplexArray, tick: Callable[[], None]) -> Solution:
    """Minimises from the point `start`, calling `tick` at each evaluation."""
    objectives = problem.objectives
    level = np.log(objectives.inner(start, start)) / 2 * problem.free_levels
    place = Place(objectives.at_full_power(start), level)
    merit = Merit(problem, place)

    def function(place: Place) -> Slope:
        tick()
        return merit(place)

    constraints = merit.multipliers
    geometry = merit.geometry
    solver = QuasiNewton(geometry.move, geometry.preconditioner, memory=60 if constraints else 30)
    final = _TOLERANCE_WITH_MARGIN if problem.keep_margin else _TOLERANCE_WITH_CONSTRAINTS
    tolerance, final = (_FIRST_TOLERANCE, final) if constraints else (_TOLERANCE, _TOLERANCE)
    for _ in range(_MOST_ROUNDS):
        place, reason = solver.minimise(
            function,
            place,
            tolerance=tolerance,
            least_gain=20 * max(tolerance, final) if constraints else _LEAST_GAIN,
            patience=15 if constraints else 6,
            iterations=_MOST_ITERATIONS - solver.iterations,
        )
        residual = merit.kkt_residual(place)
        violation = max((each.update() for each in constraints), default=0)
        if reason == "iteration limit" or (violation <= 1 and tolerance <= final):
            break
        tolerance = max(tolerance / 10, _TOLERANCE / 100)
    else:
        reason = "iteration limit"
    # Scaling everybody alike keeps Eve's blind subspace, and can only raise her error.
    place = Place(place.shape, place.level - max(place.level.max(), 0))
    return Solution(merit.geometry.point(place), reason, residual, solver.iterations)
