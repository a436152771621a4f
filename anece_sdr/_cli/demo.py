"""`anece demo`: the paper's main setting, simulated from start to finish."""

import argparse
from dataclasses import replace
from itertools import count
from pathlib import Path

from .._bundled import bundled
from .._experiment import run_experiment
from .output import Outcome
from .results import run_outcome

_NEXT = """
Next, try it on free-running radios:
  anece examples
  anece run examples/modest-energy.toml --hw hw_configs/free-running.toml -o runs/first"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    default = "default: anece-demo, then anece-demo-2 ..."
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help=default)


def run(args: argparse.Namespace) -> Outcome:
    names = (Path("anece-demo" + (f"-{number}" if number > 1 else "")) for number in count(1))
    folder = args.output or next(path for path in names if not path.exists())
    scenario = bundled("examples") / "three-users.toml"
    result = run_experiment(scenario, folder, bursts=100, seed=1, progress=args.progress)
    outcome = run_outcome(result)
    return replace(outcome, text=f"{outcome.text}\n{_NEXT}")
