"""Where in the radios' bands a burst goes, once the lock has shown where their oscillators lie."""

import numpy as np

from .._schedule import DC_CLEARANCE
from .._waveform import COMB_EDGE, ToneBasis

_NARROWING = 0.8
_TRIES = 40


def clear_of_dc(basis: ToneBasis, oscillators: list[float]) -> float:
    """A shift that keeps the tones off every radio's DC, and as central to all radios as it can.

    A comb that is too dense or too wide for the usual clearance gets what its gaps allow.
    """
    middle = (min(oscillators) + max(oscillators)) / 2
    # The shifts at which a sub-band's centre would lie on an oscillator.
    onto = np.subtract.outer(oscillators, basis.centre_frequency + basis.subband_offsets).ravel()
    lowest, highest = (
        np.add([max(oscillators), min(oscillators)], [-COMB_EDGE, COMB_EDGE]) - basis.edges
    )
    for attempt in range(_TRIES):
        reach = np.ptp(basis.frequencies) / 2 + DC_CLEARANCE * _NARROWING**attempt
        shifts = np.append(middle, np.add.outer(onto, [1.001 * reach, -1.001 * reach]))
        shifts = shifts[np.argsort(np.abs(shifts - middle), kind="stable")][
            : 8 * len(oscillators) + 1
        ]
        is_clear = np.abs(np.subtract.outer(shifts, onto)).min(axis=1) >= reach
        if basis.subbands > 1:
            is_clear &= (lowest <= shifts) & (shifts <= highest)
            is_clear &= np.abs(shifts - middle) <= basis.stride / basis.period
        if is_clear.any():
            return float(shifts[is_clear][0])
    return middle
