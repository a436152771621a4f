"""What `anece key` needs of a run: each user's estimates, and how they were made."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import InputError, reporting_damage, warn
from .._files import read_json
from .._keys import End, checked_cap
from .._receiver import Estimates
from .._recordings.exports import read_estimates
from .._recordings.result_file import RESULT, has_sound_audit, is_mixed_up
from .._types import Progress


@dataclass(frozen=True)
class Origin:
    """As it stands, that of estimates for which no run vouches. The command's JSON has all but:

    Attributes:
        users: in the run's order.
        caps: the degrees of freedom that the run's room allows each link.
        has_reference: whether it sounded every channel openly.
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

    def cap(self, user: str, peer: str) -> float | None:
        return self.caps.get(frozenset((user, peer)))


def _origin(summary: dict[str, Any]) -> Origin:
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
    return Origin(
        simulated, published, secret, shared_phase, verdict, eve, most, users, caps, is_open
    )


def _stored_origin(folder: Path) -> Origin | None:
    """If the run has been analysed, and not by a release whose verdicts may be too good."""
    if not (path := folder / RESULT).is_file():
        return None
    with reporting_damage(path, "Move it away, and the captures will be analysed instead."):
        origin = _origin(summary := read_json(path))
    return origin if has_sound_audit(summary) else None


def origin_of(path: Path, estimates: Estimates) -> Origin:
    """Of one user's file, which may lie in its run's folder."""
    folder = path.resolve().parent
    stored = _stored_origin(folder.parent) if folder.name == "estimates" else None
    return stored if stored and is_mixed_up(folder.parent, [estimates]) is False else Origin()


def load_run(folder: Path, progress: Progress) -> tuple[Origin, dict[str, End]]:
    if stored := _stored_origin(folder):
        paths = {name: folder / "estimates" / f"{name}.npz" for name in stored.users}
        if all(path.is_file() for path in paths.values()):
            estimates = {name: read_estimates(path) for name, path in paths.items()}
            if (mixed := is_mixed_up(folder, estimates.values())) is False:
                return stored, {name: End.of(each) for name, each in estimates.items()}
            if mixed:
                message = f"estimates/ or {RESULT} belongs to another run, so neither is used."
                warn(f"{folder}: {message}")

    from .._experiment import analyze_run

    result = analyze_run(folder, progress=progress)
    return _origin(result.summary), {name: End.of(each) for name, each in result.estimates.items()}


def origin_notes(origin: Origin) -> list[str]:
    if origin.verdict is None:
        return [
            "No run folder vouches for these estimates, so how they were made is unknown. If they "
            "were simulated, measured with --seed or published, the key is not secret."
        ]
    notes = []
    if not origin.secret:
        cause = "was simulated" if origin.simulated else "was made with --seed"
        cause = "has an open reference, and keeps no secret" if origin.has_reference else cause
        cause = "is a copy for publication" if origin.published else cause
        notes.append(
            f"This run {cause}, so its key is not secret. Do not protect anything with it."
        )
    else:
        notes.append(
            "Whoever has the run's captures, estimates, report or published copy can work out the "
            "key or a part of it. Keep the folder as secret as the key, and make only one key "
            "from it."
        )
    if origin.verdict != "protected":
        notes.append(
            f'This run\'s verdict is "{origin.verdict}", not "protected", so Eve may '
            "know her own channels well. The count assumes that they tell her nothing of the "
            "users' channel. If she is near a user, or can model the room, it is too high."
        )
    if not origin.shared_phase:
        notes.append(
            "Use this key only if people or the radios moved at random. These radios share no "
            "phase, so the count can mistake the steady motion of a fan or a stirrer for that."
        )
    return notes
