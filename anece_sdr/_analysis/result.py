"""What a run gives its caller."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._audit import verdict_line
from .._display import Record, Tabular
from .._plain import from_plain
from .._receiver import Estimates
from .figures import Summary


@dataclass(frozen=True, repr=False)
class RunResult(Tabular):
    """
    Attributes:
        folder: where the run is stored.
        summary: the figures, as `anece run --json` prints them, with NaN for null.
        estimates: each user's `Estimates`, by name.
    """

    folder: Path
    summary: dict[str, Any]
    estimates: dict[str, Estimates]

    def records(self) -> list[Record]:
        """A row for each user, with the run's verdict and the Eve whom it is about."""
        audit = self.summary["audit"]
        verdict = {key: audit[key] for key in ("verdict", "eve_antennas", "max_eve_antennas")}
        return [user | verdict for user in self.summary["users"]]

    def _shown(self) -> list[Record]:
        keys = ("name", "mse", "predicted_mse", "audited_eve_mse", "ideal_eve_mse")
        return [{key: user[key] for key in keys} for user in self.summary["users"]]

    def _title(self) -> str:
        return summary_of(self).headline()

    def _notes(self) -> list[str]:
        return [verdict_line(summary_of(self).audit)]


def summary_of(result: RunResult) -> Summary:
    """`RunResult.summary` was released as plain data. Inside the package it has fields."""
    return from_plain(Summary, result.summary)
