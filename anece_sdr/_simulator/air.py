"""Simulated radios during one coherence time, sample by sample."""

import bisect
import copy
import math
from collections import Counter
from dataclasses import replace
from typing import Self

import numpy as np

from .._kernels import add_turned, digitise, white_noise
from .._types import ComplexArray
from .._waveform import Faults, Frame
from .clock import Clock
from .propagation import Propagation
from .track import FILTER_REACH, Track, stretches
from .world import World

_CHUNK = 1 << 16
_CACHED = 1 << 14  # samples whose temporaries stay in the cache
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

    def __init__(self, world: World, epoch: int = 0, placement: int | None = None) -> None:
        """`placement` counts the times that the room has moved on; by default in each epoch."""
        self.world, self.epoch = world, epoch
        self._placement = epoch if placement is None else placement
        faults, rate_hz = world.impairments, world.sample_rate_hz
        stations = range(len(world.antennas))
        elapsed_s = self._placement * (world.hardware.round_gap_s or 1.0)
        self._drift_cycles = faults.fault_drift_deg_per_s / 360 * elapsed_s
        self.tx_gains = [np.ones(count) for count in world.network.antennas]
        self.leakage_gains = [np.ones(count) for count in world.network.antennas]
        errors = world.clock_error + world.clock_drift * elapsed_s
        self._clocks = [Clock(errors[k], world.clock_drift[k] / rate_hz) for k in stations]
        self._tx_origin = rate_hz * world.per_station(faults.start_skew_s, 0, "start", epoch)
        self._loop_delay = world.per_station(faults.loop_delay_samples, 0, "loop", epoch)
        users = range(world.network.users)
        self._transmitters: dict[tuple[int, float, bool], tuple[Faults, ComplexArray]] = {}
        self._is_offset = {(user, side): False for user in users for side in ("tx", "rx")}
        self._switchings: list[list[float]] = [[] for _ in users]  # off, on, off ...
        self._phases: dict[tuple[str, int, int, int], float] = {}
        self._tracks = [Track(world.tilt[world.rows(user)]) for user in users]
        self._tuning = {(k, side): world.carrier_hz for k in stations for side in ("tx", "rx")}
        self._retunes: Counter[tuple[int, str, float]] = Counter()
        self._propagations: dict[float, Propagation] = {}
        self._noise_keys: dict[int, int] = {}
        self._noise_places: dict[tuple[int, str], int] = {}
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

    def transmitter(self, user: int, carrier_hz: float) -> Faults:
        """Truth: a user's faults on a carrier, as far as they lie in the band."""
        return self._faults(user, carrier_hz)[0]

    def _faults(self, user: int, carrier_hz: float) -> tuple[Faults, ComplexArray]:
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
        if self._is_silent(user) or not samples.size:
            return
        transmitter, idle = self._faults(user, self._tuning[user, "tx"])
        for low, high in stretches(samples):
            radiated = digitise(samples[:, low:high], self.world.impairments.converter_bits)
            for at in range(0, high - low, _CACHED):
                piece = radiated[:, at : at + _CACHED]
                np.subtract(transmitter.radiate(piece), idle, out=piece)
            self._tracks[user].write(start + low, radiated)

    def receive(
        self, station: int, start: int, count: int, out: ComplexArray | None = None
    ) -> ComplexArray:
        """(antennas, count) from a station's RX stream, with full scale 1."""
        shape = self.world.antennas[station], count
        received = np.empty(shape, np.complex64) if out is None else out
        longest = _CHUNK
        if self.world.room.doppler_hz:
            coherent = self.world.room.coherence_time_s * self.world.sample_rate_hz
            longest = min(longest, max(64, int(coherent / 20)))
        at = start
        while at < start + count:
            dropped, next_loss = self._dropped(station, at)
            stop = int(min(at + longest, start + count, next_loss))
            self._hear(station, at + dropped, received[:, at - start : stop - start])
            at = stop
        return received

    def as_it_is(self) -> Self:
        """A copy on which what was sent so far can be received later, whatever happens here."""
        kept = copy.copy(self)
        for name in ("_tuning", "_retunes", "_is_offset"):
            setattr(kept, name, copy.copy(getattr(self, name)))
        for name in ("_switchings", "tx_gains", "leakage_gains"):
            setattr(kept, name, [each.copy() for each in getattr(self, name)])
        kept._tracks = [copy.copy(track) for track in self._tracks]
        return kept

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
            self._propagations[carrier_hz] = Propagation(self.world, self._placement, carrier_hz)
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

    def _hear(self, station: int, first: int, out: ComplexArray) -> None:
        world, count = self.world, out.shape[1]
        frame = self._clocks[station].frame(self._rx_origin(station), first + count / 2)
        time = frame.offset + first * frame.tick
        if station not in self._noise_keys:
            self._noise_keys[station] = int(
                world.rng("noise", self.epoch, station).integers(1 << 63)
            )
        heard = white_noise(self._noise_keys[station], first, len(out), count, world.noise[station])
        for user in range(world.network.users):
            for low, high in self._audible(station, user, time, frame.tick, count):
                at = time + low * frame.tick
                self._add_sender(heard[:, low:high], station, user, at, frame.tick)
            if user != station and self.rx_leakage(user).any():
                self._add_receiver(heard, station, user, time, frame.tick)
        rows, gain = world.rows(station), world.rx_gain[station]
        bits = world.impairments.converter_bits
        if station == world.network.users:
            if (
                bits
            ):  # she has no converter, but her capture is stored in integers as the users' are
                digitise(heard, 16, gain, out=out)
            else:
                np.multiply(heard, np.float32(gain), out=out)
            return
        if world.phase_noise is not None:
            heard *= self._phase_noise(station, "rx", time, count)
        digitise(heard, bits, gain, world.rx_image[rows], world.rx_dc[rows], out)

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
        edges = [-math.inf, *self._switchings[user], math.inf]
        lit = [math.ceil(min(max((edge - time) / tick, first), stop)) for edge in edges]
        return [(low, high) for low, high in zip(lit[::2], lit[1::2], strict=False) if low < high]

    def _add_sender(
        self, heard: ComplexArray, station: int, user: int, time: float, tick: float
    ) -> None:
        """Add one user's signal at a station's antennas, in units of noise amplitude."""
        world, track, count = self.world, self._tracks[user], heard.shape[1]
        tx_hz, rate_hz = self._tuning[user, "tx"], world.sample_rate_hz
        position, end = self._tx_position(user, time), time + count * tick
        step = (self._tx_position(user, end) - position) / count
        idle = self._faults(user, tx_hz)[1] * self.leakage_gains[user][:, np.newaxis]
        low, high = track.heard_between(position - world.taps.delays[-1], position + step * count)
        copies = [] if low == high else world.taps.delayed(track, position, step, count)
        beat = self._beat(station, user, "tx", time, tick, count)
        wander = None if world.phase_noise is None else self._phase_noise(user, "tx", time, count)

        def add(link: ComplexArray, weights: ComplexArray | None) -> None:
            link = math.sqrt(world.full_scale_snr) * link * self.tx_gains[user]
            line = link.sum(axis=0) @ idle  # all echoes of a lone oscillator are one line
            matrix = np.concatenate([*link, line], axis=1) if copies else line
            add_turned(heard, matrix, copies, beat, weights)

        propagation = self.propagation(tx_hz)
        paths = propagation.link(station, user, time / rate_hz)
        add(paths, wander)
        if propagation.is_moving:
            ramp = np.arange(count, dtype=np.float32) / count
            change = propagation.link(station, user, end / rate_hz) - paths
            add(change, ramp if wander is None else ramp * wander)

    def _add_receiver(
        self, heard: ComplexArray, station: int, user: int, time: float, tick: float
    ) -> None:
        """Add the oscillator of a user's receiver, which no TX gain or switch affects."""
        world, leaking_hz = self.world, self._tuning[user, "rx"]
        if abs(leaking_hz - self._tuning[station, "rx"]) > world.sample_rate_hz / 2:
            return
        paths = self.propagation(leaking_hz).link(station, user, time / world.sample_rate_hz)
        line = math.sqrt(world.full_scale_snr) * paths.sum(axis=0) @ self.rx_leakage(user)
        beat = self._beat(station, user, "rx", time, tick, heard.shape[1])
        add_turned(heard, line[:, np.newaxis], [], beat)

    def _beat(
        self, station: int, user: int, side: str, time: float, tick: float, count: int
    ) -> tuple[float, float, float]:
        """The cycles of a user's oscillator against a station's receiver, as a quadratic in the
        index of `count` samples. Three of its values give it exactly."""
        own_hz, rx_hz = self._tuning[user, side], self._tuning[station, "rx"]
        first, middle, last = (
            (own_hz - rx_hz) / self.world.sample_rate_hz * at
            + self.oscillator_cycles(user, side, own_hz, at)
            - self.oscillator_cycles(station, "rx", rx_hz, at)
            for at in (time, time + tick * count / 2, time + tick * count)
        )
        bend = 2 * (first - 2 * middle + last)
        return first % 1, (last - first - bend) / count, bend / count**2

    def _phase_noise(self, station: int, side: str, time: float, count: int) -> ComplexArray:
        table = self.world.phase_noise
        assert table is not None
        if (station, side) not in self._noise_places:
            rng = self.world.rng(f"{side} noise", self.epoch, station)
            self._noise_places[station, side] = int(rng.integers(len(table)))
        first = (self._noise_places[station, side] + round(time)) % len(table)
        piece = table[first : first + count]
        return (
            piece if len(piece) == count else np.concatenate([piece, table[: count - len(piece)]])
        )
