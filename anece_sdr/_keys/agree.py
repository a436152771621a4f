"""Both parties in one process."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._display import Record, Tabular
from .._errors import InputError
from .._receiver import Estimates
from .budget import SECURITY_BITS, Budget
from .cap import UNCAPPED, checked_cap
from .inputs import End, Log
from .lining_up import line_up, out_of_step
from .material import common_bursts, disagreement, expected_cells, prepare, select
from .messages import NoKeyError
from .parties import Party
from .planning import sample_bursts
from .reconciliation import unshared_bits
from .screening import screen

_OPENING_BITS = 4  # the first two messages, if no burst is bad
_Said = TypeVar("_Said")


@dataclass(frozen=True, repr=False)
class KeyResult(Tabular):
    """
    Attributes:
        keys: each end's key. They are equal, or both empty. Printing the result leaves them out.
        problem: why there is no key, or "".
        more_bursts: about how many more would give one; None if that is not the problem.
        bursts: how many were good at both ends.
        entropy_bits: what was counted as Eve's uncertainty before anything was said.
        disclosed_bits: all that was said in public; without a key, all that would have been.
        margin_bits: taken off for the finite length, at `security_bits`.
        disagreement_rate: before reconciliation, of one bit for each value, split at the mean.
        messages: how many were exchanged.
        degrees_of_freedom: the stated cap. If it is None, nothing vouches for the key's length.
        notes: what the user should know, such as which bursts were left out.

    Example:
        >>> channel, a, b = np.random.default_rng(0).standard_normal((3, 256, 2, 2)) @ [1, 1j]
        >>> result = agree_key(a, b, degrees_of_freedom=512)  # two ends that share nothing
        >>> result.keys, bool(result.problem)
        ((b'', b''), True)
    """

    keys: tuple[bytes, bytes]
    problem: str
    more_bursts: int | None
    bursts: int
    entropy_bits: int
    disclosed_bits: int
    margin_bits: int
    disagreement_rate: float
    messages: int
    security_bits: int = SECURITY_BITS
    degrees_of_freedom: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def key_bits(self) -> int:
        return 8 * len(self.keys[0])

    @property
    def agreed(self) -> bool:
        return bool(self.keys[0])

    def records(self) -> list[Record]:
        """One row, without the keys."""
        names = ["key_bits", "agreed", *(each.name for each in fields(self) if each.name != "keys")]
        return [{name: getattr(self, name) for name in names}]

    def _shown(self) -> list[Record]:
        names = ("bursts", "entropy_bits", "disclosed_bits", "margin_bits", "disagreement_rate")
        return [{name: getattr(self, name) for name in names}]

    def _title(self) -> str:
        return f"A key of {self.key_bits} bits." if self.agreed else f"No key: {self.problem}"

    def _notes(self) -> tuple[str, ...]:
        return self.notes


def result_notes(spikes: int, cap: float | None, agreed: bool) -> list[str]:
    notes = [f"Left out {spikes} of the bursts, as spikes against their neighbours."] * (spikes > 0)
    return notes + [UNCAPPED] * (cap is None and agreed)


def result_of(party: Party, keys: tuple[bytes, bytes], messages: int, spikes: int) -> KeyResult:
    account = party.budget
    return KeyResult(
        keys,
        party.problem,
        party.more_bursts,
        account.bursts,
        account.entropy_bits,
        account.disclosed_bits,
        account.margin_bits,
        party.disagreement,
        messages,
        degrees_of_freedom=party.cap,
        notes=tuple(result_notes(spikes, party.cap, bool(keys[0]))),
    )


def agree_key(
    first: ArrayLike | Estimates,
    second: ArrayLike | Estimates,
    degrees_of_freedom: float | None = None,
) -> KeyResult:
    """Make a secret key from two ends' estimates of their link. docs/keys.md has the assumptions.

    Each end is a party that sees only its own estimates and the other's public messages. Two
    plain arrays are first compared, for spikes, lost bursts and transposed matrices.

    Args:
        first, second: each end's (bursts, entries), complex or real, in the same order, with NaN
            in a bad burst; or two users' `Estimates`.
        degrees_of_freedom: the most independent complex numbers that the channel can have held,
            over all bursts and entries. Without it, nothing vouches for the key's length.

    Example:
        >>> channel, a, b = np.random.default_rng(0).standard_normal((3, 256, 2, 2)) @ [1, 1j]
        >>> result = agree_key(channel + 0.03 * a, channel + 0.03 * b, degrees_of_freedom=512)
        >>> result.keys[0] == result.keys[1] and result.key_bits > 1000
        True
    """
    cap = checked_cap(degrees_of_freedom)
    if isinstance(first, Estimates) and isinstance(second, Estimates):
        return agree_between(End.of(first), End.of(second), cap)
    if isinstance(first, Estimates) or isinstance(second, Estimates):
        raise InputError("only one end is an Estimates. Give two of those, or two arrays.")
    return agree_on_logs(Log.of(first, "first"), Log.of(second, "second"), cap)


def agree_on_logs(first: Log, second: Log, cap: float | None) -> KeyResult:
    ends = line_up(first, second)
    result = _converse(
        *(
            Party(each, ends.obstacle, cap, ends.told_bits, ends.places)
            for each in (ends.first, ends.second)
        )
    )
    if ends.slip and not result.agreed:
        result = replace(result, problem=out_of_step(ends.slip), more_bursts=None)
    accounts = [log.account for log in (first, second) if log.account]
    return replace(result, notes=(*accounts, *ends.notes, *result.notes))


def agree_between(first: End, second: End, cap: float | None = None) -> KeyResult:
    return _converse(first.party(second.user, cap), second.party(first.user, cap))


def relay(*ends: Callable[[_Said | None], _Said | None]) -> int:
    """Pass each end's message to the other, until one has none. Returns how many there were."""
    message, count = ends[0](None), 0
    while message is not None:
        count += 1
        message = ends[count % 2](message)
    return count


def _converse(*parties: Party) -> KeyResult:
    count = relay(*(party.respond for party in parties))
    listener = parties[1 - count % 2]
    # The one who gave up has the fuller account, and only the second knows the disagreement.
    witness = listener if listener.problem else parties[1]
    spikes = sum(party.spikes for party in parties)
    return result_of(witness, (parties[0].key, parties[1].key), count, spikes)


def forecast_key(one: End, another: End, degrees_of_freedom: float | None = None) -> dict[str, Any]:
    """The budget that `agree_key` would start from. Nothing is decoded, and no key is made."""
    budget, shared, rate, problem, more = Budget(), 0, math.nan, "", None
    cap = checked_cap(degrees_of_freedom)
    try:
        first, second = one.link(another.user), another.link(one.user)
        if obstacle := one.obstacle(another.user) or another.obstacle(one.user):
            raise NoKeyError(obstacle)
        good = common_bursts(screen(first)[0], screen(second)[0], budget)
        own, other = select(first, good), select(second, good)
        sample = other[sample_bursts(*other.shape)]
        # A fixed seed, so that a run and its later analysis give the same figures.
        random = np.random.default_rng(0)
        material = prepare(own, np.flatnonzero(good), sample, random, cap, one.comb)
        guesses = expected_cells(other, material.plan, material.hints)
        rate = disagreement(material.cells, guesses)
        noise = material.measure_noise(guesses)
        budget = material.forecast(_OPENING_BITS, noise)
        unshared = unshared_bits(material.cells.size, material.planes, *noise)
        shared = max(round(budget.entropy_bits - budget.sample_bits - unshared), 0)
        budget.require_key(material.finding)
    except (NoKeyError, InputError) as error:
        problem, more = str(error), getattr(error, "more_bursts", None)
    return {
        "bursts": budget.bursts,
        "security_bits": SECURITY_BITS,
        "entropy_bits": budget.entropy_bits,
        "shared_bits": shared,
        "disclosed_bits": budget.disclosed_bits,
        "margin_bits": budget.margin_bits,
        "key_bits": budget.key_bits,
        "disagreement_rate": rate,
        "problem": problem,
        "more_bursts": more,
        "degrees_of_freedom": cap,
    }
