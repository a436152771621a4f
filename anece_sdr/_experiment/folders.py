"""Output folders: nothing in one is replaced unasked, and nothing of the user's ever is."""

import json
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from .._errors import InputError
from .._files import read_text
from .._recordings.pilot_files import COLLECTION_NAME

RUN_ENTRIES = (
    "run.json",
    "pilots",
    "captures",
    "sent",
    "truth.npz",
    "attempts.log",
    "findings.jsonl",
    "calibration",
    "estimates",
    "result.json",
    "report.html",
)


def check_output_folder(folder: Path, entries: Iterable[str], overwrite: bool) -> None:
    """The first of `entries` marks the folder as holding our own earlier output."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not existing.is_dir():
        raise InputError(f"{existing}: is a file, so {folder} cannot be a folder. Choose another.")
    marker, *_ = entries = list(entries)
    present = [name for name in entries if (folder / name).exists() or (folder / name).is_symlink()]
    if marker in present and not overwrite:
        is_run = marker == RUN_ENTRIES[0]
        raise InputError(
            f"{folder}: already holds {'a run' if is_run else 'pilots'}. Choose another folder, or "
            "pass --overwrite (in Python, overwrite=True)."
            f"{' `anece run --resume` continues a stopped run.' * is_run}"
        )
    if present and marker not in present:
        raise InputError(
            f"{folder}: already holds {present[0]}, which would be replaced. Choose another folder."
        )
    if marker == RUN_ENTRIES[0] and present:
        refuse_foreign_files(folder, present, _run_files(folder))


def listed_pilots(folder: Path) -> list[str]:
    """The stems of the recordings that a pilots folder's collection lists."""
    try:
        streams = json.loads(read_text(folder / COLLECTION_NAME, 64 << 20))["collection"]
        return [Path(stream["name"]).name for stream in streams["core:streams"]]
    except (ValueError, KeyError, TypeError):
        return []


def _run_files(folder: Path) -> set[str]:
    """All that the run in `folder` can have written into its subfolders."""
    stems = listed_pilots(folder / "pilots")
    names = {re.sub(r"-\d+$", "", stem) for stem in stems} | {"eve"}
    recordings = [f"pilots/{stem}" for stem in stems]
    recordings += [f"{kind}/{name}" for kind in ("captures", "sent") for name in names]
    return {
        f"pilots/{COLLECTION_NAME}",
        *(f"{each}.sigmf-{half}" for each in recordings for half in ("meta", "data")),
        *(f"{kind}/{name}.npz" for kind in ("calibration", "estimates") for name in names),
        *(f"calibration/{name}.lock.npz" for name in names),
    }


def refuse_foreign_files(folder: Path, entries: Iterable[str], own: set[str]) -> None:
    """Hidden files pass: they are a desktop's, or left from an interrupted write."""
    for entry in (folder / name for name in entries):
        for path in sorted(entry.iterdir()) if entry.is_dir() and not entry.is_symlink() else ():
            if f"{entry.name}/{path.name}" not in own and not path.name.startswith("."):
                raise InputError(
                    f"{path}: --overwrite would delete this, and it is not anece's own output. "
                    "Move it, or choose another folder."
                )


def clear_entries(folder: Path, entries: Iterable[str]) -> None:
    for path in (folder / name for name in entries):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
