"""`anece audit`: Eve's error from what was emitted."""

import argparse
from pathlib import Path

from .._audit import audit_offsets
from .._config import blaming
from .._errors import InputError
from .._experiment.run_analysis import analyze_stored
from .._recordings.pilot_files import load_pilots
from .._recordings.run_files import MANIFEST, StoredRun
from .output import Outcome, progress_bar, table
from .results import audit_text


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0,2.5,0") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a run, or a pilots folder")
    add("--skew-samples", type=_numbers, metavar="A,B,...", help="each user's late start")
    add("--cfo-hz", type=_numbers, metavar="A,B,...", help="each user's carrier offset")
    add("--measured", action="store_true", help="ignore the simulator's truth, as on real radios")
    add("--check", action="store_true", help='exit 1 unless the verdict is "protected"')


def run(args: argparse.Namespace) -> Outcome:
    has_offsets = args.skew_samples is not None or args.cfo_hz is not None
    if (args.folder / MANIFEST).is_file() and not has_offsets:
        with progress_bar() as progress:
            result, _ = analyze_stored(StoredRun(args.folder), progress, not args.measured)
        audit = result.summary["audit"]
    elif args.measured:
        raise InputError("--measured needs a run folder, and no --skew-samples or --cfo-hz.")
    else:
        pilots = load_pilots(args.folder)
        with blaming(args.folder):
            audit = audit_offsets(pilots, args.skew_samples, args.cfo_hz)
    rows = [
        [
            user["name"],
            float(user["eve_mse"]),
            float(user["worst_eve_mse"]),
            float(user["ideal_eve_mse"]),
            100 * float(user["eve_mse"] / user["ideal_eve_mse"]),
        ]
        for user in audit["users"]
    ]
    text = table(["user", "Eve's MSE", "worst burst", "ideal", "% of ideal"], rows)
    passed = not args.check or audit["verdict"] == "protected"
    return Outcome(audit, f"{text}\n\n{audit_text(audit)}", passed)
