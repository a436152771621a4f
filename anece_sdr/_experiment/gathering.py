"""Bringing the nodes' findings of a run to the conductor, for the whole report."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from .._analysis.findings import FINDINGS, findings_line, parse_findings, with_station
from .._analysis.result import RunResult
from .._analysis.run_analysis import analyze_stored, stored_findings
from .._errors import InputError
from .._files import write_text
from .._folders.output import RUN, OutputFolder
from .._network import fetch_findings
from .._recordings.manifest import read_manifest, write_manifest
from .._recordings.run_files import StoredRun
from .._types import Progress
from .run import save_result


def gather_run(
    folder: Path, copies: Sequence[Path], hardware: Path | None, progress: Progress
) -> RunResult:
    """From `copies` of the nodes' folders, or else over the links. Captures stay where they are."""
    read_manifest(folder)  # or a mistyped name would be made a folder
    with OutputFolder(folder, RUN):
        run = StoredRun(folder)
        if not run.elsewhere:
            raise InputError(f"{folder}: holds every user's estimates already. See its report.")
        if not any(run.facts["nodes"].values()):
            raise InputError(f"{folder}: is a node's, or published. Name the conductor's folder.")
        names, run_id = run.pilots.network.names, run.facts["run_id"]
        whole = list(stored_findings(run, attack=False))
        for done, user in enumerate(run.elsewhere):
            progress("gathering", done, len(run.elsewhere))
            lines = (
                _copied(copies, user, run_id) if copies else fetch_findings(folder, hardware, user)
            )
            theirs = list(parse_findings(lines, f"{user}'s {FINDINGS}", run_id, len(run)))
            if None in theirs:
                raise InputError(f"{user}'s {FINDINGS} lacks rounds of {folder}. Copy it again.")
            station = names.index(user) if user in names else None
            whole = [with_station(a, b, station) for a, b in zip(whole, theirs, strict=True) if b]
        lines = [findings_line(each, number, run_id) for number, each in enumerate(whole)]
        write_text(folder / FINDINGS, "".join(lines), private=True)
        write_manifest(folder, run.facts | {"elsewhere": []})
        result = analyze_stored(StoredRun(folder), progress)
        save_result(result, run.pilots, report=True)
    return result


def _copied(copies: Sequence[Path], user: str, run_id: str) -> Iterable[str]:
    """A copy is a node's whole folder, or this run's in it."""
    name = f"{user}-{run_id}"
    for path in (
        each / FINDINGS if each.resolve().name == name else each / name / FINDINGS
        for each in copies
    ):
        if path.is_file():
            return path.read_text("utf-8", "replace").splitlines(keepends=True)
    raise InputError(
        f"none of these folders holds {name}. Copy it from {user}'s node, and name it."
    )
