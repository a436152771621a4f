"""Pilots as samples: the tone burst, the lock beacon, the secret probe, and their placement."""

from .._kernels import rotation
from .beacon import BEACON_AMPLITUDE, BEACON_BANDWIDTH, beacon, beacon_frequency
from .carriers import Carriers
from .pilot_set import DEFAULT_BURST_SAMPLES, EXPORT_PEAK, PilotSet, make_pilot_set
from .placement import Frame, Placement
from .probe import TEST_BANDWIDTH, ProbeShape, amplifier_test_noise
from .tones import (
    COMB_EDGE,
    MAX_BURST_SAMPLES,
    MAX_HOPS,
    MAX_SUBBANDS,
    MIN_BURST_SAMPLES,
    PASSBAND,
    ToneBasis,
)
from .transmitter import DITHER_POWER_STEPS, NOMINAL_POWER, Faults, converter_step
