"""The emulator's sample clock, which moves only as clients read and write.

A read waits until every open TX stream has supplied what is heard in it, so the samples do not
depend on the host's speed. The wall clock matters only when a client leaves a stream unattended:
the clock then moves on without it, and the radio reports lost samples as a real one would.

An Eve who was listening before the users began does not move the clock. She follows theirs, round
after round, and hears the idle room in between, at the wall clock's pace.
"""

import errno
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from .._config import Hardware, Scenario
from .._radios.pluto import limits
from .._simulator import World
from .chip import refusal
from .computers import Computers
from .gains import GainedAir
from .pluto import EmulatedPluto
from .streams import PATIENCE_S, RxStream, Stream, TxStream

_MARGIN = 4500  # more than a block of the simulator's resampler, which looks this far either side
_LONGEST_LAG = 1 << 21  # between two RX streams; bounds the TX samples that are kept
_MOST_STALE = 1 << 20


class Room:
    """A round lasts from the first sample that passes until the users' streams are all closed.

    Each round has new start times, and new channels unless it follows a hop that is not a
    burst's last. Hold `lock` for every call.

    Attributes:
        air: the simulator of the present or last round.
    """

    def __init__(
        self,
        scenario: Scenario,
        hardware: Hardware,
        seed: int,
        radios: Sequence[EmulatedPluto],
        log: Callable[[str], None],
    ) -> None:
        self._scenario, self._hardware, self._seed, self._log = scenario, hardware, seed, log
        self._radios, self._senders = radios, radios[: scenario.network.users]
        self._eves = radios[scenario.network.users :]
        self.lock = threading.Condition()
        self._placements, self._first_hop_hz = 0, math.inf
        self._was_hopping = self._is_hopping = False
        self.air = self._make_air(0, scenario.waveform.sample_rate_hz)
        self._rounds = self._now = 0
        self._computers = Computers(radios, scenario.network.users)
        self._in_round = False

    def open(self, radio: EmulatedPluto, stream: RxStream | TxStream) -> None:
        side = "rx" if isinstance(stream, RxStream) else "tx"
        # A client that has just dropped its connection may not have been noticed yet.
        if not self.lock.wait_for(lambda: getattr(radio, side) is None, PATIENCE_S):
            raise refusal(errno.EBUSY)
        if radio in self._senders and self._is_idle:
            self._make_followers()
        if isinstance(stream, RxStream):
            stream.position = self._now
            radio.rx = stream
            return
        self.before_change()
        self._play(radio, self._now)
        radio.tx = stream
        radio.status["tx"] |= limits.UNDERFLOW_BIT  # the DAC starves until the first push

    def close(self, radio: EmulatedPluto, stream: RxStream | TxStream) -> None:
        if stream is radio.rx:
            radio.rx = None
        else:
            radio.tx = None
        if self._is_idle:
            for _, follower in self._followers():
                follower.follows = False
        if not any(each.streams for each in self._radios):
            self._in_round, self._now = False, 0
        self.lock.notify_all()

    def read(self, radio: EmulatedPluto, stream: RxStream) -> bytes:
        """The next buffer."""
        if radio.computer and not stream.position:
            self.lock.wait_for(self._computers.have_all_started, 2 * PATIENCE_S)
        if radio in self._eves and not stream.captured:
            self._wait_for_users(stream)
        if not stream.follows:
            self._start(radio, stream)
        if not radio.flag_is_held:  # the kernel clears it as it requeues a buffer
            radio.status["rx"] &= ~limits.OVERFLOW_BIT
        if stream.stalled:
            self._catch_up(radio, stream)
        if not stream.captured:
            stream.attended_until = math.inf
            self._wait_for(lambda: self._awaited(radio, stream) + self._full_followers())
            stream.attended_until = time.monotonic()
        if not stream.captured:
            if stream.follows:  # the users began while she waited
                return self.read(radio, stream)
            self._capture(radio, stream)
        data, lost, stop = stream.captured.popleft()
        if not stream.follows:
            frame = self.air.rx_frame(radio.station, stop)
            radio.read_time, radio.read_index = frame.offset + stop * frame.tick, stop
        if lost:
            radio.status["rx"] |= limits.OVERFLOW_BIT
        self.lock.notify_all()
        return data

    def write(self, radio: EmulatedPluto, stream: TxStream, data: bytes) -> None:
        if stream.cyclic and stream.queued:
            raise refusal(errno.EBUSY)
        self._start(radio, stream)
        samples = stream.decode(data)
        if has_signal := samples.any():
            radio.note_transmission(self._is_on_comb(radio.chip.lo_hz["tx"]))
        if radio.outruns_link:
            radio.run_dry()
        stream.push(samples)
        radio.signal_until = radio.played + stream.queued if has_signal else radio.signal_until
        stream.stalled = False
        self.lock.notify_all()
        if stream.queued > stream.depth:
            self._wait_for_space(radio, stream)

    def before_change(self) -> None:
        """Kernel buffers fill while their client is away, so a change finds them stale."""
        running = [(each, each.rx) for each in self._radios if each.rx and each.rx.started]
        running = [each for each in running if not each[1].follows]
        for radio, stream in running:
            while (len(stream.captured) + 1) * stream.size <= min(stream.depth, _MOST_STALE):
                if stream.stalled or self._awaited(radio, stream):
                    break
                self._capture(radio, stream)
        for radio, stream in running:
            if self._now - stream.position > stream.depth:
                self._catch_up(radio, stream)
        self.lock.notify_all()

    def after_change(self, radio: EmulatedPluto) -> None:
        if self._in_round:
            latency_s = self._hardware.simulator.switch_latency_s
            latency_s = limits.WRITE_LATENCY_S if latency_s is None else latency_s
            now = max(self._computers.present(radio), 0 if self._listeners() else self._now)
            self.air.follow_oscillators(now + latency_s * self.air.world.sample_rate_hz)

    @property
    def _is_idle(self) -> bool:
        return not any(each.streams for each in self._senders)

    def _followers(self) -> list[tuple[EmulatedPluto, RxStream]]:
        return [(each, each.rx) for each in self._eves if each.rx and each.rx.follows]

    def _full_followers(self) -> list[Stream]:
        streams = (rx for _, rx in self._followers() if not rx.stalled)
        return [rx for rx in streams if len(rx.captured) * rx.size >= rx.depth]

    def _make_followers(self) -> None:
        """The users begin a round of their own, as if she were not there."""
        for stream in (each.rx for each in self._eves):
            if stream and stream.started:
                stream.follows, stream.stalled, stream.position = True, False, 0
                self._in_round, self._now = False, 0

    def _wait_for_users(self, stream: RxStream) -> None:
        if self._is_idle and stream.started:
            pace_s = stream.size / self.air.world.sample_rate_hz
            self.lock.wait_for(lambda: stream.follows, min(pace_s, PATIENCE_S))
        if not self.lock.wait_for(lambda: stream.captured or not stream.follows, PATIENCE_S):
            stream.follows = False  # nobody else moves the clock

    def _feed_followers(self) -> None:
        for radio, stream in self._followers():
            if stream.stalled:
                stream.position = self._now
                radio.status["rx"] |= limits.OVERFLOW_BIT
            while stream.position + stream.next_count <= self._now:
                if self._awaited(radio, stream):
                    break
                self._capture_only(radio, stream)
            self.lock.notify_all()

    def _is_on_comb(self, carrier_hz: float) -> bool:
        """Also notes whether more hops will follow. They lie evenly about the carrier."""
        waveform = self._scenario.waveform
        if abs(carrier_hz - waveform.carrier_hz) > waveform.span_hz / 2 + 0.5:
            return False
        self._first_hop_hz = min(self._first_hop_hz, carrier_hz)
        is_last = carrier_hz + self._first_hop_hz > 2 * waveform.carrier_hz - 2
        self._is_hopping = (self._was_hopping or carrier_hz == self._first_hop_hz) and not is_last
        return True

    def _make_air(self, epoch: int, rate_hz: float) -> GainedAir:
        waveform = replace(self._scenario.waveform, sample_rate_hz=rate_hz)
        world = World(replace(self._scenario, waveform=waveform), self._hardware, self._seed)
        if epoch and rate_hz == self.air.world.sample_rate_hz:
            world.phase_noise = self.air.world.phase_noise  # the same table, and slow to make
        for radio in self._radios:
            world.clock_error[radio.station] += radio.added_clock_error
        self._skew = round(world.hardware.bench.start_skew_s * rate_hz) + _MARGIN
        return GainedAir(world, epoch, self._placements, self._radios)

    def _start(self, radio: EmulatedPluto, stream: Stream) -> None:
        """Begin a round if none is under way at this stream's rate."""
        rate_hz = radio.chip.stream_rate_hz("rx" if stream is radio.rx else "tx")
        if not self._in_round or rate_hz != self.air.world.sample_rate_hz:
            for other in self._radios:
                for side, each in (("rx", other.rx), ("tx", other.tx)):
                    if each and each.started and other.chip.stream_rate_hz(side) != rate_hz:
                        self._log(
                            f"{radio.name} cannot stream at {rate_hz} Hz while {other.name} does "
                            f"at {other.chip.stream_rate_hz(side)} Hz. Give all radios one rate."
                        )
                        raise refusal()
            self._placements += bool(self._rounds) and not self._is_hopping
            self._was_hopping, self._is_hopping = self._is_hopping, False
            self.air = self._make_air(self._rounds, rate_hz)
            self._rounds += 1
            self._in_round, self._now = True, 0
            for other in self._radios:
                other.begin_round(self._skew)
        stream.started = True

    def _needed(self, listener: EmulatedPluto, stop: int, sender: EmulatedPluto) -> int:
        return self.air.tx_needed(listener.station, stop, sender.station) + _MARGIN

    def _listeners(self) -> list[tuple[EmulatedPluto, RxStream]]:
        streams = [(each, each.rx) for each in self._radios if each.rx]
        return [(each, rx) for each, rx in streams if not (rx.stalled or rx.follows)]

    def _awaited(self, radio: EmulatedPluto, stream: RxStream) -> list[Stream]:
        """The streams whose clients must act before this one's next buffer can be captured."""
        stop = stream.position + stream.next_count
        starved: list[Stream] = [
            each.tx
            for each in self._senders
            if each.tx and not each.tx.stalled
            if each.played + each.tx.supply < self._needed(radio, stop, each)
        ]
        lagging = [
            rx for _, rx in self._listeners() if stream.position - rx.position > _LONGEST_LAG
        ]
        frame = self.air.rx_frame(radio.station, stream.position)
        time = frame.offset + stream.position * frame.tick if stream.position else 0.0
        return [*starved, *lagging, *self._computers.behind(radio, time)]

    def _wait_for(self, awaited: Callable[[], Sequence[Stream]]) -> None:
        began = time.monotonic()
        while streams := awaited():
            soonest = min(streams, key=lambda each: each.deadline(began))
            left_s = soonest.deadline(began) - time.monotonic()
            if left_s > 0:
                self.lock.wait(min(left_s, PATIENCE_S))
            else:
                soonest.give_up()

    def _wait_for_space(self, radio: EmulatedPluto, stream: TxStream) -> None:
        def readers() -> list[Stream]:
            listeners = self._listeners()
            # A reader may need more than the kernel's buffers hold, and must not wait for ever.
            wanted = any(stream in self._awaited(*listener) for listener in listeners)
            return [] if wanted or stream.queued <= stream.depth else [rx for _, rx in listeners]

        if not self._listeners():
            # Before the clock first moves, a receiver may be about to open.
            pace_s = stream.size / self.air.world.sample_rate_hz
            self.lock.wait_for(self._listeners, min(pace_s, PATIENCE_S) if self._now else 1.0)
        self._wait_for(readers)
        if not self._listeners() and stream.queued > stream.depth:
            self._play(radio, radio.played + stream.queued - stream.depth)
            self._move_clock(radio.played)

    def _catch_up(self, radio: EmulatedPluto, stream: RxStream) -> None:
        stream.stalled = False
        if stream.position < self._now:
            stream.position = self._now
            radio.status["rx"] |= limits.OVERFLOW_BIT

    def _play(self, radio: EmulatedPluto, stop: int) -> None:
        """Send a radio's samples into the air, up to an index."""
        if not self._in_round or radio not in self._senders:
            return
        if radio.tx is None or radio.tx.cyclic or not radio.tx.queued:
            # With no queue to work through, what nobody will hear can be skipped.
            radio.played = max(radio.played, min(stop, self._oldest_heard(radio)))
        first = radio.played
        if stop > first and (samples := radio.play(stop - first)) is not None:
            self.air.transmit(radio.station, first, samples)

    def _capture(self, radio: EmulatedPluto, stream: RxStream) -> None:
        self._capture_only(radio, stream)
        self._move_clock(stream.position)

    def _capture_only(self, radio: EmulatedPluto, stream: RxStream) -> None:
        skipped = 0
        if stream.loss is not None and stream.position >= stream.loss[0]:
            skipped, stream.loss = stream.loss[1], None
        start = stream.position + skipped
        stop = start + stream.next_count
        for sender in self._senders:
            self._play(sender, self._needed(radio, stop, sender))
        samples = self.air.capture(radio, start, stop - start)
        dropped = self.air.lost_samples(radio.station, start, stop)
        lost = bool(skipped or (dropped and self._hardware.simulator.report_lost_samples))
        radio.flag_is_held |= lost and not skipped  # the config asks for a report
        stream.position = stop
        stream.store(samples, lost)

    def _oldest_heard(self, sender: EmulatedPluto) -> int:
        """The first of a radio's TX samples that an open receiver, or a new one, may yet hear."""
        listeners = self._listeners() + self._followers()
        places = [self._needed(each, rx.position, sender) for each, rx in listeners]
        return min([self._now, *places]) - self._skew - 2 * _MARGIN

    def _move_clock(self, index: int) -> None:
        self._now = max(self._now, index)
        self._feed_followers()
        for sender in self._senders:
            self.air.forget(sender.station, self._oldest_heard(sender))
