"""A campaign's folder: each job is noted as it finishes, and the table follows from the notes."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._errors import MALFORMED, InputError, reporting_damage
from .._experiment.resuming import check_unchanged
from .._files import (
    add_to_journal,
    atomic_path,
    open_unbuffered,
    read_journal,
    read_json,
    to_json,
    write_text,
)
from .._folders.output import RUN, Output, OutputFolder, would_delete
from .._folders.run_lock import is_going_elsewhere, still_going
from .._parallel.workers import GRACE_S
from .._recordings.exports import write_csv
from .curves import DRAWINGS, spelled_out
from .variations import MAX_RUNS

FORMAT_VERSION = 1
RESULTS, TABLE, JOURNAL = BOOKS = "campaign.json", "summary.csv", "jobs.log"
ESTIMATES, RUNS = "estimates", "runs"

# The table is written after each of the first jobs. A longer one waits until it has grown by that
# fraction, or until writing it takes a small share of the time.
_ALWAYS_SAVED_JOBS = 100
_WORK_PER_SAVE = 20

Row = dict[str, Any]


def run_name(number: int) -> str:
    return f"{RUNS}/{number:05}"


def _listed(folder: Path) -> set[str]:
    try:
        earlier = read_json(folder / RESULTS, 1 << 30)
        own = {row.get("export") for row in earlier["rows"]} | {*earlier.get("drawings", ())}
        own |= set(map(run_name, range(min(earlier["jobs"], MAX_RUNS))))
    except MALFORMED:
        return set()
    return set(map(str, filter(None, own))) | {*BOOKS, ESTIMATES, RUNS}


CAMPAIGN = Output(
    "a campaign",
    (*BOOKS, ESTIMATES, RUNS, *DRAWINGS),
    _listed,
    "--resume continues a stopped one.",
)


class Ledger:
    """The rows of the finished jobs, in a folder whose lock is held.

    Args:
        facts: for campaign.json, beside the rows.
        private: whether the rows hold a secret.

    Attributes:
        finished: each job's rows, by its index.
    """

    def __init__(self, folder: Path, facts: dict[str, Any], private: bool) -> None:
        self._folder, self._facts = folder, facts
        self._private = private
        self.finished: dict[int, list[Row]] = {}
        self._entries: list[dict[str, Any]] = []

    def read(self, asked: dict[str, Any]) -> None:
        """Take up the jobs that finished. Those that failed are to be tried again."""
        journal = self._folder / JOURNAL
        if not journal.is_file():
            raise InputError(
                f"{self._folder}: has no {JOURNAL}, so it holds no campaign that can be resumed. "
                "Check its name, or start anew."
            )
        with reporting_damage(journal, "Restore it, or start anew."):
            header, *entries = read_journal(journal, FORMAT_VERSION)
            check_unchanged(self._folder, header["asked"], json.loads(to_json(asked)))
            self._entries = [entry for entry in entries if not entry["failed"]]
            for entry in self._entries:
                rows = [row | {"warnings": tuple(row["warnings"])} for row in entry["rows"]]
                self.finished[range(self._facts["jobs"])[entry["job"]]] = rows

    @contextmanager
    def writing(self, asked: dict[str, Any]) -> Iterator[None]:
        """However the block ends, the table then holds every finished job."""
        header = {"format_version": FORMAT_VERSION, "asked": json.loads(to_json(asked))}
        journal = self._folder / JOURNAL
        with atomic_path(journal, self._private) as path, open_unbuffered(path, "wb") as file:
            for entry in (header, *self._entries):
                add_to_journal(file, entry)
        self._save()
        with open_unbuffered(journal, "ab") as self._journal:
            try:
                yield
            finally:
                if self._saved_jobs < len(self.finished):
                    self._save()

    def add(self, index: int, rows: list[Row], failed: bool) -> None:
        entry = {"format_version": FORMAT_VERSION, "job": index, "failed": failed, "rows": rows}
        add_to_journal(self._journal, entry)
        self.finished[index] = rows
        unsaved = len(self.finished) - self._saved_jobs
        if unsaved > self._saved_jobs // _ALWAYS_SAVED_JOBS or time.monotonic() > self._save_at:
            self._save()

    @property
    def rows(self) -> list[Row]:
        """In the jobs' order."""
        return [row for index in sorted(self.finished) for row in self.finished[index]]

    def _save(self) -> None:
        started, rows = time.monotonic(), self.rows
        if rows:
            write_records(self._folder / TABLE, list(map(spelled_out, rows)), self._private)
        facts = {"format_version": FORMAT_VERSION, **self._facts, "finished": len(self.finished)}
        write_text(self._folder / RESULTS, to_json(facts | {"rows": rows}) + "\n", self._private)
        self._saved_jobs = len(self.finished)
        self._save_at = started + _WORK_PER_SAVE * (time.monotonic() - started)


def write_records(path: Path, rows: list[Row], private: bool = False) -> None:
    cells = ([" | ".join(v) if isinstance(v, tuple) else v for v in row.values()] for row in rows)
    with atomic_path(path, private) as temporary:
        write_csv(temporary, ["format_version", *rows[0]], ([FORMAT_VERSION, *c] for c in cells))


def await_kept_runs(folder: Path) -> None:
    """The workers of a campaign that was just killed take a moment to follow it."""
    deadline = time.monotonic() + GRACE_S + 1
    for run in folder.glob(f"{RUNS}/*"):
        while is_going_elsewhere(run):
            if time.monotonic() > deadline:
                raise still_going(run)
            time.sleep(0.05)


def check_kept_runs(folder: Path) -> None:
    """Refuse to replace them unless they are wholly ours."""
    for run in sorted(folder.glob(f"{RUNS}/[!.]*")):
        OutputFolder(run, RUN).check(overwrite=True)
        for path in sorted(run.glob("[!.]*")):
            if path.name not in RUN.entries:
                raise would_delete(path)
