"""Plutos whose streams run through gr-iio, in one flowgraph for each round.

Settings still go through pyadi-iio, which reads them back: gr-iio only logs a refusal. That
takes a second libiio context, so a Pluto on `usb:` streams through pyadi-iio too.

gr-iio reads and writes on its own threads, through buffers of its own, so the host cannot tell
where the streams are closely enough to switch the oscillators around a burst. They stay on.
"""

import queue
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from gnuradio import gr, iio

from ..._config import Hardware, Scenario
from ..._errors import warn
from ..._types import ComplexArray
from ..pluto import PlutoRadios, limits
from ..pluto.device import Pluto, from_words, to_words
from ..pluto.pump import Streams

_TIMEOUT_S = 10.0  # longer than libiio's own
_POLL_S = 0.02


class PlutoFlowgraph(PlutoRadios):
    def __init__(self, scenario: Scenario, hardware: Hardware) -> None:
        super().__init__(scenario, hardware)
        self.switching = None
        for radio in self._radios:
            if radio.admits_one_context:
                warn(
                    f"{radio.name} admits one connection, so its samples go through pyadi-iio. "
                    'For gr-iio, give its "ip:" address, which works over the same cable.'
                )

    def _streams(self) -> Sequence[Streams]:
        graph = _Flowgraph(self._branches)
        return [each if each.admits_one_context else _Branch(each, graph) for each in self._radios]

    @property
    def _branches(self) -> int:
        return sum(not radio.admits_one_context for radio in self._radios)

    def _label(self, emulated: bool) -> None:
        super()._label(emulated)
        some = "" if self._branches == len(self._radios) else f"{self._branches} of them "
        self.description += f", {some}through gr-iio"


class _Flowgraph:
    """Starts when the last radio has joined, so that all their streams begin together."""

    def __init__(self, radios: int) -> None:
        self.lock = threading.Lock()
        self.top: Any = gr.top_block("anece plutos")
        self._waiting = radios

    def joined(self) -> None:
        self._waiting -= 1
        if not self._waiting:
            self.top.start()

    def close(self) -> None:
        """gr-iio frees a TX buffer only with its block."""
        top, self.top = self.top, None
        if top is not None:
            top.stop()
            top.wait()
            top.disconnect_all()


class _Feeder(gr.sync_block):
    def __init__(self, ports: int) -> None:
        gr.sync_block.__init__(self, "anece_feeder", None, [np.int16] * ports)
        self.words: queue.SimpleQueue[np.ndarray] = queue.SimpleQueue()
        self._rest = np.empty((ports, 0), np.int16)

    def work(self, inputs: Any, outputs: Any) -> int:
        if not self._rest.size:
            with suppress(queue.Empty):
                self._rest = self.words.get(timeout=_POLL_S)
        count = min(self._rest.shape[1], len(outputs[0]))
        for port, row in zip(outputs, self._rest, strict=True):
            port[:count] = row[:count]
        self._rest = self._rest[:, count:]
        return count


class _Collector(gr.sync_block):
    """Hands over whole buffers, and None when the stream has ended."""

    def __init__(self, ports: int, size: int, most_buffers: int) -> None:
        gr.sync_block.__init__(self, "anece_collector", [np.int16] * ports, None)
        self.buffers: queue.SimpleQueue[np.ndarray | None] = queue.SimpleQueue()
        self.room = threading.Semaphore(most_buffers)
        self._size, self._filled = size, 0
        self._pieces: deque[np.ndarray] = deque()

    def work(self, inputs: Any, outputs: Any) -> int:
        if not self._filled and not self.room.acquire(timeout=_POLL_S):
            return 0
        count = min(len(inputs[0]), self._size - self._filled)
        self._pieces.append(np.array([port[:count] for port in inputs]))
        self._filled = (self._filled + count) % self._size
        if not self._filled:
            self.buffers.put(np.hstack(self._pieces))
            self._pieces.clear()
        return count

    def stop(self) -> bool:
        self.buffers.put(None)
        return True


class _Branch:
    """One Pluto's part of the flowgraph. Its ports are the I and Q words of each channel."""

    def __init__(self, radio: Pluto, graph: _Flowgraph) -> None:
        self.settings, self.transmits = radio.settings, radio.transmits
        self._radio, self._graph = radio, graph

    def start_streams(self, size: int, kernel_buffers: int) -> None:
        self._radio.set_kernel_buffers(kernel_buffers)
        address, channels = self.settings.address, sorted(self.settings.channels)
        names = [f"voltage{2 * channel + part}" for channel in channels for part in (0, 1)]
        self._feeder = _Feeder(len(names))
        self._collector = _Collector(len(names), size, kernel_buffers)
        with self._graph.lock:
            if self._graph.top is None:
                return
            try:
                source = iio.device_source(address, limits.RX_CORE, names, limits.PHY, [], size)
                links = [(source, self._collector)]
                if self.transmits:
                    sink = iio.device_sink(address, limits.TX_CORE, names, limits.PHY, [], size)
                    links.append((self._feeder, sink))
            except RuntimeError as error:
                raise self._radio.gone(str(error)) from None
            for start, end in links:
                for port in range(len(names)):
                    self._graph.top.connect((start, port), (end, port))
            self._graph.joined()

    def push(self, samples: ComplexArray) -> None:
        words = to_words(samples, self.settings.channels)
        parts = np.stack([words.real, words.imag], axis=1).reshape(-1, words.shape[1])
        self._feeder.words.put(parts.astype(np.int16))

    def pull(self) -> ComplexArray:
        try:
            parts = self._collector.buffers.get(timeout=_TIMEOUT_S)
        except queue.Empty:
            parts = None
        if parts is None:
            raise self._radio.gone("its stream has ended")
        self._collector.room.release()
        return from_words(parts[0::2] + 1j * parts[1::2], self.settings.channels)

    def stop_streams(self, failed: bool) -> None:
        with self._graph.lock:
            self._graph.close()
