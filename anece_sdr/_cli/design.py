"""`anece design`: a scenario's pilots, as SigMF."""

import argparse
from pathlib import Path

from .._analysis.summary import describe_pilots, predictions
from .._config import load_scenario
from .._experiment import export_pilots
from .._plain import to_plain
from .output import Outcome, table_of
from .results import comb_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="a .toml file")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--overwrite", action="store_true", help="replace the pilots in DIR")


def run(args: argparse.Namespace) -> Outcome:
    scenario = load_scenario(args.scenario)
    pilots = export_pilots(scenario, args.output, args.overwrite, args.progress)
    about, users = describe_pilots(pilots), to_plain(predictions(pilots))
    columns = {
        "user": "name",
        "antennas": "antennas",
        "energy dB": "energy_db",
        "predicted MSE": "predicted_mse",
        "if orthogonal": "orthogonal_mse",
        "Eve's ideal MSE": "ideal_eve_mse",
        "Eve's if orthogonal": "orthogonal_eve_mse",
    }
    parts = [
        f"Pilots of rank {about['rank']} on {about['antennas']} antennas, {about['origin']}, in a "
        f"burst of {about['burst_samples']} samples.{comb_line(about)}\n"
        f"Peak-to-average ratio {about['papr_db']:.1f} dB.",
        table_of(columns, users),
        f"Wrote {about['antennas']} recordings and their collection to {args.output}",
    ]
    return Outcome({"folder": args.output, "pilots": about, "users": users}, "\n\n".join(parts))
