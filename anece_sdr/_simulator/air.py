"""Simulated radios during one coherence time, sample by sample."""

import bisect
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from .._types import ComplexArray
from .._waveform import Frame, Transmitter, rotation
from .clock import Clock
from .noise import WhiteNoise
from .propagation import Propagation
from .track import FILTER_REACH, Track
from .world import World

_CHUNK = 1 << 15
_LOST_RUN = (100, 2000)  # samples that one overflow drops


class Air:
    """Each radio has a TX and an RX stream, counted from 0 on its own clock.

    Write to TX streams with `transmit` and read RX streams with `receive`, in pieces of any size.
    Both use the tuning at the time of the call. The result depends only on the world's seed, the
    epoch and the calls. Each epoch is a round: it restarts the streams, and meets the room as it
    is by then.

    Attributes:
        tx_gains, leakage_gains: for each user, the amplitudes of its attenuators against those of
            the world, and by how much more than that they leave of the oscillator's leakage.
    """

    def __init__(self, world: World, epoch: int = 0) -> None:
        self.world, self.epoch = world, epoch
        faults, rate_hz = world.impairments, world.sample_rate_hz
        stations = range(len(world.antennas))
        elapsed_s = epoch * (world.hardware.round_gap_s or 1.0)
        self._drift_cycles = faults.fault_drift_deg_per_s / 360 * elapsed_s
        self.tx_gains = [np.ones(count) for count in world.network.antennas]
        self.leakage_gains = [np.ones(count) for count in world.network.antennas]
        errors = world.clock_error + world.clock_drift * elapsed_s
        self._clocks = [Clock(errors[k], world.clock_drift[k] / rate_hz) for k in stations]
        self._tx_origin = rate_hz * world.per_station(faults.start_skew_s, 0, "start", epoch)
        self._loop_delay = world.per_station(faults.loop_delay_samples, 0, "loop", epoch)
        users = range(world.network.users)
        self._transmitters: dict[tuple[int, float, bool], tuple[Transmitter, ComplexArray]] = {}
        self._is_offset = {(user, side): False for user in users for side in ("tx", "rx")}
        self._switchings: list[list[float]] = [[] for _ in users]  # off, on, off ...
        self._phases: dict[tuple[str, int, int, int], float] = {}
        self._tracks = [Track(world.tilt[world.rows(user)]) for user in users]
        self._tuning = {(k, side): world.carrier_hz for k in stations for side in ("tx", "rx")}
        self._retunes: Counter[tuple[int, str, float]] = Counter()
        self._propagations: dict[float, Propagation] = {}
        self._noises: dict[int, WhiteNoise] = {}
        self._losses: dict[int, tuple[list[int], list[int]]] = {}

    def tune(self, station: int, carrier_hz: float, sides: tuple[str, ...] = ("tx", "rx")) -> None:
        for side in sides:
            if self._tuning[station, side] != carrier_hz:
                self._tuning[station, side] = carrier_hz
                self._retunes[station, side, carrier_hz] += 1

    def offset_oscillator(
        self, user: int, offset_hz: float, sides: tuple[str, ...] = ("tx", "rx")
    ) -> None:
        """Move oscillators from their signal. Beyond the band, leakage and image go unheard."""
        for side in sides:
            self._is_offset[user, side] = abs(offset_hz) > self.world.sample_rate_hz

    def rx_leakage(self, user: int) -> ComplexArray:
        """Truth: (antennas,), a receiver's oscillator at the antennas, if it lies in the band."""
        return self.world.rx_leakage[self.world.rows(user)] * (not self._is_offset[user, "rx"])

    def switch(self, user: int, is_on: bool, time: float) -> None:
        """Power a TX oscillator up or down from a true time on. While it is down nothing leaves."""
        times = self._switchings[user]
        if is_on == bool(len(times) % 2):
            times.append(max([time, *times[-1:]]))

    def transmitter(self, user: int, carrier_hz: float) -> Transmitter:
        """Truth: a user's faults on a carrier, as far as they lie in the band."""
        return self._faults(user, carrier_hz)[0]

    def _faults(self, user: int, carrier_hz: float) -> tuple[Transmitter, ComplexArray]:
        """The transmitter, and what it radiates while idle."""
        world, key = self.world, (user, carrier_hz, self._is_offset[user, "tx"])
        if key not in self._transmitters:
            faults = world.transmitter.select(world.rows(user))
            cycles = (carrier_hz - world.carrier_hz) * world.impairments.fault_delay_s
            turn = 0 if key[2] else np.exp(2j * np.pi * (self._drift_cycles - cycles))
            faults = replace(faults, image=turn * faults.image, leakage=turn * faults.leakage)
            self._transmitters[key] = faults, faults.idle.astype(np.complex64)
        return self._transmitters[key]

    def transmit(self, user: int, start: int, samples: ComplexArray) -> None:
        """Put (antennas, count) samples, with full scale 1, at `start` in a user's TX stream."""
        if samples.any() and not self._is_silent(user):
            converted = self._convert(np.array(samples, np.complex64, order="C"))
            transmitter, idle = self._faults(user, self._tuning[user, "tx"])
            radiated = transmitter.radiate(converted)
            self._tracks[user].write(start, radiated - idle if idle.any() else radiated)

    def receive(self, station: int, start: int, count: int) -> ComplexArray:
        """(antennas, count) from a station's RX stream, with full scale 1."""
        received = np.empty((self.world.antennas[station], count), np.complex64)
        longest = _CHUNK
        if self.world.room.doppler_hz:
            coherent = self.world.room.coherence_time_s * self.world.sample_rate_hz
            longest = min(longest, max(64, int(coherent / 20)))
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
            key = side, station, round(carrier_hz), self._retunes[station, side, carrier_hz]
            if key not in self._phases:
                self._phases[key] = self.world.rng(f"{side} phase", self.epoch, *key[1:]).uniform()
            cycles += self._phases[key]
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
            for low, high in self._audible(station, user, time, frame.tick, count):
                at = time + low * frame.tick
                heard[:, low:high] += self._arriving(station, user, at, frame.tick, high - low)
            if user != station and self.rx_leakage(user).any():
                heard += self._from_receiver(station, user, time, frame.tick, count)
        if station == world.network.users:
            return heard * np.float32(world.rx_gain[station])
        if world.phase_noise is not None:
            heard *= self._phase_noise(station, "rx", time, count)
        heard *= np.float32(world.rx_gain[station])
        rows = world.rows(station)
        if world.rx_image.any():
            heard += world.rx_image[rows, None].astype(np.complex64) * heard.conj()
        if world.rx_dc.any():
            heard += world.rx_dc[rows, None].astype(np.complex64)
        return self._convert(heard)

    def _audible(
        self, station: int, user: int, time: float, tick: float, count: int
    ) -> list[tuple[int, int]]:
        """The stretches of `count` samples in which a user may be heard."""
        world, tx_hz = self.world, self._tuning[user, "tx"]
        is_in_band = abs(tx_hz - self._tuning[station, "rx"]) <= world.sample_rate_hz / 2
        is_unheard = station == user and not world.self_interference[user].any()
        if not is_in_band or is_unheard or self._is_silent(user):
            return []
        first, stop = 0.0, float(count)
        if not self._faults(user, tx_hz)[1].any():
            position, reach = self._tx_position(user, time), 1e-3 * count + world.taps.delays[-1]
            low, high = self._tracks[user].heard_between(position - reach, position + count + reach)
            if low == high:
                return []
            first, stop = max(first, low - position - reach), min(stop, high - position + reach)
        if not self._switchings[user]:
            return [(math.ceil(first), math.ceil(stop))] * (math.ceil(first) < math.ceil(stop))
        edges = (np.array([-np.inf, *self._switchings[user], np.inf]) - time) / tick
        lit = np.ceil(np.clip(edges[: len(edges) // 2 * 2], first, stop)).astype(int)
        return [(low, high) for low, high in lit.reshape(-1, 2).tolist() if low < high]

    def _arriving(
        self, station: int, user: int, time: float, tick: float, count: int
    ) -> ComplexArray:
        """One user's signal at a station's antennas, in units of noise amplitude."""
        world, track = self.world, self._tracks[user]
        tx_hz, rate_hz = self._tuning[user, "tx"], world.sample_rate_hz
        position = self._tx_position(user, time)
        propagation = self.propagation(tx_hz)
        paths = propagation.link(station, user, time / rate_hz)
        end = time + count * tick
        step = (self._tx_position(user, end) - position) / count
        idle = self._faults(user, tx_hz)[1] * self.leakage_gains[user][:, None].astype(np.float32)
        low, high = track.heard_between(position - world.taps.delays[-1], position + step * count)
        if is_steady := low == high:  # all echoes of a lone oscillator are one line
            copies = np.repeat(idle, count, axis=1)
        else:
            copies = world.taps.delayed(track, position, step, count)
            if idle.any():
                copies += np.tile(idle, (len(paths), 1))
        first, middle, last = self._beat(station, user, "tx", time, end)
        if first != last:
            copies *= _chirp(last - first, 2 * (first - 2 * middle + last), count)
        if world.phase_noise is not None:
            copies *= self._phase_noise(user, "tx", time, count)
        gain = math.sqrt(world.full_scale_snr) * np.exp(2j * np.pi * first)

        def mixed(link: ComplexArray) -> ComplexArray:
            link = link.sum(axis=0, keepdims=True) if is_steady else link
            matrix = (gain * np.hstack(list(link * self.tx_gains[user]))).astype(np.complex64)
            return matrix * copies if len(copies) == 1 else matrix @ copies

        if not propagation.is_moving:
            return mixed(paths)
        change = propagation.link(station, user, end / rate_hz) - paths
        return mixed(paths) + mixed(change) * (np.arange(count, dtype=np.float32) / count)

    def _from_receiver(
        self, station: int, user: int, time: float, tick: float, count: int
    ) -> ComplexArray | float:
        """The oscillator of a user's receiver, which no TX gain or switch affects."""
        world, leaking_hz = self.world, self._tuning[user, "rx"]
        if abs(leaking_hz - self._tuning[station, "rx"]) > world.sample_rate_hz / 2:
            return 0.0
        paths = self.propagation(leaking_hz).link(station, user, time / world.sample_rate_hz)
        first, middle, last = self._beat(station, user, "rx", time, time + count * tick)
        gain = math.sqrt(world.full_scale_snr) * np.exp(2j * np.pi * first)
        line = (gain * paths.sum(axis=0) @ self.rx_leakage(user)).astype(np.complex64)
        return line[:, None] * _chirp(last - first, 2 * (first - 2 * middle + last), count)

    def _beat(self, station: int, user: int, side: str, time: float, end: float) -> list[float]:
        """The cycles of a user's oscillator against a station's receiver, at the start, the middle
        and the end. The phase is quadratic in time, so these give it exactly."""
        own_hz, rx_hz = self._tuning[user, side], self._tuning[station, "rx"]
        return [
            (own_hz - rx_hz) / self.world.sample_rate_hz * at
            + self.oscillator_cycles(user, side, own_hz, at)
            - self.oscillator_cycles(station, "rx", rx_hz, at)
            for at in (time, (time + end) / 2, end)
        ]

    def _phase_noise(self, station: int, side: str, time: float, count: int) -> ComplexArray:
        table = self.world.phase_noise
        assert table is not None
        place = self.world.rng(f"{side} noise", self.epoch, station).integers(len(table))
        first = (place + round(time)) % len(table)
        piece = table[first : first + count]
        return (
            piece if len(piece) == count else np.concatenate([piece, table[: count - len(piece)]])
        )

    def _noise(self, station: int, first: int, count: int) -> ComplexArray:
        """Each sample has its own place in one sequence, however the stream is cut into reads."""
        world = self.world
        antennas = world.antennas[station]
        if station not in self._noises:
            self._noises[station] = WhiteNoise(world.rng("noise", self.epoch, station))
        noise = self._noises[station].read(first * antennas, count * antennas, world.noise[station])
        return np.ascontiguousarray(noise.reshape(count, antennas).T)

    def _convert(self, samples: ComplexArray) -> ComplexArray:
        """Clip, and round to the converter's bits, in place."""
        parts = samples.view(np.float32)
        bits = self.world.impairments.converter_bits
        if bits is None:
            np.clip(parts, -1, 1, out=parts)
        else:
            steps = np.float32(1 << bits - 1)
            parts *= steps
            np.clip(np.rint(parts, out=parts), -steps, steps - 1, out=parts)
            parts *= 1 / steps
        return samples


def _chirp(cycles: float, bend: float, count: int) -> ComplexArray:
    """exp(2πj·s·(cycles + bend·(s − 1))) for s = 0, 1 / count ..."""
    side = math.isqrt(count) + 1
    if abs(bend) * side / count > 1e-5:
        share = np.arange(count) / count
        return rotation(share * (cycles + bend * (share - 1)))
    share = np.arange(side) / count
    coarse = rotation(side * share * (cycles + bend * (side * share - 1)))
    return np.outer(coarse, rotation(share * cycles)).ravel()[:count]
