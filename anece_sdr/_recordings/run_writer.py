"""Writing a run folder, so that however the run ends it says what was sent."""

import os
import secrets
import time
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol, Self

from .._config import EVE
from .._files import add_to_journal, close_to_others, make_private_folder, naming, open_unbuffered
from .._schedule import Plan, Round
from .._simulator import BurstTruth
from .._types import Samples
from .._version import __version__
from .._waveform import PilotSet
from .manifest import (
    ATTEMPTS,
    MANIFEST,
    RUN_FORMAT_VERSION,
    pilots_digest,
    round_record,
    write_manifest,
)
from .plan_table import plan_table
from .round_journal import JOURNAL, journal_entry
from .run_files import StoredRun
from .truth_file import TRUTH, write_truths
from .writer import RecordingWriter

_CHECKPOINT_S = 2.0
_RESERVE_BYTES_PER_BURST = 4096


class Stations(Protocol):
    """What a run folder records of its radios."""

    antennas: tuple[int, ...]
    description: str
    simulated: bool
    datatype: str


def new_manifest(pilots: PilotSet, plan: Plan, radios: Stations, **facts: Any) -> dict[str, Any]:
    """`facts` must hold `bursts`, `eve_antennas` and `keep`."""
    return {
        "format_version": RUN_FORMAT_VERSION,
        "software": f"anece-sdr {__version__}",
        "started": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "run_id": secrets.token_hex(16),
        "radios": radios.description,
        "simulated": radios.simulated,
        "eve_listens": len(radios.antennas) > pilots.network.users,
        **facts,
        "pilots_digest": pilots_digest(pilots),
        "plan": plan_table(plan),
        "attempts": 0,
        "closed": False,
        "rounds": [],
    }


class RunWriter:
    """Notes each burst before it is sent, and stores each round when it is finished.

    Args:
        earlier: the run that this continues, whose `manifest` is then the one given.

    Attributes:
        facts: the manifest, as it will next be written.
    """

    def __init__(
        self,
        folder: Path,
        pilots: PilotSet,
        plan: Plan,
        radios: Stations,
        manifest: dict[str, Any],
        earlier: StoredRun | None = None,
    ) -> None:
        self._folder, self._pilots, self._plan, self._radios = folder, pilots, plan, radios
        self.facts = manifest = manifest | {"closed": False, "rounds": [*manifest["rounds"]]}
        self._rounds: list[dict[str, Any]] = manifest["rounds"]
        self._truths = earlier.truths() if earlier is not None else {}
        manifest["attempts"] = earlier.attempts if earlier is not None else 0
        self._samples, self._sent_samples = earlier.samples if earlier is not None else (0, 0)
        self._origin = self._end = manifest.get("global_index", 0)
        self._captures: list[RecordingWriter] = []
        self._sent: list[RecordingWriter] = []
        self._closing = ExitStack()  # runs every step, last first, even if one fails
        # Freed on closing, so that the metadata still fits on a disk that has filled up.
        self._reserve = folder / ".reserve"

    def __len__(self) -> int:
        return len(self._rounds)

    @property
    def attempts(self) -> int:
        return self.facts["attempts"]

    def __enter__(self) -> Self:
        radios, folder, manifest = self._radios, self._folder, self.facts
        with ExitStack() as closing:
            closing.callback(self._close_manifest)
            self._log = closing.enter_context(open_unbuffered(folder / ATTEMPTS, "ab"))
            self._note()
            self._write_manifest()
            self._journal = closing.enter_context(open_unbuffered(folder / JOURNAL, "wb", True))
            closing.callback(self._write_truths)
            names = (*self._pilots.network.names, EVE) if manifest["keep"] == "all" else ()
            users = self._pilots.network.users
            counts = filter(None, (*radios.antennas[:users], sum(radios.antennas[users:])))
            for name, antennas in zip(names, counts, strict=False):
                if name in manifest.get("nodes", ()):
                    continue
                self._captures.append(self._open("captures", name, antennas, self._samples))
                closing.callback(self._captures[-1].close)
                if self._plan.calibration != "none" and name != EVE:
                    self._sent.append(self._open("sent", name, antennas, self._sent_samples))
                    closing.callback(self._sent[-1].close)
            for writer in self._captures + self._sent:
                writer.checkpoint()
            closing.callback(self._reserve.unlink, missing_ok=True)
            reserved = (
                len(radios.antennas)
                * (manifest["bursts"] * self._pilots.hops + 64)
                * _RESERVE_BYTES_PER_BURST
            )
            with naming(folder):
                self._reserve.write_bytes(bytes(min(reserved, 1 << 26)))
            self._closing = closing.pop_all()
        self._saved_at = time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def announce(self) -> None:
        """A burst is about to be sent. The note outlasts a kill."""
        self.facts["attempts"] += 1
        self._note()

    def add(self, made: Round, truth: BurstTruth | None) -> dict[str, Any]:
        """Returns the round's record. Its exchanges need hold samples only if those are kept."""
        record, offset = round_record(made), self._samples
        for step, exchange in made.exchanges().items():
            record[step] = {"start": exchange.start, "count": exchange.count, "offset": offset}
            offset += exchange.count
            if self._captures:
                self._append(self._captures, exchange.received, exchange.start, step, made)
        if made.burst is not None and self._sent:
            record["sent_offset"] = self._sent[0].samples
            self._append(self._sent, made.sent, made.burst.start, "burst", made)
        for writer in self._captures + self._sent:
            writer.commit()
        if truth is not None:
            self._truths[len(self._rounds)] = truth
        self._rounds.append(record)
        self._samples = offset
        # A nominal second between rounds tells any reader that their samples do not join up.
        self._origin = self._end + round(self._pilots.sample_rate_hz)
        self.facts["global_index"] = self._origin
        if not self.keeps_findings:
            self.secure()
        return record

    @property
    def keeps_findings(self) -> bool:
        """Whether its captures are too few for a later analysis."""
        return self.facts["keep"] != "all" or bool(self.facts.get("nodes"))

    def secure(self) -> None:
        """The last round is to outlast a kill. If it `keeps_findings`, call once those do."""
        added = {
            f"{each.meta_path.parent.name}/{each.meta_path.stem}": each.news()
            for each in self._captures + self._sent
        }
        truth = self._truths.get(len(self._rounds) - 1)
        add_to_journal(self._journal, journal_entry(self.facts, truth, added))
        if time.monotonic() - self._saved_at > _CHECKPOINT_S + len(self._rounds) / 500:
            for writer in self._captures + self._sent:
                writer.checkpoint()
            self._write_truths()
            self._write_manifest()
            self._journal.truncate(self._journal.seek(0))
            self._saved_at = time.monotonic()

    def _note(self) -> None:
        line = {"run_id": self.facts["run_id"], "attempts": self.attempts}
        add_to_journal(self._log, line)
        if not self._radios.simulated:
            os.fsync(self._log.fileno())

    def _write_truths(self) -> None:
        write_truths(self._folder, self._truths, self.facts["run_id"])
        close_to_others(self._folder / TRUTH)

    def _write_manifest(self, closed: bool = False) -> None:
        write_manifest(self._folder, self.facts | {"closed": closed})
        close_to_others(self._folder / MANIFEST)  # a seed in it gives the probes away

    def _close_manifest(self) -> None:
        self._write_manifest(closed=True)
        for name in (ATTEMPTS, JOURNAL):
            (self._folder / name).unlink(missing_ok=True)

    def _open(self, subfolder: str, name: str, antennas: int, kept: int) -> RecordingWriter:
        radios = self._radios
        role, datatype = (
            ("sent", "ci16_le") if subfolder == "sent" else ("received", radios.datatype)
        )
        label = "SIMULATED, not over the air: " if radios.simulated else ""
        opened = ", with an open reference: this run keeps no secret" * bool(self._plan.reference)
        about = {
            "core:description": f"{label}what {name} {role}{opened}",
            "core:hw": radios.description,
            "anece:role": role,
            "anece:run_id": self.facts["run_id"],
            "anece:simulated": radios.simulated,
            "anece:user": name,
        }
        make_private_folder(self._folder / subfolder)
        stem = self._folder / subfolder / name
        for half in () if kept else ("meta", "data"):  # left by a run killed in its first round
            stem.with_name(f"{name}.sigmf-{half}").unlink(missing_ok=True)
        return RecordingWriter(stem, self._pilots.sample_rate_hz, antennas, datatype, about, kept)

    def _append(
        self,
        writers: list[RecordingWriter],
        blocks: Sequence[Samples],
        start: int,
        step: str,
        made: Round,
    ) -> None:
        lock, number = self._plan.lock, len(self._rounds)
        carrier_hz = (
            lock.carrier_hz if lock and step != "burst" else self._pilots.hop(number).carrier_hz
        )
        segment = {
            "core:frequency": carrier_hz,
            "core:global_index": self._origin + start,
            "anece:round": number,
            "anece:stream_index": start,
        }
        self._end = max(self._end, self._origin + start + blocks[0].shape[1])
        for writer, block in zip(writers, filter(len, blocks), strict=True):
            first, count, label = writer.samples, block.shape[1], f"lock beacons {number}"
            if step == "burst":
                first += max(0, round(made.placements[0].start) - start)
                count, label = self._pilots.burst_samples, f"ANECE burst {number}, as scheduled"
            writer.start_segment(segment)
            writer.append(block)
            writer.annotate(first, count, label)
