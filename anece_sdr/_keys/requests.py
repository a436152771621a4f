"""What a coordinator asks of each end, and what it hears. All of it is plain data, and public."""

import math
from dataclasses import dataclass, field
from enum import Enum

from .._plain import from_plain, to_plain
from .agree import KeyResult
from .budget import SECURITY_BITS


class Ask(Enum):
    """In their order. A pair skips PASS and CONFIRM, since its exchange confirms its key."""

    FORECAST = "forecast"
    OPEN = "open"
    TALK = "talk"
    PASS = "pass"
    CONFIRM = "confirm"
    KEEP = "keep"


@dataclass(frozen=True)
class Link:
    """`first` speaks first, and the key is made from its values."""

    first: str
    second: str


@dataclass(frozen=True)
class Terms:
    """What is to be made. Every message covers them, so ends that were told others get no key.

    Attributes:
        links: a pair's one link, or a group's tree from its root outwards.
        bits: the key's length, or 0 for as long as it can be.
        shared_bits: what a group's links may have in common.
        cap: degrees of freedom, which hold where they are below an end's own.
    """

    links: list[Link] = field(default_factory=list)
    is_group: bool = False
    bits: int = 0
    shared_bits: int = 0
    cap: float | None = None

    @property
    def users(self) -> list[str]:
        return [link.first for link in self.links[:1]] + [link.second for link in self.links]


@dataclass(frozen=True)
class KeyRequest:
    """
    Attributes:
        terms: for OPEN, and for FORECAST, where a group has no links yet.
        peer, message: for TALK, the other end and what it said; "" to speak first.
        bits, pad: for PASS, the group key's length, and the parent's pad; "" at the root.
        proofs: for CONFIRM, every user's, in the order of the terms.
    """

    ask: Ask
    terms: Terms | None = None
    peer: str = ""
    message: str = ""
    bits: int = 0
    pad: str = ""
    proofs: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Outlook:
    """One end's forecast for one link.

    Attributes:
        problem, more_bursts: as for the shortest key.
        is_capped: a cap that does not grow with the run holds the key down.
    """

    peer: str
    bursts: int
    entropy_bits: int
    disclosed_bits: int
    margin_bits: int
    problem: str = ""
    more_bursts: int | None = None
    cap: float | None = None
    is_capped: bool = False

    @property
    def spare_bits(self) -> int:
        return self.entropy_bits - self.disclosed_bits - self.margin_bits


@dataclass(frozen=True)
class Overlap:
    """The most that one user's links with two `peers` have in common."""

    peers: list[str]
    bits: int


@dataclass(frozen=True)
class KeyFigures:
    """A `KeyResult` without its keys."""

    key_bits: int
    agreed: bool
    problem: str
    more_bursts: int | None
    bursts: int
    entropy_bits: int
    disclosed_bits: int
    margin_bits: int
    disagreement_rate: float = math.nan
    messages: int = 0
    security_bits: int = SECURITY_BITS
    degrees_of_freedom: float | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, result: KeyResult) -> "KeyFigures":
        return from_plain(cls, to_plain(result.records()[0]))


@dataclass(frozen=True)
class KeyReply:
    """
    Attributes:
        message, figures: to TALK. The message is "" if this end has no more to say.
        spikes, is_spent: also to TALK: the bursts that it left out, and whether it has disclosed.
        pads, proof: to PASS, a pad for each link that this end leads, in the order of the terms.
        file: to KEEP, where the key now lies on that end's computer; "" if it keeps none.
    """

    outlooks: list[Outlook] = field(default_factory=list)
    overlaps: list[Overlap] = field(default_factory=list)
    message: str = ""
    figures: KeyFigures | None = None
    spikes: int = 0
    is_spent: bool = False
    pads: list[str] = field(default_factory=list)
    proof: str = ""
    file: str = ""
