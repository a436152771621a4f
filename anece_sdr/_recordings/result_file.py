"""result.json: a run's figures, with marks of the run and of the estimates that they are about."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._errors import MALFORMED
from .._files import read_json, to_json, write_text
from .._receiver import Estimates
from .manifest import MANIFEST, read_manifest

RESULT = "result.json"
RESULT_FORMAT_VERSION = 3
_MARKS = "belongs_to"


def write_result(folder: Path, summary: dict[str, Any], estimates: Iterable[Estimates]) -> None:
    marks = {"run": _run_mark(folder), "estimates": [_mark(each) for each in estimates]}
    write_text(folder / RESULT, to_json(summary | {_MARKS: marks}) + "\n", is_private(summary))


def is_private(summary: dict[str, Any]) -> bool:
    """Even a run's figures tell its seed, and so its probes. A published copy is for everybody."""
    return not summary.get("published")


def has_sound_audit(summary: dict[str, Any]) -> bool:
    """That of an earlier release is wrong."""
    version = summary.get("format_version")
    return isinstance(version, int) and version >= RESULT_FORMAT_VERSION


def stored_audit(folder: Path) -> dict[str, Any] | None:
    """The audit in result.json, if it has a sound one."""
    with suppress(*MALFORMED):
        if has_sound_audit(stored := read_json(folder / RESULT)):
            return dict(stored["audit"])
    return None


def is_mixed_up(folder: Path, estimates: Iterable[Estimates]) -> bool | None:
    """Whether result.json, these estimates and any run.json are of different runs.

    None if there is no result.json that could tell: those of release a2e5710 have no marks.
    """
    try:
        marks = read_json(folder / RESULT)[_MARKS]
        run, known = marks["run"], set(marks["estimates"])
    except MALFORMED:
        return None
    is_other_run = (folder / MANIFEST).is_file() and _run_mark(folder) != run
    return is_other_run or any(_mark(each) not in known for each in estimates)


def _run_mark(folder: Path) -> str | None:
    return read_manifest(folder)[0].get("seal")


def _mark(estimates: Estimates) -> str:
    """Of the noise beside the tones, which no two runs share and which tells nothing of a key."""
    return hashlib.sha256(estimates.noise.astype("<f8").tobytes()).hexdigest()[:16]
