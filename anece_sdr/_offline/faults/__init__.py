"""What is wrong with a recording: in its bytes, its antennas, its timing or its bursts."""

from collections.abc import Mapping

from ..._recordings import Recording
from ..._types import Progress, no_progress
from ..landmarks import Landmarks
from .antennas import antenna_faults
from .datatype import datatype_faults
from .fault import RecordingFault
from .repeats import repeat_faults
from .timeline import timeline_faults


def recording_faults(
    recording: Recording,
    bursts: Mapping[range, list[Landmarks]] | None = None,
    progress: Progress = no_progress,
) -> list[RecordingFault]:
    """The faults that show without the pilots.

    Args:
        bursts: where each lies, and its landmarks. Given those, the work does not grow with the
            recording.
    """
    spans, marks = (None, None) if bursts is None else (list(bursts), list(bursts.values()))
    faults = timeline_faults(recording)
    if misread := datatype_faults(recording, spans or []):
        return misread + faults  # whatever else the samples show follows from that
    if not recording.is_complex or recording.metadata.get("anece:role") not in (None, "received"):
        return faults  # what was sent has no noise, and may well repeat
    return faults + antenna_faults(recording, spans) + repeat_faults(recording, marks, progress)
