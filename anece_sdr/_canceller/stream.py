"""Cancelling a stream that arrives in chunks."""

import numpy as np
from numpy.typing import ArrayLike

from .._parallel.memory import keep_freed_memory
from .._types import ComplexArray
from .canceller import Canceller
from .samples import as_rows, require_same_length, shaped_like


class CancellerStream:
    """`Canceller.cancel` for chunks of any size, equal to it up to rounding.

    Each `push` returns as many samples as it was given. The output is `latency_samples` zeros and
    then the residual, whose last `latency_samples` come from `flush`.
    """

    # Both end at the newest sample. _rx holds what awaits cancelling, and _tx its history too.
    _tx: ComplexArray
    _rx: ComplexArray

    def __init__(self, canceller: Canceller) -> None:
        self._response = canceller._response
        self.latency_samples = self._response.lookahead_samples + self._response.deciding_samples
        self._reset()
        keep_freed_memory()

    def push(self, tx: ArrayLike, rx: ArrayLike) -> ComplexArray:
        """The next output, shaped like rx."""
        sent = as_rows(tx, "tx", antennas=len(self._tx))
        heard = as_rows(rx, "rx", antennas=len(self._rx))
        require_same_length(sent, heard)
        self._tx = np.concatenate([self._tx, sent], axis=1)
        self._rx = np.concatenate([self._rx, heard], axis=1)
        return shaped_like(self._emit(self._rx.shape[1] - self.latency_samples, heard.shape[1]), rx)

    def flush(self) -> ComplexArray:
        """(rx antennas, latency_samples): the rest of the output. The stream then starts afresh."""
        output = self._emit(self._rx.shape[1], self.latency_samples)
        self._reset()
        return output

    def _reset(self) -> None:
        self._tx = np.zeros((len(self._response.tx_scale), 0), np.complex64)
        self._rx = np.zeros((len(self._response.dc), 0), np.complex64)
        self._started = False

    def _emit(self, ready: int, width: int) -> ComplexArray:
        """The residual of the oldest `ready` samples, with zeros before it to fill `width`."""
        if ready <= 0:
            return np.zeros((len(self._rx), width), self._rx.dtype)
        response = self._response
        if not self._started:
            earlier = response.earlier_tx(self._tx, self._rx).astype(self._tx.dtype)
            self._tx = np.concatenate([earlier, self._tx], axis=1)
            self._started = True
        start = self._tx.shape[1] - self._rx.shape[1]
        output = response.predict(self._tx, start, start + ready, self._rx.dtype)
        np.subtract(self._rx[:, :ready], output, out=output)
        self._tx = self._tx[:, max(0, start + ready - response.history_samples) :]
        self._rx = self._rx[:, ready:]
        return output if ready == width else np.pad(output, ((0, 0), (width - ready, 0)))
