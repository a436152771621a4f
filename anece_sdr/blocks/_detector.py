"""The burst finder on GNU Radio streams."""

from dataclasses import astuple, fields, replace
from typing import Any

import pmt
from gnuradio import gr

from .._config import EVE
from .._errors import blaming
from .._radios.gnuradio.block import Block, Buffers
from .._search import BurstFinder, FoundBurst
from .._search.classifier import BEYOND
from .._search.finder import TonesOutOfBand
from .._types import StrPath
from .._waveform import PilotSet, Placement
from ._messages import Stretch, StretchReader, from_pdu, to_pdu
from ._parameters import MAX_PORTS, check_ports, check_rate, number, open_pilots, whole

_BURSTS, _ENDED = pmt.intern("bursts"), pmt.intern("ended")
_DOUBTED_BURSTS = 2
_KEYS = tuple(field.name for field in fields(FoundBurst) if field.name != "samples")


def burst_from_pdu(message: Any) -> tuple[FoundBurst, Stretch]:
    """The burst, and where its stretch of the stream began."""
    meta, samples = from_pdu(message, (*_KEYS, "antennas", "stretch_start"), "Burst Detector")
    values = {key: meta[key] for key in _KEYS}
    values["placement"] = Placement(*map(float, meta["placement"]))
    values["start_sample"] -= meta["stretch_start"]
    stretch = Stretch(meta["stretch_start"], meta.get("stretch_clock", 0))
    return FoundBurst(samples=samples.reshape(meta["antennas"], -1), **values), stretch


def _burst_to_pdu(burst: FoundBurst, stretch: Stretch) -> Any:
    meta = {key: getattr(burst, key) for key in _KEYS}
    meta["placement"] = astuple(burst.placement)
    meta["start_sample"] += stretch.start
    meta |= {"antennas": len(burst.samples), "stretch_start": stretch.start}
    meta["stretch_clock"] = stretch.clock
    return to_pdu(meta, burst.samples)


class burst_detector(gr.hier_block2):
    """Finds bursts, whatever their channel, and publishes each on `bursts` for an estimator.

    It starts afresh at each gap (`rx_time`) and retuning (`rx_freq`), as `anece analyze` does.
    While no tuning has had the pilots' carrier in its band, it looks at the centre instead.

    Args:
        pilots: the folder that `anece design` wrote, or a scenario file.
        user: who is listening, or "eve".
        antennas, sample_rate_hz: checked against the pilots, if given. Eve has 1 by default.
        any_rate: accept a stream that really has another sample rate than the pilots.
        carrier_offset_hz: how far above its nominal frequency the carrier is known to appear.
        search_hz: how far from there, either way, it may really be.
    """

    def __init__(
        self,
        pilots: StrPath,
        user: str,
        *,
        antennas: int | None = None,
        sample_rate_hz: float | None = None,
        any_rate: bool = False,
        carrier_offset_hz: float = 0.0,
        search_hz: float = 0.0,
    ) -> None:
        with blaming("ANECE Burst Detector"):
            loaded = open_pilots(pilots)
            if user == EVE:
                ports = 1 if antennas is None else whole("antennas", antennas, 1, MAX_PORTS)
            else:
                own = loaded.network.antennas[loaded.user_index(user)]
                ports = check_ports("antennas", antennas, own, user)
            if not any_rate:
                check_rate(sample_rate_hz, loaded, ". For a recording at this rate, set any_rate")
            rate_hz = loaded.sample_rate_hz if sample_rate_hz is None else sample_rate_hz
            self._publisher = _Publisher(
                loaded,
                ports,
                number("sample_rate_hz", rate_hz, 1),
                number("carrier_offset_hz", carrier_offset_hz, -1e11, 1e11),
                number("search_hz", search_hz, 0),
            )
        self._reader = _Reader(self._publisher, ports, rate_hz)
        inputs = gr.io_signature(ports, ports, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "anece_burst_detector", inputs, gr.io_signature(0, 0, 0))
        self.message_port_register_hier_out("bursts")
        for port in range(ports):
            self.connect((self, port), (self._reader, port))
        self.msg_connect(self._reader, _ENDED, self._publisher, _ENDED)
        self.msg_connect(self._publisher, _BURSTS, self, _BURSTS)

    @property
    def error(self) -> Exception | None:
        return self._reader.error or self._publisher.error


class _Publisher(Block):
    """Holds the finder, and outlives the reader.

    A block learns that its stream has ended only after its subscribers were told so. This one has
    no stream, and can still publish the last bursts.
    """

    def __init__(
        self, pilots: PilotSet, antennas: int, rate_hz: float, offset_hz: float, search_hz: float
    ) -> None:
        super().__init__("anece_burst_publisher")
        self._pilots, self._offset_hz = pilots, offset_hz
        self._settings: dict[str, Any] = {
            "channels": antennas,
            "sample_rate_hz": rate_hz,
            "search_hz": search_hz,
        }
        self._stretch = Stretch()
        self._finder: BurstFinder | None = None
        self._found = self._passed_over = self._beyond = 0
        self._far_hz: float | None = None  # the present tuning, if the carrier is out of its band
        self._last_far_hz: float | None = None
        self._was_in_band = self._has_warned = False
        self._tune(None)
        self._listen(str(_ENDED), lambda _: None)
        self.message_port_register_out(_BURSTS)

    def push(self, inputs: Buffers, piece: slice, stretch: Stretch) -> None:
        if stretch is not self._stretch:
            self._change_to(stretch)
        start = piece.start
        while self._finder is not None and not stretch.why_blank and start < piece.stop:
            room = self._finder.reserve(piece.stop - start)
            for row, port in zip(room, inputs, strict=True):
                row[:] = port[start : start + len(row)]
            start += room.shape[1]
            self._publish(self._finder.commit(room.shape[1]))

    def _change_to(self, stretch: Stretch) -> None:
        self._finish()
        if (centre_hz := _stated_centre(stretch)) != _stated_centre(self._stretch):
            self._retune(centre_hz)
        self._stretch = stretch
        if self._finder is not None:
            self._finder.restart(stretch.clock)

    def _retune(self, centre_hz: float | None) -> None:
        try:
            self._tune(centre_hz)
        except TonesOutOfBand:
            self._far_hz = self._last_far_hz = centre_hz
            if self._was_in_band:  # such as on the lock carrier
                self._finder = None
            else:  # pilots are often sent on another carrier, or through a converter
                self._tune(None)
        else:
            self._far_hz, self._was_in_band = None, self._was_in_band or bool(centre_hz)

    def _too_far(self, centre_hz: float) -> str:
        return (
            f"The rx_freq tag says {centre_hz / 1e6:.12g} MHz, too far from the pilots' carrier at "
            f"{self._pilots.carrier_hz / 1e6:.12g} MHz"
        )

    def _tune(self, centre_hz: float | None) -> None:
        tuning_hz = self._pilots.carrier_hz - centre_hz if centre_hz else 0.0
        offset_hz = tuning_hz + self._offset_hz
        self._finder = BurstFinder(self._pilots, carrier_offset_hz=offset_hz, **self._settings)

    def _finish(self) -> None:
        if self._finder is not None:
            self._publish(self._finder.flush())
            if not self._far_hz:
                self._passed_over += self._finder.misshapen + self._finder.other_signals
            self._finder.restart()

    def _close(self) -> None:
        if not self._found and self._last_far_hz:
            self.logger.warn(
                f"no burst found. {self._too_far(self._last_far_hz)}. Check the tuning, or say "
                "where the pilots were sent with carrier_offset_hz."
            )
        elif not self._found:
            self.logger.warn(
                "no burst found. Free-running radios need search_hz of about 150e3, and "
                "self-interference must be cancelled first."
            )
        elif self._passed_over > self._found / 4:
            self.logger.warn(
                f"passed over {self._passed_over} signals in the tones' band, so bursts may be "
                "missing: they were back to back, off the carrier, or under another signal."
            )

    def _publish(self, bursts: list[FoundBurst]) -> None:
        self._found += len(bursts)
        if bursts and self._far_hz and not self._has_warned:
            self.logger.warn(f"{self._too_far(self._far_hz)}, so bursts are sought at the centre.")
            self._has_warned = True
        for burst in bursts:
            # Amid combs that lie beyond the search, one that fits has a faded outer sub-band.
            self._beyond = (
                _DOUBTED_BURSTS + 1 if burst.problem == BEYOND else max(self._beyond - 1, 0)
            )
            if self._beyond and not burst.problem:
                burst = replace(burst, problem=BEYOND)
            self.message_port_pub(_BURSTS, _burst_to_pdu(burst, self._stretch))


def _stated_centre(stretch: Stretch) -> float | None:
    """None for a node, whose pilots move with its tuning."""
    return stretch.centre_hz if stretch.gains_db is None else None


class _Reader(Block):
    def __init__(self, publisher: _Publisher, antennas: int, rate_hz: float) -> None:
        super().__init__("anece_burst_detector", antennas, buffer_samples=1 << 19)
        self._publisher, self._stretches = publisher, StretchReader(rate_hz)
        self.message_port_register_out(_ENDED)

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        count = min(map(len, inputs))
        for piece in self._stretches.split(self, count):
            self._publisher.push(inputs, piece, self._stretches.current)
        self.consume_each(count)
        return 0
