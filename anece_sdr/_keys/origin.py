"""How a run's estimates were made, as far as a key depends on it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import InputError, reporting_damage
from .._files import read_json
from .._receiver import Estimates
from .._recordings.result_file import RESULT, has_sound_audit, is_mixed_up
from .cap import checked_cap


@dataclass(frozen=True)
class Origin:
    """As it stands, that of estimates for which no run vouches. The command's JSON has all but:

    Attributes:
        users: in the run's order.
        caps: the degrees of freedom that the run's room allows each link.
        has_reference: whether it sounded every channel openly.
        has_comb: whether it has several sub-bands.
    """

    simulated: bool | None = None
    published: bool | None = None
    secret: bool | None = None
    shared_phase: bool | None = None
    verdict: str | None = None
    eve_antennas: int | None = None
    max_eve_antennas: int | None = None
    users: list[str] = field(default_factory=list)
    caps: dict[frozenset[str], float | None] = field(default_factory=dict)
    has_reference: bool = False
    has_comb: bool = False

    def cap(self, user: str, peer: str) -> float | None:
        return self.caps.get(frozenset((user, peer)))


def origin_in(summary: dict[str, Any]) -> Origin:
    users = [str(user["name"]) for user in summary["users"]]
    audit, pairs = summary["audit"], summary["pairs"]
    if len(set(users)) < 2:
        raise ValueError("it has under two users")
    simulated, published = bool(summary["simulated"]), bool(summary.get("published"))
    is_open = bool(summary.get("reference"))
    secret = not (simulated or published or is_open) and summary["seed"] is None
    shared_phase, verdict = all(pair.get("shared_phase") for pair in pairs), str(audit["verdict"])
    antennas = audit.get("eve_antennas"), audit.get("max_eve_antennas")
    eve, most = (None if each is None else int(each) for each in antennas)
    try:
        caps = {frozenset(p["users"]): checked_cap(p.get("degrees_of_freedom")) for p in pairs}
    except InputError as error:
        raise ValueError(str(error)) from None
    has_comb = "subbands" in summary.get("pilots", ())
    return Origin(
        simulated,
        published,
        secret,
        shared_phase,
        verdict,
        eve,
        most,
        users,
        caps,
        is_open,
        has_comb,
    )


def stored_origin(folder: Path) -> Origin | None:
    """If the run has been analysed, and not by a release whose verdicts may be too good."""
    if not (path := folder / RESULT).is_file():
        return None
    with reporting_damage(path, "Move it away, and the captures will be analysed instead."):
        origin = origin_in(summary := read_json(path))
    return origin if has_sound_audit(summary) else None


def origin_of(path: Path, estimates: Estimates) -> Origin:
    """Of one user's file, which may lie in its run's folder."""
    folder = path.resolve().parent
    stored = stored_origin(folder.parent) if folder.name == "estimates" else None
    return stored if stored and is_mixed_up(folder.parent, [estimates]) is False else Origin()
