"""How long a run takes on radios, and how much it stores."""

from .._config import Hardware
from .._radios import Radios
from .._rounds import Plan
from .._waveform import PilotSet
from .planning import exchanges_samples


def capture_bytes(radios: Radios, pilots: PilotSet, plan: Plan, bursts: int) -> int:
    """Of all that the stations receive, and of what the users send beside each burst."""
    lengths = exchanges_samples(pilots, plan)
    sent = pilots.network.total_antennas * lengths[len(lengths) // 2] * (plan.calibration != "none")
    received = sum(radios.antennas) * sum(lengths)
    return bursts * ((8 if radios.datatype == "cf32_le" else 4) * received + 4 * sent)


def exchanges_seconds(hardware: Hardware, pilots: PilotSet, lengths: list[int]) -> float:
    return sum(lengths) / pilots.sample_rate_hz + len(lengths) * hardware.turnaround_s


def rounds_seconds(hardware: Hardware, pilots: PilotSet, plan: Plan, bursts: int) -> float:
    """With the waits between them, and without the host's analysis."""
    lengths = exchanges_samples(pilots, plan)
    lengths += lengths[:1] * plan.follows_drift
    if plan.lock is not None and plan.null_check_samples:
        lengths += [plan.null_check_samples + 2 * plan.lock.guard_samples] * pilots.network.users
    return bursts * exchanges_seconds(hardware, pilots, lengths) + (bursts - 1) * plan.round_gap_s
