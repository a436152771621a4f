"""A message as bytes, and the ZeroMQ socket that either end sends it through."""

import json
import re
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from queue import SimpleQueue
from types import ModuleType
from typing import Any, TypeVar

from .._errors import MALFORMED, InputError
from .._plain import from_plain, to_plain

VERSION = 1
MOST_BYTES = 4 << 20
# A link is lost this long after its last sign of life. ZeroMQ's own thread gives those, so a
# program that is merely busy keeps its link.
_HEARTBEAT_MS, _SILENCE_MS = 200, 1000
_URL = re.compile(r"tcp://(\[[\w:.%]+\]|\w[\w.-]*):(\d{1,5})", re.ASCII)
_Envelope = TypeVar("_Envelope")


@dataclass(frozen=True)
class Request:
    """`kind` names the type of `body`. Each `number` of a session is one more than the last."""

    session: str
    number: int
    kind: str
    body: Any
    version: int = VERSION


@dataclass(frozen=True)
class Reply:
    """The times are the node's. `is_mistake` tells a refused setting from a failure."""

    number: int | None
    heard_s: float
    sent_s: float
    body: Any = None
    refusal: str = ""
    is_mistake: bool = False
    version: int = VERSION


def encode(envelope: Request | Reply) -> bytes:
    data = json.dumps(to_plain(envelope), separators=(",", ":")).encode()
    _require_size(len(data))
    return data


def decode(kind: type[_Envelope], data: bytes) -> _Envelope:
    _require_size(len(data))
    try:
        plain = json.loads(data)
        if (version := plain["version"]) == VERSION:
            return from_plain(kind, plain)
    except MALFORMED as error:
        raise garbled(error) from None
    raise InputError(
        f"a message of version {version!r:.20} met version {VERSION}. Install the same release of "
        "anece-sdr on both computers."
    )


def garbled(error: Exception) -> InputError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else f"{error}"
    return InputError(f"a message is garbled ({cause:.100}). Use anece-sdr at both ends.")


def _require_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"a message of {size:,} bytes is over the limit of {MOST_BYTES:,}. Use fewer antennas, "
            "or a shorter run."
        )


def checked_url(url: str, where: str, lowest_port: int = 1) -> str:
    if not (found := _URL.fullmatch(url)) or not lowest_port <= int(found[2]) <= 65535:
        raise InputError(f'{where} = {url!r:.80} is no address. Write "tcp://HOST:PORT".')
    return url


def import_zmq() -> ModuleType:
    try:
        import zmq
        import zmq.auth.thread
        import zmq.utils.monitor
    except ImportError:
        raise InputError(
            "nodes need pyzmq. In the checkout, install it with `pip install '.[nodes]'`."
        ) from None
    return zmq


class Socket:
    """Only the thread that calls `turn` touches it. Others `post`, which wakes that thread."""

    def __init__(self, kind: str, url: str) -> None:
        self.zmq = zmq = import_zmq()
        self.context = zmq.Context()
        self.raw = raw = self.context.socket(getattr(zmq, kind))
        # Beyond twice the limit there is no refusal in words: the link is dropped unread.
        raw.linger, raw.maxmsgsize, raw.rcvhwm, raw.ipv6 = 0, 2 * MOST_BYTES, 64, "[" in url
        raw.heartbeat_ivl, raw.heartbeat_timeout = _HEARTBEAT_MS, _SILENCE_MS
        raw.handshake_ivl = raw.connect_timeout = 5000
        raw.reconnect_ivl = -1  # or an old order could arrive over a new connection
        self._monitor, self._posted = raw.get_monitor_socket(), SimpleQueue[list[bytes]]()
        self._waker, self._woken = socket.socketpair()
        self._poller = zmq.Poller()
        for each in (raw, self._monitor, self._woken):
            self._poller.register(each, zmq.POLLIN)

    def post(self, *frames: bytes) -> None:
        """Without frames, it only wakes the thread."""
        self._posted.put(list(frames))
        try:
            self._waker.send(b"\0")
        except OSError:
            return  # it is closed, and its owner knows

    def turn(self) -> Iterator[tuple[str, int, list[bytes]]]:
        """Send what is posted, and give each event's name, its connection and any frames."""
        zmq, ready = self.zmq, dict(self._poller.poll(100))
        if self._woken.fileno() in ready:
            self._woken.recv(4096)
        while not self._posted.empty():
            if (frames := self._posted.get()) and self.raw.poll(0, zmq.POLLOUT):
                self.raw.send_multipart(frames)
        while self.raw.poll(0):
            frames = self.raw.recv_multipart(copy=False)
            yield "MESSAGE", frames[-1].get(zmq.SRCFD), [each.bytes for each in frames]
        while self._monitor.poll(0):
            event = zmq.utils.monitor.recv_monitor_message(self._monitor)
            yield event["event"].name, int(event["value"]), []

    def close(self) -> None:
        self.raw.disable_monitor()
        for each in (self._monitor, self.raw, self._waker, self._woken):
            each.close()
        self.context.term()
