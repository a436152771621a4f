"""What subcommands share: their outcome, tables and a progress bar."""

import sys
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from .._display import text_table as table

__all__ = ["Outcome", "progress_bar", "table"]

# Nothing third-party is imported here, so that `anece doctor` runs in a broken installation.


@dataclass(frozen=True)
class Outcome:
    """`data` is printed under --json and `text` otherwise; `passed=False` exits 1."""

    data: dict[str, Any]
    text: str
    passed: bool = True


class _ProgressBar:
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
        self._note = self._note if done < total else ""
        self._bar.update(done - self._bar.n)

    def note(self, text: str) -> None:
        """Shown beside the bar until its task ends."""
        self._note = text

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def progress_bar() -> "closing[_ProgressBar]":
    return closing(_ProgressBar())
