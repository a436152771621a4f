"""`anece audit`: Eve's error from what was emitted."""

import argparse
from pathlib import Path

from .._analysis.result import summary_of
from .._analysis.run_analysis import analyze_stored, check_eve_antennas
from .._analysis.run_audit import audit_offsets
from .._audit import Verdict
from .._config import Scenario
from .._errors import InputError, blaming
from .._experiment.correcting import is_out_of_date
from .._plain import to_plain
from .._recordings.manifest import MANIFEST
from .._recordings.pilot_files import COLLECTION_NAME, load_pilots
from .._recordings.run_files import StoredRun
from .output import Outcome, table
from .results import add_checksum_option, audit_text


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
    add("--eve-antennas", type=int, metavar="N", help="the Eve to judge (default: the scenario's)")
    add("--measured", action="store_true", help="ignore the simulator's truth, as on real radios")
    add("--check", action="store_true", help='exit 1 unless it is "protected" and keeps a secret')
    add_checksum_option(parser)


def _is_run(folder: Path) -> bool:
    """Also what is left of one, which must not pass for the pilots inside it."""
    is_pilots = (folder / COLLECTION_NAME).is_file()
    return (folder / MANIFEST).is_file() or ((folder / "pilots").is_dir() and not is_pilots)


def run(args: argparse.Namespace) -> Outcome:
    check_eve_antennas(args.eve_antennas)
    has_offsets = args.skew_samples is not None or args.cfo_hz is not None
    stopped = ""
    if not args.folder.exists():
        raise InputError(f"{args.folder}: no such folder. Give a run's folder, or one of pilots.")
    if args.folder.is_file() and _is_run(args.folder.parent):
        raise InputError(f"{args.folder}: is a file. Give the run's folder, {args.folder.parent}.")
    if _is_run(args.folder) and not has_offsets:
        stored = StoredRun(args.folder, not args.skip_checksum)
        result = analyze_stored(stored, args.progress, not args.measured, args.eve_antennas)
        summary = summary_of(result)
        audit = summary.audit
        stopped = f"{summary.headline()}\n\n" if summary.stopped else ""
        if is_out_of_date(stored):
            audit.notes.append(
                "The run's report and result.json have an earlier release's verdict. "
                f"`anece analyze {args.folder}` corrects them."
            )
    elif args.measured:
        raise InputError("--measured needs a run folder, and no --skew-samples or --cfo-hz.")
    else:
        pilots = load_pilots(args.folder)
        with blaming(args.folder):
            antennas = args.eve_antennas or Scenario(pilots.network).eve_antennas
            audit = audit_offsets(pilots, args.skew_samples, args.cfo_hz, antennas)
    rows = [
        [
            user.name,
            user.eve_mse,
            user.worst_eve_mse,
            user.ideal_eve_mse,
            100 * user.eve_mse / user.ideal_eve_mse,
        ]
        for user in audit.users
    ]
    text = table(["user", "Eve's least MSE", "worst burst", "ideal", "% of ideal"], rows)
    passed = not args.check or (audit.verdict == Verdict.PROTECTED and audit.keeps_secret)
    return Outcome(to_plain(audit), f"{stopped}{text}\n\n{audit_text(audit)}", passed)
