"""Designing pilots into a folder of their own."""

import tempfile
from pathlib import Path

from .._config import Scenario
from .._errors import InputError
from .._files import TEMPORARY_PREFIX, mentions, uninterrupted
from .._folders.output import Output, OutputFolder, listed_pilots, pilot_files
from .._pilots.network import antenna_names
from .._planner.scenario_pilots import prepare_pilots
from .._recordings.manifest import MANIFEST
from .._recordings.pilot_files import COLLECTION_NAME, save_pilots
from .._types import Progress, no_progress
from .._waveform import PilotSet


def export_pilots(
    scenario: Scenario, folder: Path, overwrite: bool = False, progress: Progress = no_progress
) -> PilotSet:
    """Earlier pilots in `folder` are touched only once the new ones are complete."""
    names = pilot_files(antenna_names(scenario.network))
    run_folder = folder.resolve().parent if folder.resolve().name == "pilots" else folder
    if (run_folder / MANIFEST).is_file():
        raise InputError(f"{run_folder}: already holds a run. Choose another folder.")
    with OutputFolder(folder, Output("pilots", names, _listed)) as output:
        output.check(overwrite)
        pilots = prepare_pilots(scenario, progress)
        with tempfile.TemporaryDirectory(prefix=TEMPORARY_PREFIX, dir=folder) as staging:
            save_pilots(pilots, Path(staging))
            with uninterrupted():
                output.check(overwrite)
                output.claim(names)
                output.remove(pilot_files(listed_pilots(folder)))  # of other users, perhaps
                for name in reversed(names):
                    Path(staging, name).replace(folder / name)
                output.settle()
    return pilots


def _listed(folder: Path) -> set[str]:
    is_ours = mentions(folder / COLLECTION_NAME, b'"anece:')
    return set(pilot_files(listed_pilots(folder))) if is_ours else set()
