"""The settings of a Pluto's AD9363 and FPGA, and what their driver refuses."""

import errno
import math
import os
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from .._radios.pluto import limits

POWER_UP_TX_GAIN_DB = -10.0
XO_RANGE_HZ = (39_992_000, 40_008_000)
BANDWIDTH_RANGES_HZ = {"rx": (200_000, 56_000_000), "tx": (200_000, 40_000_000)}
GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
CALIBRATION_MODES = ("auto", "manual", limits.NO_CALIBRATION)
_NOMINAL_XO_HZ = 40_000_000
_SLOWEST_ADC_HZ = 25_000_000
_HALF_BAND_DECIMATION = 12


def refusal(code: int = errno.EINVAL) -> OSError:
    return OSError(code, os.strerror(code))


def within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise refusal()
    return value


@dataclass
class Tone:
    """One of the two generators that the FPGA has for each of I and Q."""

    frequency: float = 9_279_985
    phase: float = 0  # thousandths of a degree
    scale: float = 0.0


class Chip:
    """Starts as a Pluto does after power-up. "rx" and "tx" name the two sides.

    Attributes:
        calibrations: for each TX calibration, the lowest and highest frequency of its tone.
        lightings: how often the TX oscillator has come to run on each frequency.
    """

    def __init__(self, channels: int, faults: Collection[str]) -> None:
        self.channels = channels
        self._faults = faults
        self.lo_hz = {"rx": 2_400_000_000, "tx": 2_450_000_000}
        self.powered_down = {"rx": False, "tx": False}
        self.bandwidth_hz = {"rx": 18_000_000, "tx": 18_000_000}
        self.fpga_factor = {"rx": 1, "tx": 1}
        self.rate_hz = 30_720_000
        self.fir_enabled = False
        self.fir_taps, self.fir_factor = 0, 1
        self.xo_hz = _NOMINAL_XO_HZ
        self.gain_modes = ["slow_attack"] * channels
        self.tones = [Tone() for _ in range(4 * channels)]
        self.tones_enabled = True
        self.calibration_mode = "auto"
        self.calibrated_hz = self.lo_hz["tx"]
        self.calibrations: list[tuple[float, float]] = []
        self.lightings: Counter[int] = Counter()
        self._reset_gains()

    def _calibrate(self) -> None:
        """The tone leaves at any attenuation, beside the oscillator by up to half the rate."""
        if not self.powered_down["tx"]:
            lo_hz = self.lo_hz["tx"]
            self.calibrations.append((lo_hz - self.rate_hz / 2, lo_hz + self.rate_hz / 2))

    def _filters_changed(self) -> None:
        if self.calibration_mode != limits.NO_CALIBRATION:
            self._calibrate()

    def set_calibration_mode(self, text: str) -> None:
        """The driver ignores a word that it does not know."""
        if text == "tx_quad":
            self._calibrate()
        elif text in CALIBRATION_MODES:
            self.calibration_mode = text

    def _reset_gains(self) -> None:
        self.tx_gain_db = [POWER_UP_TX_GAIN_DB] * self.channels
        self.rx_gain_db = [float(self.rx_gain_range_db[1])] * self.channels

    @property
    def rx_gain_range_db(self) -> tuple[int, int]:
        return limits.rx_gain_range_db(self.lo_hz["rx"])

    @property
    def rate_range_hz(self) -> tuple[int, int]:
        factor = self.fir_factor if self.fir_enabled else 1
        lowest = _SLOWEST_ADC_HZ // (_HALF_BAND_DECIMATION * factor)
        return lowest, limits.HIGHEST_RATE_HZ // self.channels

    @property
    def trim(self) -> float:
        """A radio that takes its crystal to be faster than it is runs slow, by this much."""
        return self.xo_hz / _NOMINAL_XO_HZ - 1

    def stream_rate_hz(self, side: str) -> int:
        return self.rate_hz // self.fpga_factor[side]

    def path_rates(self, side: str) -> str:
        fir_hz = self.rate_hz * (self.fir_factor if self.fir_enabled else 1)
        converter_hz = fir_hz * (_HALF_BAND_DECIMATION if fir_hz < 40e6 else 4)
        pll_hz = converter_hz << max(1, math.ceil(math.log2(715e6 / converter_hz)))
        rates = (pll_hz, converter_hz, 4 * fir_hz, 2 * fir_hz, fir_hz, self.rate_hz)
        stages = "BBPLL ADC R2 R1 RF RXSAMP" if side == "rx" else "BBPLL DAC T2 T1 TF TXSAMP"
        return " ".join(f"{name}:{hz}" for name, hz in zip(stages.split(), rates, strict=True))

    def set_lo(self, side: str, text: str) -> None:
        lo_hz = int(within(int(text), *limits.STOCK_CARRIER_RANGE_HZ))
        if "refused-frequency" in self._faults:
            raise refusal()
        if "ignored-frequency" not in self._faults:
            if side == "tx" and lo_hz != self.lo_hz[side] and not self.powered_down[side]:
                self.lightings[lo_hz] += 1
            self.lo_hz[side] = lo_hz
        is_far = abs(self.lo_hz["tx"] - self.calibrated_hz) > limits.RECALIBRATION_STEP_HZ
        if side == "tx" and is_far and self.calibration_mode == "auto":
            self.calibrated_hz = self.lo_hz["tx"]
            self._calibrate()
        low, high = self.rx_gain_range_db
        self.rx_gain_db = [min(max(gain_db, low), high) for gain_db in self.rx_gain_db]

    def power_down(self, side: str, text: str) -> None:
        was_down, self.powered_down[side] = self.powered_down[side], bool(int(text))
        if side == "tx" and was_down and not self.powered_down[side]:
            self.lightings[self.lo_hz[side]] += 1

    def set_rate(self, text: str) -> None:
        self.rate_hz = int(within(int(text), *self.rate_range_hz))
        self._filters_changed()
        if "gain-reset" in self._faults:
            self._reset_gains()

    def set_fpga_rate(self, side: str, text: str) -> None:
        factors = {self.rate_hz: 1, self.rate_hz // 8: 8}
        if int(text) not in factors:
            raise refusal()
        self.fpga_factor[side] = factors[int(text)]

    def set_bandwidth(self, side: str, text: str) -> None:
        low, high = BANDWIDTH_RANGES_HZ[side]
        before_hz, self.bandwidth_hz[side] = self.bandwidth_hz[side], min(max(int(text), low), high)
        if self.bandwidth_hz[side] != before_hz:
            self._filters_changed()

    def load_fir(self, text: str) -> None:
        header = re.search(r"^RX \d GAIN -?\d+ DEC ([124])\b", text, re.MULTILINE)
        taps = len(re.findall(r"^-?\d+", text, re.MULTILINE))
        if not header or taps % 16 or not 0 < taps <= 128:
            raise refusal()
        self.fir_taps, self.fir_factor = taps, int(header[1])

    def enable_fir(self, text: str) -> None:
        wanted = bool(int(text))
        needs_fir = self.rate_hz < _SLOWEST_ADC_HZ // _HALF_BAND_DECIMATION
        if (wanted and not self.fir_taps) or (needs_fir and not wanted):
            raise refusal()
        self.fir_enabled = wanted

    def set_tx_gain(self, channel: int, text: str) -> None:
        gain_db = within(_decibels(text), limits.LOWEST_TX_GAIN_DB, 0)
        self.tx_gain_db[channel] = int(gain_db / limits.TX_GAIN_STEP_DB) * limits.TX_GAIN_STEP_DB

    def set_rx_gain(self, channel: int, text: str) -> None:
        gain_db = _decibels(text)
        if self.gain_modes[channel] == "manual":
            self.rx_gain_db[channel] = int(within(gain_db, *self.rx_gain_range_db))

    def set_gain_mode(self, channel: int, text: str) -> None:
        if text not in GAIN_MODES:
            raise refusal()
        self.gain_modes[channel] = text

    def set_xo(self, text: str) -> None:
        self.xo_hz = int(within(int(text), *XO_RANGE_HZ))


def _decibels(text: str) -> float:
    return float(text.removesuffix("dB"))
