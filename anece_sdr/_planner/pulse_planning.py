"""Choosing how long and how loud the data symbols and the reference are."""

import math

from .._config.scenario import DataSettings
from .._schedule import Data, Reference
from .._waveform import NOMINAL_POWER, PilotSet
from .._waveform.pulses import pulse_basis

_PULSE_SAMPLES = (256, 1 << 15)
_OVER_THE_BURST = 30  # in energy, 15 dB
_LEAST_ENERGY = 1e4  # so that a recording's rounds can be told apart by their references
# An amplifier's gain falls with its level, and a longer reference drifts. This balances the two.
_LOUDEST_REFERENCE = 3 * NOMINAL_POWER


def plan_data(asked: DataSettings, full_scale_snr: float) -> Data:
    """At the radios' usual level, unless the shortest pulse is then too strong."""
    energy = 10 ** (asked.snr_db / 10) / full_scale_snr
    length = max(math.ceil(energy / NOMINAL_POWER * 4 / 3), _PULSE_SAMPLES[0])
    power = energy / pulse_basis(length).period
    return Data(asked.symbols * length, power, asked.symbols, asked.modulation)


def plan_reference(pilots: PilotSet, data: Data | None, full_scale_snr: float) -> Reference:
    """Its phase is traced back to the burst, so it lasts at least twice as long as the way back."""
    network, (shortest, longest) = pilots.network, _PULSE_SAMPLES
    energy = max(_OVER_THE_BURST * network.energy.max(), _LEAST_ENERGY)
    energy /= full_scale_snr * Reference.passes
    way_back = pilots.burst_samples / 2 + (data.samples if data else 0)
    pulses = Reference.passes * network.total_antennas
    wanted = max(energy / _LOUDEST_REFERENCE * 4 / 3, 2 * way_back / pulses, shortest)
    length = min(math.ceil(wanted), longest)
    power = min(max(energy / pulse_basis(length).period, NOMINAL_POWER), _LOUDEST_REFERENCE)
    return Reference(pulses * length + Reference.marker_samples, float(power), length)
