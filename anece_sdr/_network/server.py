"""The node's end of the link. One thread minds the socket, and another does what is asked."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple, Self

from .._errors import MALFORMED, AneceError, InputError
from .._plain import from_plain
from .identities import CONDUCTOR, key_pair, public_key
from .messages import ANSWERS, Close, Hello, Visit
from .service import Service
from .wire import Reply, Request, Socket, checked_url, decode, encode, garbled

_KINDS = {kind.__name__: kind for kind in ANSWERS}
_DOMAIN = "anece"
_MOST_WAITING = 64


@dataclass
class _Session:
    """One conductor's. `peer` and `connection` are ZeroMQ's names for it."""

    peer: bytes
    connection: int
    number: int
    name: str = field(default_factory=lambda: secrets.token_hex(16))
    is_over: bool = False


class _Job(NamedTuple):
    """Without a request, it only lets go of all that the session held."""

    session: _Session
    request: object = None
    number: int = 0
    heard_s: float = 0.0


class _Pinned:
    """What ZeroMQ's authenticator asks about each client. Without one it would admit any."""

    def __init__(self, key: bytes, log: Callable[[str], None]) -> None:
        self._key, self._log = key, log

    def callback(self, _domain: str, key: bytes) -> bool:
        if key != self._key:
            self._log(f"refused: a key that is not that of {CONDUCTOR}.key")
        return key == self._key


class Server:
    """It serves one conductor at a time, and goes on whatever that one does.

    Attributes:
        url: where it listens, once entered. Port 0 is any free one.
    """

    def __init__(self, service: Service, url: str, keys: Path, log: Callable[[str], None]) -> None:
        self.url, self._service, self._log = checked_url(url, "--listen", 0), service, log
        self._own, self._pinned = key_pair(keys, service.user), public_key(keys, CONDUCTOR)
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._session: _Session | None = None
        self._idle_since_s: float | None = None
        self._is_stopped = False

    def __enter__(self) -> Self:
        self._socket = socket = Socket("ROUTER", self.url)
        self._guard = socket.zmq.auth.thread.ThreadAuthenticator(socket.context)
        self._guard.start()
        self._guard.configure_curve_callback(_DOMAIN, _Pinned(self._pinned, self._log))
        socket.raw.curve_publickey, socket.raw.curve_secretkey = self._own
        socket.raw.curve_server, socket.raw.zap_domain = True, _DOMAIN.encode()
        socket.raw.zap_enforce_domain = True
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._worker.start()
        try:
            socket.raw.bind(self.url)
            # A Pluto starts unmuted. With the port ours, no other node is likely to be using it.
            self._service(Visit())
        except AneceError:
            self.__exit__()
            raise
        except socket.zmq.ZMQError as error:
            self.__exit__()
            raise InputError(
                f"--listen {self.url}: {socket.zmq.strerror(error.errno)}. Give a free port, and "
                "an address of this computer in digits."
            ) from None
        self.url = socket.raw.last_endpoint.decode()
        return self

    def __exit__(self, *_: object) -> None:
        self._end_session("the node is stopping")
        self._jobs.put(None)
        self._worker.join()
        self._guard.stop()
        self._socket.close()

    def serve(self) -> None:
        """Until `stop`, which any thread may call."""
        while not self._is_stopped:
            for event, connection, frames in self._socket.turn():
                if event == "MESSAGE":
                    self._admit(frames, connection)
                elif event == "DISCONNECTED" and self._is_own(connection):
                    self._end_session("the link was lost")
            idle_s = time.monotonic() - (self._idle_since_s or time.monotonic())
            if idle_s > self._service.patience_s:
                self._end_session("the conductor fell silent in a round")

    def stop(self) -> None:
        self._is_stopped = True

    def _is_own(self, connection: int) -> bool:
        return self._session is not None and self._session.connection == connection

    def _end_session(self, cause: str) -> None:
        session, self._session = self._session, None
        if session is not None and not session.is_over:
            session.is_over = True
            self._service.silence()  # the worker may be in the middle of a burst
            self._log(f"muted: {cause}")
            self._jobs.put(_Job(session))

    def _admit(self, frames: list[bytes], connection: int) -> None:
        heard_s, peer, number = time.monotonic(), frames[0], None
        try:
            envelope = decode(Request, frames[-1])
            number = envelope.number
            try:
                request: Any = from_plain(_KINDS[envelope.kind], envelope.body)
            except MALFORMED as error:
                raise garbled(error) from None
            session = self._checked_session(envelope, request, peer, connection)
        except InputError as error:
            self._refuse(peer, number, heard_s, error)
            if self._is_own(connection):
                self._end_session("a message was refused")
            return
        self._jobs.put(_Job(session, request, envelope.number, heard_s))

    def _checked_session(
        self, envelope: Request, request: object, peer: bytes, connection: int
    ) -> _Session:
        session = None if self._session is None or self._session.is_over else self._session
        if isinstance(request, Hello):
            if request.user != self._service.user:
                raise InputError(f"it serves {self._service.user}. Give each user's own address.")
            if session is not None:
                raise InputError("it is busy with another conductor. Wait for that one to end.")
            self._session = _Session(peer, connection, envelope.number)
            return self._session
        is_next = session and (session.peer, session.name) == (peer, envelope.session)
        if not session or not is_next or envelope.number != session.number + 1:
            raise InputError(
                "a message is replayed, out of turn, or of a session that has ended. Start again."
            )
        if self._jobs.qsize() > _MOST_WAITING:
            raise InputError("too many messages are waiting. Wait for their answers.")
        session.number += 1
        return session

    def _refuse(self, peer: bytes, number: int | None, heard_s: float, error: Exception) -> None:
        text = str(error) if isinstance(error, AneceError) else f"it failed with {error!r:.300}."
        reply = Reply(number, heard_s, time.monotonic(), None, text, isinstance(error, InputError))
        self._socket.post(peer, encode(reply))
        self._log(f"refused: {text}")

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            session, request, number, heard_s = job
            self._idle_since_s = None
            try:
                if request is None:
                    self._service.release()
                elif not session.is_over:
                    body = session.name if isinstance(request, Hello) else self._service(request)
                    session.is_over |= isinstance(request, Close)
                    self._socket.post(
                        session.peer, encode(Reply(number, heard_s, time.monotonic(), body))
                    )
            except Exception as error:  # whatever a conductor asks, the node goes on serving
                was_over, session.is_over = session.is_over, True
                self._service.silence()
                if not was_over:
                    self._refuse(session.peer, number, heard_s, error)
                    self._service.release()
            self._idle_since_s = time.monotonic()
