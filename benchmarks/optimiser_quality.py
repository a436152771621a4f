"""The default method against many descents from random starts, on random networks.

    python benchmarks/optimiser_quality.py [NETWORKS]

Exits 1 if it is ever more than 1e-4 behind the best descent that keeps the rank margin.
"""

import sys
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from anece_sdr import AneceWarning, Network, design_pilots
from anece_sdr._pilots.descent import Problem, descend
from anece_sdr._pilots.objectives import CRITERION_BY_NAME, Objectives
from anece_sdr._pilots.rank import USABLE_MARGIN, rank_margins

STARTS = 10


def random_network(rng):
    users = int(rng.integers(2, 5))
    antennas = rng.integers(1, 5, users if rng.random() < 0.5 else 1) * np.ones(users, int)
    energy_db = rng.uniform(20, 50) + rng.uniform(-5, 5, users) * rng.integers(2)
    rho = rng.uniform(0, 0.85, users if rng.random() < 0.5 else 1) * np.ones(users)
    return Network(antennas, 10 ** (energy_db / 10), rng.uniform(0.1, 1, users), list(rho))


def like_users(rng):
    """From faint to strong: here MI gets a single descent, unless a mode lies under the noise."""
    antennas = [int(rng.integers(2, 5))] * int(rng.integers(3, 5))
    return Network(antennas, 10 ** rng.uniform(1, 5), correlation=rng.uniform(0, 0.95))


def shortfall(network, name, rng):
    design, criterion = design_pilots(network, name), CRITERION_BY_NAME[name]
    problem, gaps = Problem(Objectives(network), criterion, design.rank), [0.0]
    for _ in range(STARTS):
        start = rng.standard_normal((network.total_antennas, 2 * design.rank)).view(complex)
        point = descend(problem, start, lambda: None).point
        if rank_margins(problem.objectives, point).min() >= USABLE_MARGIN:
            gaps.append(criterion.sign * (design.objective / problem.value(point) - 1))
    return max(gaps)


def main(count=40):
    warnings.simplefilter("ignore", AneceWarning)
    rng, behind = np.random.default_rng(0), 0
    networks = [random_network(rng) for _ in range(int(count))]
    trials = [(name, "any users", networks) for name in CRITERION_BY_NAME]
    trials.append(("mi", "like users", [like_users(rng) for _ in range(int(count))]))
    for name, kind, networks in trials:
        gaps = np.array([shortfall(network, name, rng) for network in networks])
        behind += (gaps > 1e-4).sum()
        within = f"within 1e-4 on {(gaps <= 1e-4).sum()} of {count}"
        print(f"{name:9} {kind:10} {within}; worst {gaps.max():.0e}")
    return int(behind > 0)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main(*sys.argv[1:]))
