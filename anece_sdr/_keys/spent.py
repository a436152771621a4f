"""Remembering which estimates have been spoken of in public.

An exchange discloses nearly all that its key can bear, even if it fails. A second one on the same
bursts would disclose as much again, which its budget does not know of.
"""

import hashlib
from pathlib import Path

from .._errors import InputError
from .._files import write_text
from .inputs import End


def _marker(source: Path, end: End, peer: str) -> Path:
    """Named after the first good burst, which a resumed run keeps and a new run does not."""
    first = end.link(peer)[end.good][:1].astype("<c8")
    name = hashlib.sha256(peer.encode(errors="replace") + first.tobytes()).hexdigest()[:8]
    return source.resolve().with_name(f".{source.name}.spent-{name}")


def require_unspent(source: Path, end: End, peer: str) -> None:
    if (marker := _marker(source, end, peer)).exists():
        raise InputError(
            f"{source}: an earlier exchange with {peer} disclosed a part of these estimates, so "
            f"another key from them would not be secret. Make a new run, or delete {marker} if "
            "nobody else saw those messages."
        )


def mark_spent(source: Path, end: End, peer: str) -> None:
    try:
        write_text(_marker(source, end, peer), "Public messages were made from these estimates.\n")
    except OSError as error:
        raise InputError(
            f"{source}: cannot note beside it that it has been used ({error.strerror}). "
            "Move it to a folder where you may write."
        ) from None
