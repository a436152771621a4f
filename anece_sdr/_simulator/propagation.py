"""The channels between stations on one carrier, in one round.

Each pair of antennas has paths with gains, delays and Doppler shifts of their own, which all
carriers share. So one process gives each link over time and frequency, with the room's covariance.
"""

import math

import numpy as np

from .._types import ComplexArray, FloatArray
from .world import World, complex_normal

_PATHS = 32
_MOVING_PATHS = 128  # fewer sinusoids would repeat themselves within a run
_OWN_ECHOES = 0.1  # their amplitude, over that of a radio's direct coupling
_GOLDEN = (math.sqrt(5) - 1) / 2


class Propagation:
    """Reciprocal Kronecker channels between users, and independent ones to Eve."""

    def __init__(self, world: World, epoch: int, carrier_hz: float) -> None:
        self._world, self._epoch, room = world, epoch, world.room
        self._offset_hz = carrier_hz - world.carrier_hz
        self._elapsed_s = epoch * world.hardware.round_gap_s
        band = int(room.band(self._offset_hz))
        # The pairs of antennas that nobody moves keep the paths of the first placement.
        is_still = np.repeat([*map(room.is_still, world.network.names), True], world.antennas)
        stays = np.outer(is_still, is_still[: world.network.total_antennas])
        paths = _draw_paths(world, epoch if room.motion == "placed" else 0, band)
        if room.motion == "placed" and stays.any():
            first = _draw_paths(world, 0, band)
            paths = [np.where(stays, *pair) for pair in zip(first, paths, strict=True)]
        self._gains, self._delays_s, self._doppler_hz = paths[0], paths[1], paths[2] * ~stays
        self._steady: dict[tuple[int, int], ComplexArray] = {}

    @property
    def is_moving(self) -> bool:
        return bool(self._world.room.doppler_hz)

    def link(self, receiver: int, sender: int, time_s: float) -> ComplexArray:
        """(taps, receiver's antennas, sender's antennas), at the delays of `World.taps`."""
        if sender < receiver < self._world.network.users:
            return self.link(sender, receiver, time_s).swapaxes(1, 2)
        if self.is_moving:
            return self._fitted(receiver, sender, time_s)
        if (receiver, sender) not in self._steady:
            self._steady[receiver, sender] = self._fitted(receiver, sender, 0.0)
        return self._steady[receiver, sender]

    def _fitted(self, receiver: int, sender: int, time_s: float) -> ComplexArray:
        world, network = self._world, self._world.network
        offsets_hz = self._offset_hz + world.taps.offsets_hz
        if receiver == sender:
            direct = world.self_interference[sender]
            size = _OWN_ECHOES * np.abs(direct) * bool(world.room.delay_spread_s)
            echoes = self._echoes(sender, sender, time_s, offsets_hz)
            return np.tensordot(world.taps.fit, direct + size * echoes, 1)
        response = self._replayed(receiver, sender, time_s, offsets_hz)
        if receiver == network.users:
            lag = np.exp(-2j * np.pi * offsets_hz * world.eve_lag_s[sender])
            response = response * lag[:, None, None] * math.sqrt(world.eve_gain[sender])
        else:
            response = response * math.sqrt(network.path_gain[receiver, sender])
        if abs(self._offset_hz) > world.room.coherence_bandwidth_hz:
            response *= 10 ** (world.impairments.lock_gain_db / 20)
        return np.tensordot(world.taps.fit, response, 1)

    def _echoes(
        self, receiver: int, sender: int, time_s: float, offsets_hz: FloatArray
    ) -> ComplexArray:
        """(frequencies, receiver's antennas, sender's antennas), white and of unit power."""
        block = np.s_[:, self._world.rows(receiver), self._world.rows(sender)]
        gains = self._gains[block]
        if self.is_moving:
            cycles = self._doppler_hz[block] * (self._elapsed_s + time_s)
            gains = gains * np.exp(2j * np.pi * cycles)
        if not self._world.room.delay_spread_s:
            return np.repeat(gains.sum(axis=0, keepdims=True), len(offsets_hz), axis=0)
        turn = -2j * np.pi * self._delays_s[block]
        return np.array([np.sum(gains * np.exp(turn * each), axis=0) for each in offsets_hz])

    def _drawn(
        self, receiver: int, sender: int, time_s: float, offsets_hz: FloatArray
    ) -> ComplexArray:
        """The same with the line of sight, and with the antennas' correlation."""
        world, root = self._world, self._world.network.root
        rows, columns = world.rows(receiver), world.rows(sender)
        response = self._echoes(receiver, sender, time_s, offsets_hz)
        if share := world.room.steady_share:
            cycles = world.rng("line of sight", receiver, sender).random(response.shape[1:])
            response *= math.sqrt(1 - share)
            response += math.sqrt(share) * np.exp(2j * np.pi * cycles)
        response = response @ root[columns, columns].T
        return response if receiver == world.network.users else root[rows, rows] @ response

    def _replayed(
        self, receiver: int, sender: int, time_s: float, offsets_hz: FloatArray
    ) -> ComplexArray:
        """What was measured, where it was. Elsewhere the room's, given that on the carrier."""
        world, pair = self._world, (min(receiver, sender), max(receiver, sender))
        drawn = self._drawn(receiver, sender, time_s, offsets_hz)
        if world.channels is None or pair not in world.channels.links:
            return drawn
        measured = world.channels.links[pair][_replay_index(world, pair, self._epoch)]
        measured = measured if receiver < sender else measured.swapaxes(0, 1)
        if measured.ndim == 3:
            from scipy.interpolate import interp1d  # slow to load

            tones_hz = world.channels.offsets_hz
            kind = "cubic" if world.hardware.comb_hz and len(tones_hz) > 3 else "linear"
            response = interp1d(tones_hz, np.moveaxis(measured, 2, 0), kind, axis=0)
            if world.channels.covers(offsets_hz):
                return response(offsets_hz)
            measured = response(0.0)
        share, carrier = world.room.steady_share, np.zeros(1)
        likeness = share + (1 - share) * world.room.over_frequency(offsets_hz, carrier)
        surprise = measured - self._drawn(receiver, sender, time_s, carrier)
        return drawn + likeness[:, None, None] * surprise


def _draw_paths(world: World, placement: int, band: int) -> list[np.ndarray]:
    """Gains, delays and Doppler shifts, each (paths, all stations' antennas, users' antennas)."""
    room = world.room
    count = _MOVING_PATHS if room.doppler_hz else _PATHS if room.delay_spread_s else 1
    powers = np.full(count, 1 / count)
    if (line := room.taps()) is not None:
        copies = math.ceil(count / len(line[0])) if room.doppler_hz else 1
        tapped_s, powers = np.repeat(line[0], copies), np.repeat(line[1] / copies, copies)
    # Eve's rows come last in each stream, so that her antennas change no other channel.
    shape = (sum(world.antennas), world.network.total_antennas, len(powers))
    gains = complex_normal(world.rng("channel", placement, band), *shape) * np.sqrt(powers)
    delays_s, doppler_hz = np.zeros((2, *shape))
    if line is not None:
        delays_s += tapped_s
    elif room.delay_spread_s:
        delays_s = world.rng("delays", placement).exponential(room.delay_spread_s, shape)
    if room.doppler_hz:
        doppler_hz = room.doppler_hz * np.cos(world.rng("angles", band).uniform(0, np.pi, shape))
    return [np.moveaxis(each, 2, 0) for each in (gains, delays_s, doppler_hz)]


def _replay_index(world: World, pair: tuple[int, int], epoch: int) -> int:
    """A moving room replays in the file's order. Where the radios are placed anew, a stride visits
    every measurement once, and spreads even a short run over the file."""
    assert world.channels is not None
    room, count = world.room, len(world.channels.links[pair])
    if world.channels.is_in_order:
        return (epoch - world.survey_rounds) % count
    stride = round(_GOLDEN * count) if room.motion == "placed" else 1
    while math.gcd(stride, count) != 1:
        stride += 1
    if all(room.is_still(name) for k, name in enumerate(world.network.names) if k in pair):
        stride = 0
    return (int(world.rng("replay").integers(count)) + epoch * stride) % count
