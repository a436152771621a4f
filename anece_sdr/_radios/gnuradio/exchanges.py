"""Radios for which each exchange is one run of a flowgraph."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np
from gnuradio import blocks as stock
from gnuradio import gr

from ..._errors import BenchError
from ..._simulator import World
from ..._types import ComplexArray
from ..interface import Reception
from ..sim import SimulatedRadios
from ..usrp import UsrpRadios
from .air_block import AirBlock
from .block import Transform


class SimulatedFlowgraph(SimulatedRadios):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.description += ", in GNU Radio"

    def carry(self, start: int, blocks: Sequence[ComplexArray]) -> list[ComplexArray]:
        count = blocks[0].shape[1]
        channel = AirBlock(self.world, lambda _: self.air, count, start, whole_epochs=True)
        return _run_through(channel, blocks, self.antennas)


class UsrpFlowgraph(UsrpRadios):
    """The radios' block calls UHD itself: gr-uhd cannot share a process with UHD's Python API."""

    def __enter__(self) -> Self:
        super().__enter__()
        self.description += ", in GNU Radio"
        return self

    def exchange(self, start: int, blocks: Sequence[ComplexArray]) -> list[Reception]:
        radios = _RadiosBlock(partial(super().exchange, start), blocks, sum(self.antennas))
        heard = _run_through(radios, blocks, self.antennas)
        return [Reception(*each) for each in zip(heard, radios.problems, strict=True)]


class _RadiosBlock(Transform):
    """Gathers what all antennas are to send, makes the exchange, and puts out what they heard."""

    def __init__(
        self,
        exchange: Callable[[Sequence[ComplexArray]], list[Reception]],
        like: Sequence[ComplexArray],
        outputs: int,
    ) -> None:
        super().__init__("anece_radios", sum(map(len, like)), outputs)
        self._exchange, self._count = exchange, like[0].shape[1]
        self._edges = np.cumsum([len(block) for block in like])[:-1]
        self._pieces: list[ComplexArray] = []
        self.problems: list[str] = []

    def _take(self, samples: ComplexArray) -> None:
        self._pieces.append(samples)
        if sum(piece.shape[1] for piece in self._pieces) == self._count:
            receptions = self._exchange(np.split(np.hstack(self._pieces), self._edges))
            self.problems = [each.problem for each in receptions]
            self._emit(np.vstack([each.samples for each in receptions]))


def _run_through(
    middle: Transform, blocks: Sequence[ComplexArray], antennas: Sequence[int]
) -> list[ComplexArray]:
    """A source for each TX antenna, `middle`, and a sink for each RX antenna."""
    graph, sent = gr.top_block("anece exchange"), np.vstack(blocks)
    graph.handle_sigint = False  # or Ctrl-C would only cut this exchange short
    sinks = [stock.vector_sink_c(1, sent.shape[1]) for _ in range(sum(antennas))]
    for port, row in enumerate(sent):
        graph.connect(stock.vector_source_c(row.tolist()), (middle, port))
    for port, sink in enumerate(sinks):
        graph.connect((middle, port), sink)
    try:
        graph.start()
        graph.wait()
    except BaseException:
        graph.stop()
        graph.wait()
        raise
    if middle.error is not None:
        raise middle.error
    heard = [np.array(sink.data(), np.complex64) for sink in sinks]
    if any(len(row) != sent.shape[1] for row in heard):
        raise BenchError("the flowgraph ended before its samples did. See GNU Radio's log above.")
    return np.split(np.array(heard), np.cumsum(antennas)[:-1])
