"""`anece reproduce`: the paper's figures as pictures and tables, and a check of its claims."""

import argparse
from pathlib import Path

from .._files import mentions
from .._folders.output import Output, OutputFolder
from .._paper import reproduce
from .._paper.figures import FIGURE_COUNT
from .._paper.theorems import Claim
from .output import Outcome, table

_NUMBERS = range(2, 2 + FIGURE_COUNT)  # as in the paper
_FILES = (
    "claims.csv",
    *(f"figure-{number:02}.{ending}" for number in _NUMBERS for ending in ("png", "csv")),
)


def _listed(folder: Path) -> set[str]:
    is_ours = mentions(folder / _FILES[0], ",".join(Claim._fields).encode())
    return set(_FILES) if is_ours else set()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="DIR", required=True, help="for pictures and CSVs")
    add("--quick", action="store_true", help="fewer points and smaller networks")


def run(args: argparse.Namespace) -> Outcome:
    figures = Output("the paper's figures", _FILES, _listed)
    with OutputFolder(args.output, figures) as output:
        output.check(overwrite=True)
        output.claim(_FILES)
        pictures, claims = reproduce(args.output, quick=args.quick, progress=args.progress)
        output.settle()
    rows = []
    for each in claims:
        rows.append([each.source, "holds" if each.holds else "DOES NOT HOLD", each.claim])
        rows.append(["", "", f"  test: {each.test}. Found: {each.found}"])
    held = sum(each.holds for each in claims)
    text = (
        f"{table(['in the paper', 'result', 'claim'], rows)}\n\n{held} of {len(claims)} claims "
        f"hold. {len(pictures)} figures, their data and claims.csv are in {args.output}."
    )
    return Outcome({"figures": pictures, "claims": [each._asdict() for each in claims]}, text)
