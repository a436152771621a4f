"""Designing pilots into a folder of their own."""

import tempfile
from itertools import product
from pathlib import Path

from .._config import Scenario
from .._errors import InputError
from .._recordings.manifest import MANIFEST
from .._recordings.pilot_files import COLLECTION_NAME, antenna_stems, save_pilots
from .._types import Progress, no_progress
from .._waveform import PilotSet
from .folders import check_output_folder, listed_pilots
from .scenario_pilots import prepare_pilots

_SUFFIXES = (".sigmf-meta", ".sigmf-data")


def export_pilots(
    scenario: Scenario, folder: Path, overwrite: bool = False, progress: Progress = no_progress
) -> PilotSet:
    """Earlier pilots in `folder` are touched only once the new ones are complete."""
    stems = [f"{name}-{antenna}" for name, antenna in antenna_stems(scenario.network)]
    names = [stem + suffix for stem in stems for suffix in _SUFFIXES]
    run_folder = folder.resolve().parent if folder.resolve().name == "pilots" else folder
    if (run_folder / MANIFEST).is_file():
        raise InputError(f"{run_folder}: already holds a run. Choose another folder.")
    check_output_folder(folder, [COLLECTION_NAME, *names], overwrite)
    pilots = prepare_pilots(scenario, progress)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".new-", dir=folder) as staging:
        save_pilots(pilots, Path(staging))
        for stem, suffix in product(listed_pilots(folder), _SUFFIXES):  # of other users, perhaps
            (folder / f"{stem}{suffix}").unlink(missing_ok=True)
        for name in [*names, COLLECTION_NAME]:
            Path(staging, name).replace(folder / name)
    return pilots
