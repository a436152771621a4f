"""Taking the ends through a key, wherever they are. It passes messages on, and learns no key."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from .._errors import AneceError, BenchError
from .agree import relay, result_notes
from .budget import FAR_MORE, SECURITY_BITS, SHORTEST_KEY_BITS
from .group import best_tree, confirmation_bits, extra_margin_bits, shared_bits, toll_bits
from .holder import FORECAST_BITS
from .outlook import more_bursts, with_room
from .requests import Ask, KeyFigures, KeyReply, KeyRequest, Link, Outlook, Terms
from .spent import PARTLY_PUBLIC

Ends = Mapping[str, Callable[[KeyRequest], KeyReply]]
_MOST_MESSAGES = 200


@dataclass(frozen=True)
class Prospect:
    """What the ends expect of a key, before anything is disclosed.

    Attributes:
        outlooks: for each link of the terms, that of the end that expects less.
        problem: why the exchange is not worth its risk, or "". It ends with the `remedy`.
        more_bursts: about how many would mend that; None if none would, or none are needed.
    """

    terms: Terms
    outlooks: list[Outlook]
    key_bits: int
    problem: str = ""
    remedy: str = ""
    more_bursts: int | None = None


@dataclass(frozen=True)
class Made:
    """One key, or why there is none.

    Attributes:
        links: the figures of each link's own exchange, as far as they came.
        files: where each user's key lies, on that user's computer.
    """

    terms: Terms
    key_bits: int = 0
    problem: str = ""
    more_bursts: int | None = None
    links: list[KeyFigures] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)

    @property
    def charges(self) -> dict[str, int]:
        """What a group's key is charged beyond its weakest link's own budget."""
        margin = max((link.margin_bits for link in self.links), default=0)
        return {
            "shared_bits": self.terms.shared_bits,
            "extra_margin_bits": extra_margin_bits(margin, len(self.terms.links)),
            "confirmation_bits": confirmation_bits(self.terms),
            "security_bits": SECURITY_BITS,
        }


def foresee(ends: Ends, terms: Terms) -> Prospect:
    """A group is of all `ends`, and its tree is chosen here."""
    users = list(ends) if terms.is_group else terms.users
    replies = {user: ends[user](KeyRequest(Ask.FORECAST, terms)) for user in users}
    outlooks = {(u, each.peer): each for u, reply in replies.items() for each in reply.outlooks}
    overlaps = {
        (user, frozenset(each.peers)): each.bits
        for user, reply in replies.items()
        for each in reply.overlaps
    }

    def weaker(link: Link) -> Outlook:
        both = outlooks[link.first, link.second], outlooks[link.second, link.first]
        return min(both, key=lambda outlook: (bool(outlook.entropy_bits), outlook.spare_bits))

    def strength(link: Link) -> int:
        return weaker(link).spare_bits if weaker(link).entropy_bits else -(1 << 30)

    def overlap(user: str, *peers: str) -> int:
        return overlaps[user, frozenset(peers)]

    def along(tree: list[Link]) -> Prospect:
        chosen = replace(terms, links=tree, shared_bits=shared_bits(tree, overlap))
        return _prospect(chosen, list(map(weaker, tree)))

    try:
        best = along(best_tree(users, strength, overlap) if terms.is_group else terms.links)
        if terms.is_group and not best.key_bits:
            # Where strong links were passed over for being alike, that is the cause to name.
            strongest = along(best_tree(users, strength, lambda *_: 0))
            is_far = (best.more_bursts or math.inf) > FAR_MORE * best.outlooks[0].bursts
            return strongest if is_far and strongest.problem and not strongest.more_bursts else best
        return best
    except KeyError:
        raise BenchError("an end's forecast lacks a link. Check that all are of one run.") from None


def _prospect(terms: Terms, outlooks: list[Outlook]) -> Prospect:
    bits = terms.bits or SHORTEST_KEY_BITS
    toll = toll_bits(terms, max(each.margin_bits for each in outlooks)) if terms.is_group else 0
    needed = with_room(max(bits + toll, SHORTEST_KEY_BITS)) + FORECAST_BITS
    weakest = min(outlooks, key=lambda outlook: (bool(outlook.entropy_bits), outlook.spare_bits))
    expected = max(weakest.spare_bits - FORECAST_BITS - toll, 0) // 8 * 8
    if weakest.spare_bits >= needed:
        return Prospect(terms, outlooks, expected)
    mores = [more_bursts(outlook, needed) for outlook in outlooks]
    more = None if None in mores else max(filter(None, mores))
    # What is charged for chance does not grow with the run, and soon falls below a link's worth.
    if terms.shared_bits > weakest.spare_bits > needed - terms.shared_bits:
        more = None
        remedy = (
            f"The links have up to {terms.shared_bits} bits in common, as when two radios stand "
            "side by side. Move them apart."
        )
    elif more is not None:
        remedy = f"About {more} more bursts are needed."
    elif (hopeless := outlooks[mores.index(None)]).is_capped:
        remedy = "The stated cap holds it down, so more bursts do not help."
    else:
        remedy = f"The cause: {hopeless.problem}"
    problem = f"the forecast is {expected} bits, too few to be sure of {bits}. {remedy}"
    return Prospect(terms, outlooks, expected, problem, remedy, more)


def declined(prospect: Prospect, advice: str = "") -> Made:
    """With the forecast's figures in place of an exchange's."""
    problem, more = f"{prospect.problem}{advice} Nothing was spent.", prospect.more_bursts
    links = [
        KeyFigures(
            key_bits=0,
            agreed=False,
            problem=problem,
            more_bursts=more,
            bursts=each.bursts,
            entropy_bits=each.entropy_bits,
            disclosed_bits=each.disclosed_bits,
            margin_bits=each.margin_bits,
            degrees_of_freedom=each.cap,
        )
        for each in prospect.outlooks
    ]
    return Made(prospect.terms, 0, problem, more, links)


def make_key(ends: Ends, terms: Terms) -> Made:
    """No end keeps the key until all have confirmed it."""
    for user in terms.users:
        ends[user](KeyRequest(Ask.OPEN, terms))
    spent: set[str] = set()
    links: list[KeyFigures] = []

    def advice() -> str:
        return f" {PARTLY_PUBLIC}" if spent else ""

    with _adding(advice):
        for link in terms.links:
            links.append(figures := _exchange(ends, link, spent))
            if not figures.agreed:
                where = f"between {link.first} and {link.second}, " * terms.is_group
                problem = where + figures.problem + advice()
                return Made(terms, 0, problem, figures.more_bursts, links)
        tolls = [toll_bits(terms, link.margin_bits) * terms.is_group for link in links]
        most = min(link.key_bits - toll for link, toll in zip(links, tolls, strict=True)) // 8 * 8
        if most < (least := terms.bits or SHORTEST_KEY_BITS):
            problem = f"the exchange gave {max(most, 0)} bits, which is under {least}."
            return Made(terms, 0, problem + advice(), None, links)
        if terms.is_group:
            _spread(ends, terms, terms.bits or most)
    return Made(terms, terms.bits or most, "", None, links, _keep(ends, terms.users))


@contextmanager
def _adding(advice: Callable[[], str]) -> Iterator[None]:
    try:
        yield
    except AneceError as error:
        raise type(error)(f"{error}{advice()}") from None


def _exchange(ends: Ends, link: Link, spent: set[str]) -> KeyFigures:
    """Adds to `spent` each user who discloses."""
    accounts: list[KeyFigures] = []
    spikes = {}

    def talk(user: str, peer: str, heard: str | None) -> str | None:
        reply = ends[user](KeyRequest(Ask.TALK, peer=peer, message=heard or ""))
        if reply.figures is None or len(accounts) > _MOST_MESSAGES:
            raise BenchError(f"{user} does not follow the exchange with {peer}.")
        accounts.append(reply.figures)
        spikes[user] = reply.spikes
        spent.update([user] * reply.is_spent)
        return reply.message or None

    count = relay(partial(talk, link.first, link.second), partial(talk, link.second, link.first))
    # The one who gave up has the fuller account. Otherwise the second has, who hears last.
    witness = next((each for each in accounts if each.problem), accounts[-1])
    if sum(each.agreed for each in accounts[-2:]) < 2:
        problem = witness.problem or "a message was lost."
        witness = replace(witness, key_bits=0, agreed=False, problem=problem)
    notes = result_notes(sum(spikes.values()), witness.degrees_of_freedom, witness.agreed)
    return replace(witness, messages=count, notes=notes)


def _spread(ends: Ends, terms: Terms, bits: int) -> None:
    pads: dict[str, str] = {}
    proofs = []
    for user in terms.users:
        reply = ends[user](KeyRequest(Ask.PASS, bits=bits, pad=pads.get(user, "")))
        children = [link.second for link in terms.links if link.first == user]
        pads |= zip(children, reply.pads, strict=False)
        proofs.append(reply.proof)
    for user in terms.users:
        ends[user](KeyRequest(Ask.CONFIRM, proofs=proofs))


def _keep(ends: Ends, users: list[str]) -> dict[str, str]:
    """One end that fails must not cost the others their key."""
    files, failures = {}, []
    for user in users:
        try:
            if file := ends[user](KeyRequest(Ask.KEEP)).file:
                files[user] = file
        except AneceError as error:
            failures.append(error)
    if failures:
        kept = "".join(f" The key of {user} is in {file}." for user, file in files.items())
        raise type(failures[0])(f"{failures[0]}{kept}")
    return files
