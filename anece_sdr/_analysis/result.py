"""What a run gives its caller."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._audit import verdict_line
from .._display import Record, Tabular
from .._receiver import Estimates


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
        return headline(self.summary)

    def _notes(self) -> list[str]:
        return [verdict_line(self.summary["audit"])]


def headline(summary: dict[str, Any]) -> str:
    label, bursts = "SIMULATED" if summary["simulated"] else "Measured", summary["bursts"]
    line = f"{label}: {summary['good_bursts']} good of {bursts} bursts on {summary['radios']}."
    if summary["stopped"]:
        line += f" The run stopped after {bursts} of {summary['asked_bursts']}."
    return line
