"""How a recording was understood, as `inspect` and `analyze` both print it."""

from typing import Any

from .._recordings import Recording
from .output import table

_MOST_ROWS = 10


def describe_reading(recording: Recording) -> str:
    stream, rate_hz = recording.streams[0], recording.stated_rate_hz
    text = f"{stream.dataset.form}: {recording.samples:,} samples of {stream.datatype.name}"
    if recording.channels > 1:
        text += f" on {recording.channels} channels"
    if rate_hz:
        text += f" at {rate_hz:,.10g} Hz ({recording.samples / rate_hz:.4g} s)"
    else:
        text += ", sample rate not stated"
    if (centre_hz := recording.segments[0].centre_hz) is not None:
        text += f", tuned to {centre_hz / 1e6:.12g} MHz"
    return text


def list_gaps(recording: Recording) -> list[dict[str, Any]]:
    return [
        {"sample": part.start, "lost_samples": part.lost_samples, "centre_hz": part.centre_hz}
        for part in recording.stretches[1:]
    ]


def describe_gaps(gaps: list[dict[str, Any]]) -> str:
    if not gaps:
        return "No gaps or retunings are marked."
    rows = [
        [gap["sample"], gap["lost_samples"], gap["centre_hz"] and f"{gap['centre_hz']:,.0f}"]
        for gap in gaps
    ]
    header = ["gap at sample", "samples lost", "then tuned to Hz"]
    return table(header, rows, _MOST_ROWS, "; --json lists all.")
