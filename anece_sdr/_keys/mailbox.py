"""One party, whose messages are files in a folder that people share or copy between computers."""

import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from .._errors import InputError
from .._files import read_text, write_text
from .agree import KeyResult, result_of
from .inputs import End
from .messages import Message, NoKeyError
from .spent import mark_spent, require_unspent

_MOST_MESSAGE_BYTES = 256 << 20
_POLL_S = 0.05


def _await_message(path: Path, timeout_s: float) -> Message:
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            text = read_text(path, _MOST_MESSAGE_BYTES) if path.exists() else ""
        except InputError as error:
            raise NoKeyError(str(error)) from None
        is_late = time.monotonic() > deadline
        # A file without its last brace may still be on its way.
        if text.rstrip().endswith("}") or (text and is_late):
            return Message.from_json(text, path)
        if is_late:
            raise NoKeyError(
                f"{path} did not come within {timeout_s:g} s. Keep both ends running, and "
                "pass each new file to the other."
            )
        time.sleep(_POLL_S)


def agree_through_folder(
    source: Path,
    end: End,
    peer: str,
    folder: Path,
    timeout_s: float,
    say: Callable[[str], None],
    may_be_secret: bool = True,
) -> KeyResult:
    """`source` is the file that `end` was read from, beside which it is marked as spent.

    Both of the result's `keys` are this end's. The name that sorts first speaks first.
    """
    party = end.party(peer)
    own, other = (quote(name, safe="") for name in (end.user, peer))
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.glob(f"[0-9][0-9][0-9]-{own}-to-{other}.json")):
        raise InputError(f"{folder} holds an earlier exchange with {peer}. Use an empty folder.")
    require_unspent(source, end, peer)

    messages, is_spent = 0, False
    answer = party.respond(None) if end.user < peer else None
    while True:
        if answer is not None:
            messages += 1
            if not is_spent and answer.kind in ("sample", "plan"):
                mark_spent(source, end, peer, may_be_secret)
                is_spent = True
            path = folder / f"{messages:03}-{own}-to-{other}.json"
            write_text(path, answer.to_json() + "\n")
            say(f"wrote {path}")
        if party.is_done:
            if is_spent and party.problem:
                party.problem += " These bursts are now partly public, so start a new run."
            return result_of(party, (party.key, party.key), messages)
        messages += 1
        path = folder / f"{messages:03}-{other}-to-{own}.json"
        say(f"waiting for {path}")
        try:
            answer = party.respond(_await_message(path, timeout_s))
        except NoKeyError as error:
            answer = party.give_up(error)
