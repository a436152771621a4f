"""The conductor's end of the link to one node."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from .._errors import MALFORMED, AneceError, BenchError, InputError
from .._plain import from_plain
from .identities import CONDUCTOR, key_pair, public_key
from .messages import ANSWERS, Close, Hello, Ping
from .wire import Reply, Request, Socket, checked_url, decode, encode, garbled

_PINGS = 6
_TIMINGS = 32  # of recent messages, of which the quickest sets the clocks against each other
_CLOSING_S = 10.0


class Link:
    """The node answers requests in their order, so several can be under way. The first refusal
    or loss ends the link: `on_failure` is called at once, and every answer then raises it."""

    def __init__(
        self, user: str, url: str, keys: Path, on_failure: Callable[[], None] = lambda: None
    ) -> None:
        self.user, self._url, self._keys = user, checked_url(url, f"radio {user!r}: node"), keys
        self._own, self._pinned = key_pair(keys, CONDUCTOR), public_key(keys, user)
        self._on_failure, self._lock = on_failure, threading.Lock()
        self._waiting: dict[int, tuple[Future[Any], Any, float]] = {}
        self._timings: deque[tuple[float, float]] = deque(maxlen=_TIMINGS)
        self._session, self._number, self._stage = "", 0, ""
        self.failure: AneceError | None = None

    def __enter__(self) -> Self:
        self._socket = Socket("DEALER", self._url)
        raw, self._thread = self._socket.raw, threading.Thread(target=self._carry, daemon=True)
        (raw.curve_publickey, raw.curve_secretkey), raw.curve_serverkey = self._own, self._pinned
        raw.connect(self._url)
        self._thread.start()
        try:
            self._session = self.ask(Hello(self.user))()
            for _ in range(_PINGS):
                self.ask(Ping())()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(AneceError, TimeoutError):
            if self._session:  # so that the node is free once this returns
                self.ask(Close())(_CLOSING_S)
        self.drop(BenchError("the link is closed."))
        self._thread.join()

    def ask(self, request: object) -> Callable[..., Any]:
        """Returns what waits for the answer."""
        answer: Future[Any] = Future()
        with self._lock:
            if self.failure:
                answer.set_exception(self.failure)
                return answer.result
            data = encode(Request(self._session, self._number + 1, type(request).__name__, request))
            self._number += 1
            self._waiting[self._number] = answer, ANSWERS[type(request)], time.monotonic()
            self._socket.post(data)
        return answer.result

    @property
    def round_trip_s(self) -> float:
        """The slowest of late, without the node's own time."""
        return max(self._timings.copy())[0]

    def clock_s(self, own_s: float) -> float:
        """What the node's clock shows when this computer's monotonic one shows `own_s`."""
        return own_s + min(self._timings.copy())[1]

    def drop(self, failure: AneceError) -> bool:
        """Cut the link, which silences the node. False if it had failed already."""
        with self._lock:
            if self.failure:
                return False
            self.failure, waiting, self._waiting = failure, self._waiting, {}
        for answer, *_ in waiting.values():
            answer.set_exception(failure)
        self._socket.post()
        return True

    def _carry(self) -> None:
        try:
            while self.failure is None:
                for event, _, frames in self._socket.turn():
                    self._hear(frames[-1]) if event == "MESSAGE" else self._notice(event)
        except AneceError as error:
            if self.drop(type(error)(f"{self.user}'s node, {self._url}: {error}")):
                self._on_failure()
        finally:
            self.drop(BenchError(f"{self.user}'s node, {self._url}: the link failed. Try again."))
            self._socket.close()

    def _hear(self, data: bytes) -> None:
        now_s, reply = time.monotonic(), decode(Reply, data)
        if reply.refusal:
            text = "".join(filter(str.isprintable, reply.refusal[:2000]))
            raise (InputError if reply.is_mistake else BenchError)(text)
        try:
            with self._lock:
                answer, kind, asked_s = self._waiting[reply.number or 0]
                body = from_plain(kind, reply.body)
                del self._waiting[reply.number or 0]
        except MALFORMED as error:
            raise garbled(error) from None
        out_s, back_s = reply.heard_s - asked_s, now_s - reply.sent_s
        self._timings.append((out_s + back_s, (out_s - back_s) / 2))
        answer.set_result(body)

    def _notice(self, event: str) -> None:
        if event in ("CONNECTED", "HANDSHAKE_SUCCEEDED"):
            self._stage = event
        elif event == "HANDSHAKE_FAILED_AUTH":
            raise InputError(
                f"it does not accept this conductor's key. Copy {self._keys / CONDUCTOR}.key to "
                "its node_keys folder, and start it again."
            )
        elif not event.startswith(("HANDSHAKE_FAILED", "DISCONNECTED", "CLOSED")):
            return
        elif self._stage == "HANDSHAKE_SUCCEEDED":
            raise BenchError("the link was lost, so it has muted itself. Check it and the network.")
        elif self._stage:
            raise InputError(
                f"it does not have the key in {self._keys / self.user}.key, or is no node. Check "
                "the address, and copy that file from its computer."
            )
        else:
            raise BenchError(
                "nobody answers. Start `anece node serve` there, and check the address."
            )
