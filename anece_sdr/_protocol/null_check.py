"""Checking, before each burst, that the transmitters' leakage and image are still nulled.

The radios then stand where the burst will be sent, so the check is made on the lock carrier. A
change there is taken to be as large on the carrier.
"""

import numpy as np

from .._config import Hardware
from .._receiver import LockFailure
from .._schedule import Plan
from .._waveform import PilotSet
from .fault_survey import NULLED, LostSamples, read_null
from .host import Host

_UNREADABLE = 1e3  # as good as no null


def null_drift(host: Host, hardware: Hardware, pilots: PilotSet, plan: Plan) -> float:
    """How many times the planned residue the leakage or the image may now be; at least 1."""
    check = plan.survey.measured and plan.survey.measured.check
    assert check and plan.lock and plan.trim and plan.null_check
    try:
        reading = read_null(host, hardware, pilots, plan.trim, plan.null_check.samples)
    except LostSamples as error:
        raise LockFailure(error.problem) from None
    drift = _UNREADABLE
    if reading is not None:
        moved = np.abs(reading.value - np.array(check.values, float).view(complex))
        excess = np.maximum(moved - check.allowances, 0).max(axis=0)
        planned = [10 ** ((getattr(plan.bench, key) or 0.0) / 20) for key in NULLED]
        drift = min(1 + float(np.max(excess / planned)), _UNREADABLE)
    if drift > (plan.null_check.worst_drift or np.inf):
        raise LockFailure(
            "burst withheld: the null of a transmitter's leakage or image no longer holds. Let the "
            "radios warm up, and start a new run"
        )
    return drift
