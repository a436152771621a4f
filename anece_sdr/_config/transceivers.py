"""What the data sheet of the AD936x says of a Pluto and a B210. docs/benches.md gives sources."""

import math
from dataclasses import dataclass

BEST_NOISE_FIGURE_DB = 3.0  # at full RX gain
RX_LEAKAGE_DBM = -110.0  # the receiver's oscillator, at the RX port
# No curve is published. We take a line from full gain to 20 dB worse at a gain of 20 dB.
_KNEE_GAIN_DB, _KNEE_RISE_DB = 20.0, 20.0
# The TX oscillator is at −50 dBFS without attenuation, and at −32 dBFS with 40 dB of it.
_LEAKAGE, _LEAKAGE_FLOOR = 1e-5, 10**-7.2 - 1e-9
_BEST_ATTENUATION_DB = 15.0  # from here on, the floor raises the leakage


@dataclass(frozen=True)
class Transceiver:
    """`full_scale_dbm` is the power of a full-scale tone at the highest TX gain."""

    name: str
    full_scale_dbm: float
    tx_gains_db: tuple[float, float]
    highest_rx_gain_db: float

    @property
    def best_tx_gain_db(self) -> float:
        return math.ceil(self.tx_gains_db[1] - _BEST_ATTENUATION_DB)

    def output_dbm(self, tx_gain_db: float) -> float:
        return self.full_scale_dbm + tx_gain_db - self.tx_gains_db[1]

    def leakage_dbfs(self, tx_gain_db: float) -> float:
        attenuation = 10 ** ((self.tx_gains_db[1] - tx_gain_db) / 10)
        return 10 * math.log10(_LEAKAGE + _LEAKAGE_FLOOR * attenuation)

    def noise_figure_db(self, rx_gain_db: float) -> float:
        lowered = (self.highest_rx_gain_db - rx_gain_db) / (self.highest_rx_gain_db - _KNEE_GAIN_DB)
        rise_db = _KNEE_RISE_DB * min(max(lowered, 0), 1) + max(_KNEE_GAIN_DB - rx_gain_db, 0)
        return BEST_NOISE_FIGURE_DB + rise_db


PLUTO = Transceiver("Pluto", 7.0, (-89.75, 0.0), 71.0)
B210 = Transceiver("B210", 10.0, (0.0, 89.75), 76.0)
MODELS = {"pluto": PLUTO, "b210": B210}
OF_DRIVER = {"pluto": PLUTO, "usrp": B210}
