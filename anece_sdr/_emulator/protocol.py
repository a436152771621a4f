"""One client's connection, in the text protocol of libiio 0.x."""

import errno
import socket
from collections.abc import Callable
from contextlib import suppress
from inspect import signature

from .._radios.pluto import limits
from .chip import refusal, within
from .context import Context
from .room import Room
from .streams import PATIENCE_S, RxStream, TxStream

_LONGEST_LINE = 1024
_LONGEST_VALUE = 1 << 16
_MEMORY_BYTES = 256 << 20
_TX_POWERDOWN = ["OUTPUT", "altvoltage1", "powerdown"]  # acts at a time, not after stale buffers


class _Hangup(Exception):
    """The connection cannot go on."""


class Connection:
    def __init__(self, client: socket.socket, context: Context, room: Room) -> None:
        self._client, self._context, self._room = client, context, room
        self._radio = context.radio
        self._drops = self._radio.drops
        self._input = client.makefile("rb")
        self._is_context = False
        self._streams: dict[str, RxStream | TxStream] = {}
        self._commands: dict[str, Callable[..., None]] = {
            "VERSION": lambda: self._send(b"0.24.anece  \n"),
            "PRINT": self._describe,
            "TIMEOUT": lambda milliseconds: self._reply(0),
            "GETTRIG": lambda device: self._reply(-errno.ENOENT),
            "READ": self._read,
            "WRITE": self._write,
            "SET": self._set,
            "OPEN": self._open,
            "CLOSE": self._close,
            "READBUF": self._read_buffer,
            "WRITEBUF": self._write_buffer,
        }

    def serve(self) -> None:
        try:
            with suppress(_Hangup), self._input:
                while True:
                    self._answer(self._next_line())
        finally:
            with self._room.lock:
                for stream in self._streams.values():
                    self._room.close(self._radio, stream)
                self._radio.contexts -= self._is_context
                self._radio.computer *= bool(self._radio.contexts)
                self._room.lock.notify_all()

    def _describe(self) -> None:
        """A client asks this once for each context that it opens."""
        radio = self._radio
        with self._room.lock:
            if not self._is_context:
                # A context that has just been closed may not have been noticed yet.
                if radio.has_fault("one-context") and not self._room.lock.wait_for(
                    lambda: not radio.contexts, PATIENCE_S
                ):
                    raise refusal(errno.EBUSY)
                self._is_context, radio.contexts = True, radio.contexts + 1
        self._send_text(self._context.xml())

    def _next_line(self) -> list[str]:
        try:
            line = self._input.readline(_LONGEST_LINE)
        except OSError:
            raise _Hangup from None
        words = line.decode("ascii", "replace").split()
        if not line.endswith(b"\n") or words == ["EXIT"]:
            raise _Hangup
        return words

    def _answer(self, words: list[str]) -> None:
        if self._radio.drops != self._drops:
            if self._is_context and self._radio.has_fault("one-context"):
                # A USB interface stays claimed until its broken context is closed.
                self._reply(-errno.EPIPE)
                return
            raise _Hangup
        if not words or self._radio.hangs:
            return
        try:
            command = self._commands[words[0].upper()]
            signature(command).bind(*words[1:])
        except (KeyError, TypeError):
            self._reply(-errno.EINVAL)
            return
        try:
            command(*words[1:])
        except ValueError:
            self._reply(-errno.EINVAL)
        except OSError as error:
            self._reply(-(error.errno or errno.EIO))

    def _send(self, data: bytes) -> None:
        if self._radio.hangs:
            return
        try:
            self._client.sendall(data)
        except OSError:
            raise _Hangup from None

    def _reply(self, number: int) -> None:
        self._send(b"%d\n" % number)

    def _send_text(self, text: bytes) -> None:
        self._send(b"%d\n%s\n" % (len(text), text))

    def _receive(self, count: int) -> bytes:
        with suppress(OSError):
            if len(data := self._input.read(count)) == count:
                return data
        raise _Hangup

    def _read(self, device: str, *path: str) -> None:
        with self._room.lock:
            value = self._context.attribute(device, *path).read()
        self._send_text(f"{value}\0".encode())

    def _write(self, device: str, *path_and_length: str) -> None:
        *path, length = path_and_length
        if not 0 <= int(length) <= _LONGEST_VALUE:
            self._reply(-errno.EFBIG)
            raise _Hangup
        value = self._receive(int(length)).partition(b"\0")[0].decode("ascii").strip()
        attribute = self._context.attribute(device, *path)
        with self._room.lock:
            if path[0] != "DEBUG" and path != _TX_POWERDOWN:
                self._room.before_change()
            attribute.write(value)
            self._room.after_change(self._radio)
        self._reply(int(length))

    def _side(self, device: str) -> str:
        side = self._context.device(device).side
        if side is None:
            raise refusal()
        return side

    def _set(self, device: str, what: str, count: str) -> None:
        if what != "BUFFERS_COUNT" or int(count) < 1:
            raise refusal()
        self._radio.kernel_buffers[self._side(device)] = min(int(count), limits.MOST_BUFFERS)
        self._reply(0)

    def _open(self, device: str, samples: str, mask: str, cyclic: str = "") -> None:
        side, channels = self._side(device), self._radio.chip.channels
        bits = int(within(int(mask, 16), 1, (1 << 2 * channels) - 1))
        if int(samples) < 1 or cyclic not in ("", "CYCLIC"):
            raise refusal()
        size_bytes, buffers = 2 * bits.bit_count() * int(samples), self._radio.kernel_buffers[side]
        if size_bytes > limits.LARGEST_BUFFER_BYTES or size_bytes * buffers > _MEMORY_BYTES:
            raise refusal(errno.ENOMEM)
        shape = channels, bits, int(samples), buffers
        stream = RxStream(*shape) if side == "rx" else TxStream(*shape, bool(cyclic))
        with self._room.lock:
            self._room.open(self._radio, stream)
        self._streams[side] = stream
        self._reply(0)

    def _close(self, device: str) -> None:
        stream = self._streams.pop(self._side(device), None)
        if stream is None:
            raise refusal(errno.ENXIO)
        with self._room.lock:
            self._room.close(self._radio, stream)
        self._reply(0)

    def _read_buffer(self, device: str, length: str) -> None:
        stream = self._streams.get(self._side(device))
        if not isinstance(stream, RxStream):
            raise refusal(errno.EBADF)
        left, mask = int(length), b"%08x\n" % stream.mask
        if left < 1 or left % stream.sample_bytes:
            raise refusal()
        while left:
            with self._room.lock:
                data = self._room.read(self._radio, stream)[:left]
            self._send(b"%d\n%s%s" % (len(data), mask, data))
            left, mask = left - len(data), b""

    def _write_buffer(self, device: str, length: str) -> None:
        stream, count = self._streams.get(self._side(device)), int(length)
        if not isinstance(stream, TxStream):
            raise refusal(errno.EBADF)
        if count % stream.sample_bytes or not 0 < count <= stream.size * stream.sample_bytes:
            raise refusal()
        self._reply(0)
        data = self._receive(count)
        with self._room.lock:
            self._room.write(self._radio, stream, data)
        self._reply(count)
