"""The default method beside the paper's Algorithm 1 and pymanopt's conjugate gradient.

    python benchmarks/optimiser.py [--all]

It needs the `benchmarks` extra. `--all` adds the other criteria, on which Algorithm 1 takes
minutes. Contenders take turns on one thread, and CPU time counts. Exits 1 if a target is missed.
"""

import sys
import time
from contextlib import suppress
from itertools import product

import numpy as np
import pymanopt
from threadpoolctl import threadpool_limits

from anece_sdr import Network, design_pilots
from anece_sdr._pilots.descent import Problem
from anece_sdr._pilots.objectives import CRITERION_BY_NAME, Objectives
from anece_sdr._pilots.starts import Starts

OVER_BARRIER, OVER_PYMANOPT, MI_OVER_PYMANOPT = 50, 3, 2
NEAR = 1e-5
SEEDS = range(9)


class Arrived(Exception):
    """Stops the conjugate gradient once it is near the best."""


def timed(function, *arguments, rounds=1, **options):
    seconds = []
    for _ in range(rounds):
        started = time.process_time()
        result = function(*arguments, **options)
        seconds.append(time.process_time() - started)
    return min(seconds), result


def conjugate_gradient(problem, start, best):
    """Runs on the same spheres with the same gradient, and shares its work with the cost.

    Returns whether it came within `NEAR` of `best`.
    """
    objectives, criterion = problem.objectives, problem.criterion
    users = objectives.network.users
    # One array with a column for each user is far quicker in pymanopt than a product of spheres.
    manifold = pymanopt.manifolds.Oblique(2 * start.size // users, users)
    latest = {}

    def as_columns(point):
        return point.view(float).reshape(users, -1).T

    def evaluate(columns):
        if latest.get("at") is not columns:
            point = np.ascontiguousarray(columns.T).view(complex).reshape(start.shape)
            latest["terms"], latest["pullback"] = objectives.terms(criterion, point)
            latest["at"] = columns
        return latest["terms"], latest["pullback"]

    @pymanopt.function.numpy(manifold)
    def cost(columns):
        value = criterion.sign * (evaluate(columns)[0].sum() / best - 1)
        if value < NEAR:
            raise Arrived
        return value

    @pymanopt.function.numpy(manifold)
    def gradient(columns):
        terms, pullback = evaluate(columns)
        return as_columns(pullback(np.full(len(terms), criterion.sign / best)))

    optimiser = pymanopt.optimizers.ConjugateGradient(
        max_iterations=5000, min_gradient_norm=1e-12, min_step_size=1e-14, verbosity=0
    )
    task = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    with suppress(Arrived):
        optimiser.run(task, initial_point=as_columns(start))
        return False
    return True


def compare(users, name, with_barrier=True):
    """Prints one row. Returns how many times faster the default is than each rival."""

    def whole_call(**options):
        return design_pilots(Network([4] * users, 1e3, correlation=0.8), name, **options)

    designs = [whole_call(seed=seed) for seed in SEEDS]
    criterion = CRITERION_BY_NAME[name]
    best = criterion.sign * min(criterion.sign * design.objective for design in designs)
    worst = max(abs(design.objective / best - 1) for design in designs)
    problem = Problem(Objectives(designs[0].network), criterion, designs[0].rank)
    ours, theirs = [], []
    shape = designs[0].pilots.shape
    for seed in SEEDS:
        ours.append(timed(whole_call, seed=seed, rounds=3)[0])
        if not criterion.fair:
            noise = np.random.default_rng(seed).standard_normal((shape[0], 2 * shape[1]))
            starts = (
                problem.objectives.at_full_power(noise.view(complex)),
                Starts(problem, seed).plain(0),
            )
            runs = [timed(conjugate_gradient, problem, start, best, rounds=3) for start in starts]
            theirs.append([seconds if arrived else np.inf for seconds, arrived in runs])
    default, rivals = np.median(ours), np.median(theirs or [[np.nan]], axis=0)
    paper = behind = np.nan
    if with_barrier:
        paper, baseline = timed(whole_call, method="barrier")
        behind = abs(baseline.objective / best - 1)
    print(
        f"{users}×4 {name:9}{1e3 * default:7.1f} ms {worst:7.0e} |{paper:7.2f} s "
        f"{behind:7.0e} {paper / default:5.0f}× |"
        + " |".join(f"{1e3 * rival:7.0f} ms {rival / default:5.1f}×" for rival in rivals if theirs),
        flush=True,
    )
    return paper / default, rivals.min() / default


def main():
    print("ρ = 0.8, 30 dB. Median times over 9 seeds, and the worst distance from the best value.")
    print(f"{'':13}{'default':>18} |{'Algorithm 1':>24} | CG, random start |    CG, our start")
    ratios = np.array([compare(users, "mse") for users in (3, 8)])
    mi_ratio = compare(3, "mi", "--all" in sys.argv)[1]
    if "--all" in sys.argv:
        for users, name in [(8, "mi"), *product((3, 8), ("fair-mse", "fair-mi"))]:
            compare(users, name)
    targets = {
        f"{OVER_BARRIER}× Algorithm 1 for mse": ratios[:, 0].min() >= OVER_BARRIER,
        f"{OVER_PYMANOPT}× CG for mse": ratios[:, 1].min() >= OVER_PYMANOPT,
        f"{MI_OVER_PYMANOPT}× CG for mi at 3×4": mi_ratio >= MI_OVER_PYMANOPT,
    }
    for target, met in targets.items():
        print(f"{target}:", "met" if met else "MISSED")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
