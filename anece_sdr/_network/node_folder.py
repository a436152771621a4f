"""A node's own folder for each run: the run's schedule, with one user's samples and estimates."""

import re
import shutil
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from .._analysis.at_nodes import NodeFigures
from .._analysis.findings import FINDINGS, can_score_eve, examine, findings_line, findings_log
from .._analysis.result import store_result, summary_of
from .._analysis.run_analysis import analyze_stored
from .._config import EVE
from .._errors import BenchError, InputError
from .._files import make_private_folder, naming
from .._folders.output import RUN, OutputFolder
from .._keys.holder import KeyHolder
from .._radios import Radios
from .._receiver.round_receiver import Fixes
from .._recordings.manifest import MANIFEST, read_manifest, write_manifest
from .._recordings.pilot_files import rebuild_pilots, save_pilots
from .._recordings.plan_table import read_plan
from .._recordings.result_file import RESULT
from .._recordings.round_journal import recover_rounds
from .._recordings.run_files import StoredRun
from .._recordings.run_writer import RunWriter, new_manifest
from .._schedule import Plan, Round
from .._waveform import PilotSet
from .messages import Attach, Page, Stored
from .wire import MOST_BYTES

_SHARED = ".shared"  # a mark that the run's estimates have left this computer


@dataclass(frozen=True)
class NodeFolder:
    path: Path
    user: str

    def make(self) -> None:
        with naming(self.path):
            self.path.mkdir(0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()

    def of_run(self, run_id: object) -> Path:
        if not re.fullmatch(r"[0-9a-f]{32}", str(run_id)):
            raise InputError("a run's name is garbled. Use anece-sdr as conductor.")
        return self.path / f"{self.user}-{run_id}"

    def page(self, run_id: str, offset: int) -> Page:
        folder = self._finished(run_id)
        (folder / _SHARED).touch()
        with (folder / FINDINGS).open("rb") as file:
            file.seek(offset)
            return Page([line.decode() for line in file.readlines(MOST_BYTES // 8)])

    def key_holder(self, run_id: str) -> KeyHolder:
        if ((folder := self._finished(run_id)) / _SHARED).exists():
            raise InputError(
                f"{folder}: its estimates were gathered or only tested the bench, so a key from "
                "them would be no secret of this node's. Make a new run."
            )
        return KeyHolder.of_run(folder, self.user)

    def _finished(self, run_id: str) -> Path:
        if not ((folder := self.of_run(run_id)) / MANIFEST).is_file():
            raise InputError(f"{folder}: no such run. Start the node with the same -o as then.")
        if not (folder / RESULT).is_file():
            raise InputError(f"{folder}: this run broke off. Finish it with --resume first.")
        return folder


@dataclass
class _Stations:
    """What a run's folder records of the radios, as a node knows it."""

    antennas: tuple[int, ...]
    description: str
    simulated: bool
    datatype: str


class NodeRun:
    """Open for as long as it is entered, or until it is concluded."""

    def __init__(self, folders: NodeFolder, request: Attach, radios: Radios) -> None:
        self._request, self._user, facts = request, folders.user, request.facts
        self._folder, self.pilots = folders.of_run(facts["run_id"]), rebuild_pilots(request.pilots)
        self._plan = read_plan(facts["plan"], Path("the conductor's plan"))
        network, is_eve = self.pilots.network, self._user == EVE
        antennas = (*network.antennas, *radios.antennas * is_eve)
        self._stations = _Stations(
            antennas, str(facts["radios"]), radios.simulated, radios.datatype
        )
        others = [each for each in (*network.names, EVE) if each != self._user]
        self._facts: dict[str, Any] = {
            "run_id": facts["run_id"],
            "started": str(facts["started"]),
            "keep": "all" if facts["keep"] == "all" else "estimates",
            **{key: int(facts[key]) for key in ("bursts", "eve_antennas")},
            "nodes": dict.fromkeys(others, ""),
            "elsewhere": others,
        }
        self._attacks = is_eve and can_score_eve(self._plan, False)

    def __enter__(self) -> Self:
        folder, request = self._folder, self._request
        with naming(folder), ExitStack() as stack:
            stack.enter_context(OutputFolder(folder, RUN))
            earlier = self._earlier()
            if earlier is None:
                make_private_folder(folder / "pilots")
                save_pilots(self.pilots, folder / "pilots")
                manifest = new_manifest(self.pilots, self._plan, self._stations, **self._facts)
            else:
                manifest = earlier.facts | {"bursts": self._facts["bursts"]}
                self.pilots, self._plan = earlier.pilots, earlier.plan
            for stale in (RESULT, f"estimates/{self._user}.npz"):
                (folder / stale).unlink(missing_ok=True)
            if request.is_trial:
                (folder / _SHARED).touch()
            self._is_trial = request.is_trial and earlier is None
            self._writer = RunWriter(
                folder, self.pilots, self._plan, self._stations, manifest, earlier
            )
            stack.enter_context(self._writer)
            while self._writer.attempts < min(request.attempts, self._facts["bursts"] * 2):
                self._writer.announce()
            self._log = stack.enter_context(findings_log(folder, request.rounds))
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def setting(self, number: int) -> tuple[PilotSet, Plan]:
        if number != len(self._writer):
            raise InputError(f"round {number} is out of turn. Use anece-sdr as conductor.")
        pilots = self.pilots.hop(number)
        return pilots, self._plan.on_carrier(pilots.carrier_hz)

    def announce(self) -> None:
        self._writer.announce()

    def store(self, made: Round, fixes: list[Fixes]) -> Stored:
        number, names = len(self._writer), self.pilots.network.names
        findings = examine(
            made, self.pilots.hop(number), self._plan, [], self._attacks, None, fixes
        )
        line = findings_line(findings, number, self._facts["run_id"])
        try:
            self._writer.add(made, None)
            self._log.write(line)
            self._writer.secure()
        except OSError as error:
            raise BenchError(f"{error.filename or self._folder}: {error.strerror}.") from None
        problem = findings.users[names.index(self._user)].problem if self._user in names else ""
        return Stored(problem, line * self._is_trial)

    def conclude(self) -> NodeFigures | None:
        """None for a run without a round."""
        self._closing.close()
        if not len(self._writer):
            return None
        result = analyze_stored(StoredRun(self._folder, checksum=False))
        store_result(result)
        return NodeFigures.of(summary_of(result), self._user, len(self._writer))

    def _earlier(self) -> StoredRun | None:
        """With as many rounds as the conductor has. It stores a round last, so may lack one."""
        folder, wanted, stored = self._folder, self._request.rounds, 0
        if (folder / MANIFEST).is_file():
            recover_rounds(folder)
            manifest = read_manifest(folder)[0]
            stored = len(manifest["rounds"])
        if not wanted <= stored <= wanted + 1:
            raise InputError(
                f"{folder}: has {stored} rounds of this run, and the conductor {wanted}. Start the "
                "node with the same -o as before, or start a new run."
            )
        if not wanted:
            for part in ("pilots", "captures", "sent"):
                shutil.rmtree(folder / part, ignore_errors=True)
            return None
        write_manifest(folder, manifest | {"rounds": manifest["rounds"][:wanted]})
        return StoredRun(folder, checksum=False)
