"""One party, whose messages are files in a folder that people share or copy between computers."""

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import quote

from .._errors import InputError
from .._files import read_text
from .agree import KeyResult, result_of
from .inputs import End
from .messages import Message, NoKeyError
from .parties import Party
from .private_file import reserved
from .spent import DISCLOSING, PARTLY_PUBLIC, mark_spent, require_unspent

_MOST_MESSAGE_BYTES = 256 << 20
_MOST_NAME_BYTES = 232  # of both names together, so that a message's file name fits any disk
_POLL_S = 0.05
_TOO_LATE = (
    "the other end had stopped waiting, so nothing was disclosed here. Start both ends again, with "
    "an empty folder."
)


def file_names(*names: str) -> list[str]:
    quoted = [quote(name, safe="") for name in names]
    if sum(map(len, quoted)) <= _MOST_NAME_BYTES:
        return quoted
    return [each[:36] + hashlib.sha256(each.encode()).hexdigest()[:12] for each in quoted]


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


class _Mailbox:
    """The numbered files of one exchange. `count` is the number of the last one."""

    def __init__(self, folder: Path, user: str, peer: str, say: Callable[[str], None]) -> None:
        own, other = file_names(user, peer)
        self._folder, self._say, self.count = folder, say, 0
        self._sent, self._heard = f"{own}-to-{other}.json", f"{other}-to-{own}.json"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if any(folder.glob(f"[0-9][0-9][0-9]-{self._sent}")):
            raise InputError(
                f"{folder} holds an earlier exchange with {peer}. Use an empty folder."
            )

    def send(self, message: Message, once_there_is_room: Callable[[], None] = lambda: None) -> None:
        path, text = self._folder / f"{self.count + 1:03}-{self._sent}", message.to_json() + "\n"
        with reserved(path, len(text)) as file:
            once_there_is_room()
            file.write(text)
        self.count += 1
        self._say(f"wrote {path}")

    def receive(self, timeout_s: float) -> Message:
        self.count += 1
        path = self._folder / f"{self.count:03}-{self._heard}"
        self._say(f"waiting for {path}")
        return _await_message(path, timeout_s)

    def is_abandoned(self) -> bool:
        """Whether the other end spoke again without waiting for an answer, as only a stop does."""
        return (self._folder / f"{self.count + 2:03}-{self._heard}").exists()


def agree_through_folder(
    source: Path,
    end: End,
    peer: str,
    folder: Path,
    timeout_s: float,
    say: Callable[[str], None],
    may_be_secret: bool = True,
    cap: float | None = None,
) -> KeyResult:
    """`source` is the file that `end` was read from, beside which it is marked as spent.

    Both of the result's `keys` are this end's. The name that sorts first speaks first.
    """
    party, mailbox = end.party(peer, cap), _Mailbox(folder, end.user, peer, say)
    require_unspent(source, end, peer)
    spend = partial(mark_spent, source, end, peer, may_be_secret)
    try:
        is_spent = _exchange(party, end.user < peer, mailbox, timeout_s, spend)
    except (InputError, KeyboardInterrupt):
        # Otherwise the other end would wait, or spend its estimates on an answer.
        with suppress(InputError, OSError):
            mailbox.send(Message("stop", text=f"{end.user} stopped, and says why on that side."))
        raise
    result = result_of(party, (party.key, party.key), mailbox.count, party.spikes)
    if is_spent and result.problem:
        return replace(result, problem=f"{result.problem} {PARTLY_PUBLIC}")
    return result


def _exchange(
    party: Party, speaks_first: bool, mailbox: _Mailbox, timeout_s: float, spend: Callable[[], None]
) -> bool:
    """Whether this end's estimates were spent."""
    answer, is_spent = party.respond(None) if speaks_first else None, False
    while True:
        if answer is not None and answer.kind in DISCLOSING:
            if mailbox.is_abandoned():
                party.give_up(NoKeyError(_TOO_LATE))
                return False
            mailbox.send(answer, spend)
            is_spent = True
        elif answer is not None:
            mailbox.send(answer)
        if party.is_done:
            return is_spent
        try:
            answer = party.respond(mailbox.receive(timeout_s))
        except NoKeyError as error:
            answer = party.give_up(error)
