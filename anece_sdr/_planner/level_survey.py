"""Measuring the links' mean strength, which turns a scenario's energy into a level."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv

from .._bound import stated_faults
from .._config import BenchSettings, Hardware
from .._protocol.conductor import Conductor
from .._radios import Radios
from .._receiver import Lock, LockFailure
from .._schedule import Beacons, Plan
from .._types import Progress
from .._waveform import BEACON_AMPLITUDE, NOMINAL_POWER, PilotSet

FADES = 24  # the mean of so many Rayleigh fades is within 2 dB in 97 of 100 surveys
_UNLUCKY = 0.025
_MOST_COMPRESSION = 0.3


@dataclass(frozen=True)
class Level:
    """`fades` is how many it is the mean of; None for one that was typed or is only expected."""

    full_scale_snr_db: float
    fades: int | None = None

    def doubt_db(self, hardware: Hardware) -> float:
        """By how much the links may really be stronger, and so the bursts louder than planned."""
        is_cable = hardware.bench.rf_path == "cabled" and not hardware.round_gap_s
        if self.fades is None or is_cable:
            return 0.0
        return -10 * math.log10(gammaincinv(self.fades, _UNLUCKY) / self.fades)

    def uncompressed(self, bench: BenchSettings) -> "Level":
        """The beacons are far louder than a burst, so a distorting amplifier gives them less."""
        lost = stated_faults(bench, 1.0).cubic[0] * (BEACON_AMPLITUDE**2 - 2 * NOMINAL_POWER)
        lost_db = -20 * math.log10(1 - min(lost, _MOST_COMPRESSION))
        return replace(self, full_scale_snr_db=self.full_scale_snr_db + lost_db)


def fades_needed(hardware: Hardware) -> int:
    return FADES if hardware.round_gap_s else 1


def level_carrier_hz(hardware: Hardware, carrier_hz: float) -> float:
    """Antennas and path loss differ between carriers, so the burst's is used where it may be."""
    return carrier_hz if hardware.may_survey_on_carrier else hardware.lock_carrier_hz(carrier_hz)


def measure_level(
    radios: Radios, pilots: PilotSet, lock: Beacons, heard_db: float, progress: Progress
) -> Level:
    """From one set of beacons in each new channel. `heard_db` is that of the present one.

    A lock that fails is left out. If a fade caused that, the bursts only become a little weaker.
    """
    hardware = radios.hardware
    gains: list[float] = []
    lock = replace(lock, carrier_hz=level_carrier_hz(hardware, pilots.carrier_hz))
    conductor = Conductor(radios, pilots, Plan(hardware.bench, lock))
    for number in range(2 * FADES if hardware.round_gap_s else 0):
        progress("measuring the link, at a new place each time", len(gains), FADES)
        if len(gains) == FADES:
            break
        if number:
            radios.wait(hardware.round_gap_s)
        try:
            gains.append(10 ** (heard_level_db(conductor.survey()[0], pilots) / 10))
        except LockFailure:
            continue
    return Level(10 * math.log10(np.mean(gains)), len(gains)) if gains else Level(heard_db, 1)


def heard_level_db(lock: Lock, pilots: PilotSet) -> float:
    """The mean link's SNR at full scale, brought to unit path gain and noise."""
    network = pilots.network
    snr = lock.sample_snr / BEACON_AMPLITUDE**2 * network.noise[:, None] / network.path_gain
    return 10 * math.log10(snr[~np.eye(network.users, dtype=bool)].mean())
