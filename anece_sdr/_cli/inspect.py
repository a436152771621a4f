"""`anece inspect`: what a recording holds, before anything is estimated from it."""

import argparse
import math
from pathlib import Path
from typing import Any

from .._errors import InputError, warn
from .._files import mentions, refuse_foreign, refuse_inputs
from .._offline.analysis import faults_with_pilots
from .._offline.faults import recording_faults
from .._offline.inspection import Inspection, inspect_recording
from .._offline.spectrogram import CREATOR, check_picture_path, save_spectrogram, spectrogram_text
from .._recordings import Recording, open_recording
from .._recordings.pilot_files import load_pilots
from .output import Outcome, progress_bar, table
from .recording_options import FORMATS, add_recording_options, recording_options
from .recording_summary import describe_gaps, describe_reading, list_gaps

_MARK = CREATOR.encode()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        type=Path,
        metavar="RECORDING",
        help=f"{FORMATS}; several are one per antenna",
    )
    parser.add_argument(
        "--spectrogram", type=Path, metavar="FILE", help="also save it as .png, .svg or .pdf"
    )
    parser.add_argument(
        "--pilots",
        type=Path,
        metavar="DIR",
        help="with --user, also look for faults that only the bursts show, such as a mirrored "
        "spectrum",
    )
    parser.add_argument("--user", metavar="NAME", help="who received")
    add_recording_options(parser)


def run(args: argparse.Namespace) -> Outcome:
    if args.spectrogram:
        check_picture_path(args.spectrogram)
        refuse_inputs([args.spectrogram], args.recordings)
        refuse_foreign(args.spectrogram, "a spectrogram", lambda file: mentions(file, _MARK))
    if (args.pilots is None) != (args.user is None):
        raise InputError("--pilots and --user go together. Give both, or neither.")
    pilots = args.pilots and load_pilots(args.pilots)
    recording = open_recording(args.recordings, verify_later=True, **recording_options(args))
    with progress_bar() as progress, recording.verifying(progress):
        found = inspect_recording(recording, progress)
        faults = recording_faults(recording, progress=progress)
        if pilots:
            sharper = faults_with_pilots(recording, pilots, args.user, progress)
            faults = list({fault.kind: fault for fault in [*faults, *sharper]}.values())
    for fault in faults:
        warn(f"{recording.name}: {fault.message}")
    data = _summary(recording, found) | {"faults": [fault.kind for fault in faults]}
    parts = [_describe(recording, data), spectrogram_text(found.spectrogram, recording)]
    if args.spectrogram:
        save_spectrogram(found.spectrogram, recording, args.spectrogram)
        parts.append(f"Wrote {args.spectrogram}")
    return Outcome(data, "\n\n".join(parts))


def _summary(recording: Recording, found: Inspection) -> dict[str, Any]:
    rate_hz = recording.stated_rate_hz
    return {
        "format": recording.streams[0].dataset.form,
        "sample_rate_hz": rate_hz,
        "channels": recording.channels,
        "samples": recording.samples,
        "duration_s": rate_hz and recording.samples / rate_hz,
        "datatype": recording.streams[0].datatype.name,
        "centre_hz": recording.segments[0].centre_hz,
        "mean_power": found.mean_power.mean(),
        "per_channel": [
            {
                "mean_power": found.mean_power[channel],
                "peak": found.peak[channel],
                "dc": [found.dc[channel].real, found.dc[channel].imag],
                "clipped_samples": found.clipped_samples[channel],
                "non_finite_samples": found.non_finite_samples[channel],
                "zero_samples": found.zero_samples[channel],
            }
            for channel in range(recording.channels)
        ],
        "gaps": list_gaps(recording),
    }


def _dbfs(power: float) -> float | None:
    return round(10 * math.log10(power), 1) + 0.0 if power > 0 else None


def _describe(recording: Recording, data: dict[str, Any]) -> str:
    levels = table(
        ["channel", "level dBFS", "peak dBFS", "DC dBFS", "clipped", "NaN or inf", "zero-filled"],
        [
            [
                number,
                _dbfs(channel["mean_power"]),
                _dbfs(channel["peak"] ** 2),
                _dbfs(math.hypot(*channel["dc"]) ** 2),
                channel["clipped_samples"],
                channel["non_finite_samples"],
                channel["zero_samples"],
            ]
            for number, channel in enumerate(data["per_channel"])
        ],
    )
    parts = [
        f"{recording.name}\n{describe_reading(recording)}",
        levels,
        describe_gaps(data["gaps"]),
    ]
    return "\n\n".join(parts)
