"""Campaigns: many recordings or many runs, gathered into one folder and one table."""

import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._experiment.folders import (
    RUN_ENTRIES,
    check_output_folder,
    clear_entries,
    refuse_foreign_files,
)
from .._files import atomic_path, read_text, to_json, write_text
from .._offline.analysis import analyze_recording
from .._receiver import Estimates
from .._recordings import ARCHIVES, COLLECTION, DATA, META, base_name, open_recording
from .._recordings.containers import collection_members, locate
from .._recordings.exports import export_estimates, write_csv
from .._recordings.formats import ENDINGS
from .._recordings.pilot_files import load_pilots
from .._types import Progress, no_progress
from .curves import DRAWINGS, run_rows, spelled_out
from .jobs import Done, Job, Work, run_jobs
from .sweep import Sweep, run_one
from .variations import MAX_RUNS

FORMAT_VERSION = 1
RESULTS, TABLE, ESTIMATES, RUNS = "campaign.json", "summary.csv", "estimates", "runs"
ENTRIES = (RESULTS, TABLE, ESTIMATES, RUNS, *DRAWINGS)

_RAW_ENDINGS = (".bin", ".cfile", ".dat", ".iq", ".raw", DATA)
_RAW_TYPES = (".cf32", ".ci16", ".ci8", ".cs16", ".cs8", ".cu8", ".fc32", ".sc16")
_FIGURES = ("bursts", "good_bursts", "snr_db", "frequency_offset_hz", "mse")

Row = dict[str, Any]


@dataclass(frozen=True)
class Campaign:
    """Where the results go, and who does the work."""

    folder: Path
    overwrite: bool = False
    processes: int | None = None
    scheduler: str | None = None
    progress: Progress = no_progress

    def analyze(
        self,
        paths: Sequence[Path],
        pilots: Path,
        user: str,
        ending: str,
        reading: dict[str, Any],
        receiving: dict[str, Any],
    ) -> list[Row]:
        """A row, and an export ending in `ending`, for each capture among `paths`."""
        load_pilots(pilots).user_index(user)
        captures = find_captures(paths, raw=reading.get("datatype") is not None)
        self._require_outside([*captures, pilots])
        names = _export_names(captures)
        shared = {"pilots": str(pilots.absolute()), "user": user}
        shared_options = {"reading": reading, "receiving": receiving}
        jobs = [{"path": str(path.absolute()), **shared, **shared_options} for path in captures]

        def rows(index: int, done: Done) -> list[Row]:
            export = None
            if done.result.get("bursts"):
                export = f"{ESTIMATES}/{names[index]}{ending}"
                (self.folder / ESTIMATES).mkdir(exist_ok=True)
                export_estimates(Estimates(**done.result["estimates"]), self.folder / export)
            figures = {key: done.result.get(key) for key in _FIGURES}
            row = {"recording": str(captures[index]), **figures, "export": export}
            return [row | _remarks(done, done.result.get("problem", ""))]

        return self._gather(_analyze_capture, jobs, rows, "analysing recordings")

    def sweep(self, sweep: Sweep, keep_runs: bool) -> list[Row]:
        """A row for each user of each run. The curves of those that finish are drawn."""
        from .page import write_drawings  # matplotlib is slow to load

        jobs, campaign = sweep.jobs, self
        if sweep.on_radios:
            if self.scheduler is not None or self.processes not in (None, 1):
                raise InputError("Radios make one run at a time. Drop --jobs and --scheduler.")
            campaign = replace(self, processes=1)
        if keep_runs:
            runs = self.folder.absolute() / RUNS
            jobs = [job | {"folder": str(runs / f"{k:05}")} for k, job in enumerate(jobs)]

        def rows(index: int, done: Done) -> list[Row]:
            summary, job = done.result, jobs[index]
            causes = "; ".join(each["cause"] for each in summary.get("problems", ()))
            bad = [f"Some bursts were bad: {causes}."] * bool(causes and summary["good_bursts"])
            done = replace(done, warnings=(*done.warnings, *bad))
            return [
                {
                    "run": index,
                    **job["settings"],
                    "seed": job["seed"],
                    **figures,
                    "simulated": summary.get("simulated", None if sweep.on_radios else True),
                    "radios": summary.get("radios"),
                    **_remarks(done, "" if figures["good_bursts"] else causes),
                }
                for figures in run_rows(summary)
            ]

        task = "running on the radios" if sweep.on_radios else "simulating"
        return campaign._gather(run_one, jobs, rows, task, partial(write_drawings, sweep))

    def _require_outside(self, inputs: Iterable[Path]) -> None:
        replaced = [(self.folder / entry).resolve() for entry in ENTRIES]
        for path in inputs:
            if any(path.resolve().is_relative_to(entry) for entry in replaced):
                raise InputError(f"{path}: the campaign's output would replace it. Use another -o.")

    def _check_folder(self) -> None:
        present = [entry for entry in ENTRIES if os.path.lexists(self.folder / entry)]
        if present and RESULTS not in present:
            raise InputError(f"{self.folder}: already holds {present[0]}. Choose another folder.")
        if present and not self.overwrite:
            raise InputError(
                f"{self.folder}: already holds a campaign. Choose another, or pass --overwrite."
            )
        if present:
            self._refuse_foreign_files()

    def _refuse_foreign_files(self) -> None:
        try:
            earlier = json.loads(read_text(self.folder / RESULTS, 1 << 30))
            own = {row.get("export") for row in earlier["rows"]}
            own |= {f"{RUNS}/{number:05}" for number in range(min(earlier["jobs"], MAX_RUNS))}
            own |= set(earlier.get("drawings", ()))
        except (ValueError, KeyError, TypeError, AttributeError):
            own = set()
        refuse_foreign_files(self.folder, ENTRIES, own)
        for name in DRAWINGS:
            if name not in own and os.path.lexists(self.folder / name):
                raise InputError(f"{self.folder / name}: --overwrite would delete it. Move it.")
        for run in self.folder.glob(f"{RUNS}/*/{RUN_ENTRIES[0]}"):
            check_output_folder(run.parent, RUN_ENTRIES, overwrite=True)
            refuse_foreign_files(
                run.parents[1], [run.parent.name], {f"{run.parent.name}/{e}" for e in RUN_ENTRIES}
            )

    def _gather(
        self,
        work: Work,
        jobs: Sequence[Job],
        rows_of: Callable[[int, Done], list[Row]],
        task: str,
        draw: Callable[[list[Row], Path], None] | None = None,
    ) -> list[Row]:
        """However it ends, the table holds every finished job, in the jobs' order."""
        self._check_folder()
        finished: dict[int, list[Row]] = {}
        with run_jobs(work, jobs, self.processes, self.scheduler) as outcomes:
            self.folder.mkdir(parents=True, exist_ok=True)
            clear_entries(self.folder, ENTRIES)
            facts = {"jobs": len(jobs), "drawings": DRAWINGS if draw else ()}
            self._save(finished, facts)
            try:
                self.progress(task, 0, len(jobs))
                for index, done in outcomes:
                    finished[index] = rows_of(index, done)
                    self.progress(task, len(finished), len(jobs))
            finally:
                rows = self._save(finished, facts)
                if draw and any(row["verdict"] for row in rows):
                    draw(rows, self.folder)
        return rows

    def _save(self, finished: dict[int, list[Row]], facts: dict[str, Any]) -> list[Row]:
        rows = [row for index in sorted(finished) for row in finished[index]]
        facts = {"format_version": FORMAT_VERSION, **facts, "finished": len(finished)}
        write_text(self.folder / RESULTS, to_json(facts | {"rows": rows}) + "\n")
        if rows:
            with atomic_path(self.folder / TABLE) as path:
                cells = ([FORMAT_VERSION, *map(_flat, spelled_out(row).values())] for row in rows)
                write_csv(path, ["format_version", *rows[0]], cells)
        return rows


def _remarks(done: Done, problem: str) -> Row:
    return {"error": done.error or problem, "warnings": done.warnings}


def _flat(value: Any) -> Any:
    return " | ".join(value) if isinstance(value, tuple) else value


def _analyze_capture(job: Job) -> dict[str, Any]:
    recording = open_recording(job["path"], verify_later=True, **job["reading"])
    pilots = load_pilots(job["pilots"])
    analysis = analyze_recording(recording, pilots, job["user"], **job["receiving"])
    estimates, problem = analysis.estimates, ""
    if not len(estimates):
        problem = f"no burst found. {' '.join(analysis.reasons)}"
    elif not estimates.good.any():
        problem = f"no good burst: {'; '.join(sorted(set(estimates.problem)))}."
    return {**analysis.figures(), "problem": problem, "estimates": vars(estimates)}


def find_captures(paths: Sequence[Path], raw: bool) -> list[Path]:
    """Each capture once: a folder stands for those in it, and a collection for its recordings."""
    endings = (
        META,
        DATA,
        COLLECTION,
        *ARCHIVES,
        *ENDINGS,
        *(_RAW_ENDINGS + _RAW_TYPES if raw else ()),
    )
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        inside = [
            file
            for file in sorted(path.iterdir())
            if file.name.lower().endswith(endings) and not file.name.startswith(".")
        ]
        if not inside:
            raise InputError(
                f"{path}: holds no recordings. Name the folder that does; raw IQ needs --datatype."
            )
        files += inside
    captures = {found.resolve(): found for found in (locate(f) or f for f in files)}
    for path in list(captures.values()):
        if path.name.lower().endswith(COLLECTION):
            for member in collection_members(path):
                captures.pop(member.resolve(), None)
    return list(captures.values())


def _export_names(captures: Sequence[Path]) -> list[str]:
    """The recordings' own names, numbered where two share one, even in another case."""
    names: dict[str, str] = {}
    for path in captures:
        name = base = base_name(path)
        number = 1
        while name.casefold() in names:
            number += 1
            name = f"{base}-{number}"
        names[name.casefold()] = name
    return list(names.values())
