"""What subcommands share: their outcome, tables and a progress bar."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._display import text_table

# Nothing third-party is imported here, so that `anece doctor` runs in a broken installation.


@dataclass(frozen=True)
class Outcome:
    """`data` is printed under --json and `text` otherwise; `passed=False` exits 1."""

    data: dict[str, Any]
    text: str
    passed: bool = True


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def table(
    header: Sequence[str], rows: Sequence[Sequence[object]], most: int = 0, more: str = " rows"
) -> str:
    """Of at most `most` rows, if that is given, with `more` after the count of the rest."""
    rest = len(rows) - (most or len(rows))
    return text_table(header, rows[: most or None]) + f"\nand {rest} more{more}" * (rest > 0)


def table_of(columns: Mapping[str, str], records: Iterable[Mapping[str, Any]]) -> str:
    """`columns` has each heading's key in the records."""
    return table(list(columns), [[each[key] for key in columns.values()] for each in records])


class ProgressBar:
    """A `Progress` that draws on standard error once a task has taken a second or two."""

    def __init__(self) -> None:
        self._task, self._note = "", ""
        self._bar: Any = None

    def __call__(self, task: str, done: int, total: int) -> None:
        if task != self._task:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # its thread would keep an analysis from forking
            self.close()
            on_terminal, self._task = sys.stderr.isatty(), task
            self._bar = tqdm(
                desc=task,
                total=total,
                leave=not on_terminal,  # in a log, the next line must not run on from it
                delay=1 if on_terminal else 5,
                mininterval=0.1 if on_terminal else 5,
                bar_format="{desc}: {percentage:3.0f}% |{bar:20}| {elapsed} done, {remaining} left"
                "{postfix}",
            )
        self._bar.set_postfix_str(self._note, refresh=False)
        self._bar.update(done - self._bar.n)
        if done >= total:  # so that a warning starts on a line of its own
            self._task, self._note = "", ""
            self.close()

    def note(self, text: str) -> None:
        """Shown beside the bar until its task ends."""
        self._note = text

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
