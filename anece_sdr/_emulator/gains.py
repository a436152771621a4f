"""The simulator's air, heard through the gain stages of emulated Plutos."""

import math
from collections.abc import Sequence

import numpy as np

from .._config.transceivers import BEST_NOISE_FIGURE_DB, PLUTO
from .._simulator import Air, World
from .._types import ComplexArray
from .pluto import EmulatedPluto

_USUAL_GAINS_DB = (-10.0, 20.0)  # TX and RX, for a config that describes no Plutos
_AGC_TARGET_DBFS = -15.0
_AGC_WINDOW = 4096


class GainedAir(Air):
    """At the reference gains the link is as `world` describes it, and its truth is for those.

    They are the config's where it has a [link] table. It changes the RX gains and the noise of
    `world`.
    """

    def __init__(
        self, world: World, epoch: int, placement: int, radios: Sequence[EmulatedPluto]
    ) -> None:
        super().__init__(world, epoch, placement)
        self._radios, hardware = radios, world.hardware
        self._tx_db, self._rx_db = hardware.gains_db(PLUTO) if hardware.link else _USUAL_GAINS_DB
        self._reference_gain, self._reference_noise = world.rx_gain.copy(), world.noise.copy()
        self.follow_oscillators(-math.inf)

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
        self._follow_attenuators()
        for channel, mode in enumerate(chip.gain_modes):
            if mode != "manual":
                heard = self._at_gain(radio, self._rx_db, start, min(count, _AGC_WINDOW))
                level_db = 10 * math.log10(np.mean(np.abs(heard[channel]) ** 2) + 1e-12)
                wanted_db = round(self._rx_db + _AGC_TARGET_DBFS - level_db)
                chip.rx_gain_db[channel] = float(np.clip(wanted_db, *chip.rx_gain_range_db))
        by_gain = {each: self._at_gain(radio, each, start, count) for each in set(chip.rx_gain_db)}
        return np.array([by_gain[each][channel] for channel, each in enumerate(chip.rx_gain_db)])

    def _follow_attenuators(self) -> None:
        """They lower the distortion with the signal, but the leakage only down to its floor."""
        for user, radio in enumerate(self._radios[: self.world.network.users]):
            gains_db = radio.chip.tx_gain_db
            rises_db = [
                PLUTO.leakage_dbfs(each) - PLUTO.leakage_dbfs(self._tx_db) for each in gains_db
            ]
            self.tx_gains[user] = 10 ** ((np.array(gains_db) - self._tx_db) / 20)
            self.leakage_gains[user] = 10 ** (np.array(rises_db) / 20)

    def _at_gain(
        self, radio: EmulatedPluto, gain_db: float, start: int, count: int
    ) -> ComplexArray:
        world, station = self.world, radio.station
        usual_db = world.hardware.noise_figure_db
        figure_db = usual_db + PLUTO.noise_figure_db(gain_db) - PLUTO.noise_figure_db(self._rx_db)
        # The world's Eve has the best noise figure, and its users have the usual one.
        best_db = min(usual_db, BEST_NOISE_FIGURE_DB)
        rise_db = max(figure_db, best_db) - (usual_db if station < world.network.users else best_db)
        world.noise[station] = 10 ** (rise_db / 10) * self._reference_noise[station]
        world.rx_gain[station] = (
            10 ** ((gain_db - self._rx_db) / 20) * self._reference_gain[station]
        )
        return self.receive(station, start, count)
