"""`anece inspect`: what a recording holds, before anything is estimated from it."""

import argparse
import math
from pathlib import Path
from typing import Any

from .._display import as_records
from .._errors import InputError, warn
from .._files import mentions, refuse_foreign, refuse_inputs
from .._offline.analysis import faults_with_pilots
from .._offline.faults import recording_faults
from .._offline.inspection import Inspection, inspect_recording
from .._offline.spectrogram import CREATOR, check_picture_path, save_spectrogram, spectrogram_text
from .._recordings import Recording, open_recording
from .._recordings.pilot_files import load_pilots
from .output import Outcome, table
from .recording_options import add_recordings, for_reading
from .recording_summary import describe_gaps, describe_reading, list_gaps

_MARK = CREATOR.encode()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--spectrogram", type=Path, metavar="FILE", help="also save it as .png, .svg or .pdf")
    add(
        "--pilots",
        type=Path,
        metavar="DIR",
        help="with --user, also look for faults that only the bursts show, such as a mirrored "
        "spectrum",
    )
    add("--user", metavar="NAME", help="who received")
    add_recordings(parser, "{formats}; several are one per antenna")


def run(args: argparse.Namespace) -> Outcome:
    if args.spectrogram:
        check_picture_path(args.spectrogram)
        refuse_inputs([args.spectrogram], args.recordings)
        refuse_foreign(args.spectrogram, "a spectrogram", lambda file: mentions(file, _MARK))
    if (args.pilots is None) != (args.user is None):
        raise InputError("--pilots and --user go together. Give both, or neither.")
    pilots = args.pilots and load_pilots(args.pilots)
    recording = open_recording(args.recordings, verify_later=True, **for_reading(args))
    with recording.verifying(args.progress):
        found = inspect_recording(recording, args.progress)
        faults = recording_faults(recording, progress=args.progress)
        if pilots:
            sharper = faults_with_pilots(recording, pilots, args.user, args.progress)
            faults = list({fault.kind: fault for fault in [*faults, *sharper]}.values())
    for fault in faults:
        warn(f"{recording.name}: {fault.message}")
    data = _summary(recording, found) | {"faults": [fault.kind for fault in faults]}
    parts = [f"{recording.name}\n{describe_reading(recording)}", _levels(found)]
    parts += [describe_gaps(list_gaps(recording)), spectrogram_text(found.spectrogram, recording)]
    if args.spectrogram:
        save_spectrogram(found.spectrogram, recording, args.spectrogram)
        parts.append(f"Wrote {args.spectrogram}")
    return Outcome(data, "\n\n".join(parts))


def _summary(recording: Recording, found: Inspection) -> dict[str, Any]:
    rate_hz = recording.stated_rate_hz
    by_channel = {name: each for name, each in vars(found).items() if name != "spectrogram"}
    by_channel["dc"] = [[each.real, each.imag] for each in found.dc]
    return {
        "format": recording.streams[0].dataset.form,
        "sample_rate_hz": rate_hz,
        "channels": recording.channels,
        "samples": recording.samples,
        "duration_s": rate_hz and recording.samples / rate_hz,
        "datatype": recording.streams[0].datatype.name,
        "centre_hz": recording.segments[0].centre_hz,
        "mean_power": found.mean_power.mean(),
        "per_channel": as_records(**by_channel),
        "gaps": list_gaps(recording),
    }


def _dbfs(power: float) -> float | None:
    return round(10 * math.log10(power), 1) + 0.0 if power > 0 else None


def _levels(found: Inspection) -> str:
    powers = found.mean_power, found.peak**2, abs(found.dc) ** 2
    levels = (map(_dbfs, each.tolist()) for each in powers)
    counts = found.clipped_samples, found.non_finite_samples, found.zero_samples
    header = "channel", "level dBFS", "peak dBFS", "DC dBFS", "clipped", "NaN or inf", "zero-filled"
    return table(header, list(zip(range(len(found.dc)), *levels, *counts, strict=True)))
