"""Keeping the calibration tone of a B2xx or E3xx away from the carrier.

UHD offers no switch for it (ad9361_device.cpp). The transceiver sends it where it stands as the
device opens, and at each tuning more than 100 MHz from where a tuning last set it off. The
receiver's calibration follows the same rule, and tunes the TX oscillator up to 14 MHz higher.
"""

import re
from dataclasses import dataclass

from ..._config import Hardware
from ..._errors import InputError
from ..bench import calibration_carrier_hz

_OPENING_HZ = (850e6, 100e6)  # where the transceiver starts, and where UHD then tunes it
_WINDOW_HZ = 100e6 - 1e3  # less what the synthesiser may round by
_TONE_OFFSET_HZ = 8e6  # from the oscillator: an eighth of the fastest master clock
_RX_CALIBRATION_OFFSET_HZ = 14e6  # half of the widest RX filter
_OTHER_TRANSCEIVERS = re.compile(r"X\d|N2[01]|N3|USRP[12]|B100", re.IGNORECASE)


def calibrates_itself(model: str) -> bool:
    """A model that is not known is taken to."""
    return not _OTHER_TRANSCEIVERS.match(model)


@dataclass(frozen=True)
class CalibrationPlan:
    """
    Attributes:
        tuning_hz: where to tune first, so that no tuning to the carrier sets off the tone.
        nearest_hz: how near to the carrier a tone then comes.
        recurs: whether the lock carrier sets it off too. Each return to the carrier must then go
            by way of `tuning_hz`.
    """

    tuning_hz: float
    nearest_hz: float
    recurs: bool


def plan_calibration(
    hardware: Hardware, carrier_hz: float, oscillator_hz: float, lock_oscillator_hz: float
) -> CalibrationPlan:
    """The last two are where the oscillators lie for the carrier, and for the lock carrier."""
    is_below = lock_oscillator_hz < carrier_hz
    below_hz, above_hz = _TONE_OFFSET_HZ, _RX_CALIBRATION_OFFSET_HZ + _TONE_OFFSET_HZ
    free_hz = _WINDOW_HZ - hardware.comb_reach_hz  # for every hop to stay in the window
    window_hz = oscillator_hz - free_hz + 1e3, oscillator_hz + free_hz - 1e3
    first_hz = calibration_carrier_hz(hardware, carrier_hz, (below_hz, above_hz), window_hz)
    resting_hz = _OPENING_HZ[-1]
    hop_hz = abs(first_hz - resting_hz)
    # At the window's edge, rounding decides whether the first tuning calibrates.
    calibrated_hz = [first_hz] * (hop_hz > _WINDOW_HZ) + [resting_hz] * (hop_hz < _WINDOW_HZ + 2e3)
    recurs = any(abs(lock_oscillator_hz - each_hz) > _WINDOW_HZ for each_hz in calibrated_hz)
    if recurs and abs(lock_oscillator_hz - first_hz) < _WINDOW_HZ:
        calibrated_hz.append(lock_oscillator_hz)
    for each_hz in calibrated_hz:
        if abs(oscillator_hz - each_hz) > free_hz:
            remedy = "above the carrier" if each_hz == resting_hz else "closer to the carrier"
            remedy += ", or narrow the comb" * bool(hardware.comb_hz)
            raise InputError(
                f"{hardware.source}: [bench]: this USRP calibrates at {each_hz / 1e6:g} MHz, 100 "
                "MHz or more from a carrier. It would do so again on that carrier, with a tone "
                f"that gives Eve her channel. Set lock_carrier_hz {remedy}."
            )
    return CalibrationPlan(first_hz, first_hz + (above_hz if is_below else -below_hz), recurs)


def quiet_time_s(hardware: Hardware, carrier_hz: float) -> float:
    """How long a burst must be from any opening of a device, before it and after."""
    for opening_hz in _OPENING_HZ:
        if abs(carrier_hz - opening_hz) <= hardware.decorrelation_hz + _TONE_OFFSET_HZ:
            if not hardware.round_gap_s or hardware.assumed_room.still_users:
                raise InputError(
                    f"{hardware.source}: this USRP sends a calibration tone near "
                    f"{opening_hz / 1e6:g} MHz as it opens, so near the carrier that it gives Eve "
                    "her channel. Move the carrier, or state coherence_time_s under [bench] if "
                    "every user's channel changes."
                )
            return hardware.round_gap_s
    return 0.0
