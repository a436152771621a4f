"""Putting the oscillators far from the signal, so that their leakage tells Eve little.

The FPGA makes up the difference, as far as the master clock and the analogue filter reach.
"""

import math

from ..._config import Hardware
from .wiring import Wiring

_PASSBAND = 0.45  # of the master clock, on either side; the transceiver's FIR ends at 0.5
_FASTEST_CLOCK_HZ = 61.44e6  # of a B2xx, shared by its channels
_MOST_INTERPOLATION = 512
WIDEST_TRANSCEIVER_FILTER_HZ = 40e6  # of an AD936x, whatever UHD reads back


def oscillator_hz(
    hardware: Hardware, operating_hz: float, tuned_hz: float, offset_hz: float
) -> float:
    """Where the oscillator goes for a signal on the operating carrier or on the lock carrier.

    It points away from the other of the two. A beacon's leakage near the operating carrier would
    give Eve her channel. So would the probe's image near the lock carrier, where the beacons have
    given her the channels with which to read it.
    """
    is_operating = abs(tuned_hz - operating_hz) <= hardware.comb_reach_hz
    other_hz = hardware.lock_carrier_hz(operating_hz) if is_operating else operating_hz
    return tuned_hz + math.copysign(offset_hz, tuned_hz - other_hz)


def reach_hz(clock_hz: float, filter_hz: float, rate_hz: float) -> float:
    """The largest offset at which the whole band passes."""
    return max(min(_PASSBAND * clock_hz, filter_hz / 2) - rate_hz / 2, 0.0)


def _b2xx_clocks_hz(wiring: Wiring, rate_hz: float) -> list[float]:
    """The fastest with both half-band filters, and with one."""
    fastest_hz = _FASTEST_CLOCK_HZ / len(wiring.channels("rx"))
    return [
        rate_hz * min(fastest_hz // (step * rate_hz) * step, _MOST_INTERPOLATION * step // 4)
        for step in (4, 2)
    ]


def b2xx_clock_hz(wiring: Wiring, rate_hz: float, offset_hz: float) -> float | None:
    """The master clock for this offset; None if there is none.

    UHD would choose a power of two times the rate, which with two channels is often too slow.
    """
    for clock_hz in _b2xx_clocks_hz(wiring, rate_hz):
        if reach_hz(clock_hz, WIDEST_TRANSCEIVER_FILTER_HZ, rate_hz) >= offset_hz:
            return clock_hz
    return None


def expected_reach_hz(wiring: Wiring, rate_hz: float, is_ad936x: bool) -> float:
    """The most that a device may reach, as far as that is known before it is opened."""
    clock_hz = max(_b2xx_clocks_hz(wiring, rate_hz)) if wiring.has_free_clock else math.inf
    return reach_hz(clock_hz, WIDEST_TRANSCEIVER_FILTER_HZ if is_ad936x else math.inf, rate_hz)
