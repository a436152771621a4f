"""rounds.log: each round that a run has finished since it last wrote run.json.

Writing the manifest, the truth and the recordings' metadata takes longer as a run grows, so it
is done only now and then. A line here is cheap, and lets a killed run bring them up to date.
"""

import base64
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import reporting_damage
from .._files import close_to_others, read_journal, write_text
from .._simulator import BurstTruth
from .manifest import MANIFEST, read_manifest, write_manifest
from .pilot_files import load_pilots
from .truth_file import TRUTH, read_truths, write_truths

JOURNAL = "rounds.log"
FORMAT_VERSION = 1


def journal_entry(
    manifest: dict[str, Any], truth: BurstTruth | None, recordings: Mapping[str, dict[str, Any]]
) -> dict[str, Any]:
    """Of the manifest's last round. `recordings` has what it added to each, by the stem."""
    return {
        "format_version": FORMAT_VERSION,
        "run_id": manifest["run_id"],
        "round": len(manifest["rounds"]) - 1,
        "record": manifest["rounds"][-1],
        "global_index": manifest["global_index"],
        "truth": truth and {name: _encode(np.asarray(v)) for name, v in vars(truth).items()},
        "recordings": recordings,
    }


def recover_rounds(folder: Path) -> None:
    """Needs the folder's lock. The manifest is written last, so this too may be killed."""
    manifest, _ = read_manifest(folder)
    if manifest.get("closed", True) or not (folder / JOURNAL).is_file():
        return
    with reporting_damage(folder / JOURNAL):
        entries = []
        for entry in read_journal(folder / JOURNAL, FORMAT_VERSION):
            is_next = (entry["run_id"], entry["round"]) == (
                manifest["run_id"],
                len(manifest["rounds"]),
            )
            if is_next and all(_is_stored(folder, *each) for each in entry["recordings"].items()):
                entries.append(entry)
                manifest["rounds"].append(entry["record"])
                manifest["global_index"] = entry["global_index"]
        if not entries:
            return
        for stem in entries[0]["recordings"]:
            added = [entry["recordings"][stem] for entry in entries]
            _extend_metadata(_file(folder, stem, "meta"), added)
        truths = read_truths(folder, load_pilots(folder / "pilots").network, manifest["run_id"])
        for entry in filter(lambda entry: entry["truth"], entries):
            arrays = {name: _decode(*each) for name, each in entry["truth"].items()}
            truths[entry["round"]] = BurstTruth(**arrays)
    write_truths(folder, truths, manifest["run_id"])
    write_manifest(folder, manifest)
    close_to_others(folder / TRUTH, folder / MANIFEST)


def _file(folder: Path, stem: str, half: str) -> Path:
    subfolder, name = stem.split("/")
    if subfolder not in ("captures", "sent"):
        raise ValueError(f"{stem} is no recording of a run")
    return folder / subfolder / f"{name}.sigmf-{half}"


def _is_stored(folder: Path, stem: str, added: dict[str, Any]) -> bool:
    data, meta = (_file(folder, stem, half) for half in ("data", "meta"))
    return meta.is_file() and data.is_file() and data.stat().st_size >= added["bytes"]


def _extend_metadata(path: Path, added: list[dict[str, Any]]) -> None:
    metadata = json.loads(path.read_text("utf-8"))
    for part in ("captures", "annotations"):
        notes = [*metadata[part], *(note for each in added for note in each[part])]
        by_start = {note["core:sample_start"]: note for note in notes}
        metadata[part] = [by_start[start] for start in sorted(by_start)]
    write_text(path, json.dumps(metadata, indent=4) + "\n", private=True)


def _encode(array: np.ndarray) -> tuple[str, tuple[int, ...], str]:
    return array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()


def _decode(dtype: str, shape: list[int], data: str) -> Any:
    return np.frombuffer(base64.b64decode(data), dtype).reshape(shape)
