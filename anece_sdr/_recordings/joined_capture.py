"""Eve's capture from other programs, as it is stored once it has been joined to a run."""

import tempfile
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from .._errors import InputError, reporting_damage
from .._files import TEMPORARY_PREFIX, make_private_folder, naming, uninterrupted
from .._schedule import Exchange, Round
from .._waveform import PilotSet
from .recording import open_recording
from .run_files import StoredRun
from .writer import RecordingWriter

JOINED = "captures/eve.joined"  # no user's name has a dot


def is_joined(folder: Path) -> bool:
    return (folder / f"{JOINED}.sigmf-meta").is_file()


def joined_capture(run: StoredRun) -> "JoinedCapture | None":
    return JoinedCapture(run) if is_joined(run.folder) else None


class JoinedCapture:
    """What she heard on the carrier in each round that was found, on the first user's clock."""

    def __init__(self, run: StoredRun) -> None:
        self._layouts, path = run.layouts, run.folder / f"{JOINED}.sigmf-meta"
        self._recording = recording = open_recording(path, checksum=run.checksum)
        if recording.metadata.get("anece:run_id") != run.facts.get("run_id"):
            raise InputError(f"{path}: belongs to another run. Remove it, and join hers again.")
        self.antennas = recording.channels
        with reporting_damage(path, "Join her recording again."):
            self._places = {
                int(each.fields["anece:round"]): (int(each.fields["anece:stream_index"]), each)
                for each in recording.segments
            }

    def round(self, number: int) -> Round | None:
        """With her samples alone, and without beacons."""
        if number not in self._places:
            return None
        start, segment = self._places[number]
        samples = self._recording.read(segment.start, segment.samples)
        return replace(self._layouts[number], burst=Exchange(start, [samples]))


def write_joined(
    folder: Path,
    pilots: PilotSet,
    antennas: int,
    about: dict[str, object],
    rounds: Iterable[tuple[int, Exchange]],
) -> None:
    """It appears whole or not at all, in place of any earlier one."""
    stem = folder / JOINED
    with naming(folder), tempfile.TemporaryDirectory(None, TEMPORARY_PREFIX, folder) as staging:
        writer = RecordingWriter(
            Path(staging, stem.name), pilots.sample_rate_hz, antennas, fields=about
        )
        with closing(writer):
            for number, heard in rounds:
                place = {"anece:round": number, "anece:stream_index": heard.start}
                writer.start_segment({"core:frequency": pilots.carrier_hz, **place})
                writer.append(heard.received[0])
            writer.commit()
        make_private_folder(stem.parent)
        with uninterrupted():
            Path(f"{stem}.sigmf-meta").unlink(missing_ok=True)
            for half in ("data", "meta"):
                Path(staging, name := f"{stem.name}.sigmf-{half}").replace(stem.parent / name)
