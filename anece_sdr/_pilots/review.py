"""The checks that every design passes, and the warnings that it may earn."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._errors import AneceError, InputError, warn
from .._types import BoolArray, ComplexArray, FloatArray
from .descent import Problem, Solution
from .network import Network
from .rank import USABLE_MARGIN, default_rank, rank_margins
from .visibility import LOST_MARGIN, user_energy

# The most complex numbers in one array of the MI gradient: enough for 16 users of 16 antennas.
_MI_ARRAY_LIMIT = 1 << 24
_FAR_FROM_STATIONARY = 0.1
_NOTABLE_CUT_DB = 10
_REMEDY = "Raise the energy, use fewer antennas where they are strongly correlated"

POOR_SHARE = 0.25  # of an even share of the hidden part; a user with less is named


def _decibels(margin: float) -> str:
    return f"{20 * np.log10(max(margin, 1e-16)):.0f} dB"


def named(network: Network, chosen: BoolArray) -> str:
    return ", ".join(f'"{network.names[user]}"' for user in np.flatnonzero(chosen))


def _shortfall(network: Network, margins: FloatArray) -> str:
    short = margins[:-1] < USABLE_MARGIN
    if short.any():
        return f"some channels all but invisible to {named(network, short)}"
    return "the stacked pilots all but short of their rank"


def check_mi_size(network: Network) -> None:
    counts = network.antennas
    by_pairs = sum((n_i * n_j) ** 2 for n_i, n_j in combinations(counts, 2))
    by_users = (network.users * max(counts)) ** 2 * (sum(counts) - min(counts))
    if max(2 * by_pairs, by_users) > _MI_ARRAY_LIMIT:
        raise InputError(
            f"antennas = {list(counts)} is too large for the MI criteria, which serve up to "
            '4 users of 32 antennas, 16 of 16 or 64 of 4. Use fewer, or criterion "mse".'
        )


def check_power(network: Network, pilots: ComplexArray) -> FloatArray:
    """Returns the energy that each user spends."""
    spent = user_energy(network, pilots)
    if not (spent <= network.energy * (1 + 1e-9)).all():
        raise AneceError(
            "the design broke down and gave pilots that are not within their budgets. "
            "Bring the users' energies, noise and gains closer together."
        )
    return spent


def check_rank(problem: Problem, solution: Solution, method: str) -> float:
    """Returns the rank margin. Fixed pilots are baselines, so a thin one only earns a warning."""
    margins = solution.margins
    if margins is None:
        margins = rank_margins(problem.objectives, solution.point)
    margin = float(margins.min())
    if margin < USABLE_MARGIN:
        finding = (
            f'method "{method}" leaves {_shortfall(problem.objectives.network, margins)}: the rank '
            f"margin is {_decibels(margin)}, and {_decibels(USABLE_MARGIN)} counts as usable."
        )
        if method == "barrier":
            raise InputError(f'{finding} {_REMEDY}, or use method "auto", which keeps the margin.')
        if margin < LOST_MARGIN:
            raise InputError(f'{finding} Use method "auto" or "uniform".')
        warn(f'{finding} Use method "auto" or "uniform" on real radios.')
    return margin


def check_search(problem: Problem, solution: Solution) -> None:
    """Says if the search failed, or if Remark 1 happened and what keeping the margin cost."""
    if solution.stop_reason == "fallback":
        warn(
            "no descent met the constraints, so these are uniform pilots, which do but are not "
            "optimal. Try another seed, or a lower eve_floor if one is set."
        )
    if solution.stop_reason == "iteration limit" and solution.kkt_residual > _FAR_FROM_STATIONARY:
        warn(
            f"the search ran out of steps with a KKT residual of {solution.kkt_residual:.2g}, so "
            'these pilots may be far from optimal. Use method "auto", or another seed.'
        )
    network, starved = problem.objectives.network, solution.starved
    if starved is None:
        return
    ideal = max(problem.value(starved), 1e-300)
    cost = max(problem.criterion.sign * (problem.value(solution.point) / ideal - 1), 0)
    lower_rank = ", lower the rank" if problem.rank > default_rank(network) else ""
    ml = "" if problem.criterion.terms == "ml" else ', or choose criterion "ml"'
    warn(
        f"the optimum would leave {_shortfall(network, rank_margins(problem.objectives, starved))} "
        f"(Remark 1 of the paper). These pilots keep a rank margin of {_decibels(USABLE_MARGIN)} "
        f"instead, which costs {100 * cost:.2g} % of the criterion; the weakest channels will "
        f"still be estimated poorly. {_REMEDY}{lower_rank}{ml}."
    )


def check_spending(problem: Problem, energy: FloatArray) -> None:
    network = problem.objectives.network
    unspent_db = 10 * np.log10(network.energy / energy)
    if problem.eve_floor is not None and (cut := unspent_db > _NOTABLE_CUT_DB).any():
        warn(
            f"to meet eve_floor, the energy of {named(network, cut)} is lowered, by up "
            f"to {unspent_db.max():.0f} dB. A user who is far louder than the rest cannot hide."
        )


def check_given(network: Network, notes: Sequence[str], rank: int, eve_mse: FloatArray) -> None:
    """For pilots that no search has held to the paper's rank conditions."""
    for note in notes:
        warn(note)
    if rank < network.total_antennas and (finding := _exposure(network, rank, eve_mse)):
        warn(finding)


def check_demands(
    found_rank: int, eve_mse: FloatArray, rank: int | None, floor: float | None, what: str
) -> None:
    """Pilots that are fixed cannot be made to meet a rank or a floor, only checked against it."""
    if rank is not None and rank != found_rank:
        raise InputError(f"rank = {rank!r}, but {what} have rank {found_rank}. Leave rank out.")
    if floor is not None and eve_mse.min() < floor * (1 - 1e-9):
        raise InputError(
            f"{what} leave Eve an error of only {eve_mse.min():.3g}, below eve_floor = {floor:g}. "
            'Leave eve_floor out, or design for it with method "auto".'
        )


def _exposure(network: Network, rank: int, eve_mse: FloatArray) -> str:
    exposed = eve_mse < max(POOR_SHARE * (1 - rank / network.total_antennas), 0.01)
    if not exposed.any():
        return ""
    return (
        f"Eve can learn her channel from {named(network, exposed)} almost fully: her "
        f"error is as low as {eve_mse.min():.2g}, where 1 is blind."
    )


def check_eve(problem: Problem, eve_mse: FloatArray, method: str) -> None:
    network, floor = problem.objectives.network, problem.eve_floor
    blind_share = 1 - problem.rank / network.total_antennas
    if floor is None:
        if finding := _exposure(network, problem.rank, eve_mse):
            warn(
                f"{finding} Set eve_floor to protect every user; an even share at rank "
                f"{problem.rank} is {blind_share:.3g}."
            )
    elif eve_mse.min() < floor * (1 - 1e-9):
        raise InputError(
            f'method "{method}" leaves Eve an error of only {eve_mse.min():.3g}, below eve_floor '
            f'= {floor:g}. Use method "auto", which alone designs for a floor.'
        )
    elif floor > blind_share * (1 + 1e-9):
        warn(
            f"eve_floor = {floor:g} is above the {blind_share:.3g} that rank {problem.rank} hides. "
            "The rest is Eve's noise, which a closer or quieter Eve than eve_gain describes "
            "would not have."
        )
