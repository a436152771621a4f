"""A whole run: from a scenario, through radios, to a folder."""

from .._analysis.result import RunResult
from .._analysis.run_analysis import analyze_run
from .export import export_pilots
from .run import run_on
from .starting import run_experiment
