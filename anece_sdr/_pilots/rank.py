"""The paper's two rank conditions, and how clearly given pilots meet them."""

import numpy as np

from .._errors import InputError
from .._types import ComplexArray, FloatArray
from .network import Network, is_within
from .objectives import Objectives

# The weakest direction that any user must hear is at most 30 dB below an even share of power.
USABLE_MARGIN = 10 ** (-30 / 20)


def default_rank(network: Network) -> int:
    """The lowest rank at which every user can still learn all its channels."""
    return network.total_antennas - min(network.antennas)


def checked_rank(network: Network, rank: int | None) -> int:
    lowest, highest = default_rank(network), network.total_antennas - 1
    if rank is None:
        return lowest
    if not is_within(rank, lowest, highest):
        allowed = f"a whole number from {lowest} to {highest}" if lowest < highest else lowest
        raise InputError(
            f"rank = {rank!r} must be {allowed} for this network. Below {lowest} a user cannot "
            f"learn all its channels, and above {highest} nothing is hidden from Eve."
        )
    return int(rank)


def even_units(objectives: Objectives) -> FloatArray:
    """(N_T, 1): scales a shape so that each user has unit power per antenna on average."""
    return np.sqrt(objectives.antennas)[objectives.owner, None]


def rank_margins(objectives: Objectives, point: ComplexArray) -> FloatArray:
    """(users + 1,): the least singular value that each user needs, and then the stack's r-th.

    They are those of the physical pilots in `even_units`, so orthogonal pilots would score 1.
    """
    even = even_units(objectives) * objectives.at_full_power(point)
    heard = even[objectives.heard_rows] * objectives.is_heard[:, :, None]
    needed = objectives.is_heard.sum(axis=1)
    by_user = np.linalg.svd(heard, compute_uv=False)[np.arange(len(needed)), needed - 1]
    return np.append(by_user, np.linalg.svd(even, compute_uv=False)[-1])
