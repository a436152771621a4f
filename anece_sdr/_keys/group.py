"""One key for a group: its tree of links, what it is charged, and its pads and proofs.

The root draws a secret, and each user passes it on under the one-time pad of a link's key. The
secret is the key, and then a mask for each user's proof, so that no proof tells anything.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from itertools import combinations

from scipy.special import ndtri

from .budget import SECURITY_BITS
from .material import TAG_BITS
from .requests import Link, Terms

_PROOF_BYTES = TAG_BITS // 8

# What a user's links with two peers have in common.
Overlaps = Callable[[str, str, str], int]


def extra_margin_bits(margin_bits: int, links: int) -> int:
    """Each set of links must hold its pads, so each gets a share of the chance of failure."""
    ratio = ndtri(2.0 ** -(SECURITY_BITS + links)) / ndtri(2.0**-SECURITY_BITS)
    return math.ceil(max(margin_bits - 2 * SECURITY_BITS, 0) * (ratio - 1)) + 2 * links


def confirmation_bits(terms: Terms) -> int:
    return TAG_BITS * len(terms.users)


def toll_bits(terms: Terms, margin_bits: int) -> int:
    """By how much the group's key must be shorter than that of a link with this margin."""
    extra = extra_margin_bits(margin_bits, len(terms.links))
    return terms.shared_bits + extra + confirmation_bits(terms)


def shared_bits(links: Sequence[Link], overlaps: Overlaps) -> int:
    return sum(_between(one, other, overlaps) for one, other in combinations(links, 2))


def _between(one: Link, other: Link, overlaps: Overlaps) -> int:
    ends, others = {one.first, one.second}, {other.first, other.second}
    if common := ends & others:
        return overlaps(min(common), min(ends - common), min(others - common))
    # Nobody holds both. But if a–b is like c–d, then a–d lies between them and is like each.
    return max(
        min(overlaps(a, min(ends - {a}), d), overlaps(d, min(others - {d}), a))
        for a in ends
        for d in others
    )


def best_tree(
    users: Sequence[str], strength: Callable[[Link], int], overlaps: Overlaps
) -> list[Link]:
    """The tree whose weakest link, less what the links share, is strongest (Prim's rule)."""

    def worth(links: list[Link]) -> tuple[int, int]:
        return min(map(strength, links)) - shared_bits(links, overlaps), strength(links[-1])

    def grown(root: str) -> list[Link]:
        links: list[Link] = []
        while len(inside := Terms(links).users or [root]) < len(users):
            options = [[*links, Link(a, b)] for a in inside for b in users if b not in inside]
            links = max(options, key=worth)
        return links

    return _from_the_middle(max(map(grown, users), key=lambda links: worth(links)[0]))


def _from_the_middle(links: list[Link]) -> list[Link]:
    """A user who leads two links has measured their overlap on the very values that make keys."""
    ways = [*links, *(Link(link.second, link.first) for link in links)]
    reached = [max(Terms(links).users, key=[way.first for way in ways].count)]
    tree = []
    for user in reached:
        onward = [way for way in ways if way.first == user and way.second not in reached]
        tree += onward
        reached += [way.second for way in onward]
    return tree


def is_tree(links: Sequence[Link]) -> bool:
    """Whether each link leads from a user who has been reached to one who has not."""
    users = Terms(list(links)).users
    is_new = len(set(users)) == len(users) > 1
    return is_new and all(link.first in users[: n + 1] for n, link in enumerate(links))


def padded(secret: bytes, key: bytes) -> bytes:
    return bytes(a ^ b for a, b in zip(secret, key[: len(secret)], strict=True))


def proofs_of(secret: bytes, users: int, context: bytes) -> list[str]:
    """Each user's is its own, so that an echo of one's own proof confirms nothing."""
    key, masks = secret[: -users * _PROOF_BYTES], secret[-users * _PROOF_BYTES :]
    checks = hashlib.shake_256(context + key).digest(len(masks))
    return padded(checks, masks).hex(" ", _PROOF_BYTES).split()
