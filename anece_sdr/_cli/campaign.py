"""`anece campaign`: many recordings, or a sweep of simulated runs, on all cores or a cluster."""

import argparse
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from .._campaign.campaign import TABLE, Campaign, Row
from .._campaign.sweep import MAX_RUNS, plan_sweep
from .._errors import AneceWarning, InputError
from .output import Outcome, progress_bar, table
from .recording_options import (
    add_receiver_options,
    add_recording_options,
    receiver_options,
    recording_options,
)

_MOST_ROWS = 40
_MOST_REMARKS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", metavar="KIND", required=True)
    analyze = _add_kind(kinds, "analyze", "analyse many captures of one user")
    analyze.add_argument(
        "recordings",
        nargs="+",
        type=Path,
        metavar="RECORDING",
        help="each a whole capture with all the user's antennas, or a folder of such",
    )
    analyze.add_argument(
        "--format",
        choices=("npz", "mat", "csv"),
        default="npz",
        help="of each capture's estimates (default: npz)",
    )
    add_receiver_options(analyze, required=True)
    add_recording_options(analyze)

    sweep = _add_kind(kinds, "sweep", "simulate a run for each combination of settings")
    sweep.add_argument("scenario", type=Path, metavar="SCENARIO")
    sweep.add_argument("--hw", type=Path, metavar="FILE", help="a simulated bench (default: ideal)")
    sweep.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="such as users.energy_db=10:30:5 or simulator.clock_error_ppm=1,25; may be repeated",
    )
    sweep.add_argument("--bursts", type=int, metavar="N", help="in each run, as for `anece run`")
    sweep.add_argument("--seed", type=int, default=0, metavar="N", help="the first (default: 0)")
    sweep.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="runs of each combination (default: 1)"
    )
    sweep.add_argument(
        "--keep-runs", action="store_true", help="keep each run's captures, in DIR/runs"
    )


def _add_kind(
    kinds: "argparse._SubParsersAction[argparse.ArgumentParser]", name: str, summary: str
) -> argparse.ArgumentParser:
    parser = kinds.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--overwrite", action="store_true", help="replace a campaign in DIR")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    parser.add_argument(
        "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON object"
    )
    return parser


def run(args: argparse.Namespace) -> Outcome:
    with progress_bar() as progress:
        campaign = Campaign(args.output, args.overwrite, args.jobs, args.scheduler, progress)
        if args.kind == "analyze":
            options = recording_options(args), receiver_options(args)
            ending = f".{args.format}"
            rows = campaign.analyze(args.recordings, args.pilots, args.user, ending, *options)
            shown = ["recording", "bursts", "good_bursts", "snr_db", "frequency_offset_hz", "mse"]
        else:
            jobs = plan_sweep(args.scenario, args.hw, args.vary, _seeds(args), args.bursts)
            rows = campaign.sweep(jobs, args.keep_runs)
            shown = ["run", *jobs[0]["settings"], "seed", "user", "mse", "predicted_mse"]
            shown += ["eve_mse", "ideal_eve_mse", "verdict"]
    _pass_on_warnings(rows)
    errors = {row[shown[0]]: row["error"] for row in rows if row["error"]}
    total = len({row[shown[0]] for row in rows})
    simulated = "SIMULATED: " if args.kind == "sweep" else ""
    parts = [
        f"{simulated}{total - len(errors)} of {total} {shown[0]}s gave estimates.",
        table(shown, [[row[key] for key in shown] for row in rows[:_MOST_ROWS]])
        + (f"\nand {len(rows) - _MOST_ROWS} more rows" if len(rows) > _MOST_ROWS else ""),
        "\n".join(_first_few([f"failed: {name}: {_cause(e)}" for name, e in errors.items()])),
        f"Wrote {args.output / TABLE}",
    ]
    data = {"folder": args.output, "jobs": total, "failed": len(errors), "rows": rows}
    return Outcome(data, "\n\n".join(filter(None, parts)), passed=not errors)


def _seeds(args: argparse.Namespace) -> range:
    if not 1 <= args.seeds <= MAX_RUNS:
        raise InputError(f"--seeds {args.seeds} is out of range. Use 1 to {MAX_RUNS}.")
    if not 0 <= args.seed <= 2**63 - args.seeds:
        raise InputError(f"--seed {args.seed} is out of range. Use 0 to 2⁶³ − 1.")
    return range(args.seed, args.seed + args.seeds)


def _cause(message: str) -> str:
    """A message less the file that it starts with."""
    source, _, cause = message.partition(": ")
    return cause if cause and Path(source).is_absolute() else message


def _first_few(lines: Sequence[str]) -> list[str]:
    more = [f"and {len(lines) - _MOST_REMARKS} more, in {TABLE}"] * (len(lines) > _MOST_REMARKS)
    return [*lines[:_MOST_REMARKS], *more]


def _pass_on_warnings(rows: list[Row]) -> None:
    counts = Counter(_cause(message) for row in rows for message in row["warnings"])
    lines = [f"{count} of {len(rows)} rows: {cause}" for cause, count in counts.most_common()]
    for line in _first_few(lines):
        warnings.warn(line, AneceWarning, stacklevel=1)
