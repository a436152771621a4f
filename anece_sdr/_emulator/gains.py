"""The simulator's air, heard through the gain stages of emulated Plutos."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from .._simulator import Air, World
from .._simulator.propagation import Propagation
from .._types import ComplexArray, FloatArray
from .pluto import REFERENCE_RX_GAIN_DB, EmulatedPluto

_AGC_TARGET_DBFS = -15.0
_AGC_WINDOW = 4096


class _Attenuated:
    """Channels that begin with the TX attenuators, which also lower leakage and distortion."""

    def __init__(self, channels: Propagation, amplitudes: Sequence[FloatArray]) -> None:
        self._channels, self._amplitudes = channels, amplitudes

    def link(self, receiver: int, sender: int, time_s: float) -> ComplexArray:
        return self._channels.link(receiver, sender, time_s) * self._amplitudes[sender]

    def __getattr__(self, name: str) -> object:
        return getattr(self._channels, name)


class GainedAir(Air):
    """It changes the RX gains of `world`. Its truth is that of the power-up TX gain."""

    def __init__(self, world: World, epoch: int, radios: Sequence[EmulatedPluto]) -> None:
        super().__init__(world, epoch)
        self._radios = radios
        self._reference_gain = world.rx_gain.copy()
        self._tx_amplitudes: list[FloatArray] = []
        self.follow_oscillators(-math.inf)

    def propagation(self, carrier_hz: float) -> Propagation:
        channels, amplitudes = super().propagation(carrier_hz), self._tx_amplitudes
        return cast(Propagation, _Attenuated(channels, amplitudes)) if amplitudes else channels

    def follow_oscillators(self, time: float) -> None:
        """Take every radio's tuning at once, and its TX oscillator's power from a true time."""
        for each in self._radios:
            for side, lo_hz in each.chip.lo_hz.items():
                self.tune(each.station, lo_hz, (side,))
            if each.station < self.world.network.users:
                self.switch(each.station, not each.chip.powered_down["tx"], time)

    def capture(self, radio: EmulatedPluto, start: int, count: int) -> ComplexArray:
        """`receive`, with every radio's present gains."""
        chip = radio.chip
        if chip.powered_down["rx"]:
            return np.zeros((chip.channels, count), np.complex64)
        for channel, mode in enumerate(chip.gain_modes):
            if mode != "manual":
                heard = self._at_gain(radio, REFERENCE_RX_GAIN_DB, start, min(count, _AGC_WINDOW))
                level_db = 10 * math.log10(np.mean(np.abs(heard[channel]) ** 2) + 1e-12)
                wanted_db = round(REFERENCE_RX_GAIN_DB + _AGC_TARGET_DBFS - level_db)
                chip.rx_gain_db[channel] = float(np.clip(wanted_db, *chip.rx_gain_range_db))
        by_gain = {each: self._at_gain(radio, each, start, count) for each in set(chip.rx_gain_db)}
        return np.array([by_gain[each][channel] for channel, each in enumerate(chip.rx_gain_db)])

    def _at_gain(
        self, radio: EmulatedPluto, gain_db: float, start: int, count: int
    ) -> ComplexArray:
        change = 10 ** ((gain_db - REFERENCE_RX_GAIN_DB) / 20)
        self.world.rx_gain[radio.station] = change * self._reference_gain[radio.station]
        self._tx_amplitudes = [each.tx_amplitudes for each in self._radios]
        heard = self.receive(radio.station, start, count)
        self._tx_amplitudes = []
        return heard
