"""The experiment: one procedure for all radios, and the analysis of what it recorded."""

from .export import export_pilots
from .run import run_experiment, run_on
from .run_analysis import analyze_run
from .scenario_pilots import prepare_pilots
from .summary import RunResult

__all__ = [
    "RunResult",
    "analyze_run",
    "export_pilots",
    "prepare_pilots",
    "run_experiment",
    "run_on",
]
