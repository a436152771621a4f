"""Remembering which estimates have been spoken of in public.

An exchange discloses nearly all that its key can bear, even if it fails. A second one on the same
bursts would disclose as much again, which its budget does not know of. One mark lies beside the
estimates and travels with their folder. Another stays with the user, and so finds copies too.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from .._errors import InputError, warn
from .inputs import End

DISCLOSING = ("sample", "plan")  # the first of each party's messages that tells of its values
PARTLY_PUBLIC = "These bursts are now partly public, so start a new run."
_NOTE = "Public messages were made from these estimates.\n"
_MOST_NAME_BYTES = 239  # with the rest of a mark's name, the 255 that disks allow


def _marks(source: Path, end: End, peer: str) -> tuple[Path, Path]:
    """Named after the first good burst, which a resumed run keeps and a new run does not."""
    first = end.link(peer)[end.good][:1].astype("<c8")
    name = hashlib.sha256(peer.encode(errors="replace") + first.tobytes()).hexdigest()
    # Unlike pathlib, os.path does not raise for a user who has no home, or may not look into it.
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return _beside(source, name), Path(state, "anece-sdr", "spent", name[:16])


def _beside(source: Path, name: str) -> Path:
    stem = os.fsencode(source.name)[:_MOST_NAME_BYTES].decode(errors="ignore")
    return source.resolve().with_name(f".{stem}.spent-{name[:8]}")


def _mark_from_afar(source: Path, peer: str) -> Path:
    return _beside(source, hashlib.sha256(peer.encode(errors="replace")).hexdigest())


def mark_spent_elsewhere(source: Path, peer: str) -> None:
    """For estimates at a node, which would come to `source` if the run were gathered."""
    source.parent.mkdir(0o700, exist_ok=True)
    _claim(_mark_from_afar(source, peer))


def _spent(source: Path, peer: str, marks: list[str]) -> InputError:
    return InputError(
        f"{source}: an earlier exchange with {peer} disclosed a part of these estimates, so "
        "another key from them would not be secret. Make a new run, or delete "
        f"{' and '.join(marks)} if nobody else saw those messages."
    )


def require_unspent(source: Path, end: End, peer: str) -> None:
    marks = *_marks(source, end, peer), _mark_from_afar(source, peer)
    if found := list(filter(os.path.exists, map(str, marks))):
        raise _spent(source, peer, found)


def _claim(mark: Path) -> bool:
    """Of exchanges that run at once, only one can create it."""
    try:
        mark.touch(0o600, exist_ok=False)
    except FileExistsError:
        return False
    with suppress(OSError):  # on a full disk an empty mark will do
        mark.write_text(_NOTE)
    return True


def mark_spent(source: Path, end: End, peer: str, may_be_secret: bool) -> None:
    """Refuses estimates that were marked meanwhile.

    Those that are no secret are marked only in place, so that a seed can be run again.
    """
    beside, with_user = _marks(source, end, peer)
    try:
        if not _claim(beside):
            raise _spent(source, peer, [str(beside)])
    except OSError as error:
        raise InputError(
            f"{source}: cannot note beside it that it has been used ({error.strerror}). "
            "Move it to a folder where you may write."
        ) from None
    if not may_be_secret:
        return
    try:
        with_user.parent.mkdir(0o700, parents=True, exist_ok=True)
        if not _claim(with_user):
            raise _spent(source, peer, [str(beside), str(with_user)])
    except OSError as error:
        warn(
            f"{with_user.parent}: {error.strerror}, so a copy of {source} will not be known as "
            "used. Set XDG_STATE_HOME to a folder where you may write."
        )
