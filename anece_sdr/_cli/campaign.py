"""`anece campaign`: many recordings, or a sweep of runs, on all cores or a cluster."""

import argparse
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._campaign.campaign import Campaign
from .._campaign.curves import DRAWINGS, curve_points, spelled_out
from .._campaign.folder import TABLE, Row
from .._campaign.sweep import plan_sweep
from .._campaign.variations import MAX_RUNS
from .._errors import InputError, warn
from .._radios import BACKENDS_HELP
from .output import Outcome, paragraphs, table
from .recording_options import add_receiver_options, add_recordings, for_reading, for_receiving

_MOST_ROWS = 40
_MOST_REMARKS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", metavar="KIND", required=True)
    analyze = _add_kind(kinds, "analyze", "analyse many captures of one user")
    analyze.add_argument(
        "--format",
        choices=("npz", "mat", "csv"),
        default="npz",
        help="of each capture's estimates (default: npz)",
    )
    add_receiver_options(analyze, required=True)
    add_recordings(
        analyze, "each a whole capture with all the user's antennas, or a folder of such"
    )

    summary = "make a run for each combination of settings, and draw curves"
    add = _add_kind(kinds, "sweep", summary).add_argument
    add("scenario", type=Path, metavar="SCENARIO")
    add("--hw", type=Path, metavar="FILE", help="a hardware config (default: ideal radios)")
    add("--backend", metavar="NAME", help=BACKENDS_HELP)
    add(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="such as users.energy_db=10:30:5 or design.method=auto,orthogonal; may be repeated. "
        "The first with numbers is the curves' axis, and the others make a line each",
    )
    add("--bursts", type=int, metavar="N", help="in each run, as for `anece run`")
    add(
        "--seed",
        type=int,
        metavar="N",
        help="the first (default: 0; on radios none, which keeps the probes secret)",
    )
    add("--seeds", type=int, default=1, metavar="N", help="runs of each combination (default: 1)")
    add("--keep-runs", action="store_true", help="keep each run's captures, in DIR/runs")


def _add_kind(kinds: Any, name: str, summary: str) -> argparse.ArgumentParser:
    parser = kinds.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    add, either = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("-o", "--output", type=Path, required=True, metavar="DIR")
    add("--overwrite", action="store_true", help="replace a campaign in DIR")
    add("--resume", action="store_true", help="do what is left of the stopped campaign in DIR")
    either("--jobs", type=int, metavar="N", help="processes (default: one a core)")
    either("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    add("--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON object")
    return parser


def run(args: argparse.Namespace) -> Outcome:
    campaign = Campaign(
        args.output, args.overwrite, args.jobs, args.scheduler, args.progress, args.resume
    )
    return (_analyze if args.kind == "analyze" else _sweep)(campaign, args)


def _analyze(campaign: Campaign, args: argparse.Namespace) -> Outcome:
    options = for_reading(args), for_receiving(args)
    rows = campaign.analyze(args.recordings, args.pilots, args.user, f".{args.format}", *options)
    shown = ["recording", "bursts", "good_bursts", "snr_db", "frequency_offset_hz", "mse"]
    return _outcome(args.output, rows, "recording", _table(shown, rows))


def _sweep(campaign: Campaign, args: argparse.Namespace) -> Outcome:
    if not 1 <= args.seeds <= MAX_RUNS:
        raise InputError(f"--seeds {args.seeds} is out of range. Use 1 to {MAX_RUNS}.")
    if not 0 <= (args.seed or 0) <= 2**63 - args.seeds:
        raise InputError(f"--seed {args.seed} is out of range. Use 0 to 2⁶³ − 1.")
    grid = args.scenario, args.hw, args.vary
    sweep = plan_sweep(*grid, args.backend, args.seed, args.seeds, args.bursts)
    rows = campaign.sweep(sweep, args.keep_runs)
    points = curve_points(rows, sweep.varied)
    shown = [*sweep.varied, "mse", "predicted_mse", "eve_mse", "ideal_eve_mse", "mi_bits"]
    if not all(math.isnan(point["symbol_error_rate"]) for point in points):
        shown[-3:] = "symbol_error_rate", "eve_symbol_error_rate"
    shown += ["verdict", "eve_antennas", "max_eve_antennas"]
    drawings = [args.output / name for name in DRAWINGS if (args.output / name).exists()]
    figures = _table(shown, [spelled_out(point) for point in points])
    outcome = _outcome(args.output, rows, "run", figures, drawings)
    label = "SIMULATED: " if any(row["simulated"] for row in rows) else ""
    data = outcome.data | {"points": points, "drawings": drawings}
    return Outcome(data, label + outcome.text, outcome.passed)


def _table(columns: list[str], rows: list[Row]) -> str:
    return table(columns, [[row[key] for key in columns] for row in rows], _MOST_ROWS)


def _outcome(
    folder: Path, rows: list[Row], job: str, figures: str, drawings: Sequence[Path] = ()
) -> Outcome:
    _pass_on_warnings(rows, job)
    errors = {row[job]: row["error"] for row in rows if row["error"]}
    total = len({row[job] for row in rows})
    parts = [
        f"{total - len(errors)} of {total} {job}s gave estimates.",
        figures,
        "\n".join(_first_few([f"failed: {name}: {_cause(e)}" for name, e in errors.items()])),
        f"Wrote {', '.join(map(str, [*drawings, folder / TABLE]))}",
    ]
    data = {"folder": folder, "jobs": total, "failed": len(errors), "rows": rows}
    return Outcome(data, paragraphs(*parts), passed=not errors)


def _cause(message: str) -> str:
    """A message less the file that it starts with."""
    source, _, cause = message.partition(": ")
    return cause if cause and Path(source).is_absolute() else message


def _first_few(lines: Sequence[str]) -> list[str]:
    more = [f"and {len(lines) - _MOST_REMARKS} more, in {TABLE}"] * (len(lines) > _MOST_REMARKS)
    return [*lines[:_MOST_REMARKS], *more]


def _pass_on_warnings(rows: list[Row], job: str) -> None:
    warned = dict.fromkeys((row[job], _cause(each)) for row in rows for each in row["warnings"])
    counts, total = Counter(cause for _, cause in warned), len({row[job] for row in rows})
    lines = [f"{count} of {total} {job}s: {cause}" for cause, count in counts.most_common()]
    for line in _first_few(lines):
        warn(line)
