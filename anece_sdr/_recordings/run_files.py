"""A run folder: the captures, and the schedule that lets anyone analyse them again."""

import json
import time
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, astuple, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from .._canceller import Canceller
from .._config import EVE, BenchSettings
from .._errors import InputError
from .._files import atomic_path, read_text, require_format, to_json, write_text
from .._rounds import Exchange, LockPlan, Plan, Round
from .._simulator import BurstTruth
from .._version import __version__
from .._waveform import PilotSet, Placement
from .pilot_files import load_pilots
from .recording import open_recording
from .writer import FORMAT_VERSION, RecordingWriter

MANIFEST = "run.json"
TRUTH = "truth.npz"
_STEPS = ("lock", "burst", "check")
_CHECKPOINT_S = 2.0
_RESERVE_BYTES_PER_BURST = 4096


class Stations(Protocol):
    """What a run folder records of its radios."""

    antennas: tuple[int, ...]
    description: str
    simulated: bool
    datatype: str


class RunWriter:
    """Stores rounds as they finish. However it ends, the folder holds every finished round."""

    def __init__(
        self,
        folder: Path,
        pilots: PilotSet,
        plan: Plan,
        radios: Stations,
        bursts: int,
        **facts: Any,
    ) -> None:
        self._folder, self._pilots, self._plan = folder, pilots, plan
        self._rounds: list[dict[str, Any]] = []
        self._truths: dict[int, BurstTruth] = {}
        self._origin = self._end = 0  # global indices: of the round's start, and after all so far
        self._manifest = {
            "format_version": FORMAT_VERSION,
            "software": f"anece-sdr {__version__}",
            "started": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            "radios": radios.description,
            "simulated": radios.simulated,
            "eve_listens": len(radios.antennas) > pilots.network.users,
            **facts,
            "plan": asdict(plan),
            "rounds": self._rounds,
        }
        self._captures: list[RecordingWriter] = []
        self._sent: list[RecordingWriter] = []
        # Freed on closing, so that the metadata still fits on a disk that has filled up.
        self._reserve = folder / ".reserve"
        reserved = len(radios.antennas) * (bursts + 64) * _RESERVE_BYTES_PER_BURST
        self._reserve.write_bytes(bytes(min(reserved, 1 << 26)))
        for name, antennas in zip((*pilots.network.names, EVE), radios.antennas, strict=False):
            self._captures.append(self._open("captures", name, antennas, radios))
            if plan.probe_samples and name != EVE:
                self._sent.append(self._open("sent", name, antennas, radios))
        self._saved_at = time.monotonic()

    def __len__(self) -> int:
        return len(self._rounds)

    def add(self, made: Round, truth: BurstTruth | None) -> None:
        record: dict[str, Any] = {
            "problem": made.problem,
            "placements": [astuple(each) for each in made.placements],
            "probe_starts": made.probe_starts,
        }
        for step in _STEPS:
            if (exchange := getattr(made, step)) is not None:
                offset = self._captures[0].samples
                record[step] = {"start": exchange.start, "count": exchange.count, "offset": offset}
                self._append(self._captures, exchange.received, exchange.start, step, made)
        if made.burst is not None and made.sent:
            record["sent_offset"] = self._sent[0].samples
            self._append(self._sent, made.sent, made.burst.start, "burst", made)
        for writer in self._captures + self._sent:
            writer.commit()
        if truth is not None:
            self._truths[len(self._rounds)] = truth
        self._rounds.append(record)
        # A nominal second between rounds tells any reader that their samples do not join up.
        self._origin = self._end + round(self._pilots.sample_rate_hz)
        if time.monotonic() - self._saved_at > _CHECKPOINT_S + len(self._rounds) / 500:
            for writer in self._captures + self._sent:
                writer.checkpoint()
            self._write_manifest()
            self._saved_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reserve.unlink(missing_ok=True)
        with ExitStack() as closing:  # runs every step, last first, even if one fails
            closing.callback(self._write_truth)
            closing.callback(self._write_manifest)
            for writer in self._captures + self._sent:
                closing.callback(writer.close)

    def _open(self, subfolder: str, name: str, antennas: int, radios: Stations) -> RecordingWriter:
        role, datatype = (
            ("sent", "ci16_le") if subfolder == "sent" else ("received", radios.datatype)
        )
        label = "SIMULATED, not over the air: " if radios.simulated else ""
        about = {
            "core:description": f"{label}what {name} {role}",
            "core:hw": radios.description,
            "anece:role": role,
            "anece:simulated": radios.simulated,
            "anece:user": name,
        }
        (self._folder / subfolder).mkdir(exist_ok=True)
        stem = self._folder / subfolder / name
        return RecordingWriter(stem, self._pilots.sample_rate_hz, antennas, datatype, about)

    def _append(
        self,
        writers: list[RecordingWriter],
        blocks: Sequence[np.ndarray],
        start: int,
        step: str,
        made: Round,
    ) -> None:
        lock, number = self._plan.lock, len(self._rounds)
        carrier_hz = lock.carrier_hz if lock and step != "burst" else self._pilots.carrier_hz
        segment = {
            "core:frequency": carrier_hz,
            "core:global_index": self._origin + start,
            "anece:round": number,
            "anece:stream_index": start,
        }
        self._end = max(self._end, self._origin + start + blocks[0].shape[1])
        for writer, block in zip(writers, blocks, strict=True):
            first, count, label = writer.samples, block.shape[1], f"lock beacons {number}"
            if step == "burst":
                first += max(0, round(made.placements[0].start) - start)
                count, label = self._pilots.burst_samples, f"ANECE burst {number}, as scheduled"
            writer.start_segment(segment)
            writer.append(block)
            writer.annotate(first, count, label)

    def _write_manifest(self) -> None:
        write_text(self._folder / MANIFEST, to_json(self._manifest, indent=None) + "\n")

    def _write_truth(self) -> None:
        if not self._truths:
            return
        arrays: dict[str, Any] = {
            each.name: np.array([getattr(truth, each.name) for truth in self._truths.values()])
            for each in fields(BurstTruth)
        }
        with atomic_path(self._folder / TRUTH) as path:
            np.savez_compressed(
                path, format_version=FORMAT_VERSION, round=list(self._truths), **arrays
            )


class StoredRun:
    """A run folder, opened for analysis.

    Attributes:
        facts: the manifest without its plan and rounds.
        calibrations: each user's saved canceller, if the run used them.
    """

    def __init__(self, folder: Path) -> None:
        source = folder / MANIFEST
        if not source.is_file():
            raise InputError(f"{folder}: has no {MANIFEST}. Give a folder that `anece run` wrote.")
        self.folder = folder
        try:
            self.facts = json.loads(read_text(source, 256 << 20))
            require_format(self.facts["format_version"], FORMAT_VERSION, source)
            plan = self.facts.pop("plan")
            lock = LockPlan(**plan["lock"]) if plan["lock"] else None
            self.plan = Plan(**plan | {"bench": BenchSettings(**plan["bench"]), "lock": lock})
            self._rounds = self.facts.pop("rounds")
            steps = [record[step] for record in self._rounds for step in _STEPS if step in record]
            needed = max((step["offset"] + step["count"] for step in steps), default=0)
            has_eve = self.facts["eve_listens"]
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"{source}: damaged ({error!r}). Restore it from a copy.") from None
        if not self._rounds:
            raise InputError(f"{folder}: the run ended before its first burst. Run it again.")
        self.pilots = load_pilots(folder / "pilots")
        names = self.pilots.network.names
        self._captures = self._open("captures", (*names, EVE) if has_eve else names)
        for name, capture in zip((*names, EVE), self._captures, strict=False):
            if capture.samples < needed:
                raise InputError(
                    f"{folder / 'captures' / name}.sigmf-data: has {capture.samples} samples where "
                    f"{MANIFEST} lists {needed}. Restore it from a copy."
                )
        self._sent = (
            self._open("sent", names) if any("sent_offset" in r for r in self._rounds) else []
        )
        saved = self.plan.calibration == "saved"
        self.calibrations = load_calibrations(folder / "calibration", self.pilots) if saved else []

    def __len__(self) -> int:
        return len(self._rounds)

    def rounds(self) -> Iterator[Round]:
        for record in self._rounds:
            made = Round(
                placements=[Placement(*each) for each in record["placements"]],
                probe_starts=record["probe_starts"],
                problem=record["problem"],
            )
            for step in _STEPS:
                if place := record.get(step):
                    heard = [each.read(place["offset"], place["count"]) for each in self._captures]
                    setattr(made, step, Exchange(place["start"], heard))
            if "sent_offset" in record:
                count = record["burst"]["count"]
                made.sent = [each.read(record["sent_offset"], count) for each in self._sent]
            yield made

    def capture_index(self, number: int, stream_index: float) -> int:
        """Where a sample of a round's burst exchange lies in the capture files."""
        burst = self._rounds[number]["burst"]
        return int(round(stream_index) - burst["start"] + burst["offset"])

    def truths(self) -> dict[int, BurstTruth]:
        """The simulator's truth by round, for scoring; empty for real radios."""
        source = self.folder / TRUTH
        if not source.is_file():
            return {}
        try:
            with source.open("rb") as file:
                arrays = dict(np.load(file, allow_pickle=False))
            require_format(int(arrays["format_version"]), FORMAT_VERSION, source)
            return {
                int(number): BurstTruth(*(arrays[each.name][row] for each in fields(BurstTruth)))
                for row, number in enumerate(arrays["round"])
            }
        except InputError:
            raise
        except (KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{source}: damaged ({error!r}). Restore or delete it.") from None

    def _open(self, subfolder: str, names: Sequence[str]) -> list[Any]:
        return [open_recording(self.folder / subfolder / f"{name}.sigmf-meta") for name in names]


def load_calibrations(folder: Path, pilots: PilotSet) -> list[Canceller]:
    cancellers = []
    for name, antennas in zip(pilots.network.names, pilots.network.antennas, strict=True):
        path = folder / f"{name}.npz"
        cancellers.append(Canceller.load(path))
        try:
            cancellers[-1].predict(np.zeros((antennas, 128), np.complex64))
        except InputError:
            raise InputError(
                f"{path}: not made for {antennas} antennas. Calibrate again."
            ) from None
    return cancellers


def save_calibrations(folder: Path, names: Sequence[str], cancellers: Sequence[Canceller]) -> None:
    folder.mkdir(exist_ok=True)
    for name, canceller in zip(names, cancellers, strict=True):
        canceller.save(folder / f"{name}.npz")
