"""What `anece key` needs of a run: each user's estimates, and how they were made."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import InputError, warn
from .._files import read_text
from .._keys import End, checked_cap
from .._receiver import Estimates
from .._recordings.exports import read_estimates
from .._recordings.result_file import RESULT, is_mixed_up, stored_audit
from .output import progress_bar

_VERDICT = ("verdict", "eve_antennas", "max_eve_antennas")
_UNKNOWN = ("simulated", "published", "secret", "shared_phase", *_VERDICT)


@dataclass(frozen=True)
class Origin:
    """As it stands, that of estimates for which no run vouches.

    Attributes:
        facts: as the command's JSON has them.
        caps: the degrees of freedom that the run's room allows each link.
    """

    facts: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(_UNKNOWN))
    users: list[str] = field(default_factory=list)
    caps: dict[frozenset[str], float | None] = field(default_factory=dict)

    def cap(self, user: str, peer: str) -> float | None:
        return self.caps.get(frozenset((user, peer)))


def _origin(summary: dict[str, Any]) -> Origin:
    users = [str(user["name"]) for user in summary["users"]]
    if len(set(users)) < 2:
        raise ValueError("it has under two users")
    simulated, published = bool(summary["simulated"]), bool(summary.get("published"))
    audit = summary["audit"]
    verdict = str(audit["verdict"])
    eve, most = (None if audit.get(key) is None else int(audit[key]) for key in _VERDICT[1:])
    facts = {
        "simulated": simulated,
        "published": published,
        "secret": not simulated and not published and summary["seed"] is None,
        "shared_phase": all(pair.get("shared_phase") for pair in summary["pairs"]),
        **dict(zip(_VERDICT, (verdict, eve, most), strict=True)),
    }
    caps = {
        frozenset(pair["users"]): checked_cap(pair.get("degrees_of_freedom"))
        for pair in summary["pairs"]
    }
    return Origin(facts, users, caps)


def _stored_origin(folder: Path) -> Origin | None:
    """If the run has been analysed, and not by a release whose verdicts may be too good."""
    path = folder / RESULT
    if not path.is_file():
        return None
    text = read_text(path, 64 << 20)
    try:
        origin = _origin(json.loads(text))
    except (
        AttributeError,
        InputError,
        KeyError,
        OverflowError,
        TypeError,
        ValueError,
        RecursionError,
    ) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: damaged ({cause}). Move it away, and the captures will be analysed instead."
        ) from None
    return None if stored_audit(folder) is None else origin


def origin_of(path: Path, estimates: Estimates) -> Origin:
    """Of one user's file, which may lie in its run's folder."""
    folder = path.resolve().parent
    stored = _stored_origin(folder.parent) if folder.name == "estimates" else None
    return stored if stored and is_mixed_up(folder.parent, [estimates]) is False else Origin()


def load_run(folder: Path) -> tuple[Origin, dict[str, End]]:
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

    with progress_bar() as progress:
        result = analyze_run(folder, progress=progress)
    return _origin(result.summary), {name: End.of(each) for name, each in result.estimates.items()}


def origin_notes(facts: dict[str, Any]) -> list[str]:
    if facts["verdict"] is None:
        return [
            "No run folder vouches for these estimates, so how they were made is unknown. If they "
            "were simulated, measured with --seed or published, the key is not secret."
        ]
    notes = []
    if not facts["secret"]:
        cause = "was simulated" if facts["simulated"] else "was made with --seed"
        cause = "is a copy for publication" if facts["published"] else cause
        notes.append(
            f"This run {cause}, so its key is not secret. Do not protect anything with it."
        )
    else:
        notes.append(
            "Whoever has the run's captures, estimates, report or published copy can work out the "
            "key or a part of it. Keep the folder as secret as the key, and make only one key "
            "from it."
        )
    if facts["verdict"] != "protected":
        notes.append(
            f'This run\'s verdict is "{facts["verdict"]}", not "protected", so Eve may '
            "know her own channels well. The count assumes that they tell her nothing of the "
            "users' channel. If she is near a user, or can model the room, it is too high."
        )
    if not facts["shared_phase"]:
        notes.append(
            "Use this key only if people or the radios moved at random. These radios share no "
            "phase, so the count can mistake the steady motion of a fan or a stirrer for that."
        )
    return notes
