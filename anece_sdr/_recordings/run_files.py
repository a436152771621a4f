"""A run folder, opened for analysis. Its files are checked to belong together."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from .._canceller import Canceller, antennas_of
from .._config import EVE
from .._errors import InputError, reporting_damage
from .._files import close_to_others, make_private_folder, read_text
from .._receiver import Calibration, Estimates
from .._schedule import RECORDED, Exchange, Round
from .._simulator import BurstTruth
from .._waveform import PilotSet
from .exports import read_estimates
from .manifest import ATTEMPTS, MANIFEST, pilots_digest, read_layout, read_manifest
from .pilot_files import load_pilots
from .recording import Recording, open_recording
from .result_file import RESULT, is_mixed_up
from .truth_file import TRUTH, foreign_truth, read_truths

_DEFAULT_EVE_ANTENNAS = 2


class StoredRun:
    """
    Attributes:
        facts: the manifest.
        layouts: each finished round, without its samples.
        samples: how many the finished rounds have in each capture, and in each file of sent/.
        attempts: how many bursts may have been sent, finished or not.
        has_captures, has_sent, has_eve: what of captures/ and sent/ is still there.
    """

    def __init__(self, folder: Path, checksum: bool = True) -> None:
        self.folder, self.checksum = folder, checksum
        self.facts, self.plan = read_manifest(folder)
        self.pilots = load_pilots(folder / "pilots")
        self._run_id, self._records = self.facts.get("run_id"), self.facts["rounds"]
        if self._run_id and pilots_digest(self.pilots) != self.facts["pilots_digest"]:
            raise InputError(f"{folder / 'pilots'}: belongs to another run. Restore this run's.")
        with reporting_damage(folder / MANIFEST):
            self.layouts = [read_layout(each, self.pilots, self.plan) for each in self._records]
        steps = [each[step] for each in self._records for step in RECORDED if step in each]
        sent = [r["sent_offset"] + r["burst"]["count"] for r in self._records if "sent_offset" in r]
        ends = [step["offset"] + step["count"] for step in steps]
        self.samples = max(ends, default=0), max(sent, default=0)

        names = self.pilots.network.names
        # With nodes, no one computer has all the samples, and the findings stand in for them.
        is_whole = bool(ends) and not self.facts.get("nodes")
        self.has_captures = is_whole and any(self._holds("captures", name) for name in names)
        self.has_sent = bool(sent) and all(self._holds("sent", name) for name in names)
        self.has_eve = (
            self.has_captures and self.facts["eve_listens"] and self._holds("captures", EVE)
        )
        self._captures = self._sent = list[Recording]()
        if self.has_captures:
            self._captures = self._open("captures", (*names, EVE) if self.has_eve else names, 0)
        if self.has_captures and self.has_sent:
            self._sent = self._open("sent", names, 1)
        self.attempts = self._count_attempts()
        if not self._records and not self.attempts:
            raise InputError(f"{folder}: the run ended before its first burst. Run it again.")

    def __len__(self) -> int:
        return len(self._records)

    @property
    def bursts(self) -> int:
        """How many were begun. Where the pilots hop, each takes a round for each hop."""
        return -(-len(self) // self.pilots.hops)

    @property
    def elsewhere(self) -> list[str]:
        """The stations whose findings, and so whose estimates, are on other computers."""
        with reporting_damage(self.folder / MANIFEST):
            return [str(each) for each in self.facts.get("elsewhere", ())]

    @property
    def unfinished(self) -> int:
        """The bursts that may have been sent in rounds that were not stored."""
        return self.attempts - sum(bool(each.placements) for each in self.layouts)

    @property
    def eve_antennas(self) -> int:
        """Of the scenario's Eve. Format 1 has only the simulated Eve's, or her radio's."""
        if isinstance(stated := self.facts.get("eve_antennas"), int):
            return max(stated, 1)
        if truths := self.truths():
            return len(next(iter(truths.values())).channel) - self.pilots.network.total_antennas
        return max(self._captures[-1].channels if self.has_eve else 0, _DEFAULT_EVE_ANTENNAS)

    @property
    def has_predictable_probes(self) -> bool:
        """Whether radios sent noise that a seed had fixed. A simulated run keeps no secret."""
        is_seeded = self.facts.get("probe_seed", self.facts.get("seed")) is not None
        is_on_radios = not (self.folder / TRUTH).is_file()
        has_noise = bool(self.plan.probe) or self.plan.is_dithered
        return bool(self.facts.get("predictable")) or (is_seeded and is_on_radios and has_noise)

    @property
    def doubts(self) -> list[tuple[str, float]]:
        """Those that a published copy inherits from what it leaves out: a text and a share."""
        with reporting_damage(self.folder / MANIFEST):
            stored = [(each["text"], each["share"]) for each in self.facts.get("doubts", ())]
            return [(str(text), min(max(float(share), 0.0), 1 - 1e-6)) for text, share in stored]

    @cached_property
    def calibrations(self) -> list[Calibration]:
        """Each user's saved one, if the run used them."""
        if self.plan.calibration != "saved" or not self.has_sent:
            return []
        saved = load_calibrations(self.folder / "calibration", self.pilots)
        if not self.plan.probe and not all(each.reference for each in saved):
            raise InputError(f"{self.folder / 'calibration'}: lacks a .lock.npz file. Restore it.")
        return saved

    def round(self, number: int) -> Round:
        record, made = self._records[number], replace(self.layouts[number])
        for step in RECORDED:
            if place := record.get(step):
                heard = [each.read(place["offset"], place["count"]) for each in self._captures]
                setattr(made, step, Exchange(place["start"], heard))
        if "sent_offset" in record:
            count = record["burst"]["count"]
            made.sent = [each.read(record["sent_offset"], count) for each in self._sent]
        return made

    def capture_antennas(self, station: int) -> int:
        return self._captures[station].channels

    def rounds(self) -> Iterator[Round]:
        return map(self.round, range(len(self)))

    def truths(self) -> dict[int, BurstTruth]:
        """The simulator's truth by round, for scoring; empty for real radios."""
        truths = read_truths(self.folder, self.pilots.network, self._run_id)
        sent = {number for number, each in enumerate(self.layouts) if each.placements}
        if truths and not self._run_id and not (self.facts["simulated"] and sent <= truths.keys()):
            raise foreign_truth(self.folder)
        return {number: truth for number, truth in truths.items() if number in sent}

    def estimates(self) -> list[Estimates] | None:
        """What the run stored for each user, or None if any is missing."""
        paths = [self.folder / "estimates" / f"{name}.npz" for name in self.pilots.network.names]
        if not all(path.is_file() for path in paths):
            return None
        network, found = self.pilots.network, []
        for path, own in zip(paths, network.antennas, strict=True):
            sizes = {"bursts": self.bursts, "own": own, "others": network.total_antennas - own}
            found.append(read_estimates(path, sizes))
        if is_mixed_up(self.folder, found):
            raise InputError(
                f"{self.folder}: estimates/ or {RESULT} belongs to another run. Restore this run's."
            )
        return found

    def _holds(self, subfolder: str, name: str) -> bool:
        halves = (self.folder / subfolder / f"{name}.sigmf-{half}" for half in ("meta", "data"))
        return (any if subfolder == "captures" and name != EVE else all)(map(Path.is_file, halves))

    def _open(self, subfolder: str, names: Sequence[str], which: int) -> list[Recording]:
        paths = [self.folder / subfolder / f"{name}.sigmf-meta" for name in names]
        recordings = [open_recording(p, checksum=self.checksum, verify_later=True) for p in paths]
        with ExitStack() as side_by_side:
            for recording in recordings:
                side_by_side.enter_context(recording.verifying())
        sizes = (*self.pilots.network.antennas, None)
        for name, recording, antennas in zip(names, recordings, sizes, strict=False):
            stem = self.folder / subfolder / name
            about = recording.metadata
            is_own = (about.get("anece:run_id"), about.get("anece:user")) == (self._run_id, name)
            if not is_own or antennas not in (None, recording.channels):
                raise InputError(f"{stem}.sigmf-meta: belongs to another run or user. Restore it.")
            if recording.samples < self.samples[which]:
                raise InputError(
                    f"{stem}.sigmf-data: has {recording.samples} samples where {MANIFEST} lists "
                    f"{self.samples[which]}. Restore it from a copy."
                )
        return recordings

    def _count_attempts(self) -> int:
        listed = sum(bool(each.placements) for each in self.layouts)
        if self._run_id is None:
            # Format 1 kept no count. The captures show rounds that the manifest has lost, and
            # only a run that ended by itself wrote a result.
            segments = self._captures[0].segments if self._captures else ()
            captured = sum(each.centre_hz == self.pilots.carrier_hz for each in segments)
            listed = max(listed, captured, self.facts.get("attempts", 0))
            return listed + (not (self.folder / RESULT).is_file() and "attempts" not in self.facts)
        attempts = max(listed, self.facts["attempts"])
        if self.facts["closed"]:
            return attempts
        try:
            lines = read_text(self.folder / ATTEMPTS, 64 << 20).split("\n")
            last = json.loads(lines[-2])
            if last["run_id"] == self._run_id:
                return max(attempts, last["attempts"] + bool(lines[-1]))
        except (ValueError, KeyError, TypeError, IndexError):
            pass
        return max(attempts + 1, self.facts["bursts"] * self.pilots.hops)  # no log: any of them


def load_calibrations(folder: Path, pilots: PilotSet) -> list[Calibration]:
    def load(path: Path, antennas: int) -> Canceller:
        canceller = Canceller.load(path)
        if antennas_of(canceller)[0] != antennas:
            raise InputError(f"{path}: not made for {antennas} antennas. Calibrate again.")
        return canceller

    calibrations = []
    for name, antennas in zip(pilots.network.names, pilots.network.antennas, strict=True):
        canceller, reference = load(folder / f"{name}.npz", antennas), folder / f"{name}.lock.npz"
        calibrations.append(
            Calibration(canceller, load(reference, antennas) if reference.is_file() else None)
        )
    return calibrations


def save_calibrations(folder: Path, names: Sequence[str], saved: Sequence[Calibration]) -> None:
    make_private_folder(folder)
    for name, calibration in zip(names, saved, strict=True):
        calibration.canceller.save(folder / f"{name}.npz")
        if calibration.reference is not None:
            calibration.reference.save(folder / f"{name}.lock.npz")
    close_to_others(*folder.glob("*.npz"))
