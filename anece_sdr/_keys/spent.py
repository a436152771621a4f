"""Remembering which estimates have been spoken of in public.

An exchange discloses nearly all that its key can bear, even if it fails. A second one on the same
bursts would disclose as much again, which its budget does not know of. One mark lies beside the
estimates and travels with their folder. Another stays with the user, and so finds copies too.
"""

import hashlib
import os
import warnings
from pathlib import Path

from .._errors import AneceWarning, InputError
from .._files import write_text
from .inputs import End

_NOTE = "Public messages were made from these estimates.\n"


def _marks(source: Path, end: End, peer: str) -> tuple[Path, Path]:
    """Named after the first good burst, which a resumed run keeps and a new run does not."""
    first = end.link(peer)[end.good][:1].astype("<c8")
    name = hashlib.sha256(peer.encode(errors="replace") + first.tobytes()).hexdigest()
    # Unlike pathlib, os.path does not raise for a user who has no home, or may not look into it.
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    beside = source.resolve().with_name(f".{source.name}.spent-{name[:8]}")
    return beside, Path(state, "anece-sdr", "spent", name[:16])


def require_unspent(source: Path, end: End, peer: str) -> None:
    if found := list(filter(os.path.exists, map(str, _marks(source, end, peer)))):
        raise InputError(
            f"{source}: an earlier exchange with {peer} disclosed a part of these estimates, so "
            "another key from them would not be secret. Make a new run, or delete "
            f"{' and '.join(found)} if nobody else saw those messages."
        )


def mark_spent(source: Path, end: End, peer: str, may_be_secret: bool) -> None:
    """Estimates that are no secret are marked only in place, so that a seed can be run again."""
    beside, with_user = _marks(source, end, peer)
    try:
        write_text(beside, _NOTE)
    except OSError as error:
        raise InputError(
            f"{source}: cannot note beside it that it has been used ({error.strerror}). "
            "Move it to a folder where you may write."
        ) from None
    if not may_be_secret:
        return
    try:
        with_user.parent.mkdir(0o700, parents=True, exist_ok=True)
        write_text(with_user, _NOTE)
    except OSError as error:
        warnings.warn(
            f"{with_user.parent}: {error.strerror}, so a copy of {source} will not be known as "
            "used. Set XDG_STATE_HOME to a folder where you may write.",
            AneceWarning,
            stacklevel=2,
        )
