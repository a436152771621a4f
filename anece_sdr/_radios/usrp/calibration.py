"""Keeping the calibration tone of a B2xx or E3xx away from the carrier.

UHD offers no switch for it (ad9361_device.cpp). The transceiver sends it where it stands as the
device opens, and at each tuning more than 100 MHz from where a tuning last set it off.
"""

import math
import re

from ..._config import Hardware
from ..._errors import InputError
from ..bench import calibration_carrier_hz

_OPENING_HZ = (850e6, 100e6)  # where the transceiver starts, and where UHD then tunes it
_WINDOW_HZ = 100e6 - 1e3  # less what the synthesiser may round by
_TONE_OFFSET_HZ = 8e6  # from the oscillator: an eighth of the fastest master clock
_OTHER_TRANSCEIVERS = re.compile(r"X\d|N2[01]|N3|USRP[12]|B100", re.IGNORECASE)


def calibrates_itself(model: str) -> bool:
    """A model that is not known is taken to."""
    return not _OTHER_TRANSCEIVERS.match(model)


def first_tuning_hz(hardware: Hardware, carrier_hz: float, oscillator_hz: float) -> float:
    """Where to tune first, so that no tuning to the carrier sets off the tone.

    Args:
        oscillator_hz: where the oscillator is for the carrier.
    """
    first_hz = calibration_carrier_hz(hardware, carrier_hz, _TONE_OFFSET_HZ)
    if oscillator_hz != carrier_hz:
        # It lies on the far side, so the calibration may have to follow.
        nearer_hz = oscillator_hz + math.copysign(_WINDOW_HZ - 1e3, first_hz - carrier_hz)
        least_hz = hardware.bench.coherence_bandwidth_hz + 1.01 * _TONE_OFFSET_HZ
        if abs(first_hz - oscillator_hz) > _WINDOW_HZ > abs(oscillator_hz - carrier_hz) + least_hz:
            first_hz = nearer_hz
    resting_hz = _OPENING_HZ[-1]
    hop_hz = abs(first_hz - resting_hz)
    # At the window's edge, rounding decides whether the first tuning calibrates.
    calibrated_hz = [first_hz] * (hop_hz > _WINDOW_HZ) + [resting_hz] * (hop_hz < _WINDOW_HZ + 2e3)
    for each_hz in calibrated_hz:
        if abs(oscillator_hz - each_hz) > _WINDOW_HZ:
            is_far = abs(oscillator_hz - first_hz) > _WINDOW_HZ
            remedy = "closer to the carrier" if is_far else "above the carrier"
            raise InputError(
                f"{hardware.source}: [bench]: this USRP calibrates at {each_hz / 1e6:g} MHz, 100 "
                "MHz or more from the carrier. It would do so again on the carrier, with a tone "
                f"that gives Eve her channel. Set lock_carrier_hz {remedy}."
            )
    return first_hz


def quiet_time_s(hardware: Hardware, carrier_hz: float) -> float:
    """How long a burst must be from any opening of a device, before it and after."""
    bench = hardware.bench
    for opening_hz in _OPENING_HZ:
        if abs(carrier_hz - opening_hz) <= bench.coherence_bandwidth_hz + _TONE_OFFSET_HZ:
            if bench.coherence_time_s is None:
                raise InputError(
                    f"{hardware.source}: this USRP sends a calibration tone near "
                    f"{opening_hz / 1e6:g} MHz as it opens, within the coherence bandwidth of the "
                    "carrier, which gives Eve her channel. Move the carrier, or state "
                    "coherence_time_s under [bench] if the channel changes."
                )
            return bench.coherence_time_s
    return 0.0
