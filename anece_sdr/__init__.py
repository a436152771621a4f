"""Anti-eavesdropping channel estimation (ANECE) on software-defined radios.

The names in `__all__` and the GNU Radio blocks in `anece_sdr.blocks` are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import AneceError, AneceWarning, BenchError, InputError
from ._version import __version__

if TYPE_CHECKING:
    from ._analysis.own_methods import Score
    from ._canceller import Canceller, fit_canceller
    from ._checks.radio_contract import check_radio
    from ._config import Scenario
    from ._experiment import RunResult, analyze_run, run_experiment
    from ._keys import KeyResult, agree_key
    from ._offline import analyze
    from ._pilots import Design, Network, design_pilots, evaluate_pilots
    from ._radios.own import Radio
    from ._receiver import Estimates
    from ._recordings import Recording, open_recording
    from ._recordings.exports import export_estimates
    from ._recordings.pilot_files import load_pilots

# Loaded on first use, so that `anece --help` does not wait for numpy.
_HOMES = {
    "Canceller": "_canceller",
    "Design": "_pilots",
    "Estimates": "_receiver",
    "KeyResult": "_keys",
    "Network": "_pilots",
    "Radio": "_radios.own",
    "Recording": "_recordings",
    "RunResult": "_experiment",
    "Scenario": "_config",
    "Score": "_analysis.own_methods",
    "agree_key": "_keys",
    "analyze": "_offline",
    "analyze_run": "_experiment",
    "check_radio": "_checks.radio_contract",
    "design_pilots": "_pilots",
    "evaluate_pilots": "_pilots",
    "export_estimates": "_recordings.exports",
    "fit_canceller": "_canceller",
    "load_pilots": "_recordings.pilot_files",
    "open_recording": "_recordings",
    "run_experiment": "_experiment",
}

__all__ = [
    "AneceError",
    "AneceWarning",
    "BenchError",
    "Canceller",
    "Design",
    "Estimates",
    "InputError",
    "KeyResult",
    "Network",
    "Radio",
    "Recording",
    "RunResult",
    "Scenario",
    "Score",
    "__version__",
    "agree_key",
    "analyze",
    "analyze_run",
    "check_radio",
    "design_pilots",
    "evaluate_pilots",
    "export_estimates",
    "fit_canceller",
    "load_pilots",
    "open_recording",
    "run_experiment",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
