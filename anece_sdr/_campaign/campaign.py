"""Campaigns: many recordings or many runs, gathered into one folder and one table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import InputError, warn
from .._experiment.resuming import check_one_way
from .._files import make_private_folder, refuse_inputs, uninterrupted
from .._folders.output import OutputFolder
from .._offline.analysis import Receiving, analyze_recording
from .._receiver import Estimates
from .._recordings import ARCHIVES, COLLECTION, DATA, META, base_name, open_recording
from .._recordings.containers import collection_members, locate
from .._recordings.exports import export_estimates
from .._recordings.formats import ENDINGS
from .._recordings.manifest import pilots_digest
from .._recordings.pilot_files import load_pilots
from .._types import Progress, no_progress
from .curves import DRAWINGS, run_rows
from .folder import (
    BOOKS,
    CAMPAIGN,
    ESTIMATES,
    RUNS,
    Ledger,
    Row,
    await_kept_runs,
    check_kept_runs,
    run_name,
)
from .jobs import Done, Job, Work, run_jobs
from .sweep import Sweep, run_one

_RECORDINGS = (META, DATA, COLLECTION, *ARCHIVES, *ENDINGS)
_RAW_ENDINGS = (".bin", ".cfile", ".dat", ".iq", ".raw")
_RAW_TYPES = (".cf32", ".ci16", ".ci8", ".cs16", ".cs8", ".cu8", ".fc32", ".sc16")
_FIGURES = ("bursts", "good_bursts", "snr_db", "frequency_offset_hz", "mse")


@dataclass(frozen=True)
class _Task:
    """
    Attributes:
        title: for the progress bar.
        rows_of: a job's rows, from its index and outcome.
        asked: all that the results depend on, by the names that a user knows.
        inputs: the files that are read.
        files: those that `work` and `rows_of` write in the campaign's folder.
        private: whether the rows hold a secret.
    """

    title: str
    work: Work
    jobs: Sequence[Job]
    rows_of: Callable[[int, Done], list[Row]]
    asked: dict[str, Any]
    inputs: Sequence[Path]
    files: Sequence[str]
    draw: Callable[[list[Row], Path], None] | None = None
    private: bool = False


@dataclass(frozen=True)
class Campaign:
    """Where the results go, and who does the work."""

    folder: Path
    overwrite: bool = False
    processes: int | None = None
    scheduler: str | None = None
    progress: Progress = no_progress
    resume: bool = False

    def analyze(
        self,
        paths: Sequence[Path],
        pilots: Path,
        user: str,
        ending: str,
        reading: dict[str, Any],
        receiving: Receiving,
    ) -> list[Row]:
        """A row, and an export ending in `ending`, for each capture among `paths`."""
        (loaded := load_pilots(pilots)).user_index(user)
        captures = find_captures(paths, raw=reading.get("datatype") is not None)
        exports = [f"{ESTIMATES}/{name}{ending}" for name in _export_names(captures)]
        shared: Job = {"pilots": str(pilots.absolute()), "user": user}
        shared |= {"reading": reading, "receiving": (how := receiving._asdict())}
        jobs = [{"path": str(path.absolute()), **shared} for path in captures]

        def rows(index: int, done: Done) -> list[Row]:
            export = None
            if done.result.get("bursts"):
                export = exports[index]
                make_private_folder(self.folder / ESTIMATES)
                export_estimates(Estimates(**done.result["estimates"]), self.folder / export)
            figures = {key: done.result.get(key) for key in _FIGURES}
            row = {"recording": str(captures[index]), **figures, "export": export}
            return [row | _remarks(done, done.result.get("problem", ""))]

        asked = {
            "the command": "campaign analyze",
            "the list of recordings": [job["path"] for job in jobs],
            "--pilots": f"#{pilots_digest(loaded)}",
            "--user": user,
            "--format": ending.lstrip("."),
            **{f"the option {key}": value for key, value in (reading | how).items()},
        }
        inputs, files = [*captures, pilots], [ESTIMATES, *exports]
        return self._gather(
            _Task("analysing recordings", _analyze_capture, jobs, rows, asked, inputs, files)
        )

    def sweep(self, sweep: Sweep, keep_runs: bool) -> list[Row]:
        """A row for each user of each run. The curves of those that finish are drawn."""
        from .page import write_drawings  # matplotlib is slow to load

        jobs, campaign = sweep.jobs, self
        if sweep.on_radios:
            if self.scheduler is not None or self.processes not in (None, 1):
                raise InputError("Radios make one run at a time. Drop --jobs and --scheduler.")
            campaign = replace(self, processes=1)
        runs = [run_name(number) for number in range(len(jobs))] if keep_runs else []
        if keep_runs:
            # A simulated run is made again as it was. What radios have sent stays sent.
            how = {"resume": self.resume and sweep.on_radios}
            folder = self.folder.absolute()
            jobs = [job | how | {"folder": str(folder / runs[k])} for k, job in enumerate(jobs)]
        if self.resume:  # even the first run follows another
            jobs = [job | {"wait_s": jobs[-1].get("wait_s", 0)} for job in jobs]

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

        return campaign._gather(
            _Task(
                "running on the radios" if sweep.on_radios else "simulating",
                run_one,
                jobs,
                rows,
                {"the command": "campaign sweep", "--keep-runs": keep_runs, **sweep.asked},
                sweep.inputs,
                [RUNS, *runs, *DRAWINGS],
                partial(write_drawings, sweep),
                private=sweep.on_radios and jobs[0]["seed"] is not None,  # it gives the probes
            )
        )

    def _gather(self, task: _Task) -> list[Row]:
        """However it ends, every finished job is kept."""
        check_one_way(self.resume, self.overwrite)
        with OutputFolder(self.folder, CAMPAIGN) as output:
            await_kept_runs(self.folder)
            facts = {"jobs": len(task.jobs), "drawings": DRAWINGS if task.draw else ()}
            ledger = Ledger(self.folder, facts, task.private)
            # Without a marker, it was killed before its first job.
            goes_on = self.resume and (output.has_marker or not output.was_abandoned)
            if goes_on:
                refuse_inputs([self.folder / entry for entry in CAMPAIGN.entries], task.inputs)
                ledger.read(task.asked)
            else:
                output.check(self.overwrite, task.inputs)
                check_kept_runs(self.folder)
            left = [index for index in range(len(task.jobs)) if index not in ledger.finished]
            jobs = [task.jobs[index] for index in left]
            try:
                with run_jobs(task.work, jobs, self.processes, self.scheduler) as outcomes:
                    (output.claim if goes_on else output.begin)([*BOOKS, *task.files])
                    with ledger.writing(task.asked):
                        self.progress(task.title, len(ledger.finished), len(task.jobs))
                        for number, done in outcomes:
                            with uninterrupted():
                                index = left[number]
                                ledger.add(index, task.rows_of(index, done), bool(done.error))
                            self.progress(task.title, len(ledger.finished), len(task.jobs))
            except KeyboardInterrupt:
                kept = f"{len(ledger.finished)} of {len(task.jobs)} jobs are finished and kept"
                warn(f"{self.folder}: {kept}. Go on with --resume.")
                self._draw(task, ledger.rows)
                raise
            output.settle()
            self._draw(task, ledger.rows)
            return ledger.rows

    def _draw(self, task: _Task, rows: list[Row]) -> None:
        if task.draw and any(row["verdict"] for row in rows):
            task.draw(rows, self.folder)


def _remarks(done: Done, problem: str) -> Row:
    return {"error": done.error or problem, "warnings": done.warnings}


def _analyze_capture(job: Job) -> dict[str, Any]:
    recording = open_recording(job["path"], verify_later=True, **job["reading"])
    pilots = load_pilots(job["pilots"])
    analysis = analyze_recording(recording, pilots, job["user"], Receiving(**job["receiving"]))
    estimates, problem = analysis.estimates, ""
    if not len(estimates):
        problem = f"no burst found. {' '.join(analysis.reasons)}"
    elif not estimates.good.any():
        problem = f"no good burst: {'; '.join(sorted(set(estimates.problem)))}."
    return {**analysis.figures(), "problem": problem, "estimates": vars(estimates)}


def find_captures(paths: Sequence[Path], raw: bool) -> list[Path]:
    """Each capture once: a folder stands for those in it, and a collection for its recordings."""
    endings = _RECORDINGS + (_RAW_ENDINGS + _RAW_TYPES if raw else ())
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
