"""`anece join`: score an Eve who recorded a run with other programs."""

import argparse
from dataclasses import replace
from pathlib import Path

from .._errors import InputError
from .._experiment.joining import join_eve
from .._plain import to_plain
from .._recordings import open_recording
from .output import Outcome
from .recording_options import add_recordings, for_reading
from .results import run_outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN_DIR", help="a run with a reference")
    add_recordings(parser, "one for each radio of Eve's, with any start: {formats}")
    parser.add_argument("--overwrite", action="store_true", help="replace those joined before")


def run(args: argparse.Namespace) -> Outcome:
    recordings = [open_recording(each, **for_reading(args)) for each in args.recordings]
    if len({Path(each.name).resolve() for each in recordings}) < len(recordings):
        raise InputError(f"{args.recordings[-1]}: a recording is named twice. Give each once.")
    result, joined = join_eve(args.folder, recordings, args.overwrite, args.progress)
    lines = [
        f"{each.recording}: {each.bursts} burst(s) on {each.antennas} antenna(s)"
        + f", and {each.clipped} more that clipped" * bool(each.clipped)
        for each in joined
    ]
    outcome = run_outcome(result)
    text = "\n".join([*lines, "", outcome.text])
    return replace(outcome, data=outcome.data | {"joined": to_plain(joined)}, text=text)
