"""Output folders: one writer at a time, nothing replaced unasked, and nothing of the user's ever.

One file, the marker, says that a folder holds our output, and which files belong to it. While
there is no marker yet, a claim lists them instead. So however a writer is killed, the next one
can tell our remains from the user's files.
"""

import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from .._errors import MALFORMED, InputError
from .._files import (
    TEMPORARY_PREFIX,
    naming,
    read_json,
    refuse_inputs,
    require_format,
    to_json,
    write_text,
)
from .._recordings.joined_capture import JOINED
from .._recordings.pilot_files import COLLECTION_NAME
from .._recordings.round_journal import JOURNAL
from .run_lock import LOCK, locked

CLAIM = ".unfinished"
_CLAIM_FORMAT_VERSION = 1
SETUP, SETUP_ARRAYS = "run-setup.json", "run-setup.npz"
ROOM = "room.toml"

RUN_ENTRIES = (
    "run.json",
    SETUP,
    SETUP_ARRAYS,
    "pilots",
    "captures",
    "sent",
    "truth.npz",
    "attempts.log",
    JOURNAL,
    "findings.jsonl",
    "calibration",
    "estimates",
    "result.json",
    "report.html",
    ROOM,
)


@dataclass(frozen=True)
class Output:
    """A kind of thing that fills a folder.

    Attributes:
        name: for messages, such as "a run".
        entries: what it may put in the folder. The first is the marker.
        listed: the entries, and the files in them, that the marker in a folder vouches for.
            Nothing, if that marker is somebody else's file.
        advice: a further remedy for a folder that holds one already.
        mode: of a folder that is made for it.
    """

    name: str
    entries: Sequence[str]
    listed: Callable[[Path], set[str]]
    advice: str = ""
    mode: int = 0o777


class OutputFolder:
    """Enter it to hold the folder's lock, before reading anything there."""

    def __init__(self, path: Path, output: Output) -> None:
        self.path, self._output = path, output

    def __enter__(self) -> Self:
        self._require_folder()
        # As a writer leaves it who is killed, at the earliest just after making the folder.
        self.was_abandoned = self.path.is_dir() and (
            any((self.path / name).exists() for name in (LOCK, CLAIM))
            or not any(self.path.iterdir())
        )
        with ExitStack() as stack:
            stack.enter_context(naming(self.path))
            stack.enter_context(locked(self.path, self._output.mode))
            for inner in ("", *self._output.entries) if self.was_abandoned else ():
                for path in (self.path / inner).glob(f"{TEMPORARY_PREFIX}*"):
                    _remove(path)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        self._stack.__exit__(*failure)  # type: ignore[arg-type]

    @property
    def has_marker(self) -> bool:
        return os.path.lexists(self.path / self._output.entries[0])

    def check(self, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
        """Refuse unless `begin` would remove only what it may."""
        self._require_folder()
        output, listed = self._output, self._listed()
        refuse_inputs([self.path / entry for entry in output.entries], inputs)
        if listed and not overwrite:
            raise InputError(
                f"{self.path}: already holds {output.name}. Choose another folder, or pass "
                f"--overwrite (in Python, overwrite=True). {output.advice}".strip()
            )
        own = listed | self._claimed()
        for name in (each for each in self._present() if each not in own):
            if listed:
                raise would_delete(self.path / name)
            raise InputError(
                f"{self.path}: already holds {name}, which would be replaced. Choose another "
                "folder."
            )

    def claim(self, files: Iterable[str]) -> None:
        """Note that these, and all that is ours already, stay ours even without a marker."""
        files = sorted({*files, *self._listed(), *self._claimed()})
        claim = {"format_version": _CLAIM_FORMAT_VERSION, "files": files}
        write_text(self.path / CLAIM, to_json(claim, indent=None) + "\n")

    def begin(self, files: Iterable[str]) -> None:
        """After `check`: remove the earlier output, to make room for `files`."""
        self.claim(files)
        self.remove(self._output.entries)  # the marker first, so that none vouches for a part

    def settle(self) -> None:
        """The marker now lists all that is ours."""
        (self.path / CLAIM).unlink(missing_ok=True)

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            _remove(self.path / name)

    def _require_folder(self) -> None:
        places = (self.path, *self.path.absolute().parents)
        if not (existing := next(filter(os.path.lexists, places))).is_dir():
            raise InputError(
                f"{existing}: is a file, so {self.path} cannot be a folder. Choose another."
            )

    def _listed(self) -> set[str]:
        return self._output.listed(self.path) if self.has_marker else set()

    def _claimed(self) -> set[str]:
        try:
            claim = read_json(self.path / CLAIM)
            require_format(claim["format_version"], _CLAIM_FORMAT_VERSION, CLAIM)
            return set(map(str, claim["files"]))
        except MALFORMED:
            return set()

    def _present(self) -> Iterator[str]:
        """Hidden files pass: they are a desktop's, or left from an interrupted write."""
        for name in self._output.entries:
            if os.path.lexists(entry := self.path / name):
                yield name
            if entry.is_dir() and not entry.is_symlink():
                yield from (f"{name}/{path.name}" for path in sorted(entry.glob("[!.]*")))


def would_delete(path: Path) -> InputError:
    return InputError(
        f"{path}: --overwrite would delete it, and it is not anece's own output. "
        "Move it, or choose another folder."
    )


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def listed_pilots(folder: Path) -> list[str]:
    """The stems of the recordings that a pilots folder's collection lists."""
    try:
        streams = read_json(folder / COLLECTION_NAME)["collection"]
        return [Path(stream["name"]).name for stream in streams["core:streams"]]
    except MALFORMED:
        return []


def pilot_files(stems: Iterable[str]) -> list[str]:
    halves = (f"{stem}.sigmf-{half}" for stem in stems for half in ("meta", "data"))
    return [COLLECTION_NAME, *halves]


def run_files(stems: Sequence[str]) -> set[str]:
    """All that a run can write, given the stems of its pilots."""
    names = {re.sub(r"-\d+$", "", stem) for stem in stems} | {"eve"}
    recordings = [f"{kind}/{name}" for kind in ("captures", "sent") for name in names] + [JOINED]
    return {
        *RUN_ENTRIES,
        *(f"pilots/{name}" for name in pilot_files(stems)),
        *(f"{each}.sigmf-{half}" for each in recordings for half in ("meta", "data")),
        *(f"{kind}/{name}.npz" for kind in ("calibration", "estimates") for name in names),
        *(f"calibration/{name}.lock.npz" for name in names),
    }


def _listed_by_run(folder: Path) -> set[str]:
    """A damaged manifest is still ours if our pilots lie beside it."""
    if not (stems := listed_pilots(folder / "pilots")):
        with suppress(*MALFORMED):
            manifest = read_json(folder / RUN_ENTRIES[0], 256 << 20)
            if {"format_version", "plan", "rounds"} <= set(manifest):
                return run_files([])
        return set()
    return run_files(stems)


RUN = Output(
    "a run", RUN_ENTRIES, _listed_by_run, "`anece run --resume` continues a stopped run.", 0o700
)
