"""A run's figures as files, for a paper."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib

from .._errors import InputError
from .._files import atomic_path, mentions, naming, refuse_foreign
from .._receiver import Estimates
from .._waveform import PilotSet
from . import figures
from .constellations import constellations
from .key_budget import key_budget
from .responses import responses

_MARK = "anece-sdr"
_METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"Creator": _MARK, "CreationDate": None},
    "svg": {"Creator": _MARK, "Date": None},
    "png": {"Software": _MARK},
}


@matplotlib.rc_context(figures.STYLE | {"pdf.fonttype": 42})  # journals refuse the default fonts
def save_figures(
    summary: dict[str, Any],
    estimates: dict[str, Estimates],
    pilots: PilotSet,
    folder: Path,
    kind: str,
) -> list[Path]:
    if kind not in _METADATA:
        raise InputError(f"format = {kind!r} is unknown. Use one of: {', '.join(_METADATA)}.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Name a folder for the figures.")
    by_burst = summary["audit"]["by_burst"]
    drawn = {
        "errors": figures.errors(summary["users"]),
        "leaks": figures.leaks(by_burst) if len(by_burst["round"]) else None,
        "channels": figures.channels(estimates)
        if min(summary["good_bursts"], len(estimates)) > 1
        else None,
        "responses": responses(estimates),
        "constellations": constellations(summary["data"]),
        "key-budget": key_budget(summary["pairs"]),
        "waveform": figures.waveform(pilots),
    }
    files = {folder / f"{name}.{kind}": figure for name, figure in drawn.items() if figure}
    for path in files:
        refuse_foreign(path, "a figure", lambda each: mentions(each, _MARK.encode()))
    with naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for path, figure in files.items():
        if summary["simulated"]:
            figure.text(1, 0, "simulated", ha="right", va="bottom", size="x-small", color="grey")
        with atomic_path(path) as temporary, warnings.catch_warnings():
            if kind == "svg":  # its viewer draws the text
                warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(temporary, format=kind, dpi=300, metadata=_METADATA[kind])
    return list(files)
