"""Simulated radios during one coherence time, sample by sample."""

import bisect
import math
from collections import Counter

import numpy as np

from .._types import ComplexArray, FloatArray
from .._waveform import Frame, rotation
from .clock import Clock
from .propagation import Propagation
from .track import FILTER_REACH, Track
from .world import World

_CHUNK = 8 * 3968  # whole blocks of the resampler
_NOISE_BLOCK = 4608
_LOST_RUN = (100, 2000)  # samples that one overflow drops


class Air:
    """Each radio has a TX and an RX stream, counted from 0 on its own clock.

    Write to TX streams with `transmit` and read RX streams with `receive`, in pieces of any size.
    Both use the tuning at the time of the call. The result depends only on the world's seed, the
    epoch and the calls. Each epoch restarts the streams and, unless the fading is static, draws
    new channels.
    """

    def __init__(self, world: World, epoch: int = 0) -> None:
        self.world, self.epoch = world, epoch
        faults, rate_hz = world.impairments, world.sample_rate_hz
        stations = range(len(world.antennas))
        elapsed_s = epoch * (world.hardware.bench.coherence_time_s or 1.0)
        errors = world.clock_error + world.clock_drift * elapsed_s
        self._clocks = [Clock(errors[k], world.clock_drift[k] / rate_hz) for k in stations]
        self._tx_origin = rate_hz * world.per_station(faults.start_skew_s, 0, "start", epoch)
        self._loop_delay = world.per_station(faults.loop_delay_samples, 0, "loop", epoch)
        users = range(world.network.users)
        self._transmitters = [world.transmitter.select(world.rows(user)) for user in users]
        self._idle = [each.idle.astype(np.complex64) for each in self._transmitters]
        self._tracks = [Track(world.tilt[world.rows(user)]) for user in users]
        self._tuning = {(k, side): world.carrier_hz for k in stations for side in ("tx", "rx")}
        self._retunes: Counter[tuple[int, str, float]] = Counter()
        self._propagations: dict[float, Propagation] = {}
        self._losses: dict[int, tuple[list[int], list[int]]] = {}

    def tune(self, station: int, carrier_hz: float, sides: tuple[str, ...] = ("tx", "rx")) -> None:
        for side in sides:
            if self._tuning[station, side] != carrier_hz:
                self._tuning[station, side] = carrier_hz
                self._retunes[station, side, carrier_hz] += 1

    def transmit(self, user: int, start: int, samples: ComplexArray) -> None:
        """Put (antennas, count) samples, with full scale 1, at `start` in a user's TX stream."""
        if samples.any() and not self._is_silent(user):
            converted = self._convert(np.array(samples, np.complex64, order="C"))
            radiated = self._transmitters[user].radiate(converted)
            self._tracks[user].write(start, radiated - self._idle[user])

    def receive(self, station: int, start: int, count: int) -> ComplexArray:
        """(antennas, count) from a station's RX stream, with full scale 1."""
        received = np.empty((self.world.antennas[station], count), np.complex64)
        longest = _CHUNK
        if self.world.impairments.fading == "continuous":
            coherence_s = self.world.hardware.bench.coherence_time_s or 1.0
            longest = min(longest, max(64, int(coherence_s * self.world.sample_rate_hz / 20)))
        at = start
        while at < start + count:
            dropped, next_loss = self._dropped(station, at)
            stop = int(min(at + longest, start + count, next_loss))
            received[:, at - start : stop - start] = self._hear(station, at + dropped, stop - at)
            at = stop
        return received

    def lost_samples(self, station: int, start: int, stop: int) -> int:
        """How many samples the RX stream dropped between two of its indices."""
        return self._dropped(station, stop - 1)[0] - self._dropped(station, start - 1)[0]

    def tx_needed(self, station: int, stop: int, user: int) -> int:
        """How far a user's TX stream must be written for `station` to receive up to `stop`."""
        frame = self.rx_frame(station, stop)
        position = self._tx_position(user, frame.offset + stop * frame.tick)
        return math.ceil(position) + FILTER_REACH

    def forget(self, user: int, before: int) -> None:
        """Free a TX stream's samples that nobody will listen to again."""
        self._tracks[user].forget(before)

    def tx_frame(self, station: int, index: float) -> Frame:
        """Truth: a TX stream against true time, near one of its samples."""
        return self._clocks[station].frame(self._tx_origin[station], index)

    def rx_frame(self, station: int, index: float) -> Frame:
        """Truth: an RX stream against true time, near one of its samples."""
        origin = self._rx_origin(station) + self._dropped(station, int(index))[0]
        return self._clocks[station].frame(origin, index)

    def oscillator_cycles(self, station: int, side: str, carrier_hz: float, time: float) -> float:
        """Truth: an oscillator's phase against an exact one, when last tuned to `carrier_hz`."""
        cycles = carrier_hz / self.world.sample_rate_hz * self._clocks[station].gained(time)
        if self.world.impairments.retune_phase:
            keys = (
                self.epoch,
                station,
                round(carrier_hz),
                self._retunes[station, side, carrier_hz],
            )
            cycles += self.world.rng(f"{side} phase", *keys).uniform()
        return cycles

    def propagation(self, carrier_hz: float) -> Propagation:
        """Truth: the channels on a carrier."""
        if carrier_hz not in self._propagations:
            self._propagations[carrier_hz] = Propagation(self.world, self.epoch, carrier_hz)
        return self._propagations[carrier_hz]

    def _is_silent(self, user: int) -> bool:
        return self.world.network.names[user] in self.world.impairments.silent_users

    def _rx_origin(self, station: int) -> float:
        return self._tx_origin[station] - self._loop_delay[station]

    def _tx_position(self, user: int, time: float) -> float:
        return time + self._clocks[user].gained(time) - self._tx_origin[user]

    def _dropped(self, station: int, index: int) -> tuple[int, float]:
        """The samples dropped before an RX index, and the index of the next drop."""
        world = self.world
        rate = world.impairments.lost_samples_per_s / world.sample_rate_hz
        if not rate or station == world.network.users:
            return 0, math.inf
        places, totals = self._losses.setdefault(station, ([0], [0]))
        while places[-1] <= index:
            rng = world.rng("loss", self.epoch, station, len(places))
            places.append(places[-1] + 1 + int(rng.exponential(1 / rate)))
            totals.append(totals[-1] + int(rng.integers(*_LOST_RUN)))
        after = max(1, bisect.bisect_right(places, index))
        return totals[after - 1], places[after] if after < len(places) else 0

    def _hear(self, station: int, first: int, count: int) -> ComplexArray:
        world = self.world
        frame = self._clocks[station].frame(self._rx_origin(station), first + count / 2)
        time = frame.offset + first * frame.tick
        heard = self._noise(station, first, count)
        for user in range(world.network.users):
            arriving = self._arriving(station, user, time, frame.tick, count)
            if arriving is not None:
                heard += arriving
        if station == world.network.users:
            return heard * np.float32(world.rx_gain[station])
        if world.phase_noise is not None:
            heard *= rotation(self._phase_noise(station, "rx", time, count))
        heard *= np.float32(world.rx_gain[station])
        rows = world.rows(station)
        if world.rx_image.any():
            heard += world.rx_image[rows, None].astype(np.complex64) * heard.conj()
        if world.rx_dc.any():
            heard += world.rx_dc[rows, None].astype(np.complex64)
        return self._convert(heard)

    def _arriving(
        self, station: int, user: int, time: float, tick: float, count: int
    ) -> ComplexArray | None:
        """One user's signal at a station's antennas, in units of noise amplitude."""
        world, track = self.world, self._tracks[user]
        tx_hz, rx_hz = self._tuning[user, "tx"], self._tuning[station, "rx"]
        rate_hz = world.sample_rate_hz
        position = self._tx_position(user, time)
        leaks = self._idle[user].any() and not self._is_silent(user)
        quiet = track.is_silent(position - world.path_delays[-1], position + 1.001 * count)
        if abs(tx_hz - rx_hz) > rate_hz / 2 or (quiet and not leaks):
            return None
        propagation = self.propagation(tx_hz)
        paths = propagation.link(station, user, time / rate_hz)
        if not paths.any():
            return None
        end = time + count * tick
        step = (self._tx_position(user, end) - position) / count
        copies = np.vstack(
            [track.resample(position - delay, step, count) for delay in world.path_delays]
        )
        if leaks:
            copies += np.tile(self._idle[user], (len(paths), 1))

        def cycles(at: float) -> float:
            offset = (tx_hz - rx_hz) / rate_hz * at
            sent = self.oscillator_cycles(user, "tx", tx_hz, at)
            return offset + sent - self.oscillator_cycles(station, "rx", rx_hz, at)

        # The phase is quadratic in time, so three values give it exactly.
        first, middle, last = cycles(time), cycles((time + end) / 2), cycles(end)
        share = np.arange(count) / count
        if first != last or world.phase_noise is not None:
            phase = share * (last - first + 2 * (first - 2 * middle + last) * (share - 1))
            if world.phase_noise is not None:
                phase += self._phase_noise(user, "tx", time, count)
            copies *= rotation(phase)
        gain = math.sqrt(world.full_scale_snr) * np.exp(2j * np.pi * first)

        def mixed(link: ComplexArray) -> ComplexArray:
            matrix = (gain * np.hstack(list(link))).astype(np.complex64)
            return matrix * copies if len(copies) == 1 else matrix @ copies

        if not propagation.is_moving:
            return mixed(paths)
        change = propagation.link(station, user, end / rate_hz) - paths
        return mixed(paths) + mixed(change) * share.astype(np.float32)

    def _phase_noise(self, station: int, side: str, time: float, count: int) -> FloatArray:
        table = self.world.phase_noise
        assert table is not None
        place = self.world.rng(f"{side} noise", self.epoch, station).integers(len(table))
        return table.take(place + round(time) + np.arange(count), mode="wrap")

    def _noise(self, station: int, first: int, count: int) -> ComplexArray:
        """Seeded by block, so that it does not depend on how the stream is cut into reads."""
        world = self.world
        antennas = world.antennas[station]
        noise = np.empty((antennas, count), np.complex64)
        for block in range(first // _NOISE_BLOCK, (first + count - 1) // _NOISE_BLOCK + 1):
            origin = block * _NOISE_BLOCK
            low, high = max(first, origin), min(first + count, origin + _NOISE_BLOCK)
            rng = world.rng("noise", self.epoch, station, block)
            draws = rng.standard_normal((high - origin, 2 * antennas), np.float32)
            noise[:, low - first : high - first] = draws.view(np.complex64)[low - origin :].T
        noise *= np.float32(math.sqrt(world.noise[station] / 2))
        return noise

    def _convert(self, samples: ComplexArray) -> ComplexArray:
        """Clip, and round to the converter's bits, in place."""
        parts = samples.view(np.float32)
        bits = self.world.impairments.converter_bits
        if bits is None:
            np.clip(parts, -1, 1, out=parts)
        else:
            steps = np.float32(1 << bits - 1)
            np.clip(np.rint(parts * steps), -steps, steps - 1, out=parts)
            parts /= steps
        return samples
