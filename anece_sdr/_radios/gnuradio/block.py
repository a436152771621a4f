"""What the blocks need from the scheduler: roomy buffers, a clean end, and errors that show."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.gr.gateway import py_io_signature

from ..._errors import AneceError
from ..._parallel.blas import OneBlasThread
from ..._types import ComplexArray

WORK_DONE = -1
# Each call into Python costs as much as thousands of samples, so calls should bring many.
BUFFER_SAMPLES = 1 << 17

Buffers: TypeAlias = Sequence[ComplexArray]

_SYSTEM = pmt.intern("system")


class Block(gr.basic_block):
    """A block with complex ports. Subclasses give `_work`, and `_listen` for messages.

    An exception would only kill the block's thread and leave the flowgraph hanging. Here it is
    logged, kept in `error`, and ends the block, so that the flowgraph ends too.
    """

    def __init__(
        self,
        name: str,
        inputs: int = 0,
        outputs: int | py_io_signature = 0,
        buffer_samples: int = BUFFER_SAMPLES,
    ) -> None:
        out_sig = [np.complex64] * outputs if isinstance(outputs, int) else outputs
        gr.basic_block.__init__(self, name, [np.complex64] * inputs, out_sig)
        self.error: Exception | None = None
        self._buffer_samples = buffer_samples
        self._handlers: dict[Any, Callable[[Any], None]] = {}
        self._senders = 1  # how many message connections must end for this block to end
        self._ended_senders = 0
        self._blas = OneBlasThread()
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_msg_handler(_SYSTEM, self._on_system_message)
        self._ask_for_buffers()

    def start(self) -> bool:
        self.set_relative_rate(1, 1)
        self._ended_senders = 0
        self._blas.hold()
        return True

    def stop(self) -> bool:
        with self._reporting():
            self._close()
        self._blas.release()
        self._ask_for_buffers()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        if self.error is None:
            with self._reporting():
                return self._work(inputs, outputs)
        return WORK_DONE

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        raise NotImplementedError

    def _close(self) -> None:
        """Called when the block stops, for whatever reason."""

    def _finish(self) -> None:
        """Called when its senders have ended, while its own messages still get through."""

    def _ask_for_buffers(self) -> None:
        # A block cannot size its input buffers, but a decimator is given twice its ratio.
        # `start` undoes this once they are allocated.
        self.set_relative_rate(1, self._buffer_samples // 2)

    def _widen_outputs(self) -> None:
        level = self.log_level()
        self.set_log_level("warn")  # or GNU Radio announces it
        self.set_min_output_buffer(BUFFER_SAMPLES)
        self.set_log_level(level)

    def _listen(self, port: str, handler: Callable[[Any], None]) -> None:
        def guarded(message: Any) -> None:
            with self._reporting():
                handler(message)

        # GNU Radio calls a handler by its name.
        guarded.__name__ = f"_on_{port}_message"
        setattr(self, guarded.__name__, guarded)
        symbol = pmt.intern(port)
        self._handlers[symbol] = guarded
        self.message_port_register_in(symbol)
        self.set_msg_handler(symbol, guarded)

    def _drain(self, port: Any) -> None:
        while not self.empty_p(port):
            self._handlers[port](self.delete_head_nowait(port))

    def _on_system_message(self, message: Any) -> None:
        """A sender's "done" has a queue of its own, and can overtake its last messages."""
        for port in self._handlers:
            self._drain(port)
        self._ended_senders += 1
        if self._ended_senders == self._senders:
            with self._reporting():
                self._finish()
            self.system_handler(message)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.error = self.error or error
            self.logger.error(str(error) if isinstance(error, AneceError) else repr(error))


class Transform(Block):
    """A block whose output lags its input. `_take` is given the input and `_emit`s when it can."""

    def __init__(
        self, name: str, inputs: int, outputs: int, buffer_samples: int = BUFFER_SAMPLES
    ) -> None:
        super().__init__(name, inputs, outputs, buffer_samples)
        self._pending: deque[ComplexArray] = deque()
        self._widen_outputs()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._pending else 1] * ninputs

    def _take(self, samples: ComplexArray) -> None:
        """(inputs, count), which the block may keep."""
        raise NotImplementedError

    def _emit(self, samples: ComplexArray) -> None:
        if samples.shape[1]:
            self._pending.append(samples)

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        if not self._pending:
            count = min(BUFFER_SAMPLES, *map(len, inputs))
            self._take(np.array([port[:count] for port in inputs]))
            self.consume_each(count)
        return pour(self._pending, outputs)


def pour(pending: deque[ComplexArray], outputs: Buffers) -> int:
    """Move as much of the (outputs, count) pieces as fits into the buffers; returns how much."""
    done = 0
    while pending and (room := len(outputs[0]) - done):
        piece = pending.popleft()
        if piece.shape[1] > room:
            pending.appendleft(piece[:, room:])
        count = min(room, piece.shape[1])
        for port, row in zip(outputs, piece, strict=True):
            port[done : done + count] = row[:count]
        done += count
    return done
