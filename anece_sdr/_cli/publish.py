"""`anece publish`: a copy of a run without its secrets."""

import argparse
from dataclasses import replace
from pathlib import Path

from .._experiment.publishing import LEFT_OUT, publish_run
from .output import Outcome
from .results import add_checksum_option, run_outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN_DIR", help="the run to copy")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", required=True, help="a new folder for the copy"
    )
    add_checksum_option(parser)


def run(args: argparse.Namespace) -> Outcome:
    result = publish_run(args.folder, args.output, not args.skip_checksum, args.progress)
    text = (
        f"Wrote {args.output}, without {LEFT_OUT}.\n"
        "It holds the users' channel estimates, so once it is public, no key from it is secret."
    )
    return replace(run_outcome(result), text=text, passed=True)
