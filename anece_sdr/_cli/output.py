"""What subcommands share: their outcome, tables and a progress bar."""

import sys
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

# Nothing third-party is imported here, so that `anece doctor` runs in a broken installation.


@dataclass(frozen=True)
class Outcome:
    """`data` is printed under --json and `text` otherwise; `passed=False` exits 1."""

    data: dict[str, Any]
    text: str
    passed: bool = True


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns: numbers to the right with four digits, None as a dash."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    columns = range(len(header))
    widths = [max(len(row[k]) for row in cells) for k in columns]
    is_text = [any(isinstance(row[k], str) for row in rows) for k in columns]
    return "\n".join(
        "  ".join(
            row[k].ljust(widths[k]) if is_text[k] else row[k].rjust(widths[k]) for k in columns
        ).rstrip()
        for row in cells
    )


def _cell(value: object) -> str:
    if value is None or value != value:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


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
                leave=False,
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
