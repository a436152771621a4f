"""A run's keys, from ends on this computer and on others."""

import argparse
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import combinations, permutations
from pathlib import Path

from .._errors import InputError
from .._keys import KeyHolder
from .._keys.coordinator import Ends, Made, declined, foresee, make_key
from .._keys.origin import Origin
from .._keys.requests import Link, Terms
from .._keys.spent import mark_spent_elsewhere
from .._network import key_ends
from .._receiver import Estimates

_MOST_BITS = 1 << 22


def add_key_options(add: Callable[..., object]) -> None:
    add("--bits", type=int, metavar="N", help="a key of exactly N bits, or none")
    add("--group", action="store_true", help="one key for all users (default: one for each pair)")


def checked_bits(args: argparse.Namespace) -> int:
    """0 for a key as long as it can be."""
    if args.bits is not None and (args.bits % 8 or not 0 < args.bits <= _MOST_BITS):
        raise InputError(
            f"--bits {args.bits} is no length for a key. Use a multiple of 8 up to {_MOST_BITS}, "
            "such as 256."
        )
    return args.bits or 0


@dataclass(frozen=True)
class RunEnds:
    """
    Attributes:
        ends: in the run's order.
        elsewhere: for each user on another computer, where its estimates would lie on this one.
    """

    ends: Ends
    elsewhere: dict[str, Path]

    @property
    def is_public(self) -> bool:
        """Whether an exchange spends the estimates."""
        return bool(self.elsewhere)

    def make(self, terms: Terms) -> Made:
        """Estimates that are spent at a node must stay so if they are gathered later."""
        for user, peer in permutations(terms.users, 2):
            if user in self.elsewhere:
                mark_spent_elsewhere(self.elsewhere[user], peer)
        return make_key(self.ends, terms)


@contextmanager
def run_ends(
    folder: Path,
    origin: Origin,
    estimates: Mapping[str, Estimates],
    hardware: Path | None,
    keys: Mapping[str, Path | Callable[[bytes], Path] | None],
) -> Iterator[RunEnds]:
    """`estimates` are those of the users on this computer, and `keys` says where theirs go."""
    is_public = len(estimates) < len(origin.users)
    sources = {user: folder / "estimates" / f"{user}.npz" for user in origin.users}
    ends = {
        user: KeyHolder(sources[user], own, origin, keys.get(user), is_public)
        for user, own in estimates.items()
    }
    with ExitStack() as stack:
        remote: Ends = {}
        if is_public:
            remote = stack.enter_context(key_ends(folder, hardware))
        if missing := [user for user in origin.users if user not in {*ends, *remote}]:
            raise InputError(
                f"{folder}: {missing[0]} is on another computer, but the hardware config names no "
                "node for it. Give the run's config with --hw."
            )
        both = {**remote, **{user: holder.answer for user, holder in ends.items()}}
        elsewhere = {user: path for user, path in sources.items() if user not in estimates}
        yield RunEnds({user: both[user] for user in origin.users}, elsewhere)


def wanted_keys(users: list[str], is_group: bool, bits: int, cap: float | None) -> list[Terms]:
    if is_group:
        return [Terms([], True, bits, cap=cap)]
    return [Terms([Link(*pair)], False, bits, cap=cap) for pair in combinations(users, 2)]


def attempt(run: RunEnds, terms: Terms) -> Made:
    """Where a failure would spend the estimates, only if the forecast has room to spare."""
    prospect = foresee(run.ends, terms) if run.is_public or terms.is_group else None
    if prospect and prospect.problem and run.is_public:
        return declined(prospect)
    made = run.make(prospect.terms if prospect else terms)
    if made.problem and not run.is_public and (terms.bits or terms.is_group):
        prospect = prospect or foresee(run.ends, terms)
        if prospect.remedy and all(link.agreed for link in made.links):
            made = replace(made, problem=f"{made.problem} {prospect.remedy}")
        made = replace(made, more_bursts=prospect.more_bursts)
    return made
