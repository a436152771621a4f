"""How long a run takes on radios, and how much it stores."""

from .._config import Hardware
from .._radios import Radios
from .._schedule import Plan, Role, Schedule
from .._waveform import PilotSet


def capture_bytes(radios: Radios, pilots: PilotSet, plan: Plan, bursts: int) -> int:
    """Of all that the stations receive, and of what the users send beside each burst."""
    schedule, is_stored = Schedule.of(pilots, plan), plan.calibration != "none"
    sent = pilots.network.total_antennas * schedule[Role.BURST].samples * is_stored
    received = sum(radios.antennas) * sum(schedule.recorded_samples)
    return bursts * pilots.hops * ((8 if radios.datatype == "cf32_le" else 4) * received + 4 * sent)


def exchanges_seconds(hardware: Hardware, pilots: PilotSet, lengths: list[int]) -> float:
    return sum(lengths) / pilots.sample_rate_hz + len(lengths) * hardware.turnaround_s


def rounds_seconds(hardware: Hardware, pilots: PilotSet, plan: Plan, bursts: int) -> float:
    """With the waits between them, and without the host's analysis."""
    lengths = [
        step.samples for step in Schedule.of(pilots, plan).steps for _ in range(step.repeats)
    ]
    return (
        bursts * exchanges_seconds(hardware, pilots, lengths * pilots.hops)
        + (bursts - 1) * plan.round_gap_s
    )
