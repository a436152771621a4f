"""The [link] table of a hardware config, and the link budget that follows from it, in dBm.

TX port ── pad ──┬── antenna ··· distance ··· antenna ── RX port
                 └── isolation ── its own RX port
"""

import math
from dataclasses import dataclass

from .room import LIGHT_M_PER_S
from .tables import setting
from .transceivers import BEST_NOISE_FIGURE_DB, MODELS, RX_LEAKAGE_DBM, Transceiver

_THERMAL_DBM_PER_HZ = -174.0


@dataclass(frozen=True)
class LinkSettings:
    """docs/hardware-config.md defines each."""

    model: str = setting(choices=tuple(MODELS))
    pad_db: float = setting(0.0, 0, 150)
    distance_m: float | None = setting(None, 0.1, 1e4)
    eve_distance_m: float | None = setting(None, 0.1, 1e4)
    antenna_gain_dbi: float = setting(2.0, -30, 30)
    isolation_db: float | None = setting(None, 0, 200)
    rx_isolation_db: float = setting(0.0, 0, 100)

    @property
    def least_eve_distance_m(self) -> float | None:
        """Unless she is kept further off, she is as near as the other user, or taps the cable."""
        return self.eve_distance_m or self.distance_m


@dataclass(frozen=True)
class LinkBudget:
    """Of a full-scale tone in free space, from the loudest transmitter to the noisiest receiver."""

    link: LinkSettings
    model: Transceiver
    tx_gain_db: float
    rx_gain_db: float
    noise_figure_db: float
    carrier_hz: float
    sample_rate_hz: float

    @property
    def tx_port_dbm(self) -> float:
        return self.model.output_dbm(self.tx_gain_db)

    @property
    def antenna_dbm(self) -> float:
        return self.tx_port_dbm - self.link.pad_db

    @property
    def rx_port_dbm(self) -> float:
        return self.antenna_dbm - self._loss_db(self.link.distance_m)

    @property
    def own_rx_port_dbm(self) -> float | None:
        isolation_db = self.link.isolation_db
        return None if isolation_db is None else self.antenna_dbm - isolation_db

    @property
    def eve_port_dbm(self) -> float:
        return self.antenna_dbm - self._loss_db(self.link.least_eve_distance_m)

    @property
    def noise_dbm(self) -> float:
        return self._noise_dbm(self.noise_figure_db)

    @property
    def full_scale_snr_db(self) -> float:
        return self.rx_port_dbm - self.noise_dbm

    @property
    def self_interference_db(self) -> float | None:
        return None if self.own_rx_port_dbm is None else self.own_rx_port_dbm - self.rx_port_dbm

    @property
    def tx_leakage_dbfs(self) -> float:
        return self.model.leakage_dbfs(self.tx_gain_db)

    @property
    def rx_leakage_dbfs(self) -> float:
        """The receiver's oscillator at the antenna. It passes no pad."""
        return RX_LEAKAGE_DBM - self.link.rx_isolation_db - self.antenna_dbm

    def eve_advantage_db(self, full_scale_snr_db: float) -> float:
        """Her SNR over that of users whose link has this one.

        A link that is weaker than in free space costs only the users. One that is stronger may
        mean a louder transmitter, which she hears too.
        """
        hers_db = self.eve_port_dbm - self._noise_dbm(BEST_NOISE_FIGURE_DB)
        return hers_db - min(full_scale_snr_db, self.full_scale_snr_db)

    def _noise_dbm(self, noise_figure_db: float) -> float:
        return _THERMAL_DBM_PER_HZ + 10 * math.log10(self.sample_rate_hz) + noise_figure_db

    def _loss_db(self, distance_m: float | None) -> float:
        """Friis's formula. Without a distance the link is a cable."""
        if distance_m is None:
            return 0.0
        wavelengths = distance_m * self.carrier_hz / LIGHT_M_PER_S
        return max(20 * math.log10(4 * math.pi * wavelengths) - 2 * self.link.antenna_gain_dbi, 0)
