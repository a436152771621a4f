"""`anece analyze`: channel estimates from a run folder, or from anybody's recordings."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._offline.analysis import Analysis, analyze_recording
from .._offline.annotations import plan_annotations, write_annotations
from .._recordings import open_recording
from .._recordings.exports import check_export_path, export_estimates
from .._recordings.pilot_files import load_pilots
from . import recording_options as options
from .output import Outcome, table
from .recording_summary import describe_gaps, describe_reading, list_gaps

_MOST_ROWS = 20
_MOST_ENTRIES = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--export", type=Path, metavar="FILE", help="save the estimates as .npz, .mat or .csv")
    add("--figures", type=Path, metavar="DIR", help="save a run's figures there")
    add("--figure-format", choices=("pdf", "svg", "png"), default="pdf")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--annotate",
        type=Path,
        metavar="NAME",
        help="write NAME.sigmf-meta with the bursts labelled, and link the samples to it",
    )
    add("--annotate-in-place", action="store_true", help="label them in the recording's metadata")
    options.add_receiver_options(parser, required=False)
    which = "a run folder; or {formats}, with all the user's antennas or one for each"
    options.add_recordings(parser, which)


def run(args: argparse.Namespace) -> Outcome:
    if len(args.recordings) == 1 and (args.recordings[0] / "run.json").is_file():
        _refuse_options_for_recordings(args)
        from .results import analyze_run_command

        return analyze_run_command(args)
    if args.figures:
        raise InputError(f"{args.recordings[0]}: --figures is for a run folder. Leave it out.")
    if args.pilots is None or args.user is None:
        first = args.recordings[0]
        if first.is_dir():
            raise InputError(f"{first}: has no run.json. Give a run folder, or a recording in it.")
        if not first.exists() and not any(first.parent.glob(f"{first.name}.sigmf*")):
            raise InputError(f"{first}: no such run folder or recording. Check the path.")
        raise InputError(
            f"{first}: a recording needs --pilots DIR, the folder that `anece design` wrote, "
            "and --user NAME, who received it."
        )
    if args.export:
        check_export_path(args.export, args.recordings)
    pilots = load_pilots(args.pilots)
    recording = open_recording(args.recordings, verify_later=True, **options.for_reading(args))
    targets = []
    if args.annotate or args.annotate_in_place:
        targets = plan_annotations(recording, args.recordings, args.annotate)
    analysis = analyze_recording(
        recording, pilots, args.user, options.for_receiving(args), args.progress
    )
    written = []
    if args.export:
        export_estimates(analysis.estimates, args.export)
        written.append(args.export)
    if len(analysis.estimates):
        written += write_annotations(recording, analysis, targets)
    parts = [_describe(recording.name, analysis), *analysis.notes]
    if (form := recording.streams[0].dataset.form) != "SigMF":
        parts.insert(0, f"Read as {describe_reading(recording)}.")
    gaps = list_gaps(recording)
    if gaps and "anece:role" not in recording.metadata:
        parts.append(describe_gaps(gaps))
    text = "\n\n".join([*parts, *(f"Wrote {p}" for p in written)])
    data = {"recording": recording.name, "format": form, **_summary(analysis)}
    data |= {"gaps": gaps, "written": written}
    return Outcome(data, text, passed=bool(analysis.estimates.good.any()))


def _refuse_options_for_recordings(args: argparse.Namespace) -> None:
    names = ("annotate", "annotate_in_place", "carrier_offset_hz", "carrier_search_hz")
    for name in (*names, *options.READING, "num_channels", "buffers"):
        if getattr(args, name):
            raise InputError(
                f"{args.recordings[0]}: --{name.replace('_', '-')} is for recordings, and a run "
                "is analysed by its own schedule. Leave it out, or name a file in captures/."
            )


def _summary(analysis: Analysis) -> dict[str, Any]:
    estimates = analysis.estimates
    return {
        "user": estimates.user,
        "columns": estimates.columns,
        **({} if estimates.subband_hz is None else {"subband_hz": estimates.subband_hz}),
        **analysis.figures(),
        "carrier_search_hz": analysis.search_hz,
        "reasons": analysis.reasons,
        "faults": [fault.kind for fault in analysis.faults],
        "notes": analysis.notes,
        "estimates": [
            {
                "start_sample": estimates.start_sample[burst],
                "start_error_samples": analysis.start_error_samples[burst],
                "frequency_offset_hz": estimates.frequency_offset_hz[burst],
                "snr_db": analysis.snr_db[burst],
                "mse": estimates.mse[burst],
                "problem": estimates.problem[burst],
                "channel": estimates.channel[burst],
            }
            for burst in range(len(estimates))
        ],
    }


def _describe(name: str, analysis: Analysis) -> str:
    estimates = analysis.estimates
    if not len(estimates):
        return "\n".join([f"{name}: no burst found.", *(f"- {r}" for r in analysis.reasons)])
    rows = [
        [
            burst,
            int(estimates.start_sample[burst]),
            round(analysis.start_error_samples[burst], 1),
            f"{estimates.frequency_offset_hz[burst]:+,.1f}",
            round(analysis.snr_db[burst], 1),
            float(estimates.mse[burst]),
            estimates.problem[burst],
        ]
        for burst in range(len(estimates))
    ]
    header = ["burst", "start", "± samples", "offset Hz", "SNR dB", "MSE", ""]
    listing = table(header, rows, _MOST_ROWS, "; --export or --json gives all.")
    good = np.flatnonzero(estimates.good)
    if len(good) and estimates.subband_hz is not None and analysis.phase_error_rad:
        listing += (
            f"\nSNR and MSE are those of each of {len(estimates.subband_hz)} sub-bands. The "
            "channel is as seen from the start given,\n"
            "so its common phase and its delay are arbitrary, in each hop."
        )
    elif len(good) and analysis.start_error_samples[good[0]] > 0.5:
        turn_rad = float(np.median(np.asarray(analysis.phase_error_rad)[good]))
        listing += (
            "\nThe MSE leaves out each burst's common phase, which the error of its start turns by "
            + (f"about {turn_rad:.2g} rad." if turn_rad < math.pi / 2 else "any angle.")
        )
    parts = [f"{name}: {len(estimates)} burst(s) at {estimates.user}, {len(good)} good", listing]
    if len(good) and estimates.channel[0].size <= _MOST_ENTRIES:
        places = (
            [""] if (hz := estimates.subband_hz) is None else [f" at {f / 1e6:.9g} MHz" for f in hz]
        )
        channel = estimates.channel[good[0]].reshape(len(places), -1, len(estimates.columns))
        entries = [
            [f"{estimates.user}-{antenna}{place}", *map(_polar, row)]
            for place, matrix in zip(places, channel, strict=True)
            for antenna, row in enumerate(matrix)
        ]
        parts.append(table([f"channel in burst {good[0]}", *estimates.columns], entries))
    return "\n\n".join(parts)


def _polar(gain: complex) -> str:
    decibels = 20 * math.log10(abs(gain)) if gain else -math.inf
    return f"{decibels:.1f} dB {np.angle(gain, deg=True):+4.0f}°"
