"""What is wrong with a recording: in its bytes, its antennas, its timing or its bursts."""

from ..._recordings import Recording
from ..._types import Progress, no_progress
from .antennas import antenna_faults
from .datatype import datatype_faults
from .fault import Fault
from .repeats import repeat_faults
from .timeline import timeline_faults

__all__ = ["Fault", "recording_faults"]


def recording_faults(
    recording: Recording, spans: list[range] | None = None, progress: Progress = no_progress
) -> list[Fault]:
    """The faults that show without the pilots.

    Args:
        spans: where the bursts are. Given those, the work hardly grows with the recording.
    """
    faults = timeline_faults(recording)
    if misread := datatype_faults(recording, spans or []):
        return misread + faults  # whatever else the samples show follows from that
    if not recording.is_complex or recording.metadata.get("anece:role") not in (None, "received"):
        return faults  # what was sent has no noise, and may well repeat
    return faults + antenna_faults(recording, spans) + repeat_faults(recording, spans, progress)
