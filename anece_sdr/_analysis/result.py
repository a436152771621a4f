"""What a run gives its caller."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .._audit import Verdict, verdict_line
from .._display import Record, Tabular
from .._errors import InputError
from .._files import make_private_folder, uninterrupted, write_text
from .._folders.output import ROOM
from .._plain import from_plain
from .._receiver import Estimates
from .._recordings.exports import write_estimates
from .._recordings.result_file import is_private, write_result
from .._recordings.run_files import StoredRun
from .._types import ComplexArray, FloatArray, StrPath
from .figures import Summary
from .own_methods import Listener, Score


@dataclass(frozen=True, repr=False)
class RunResult(Tabular):
    """A run's figures, and its samples for methods of your own. A `station` is a user or "eve".

    Attributes:
        folder: where the run is stored.
        summary: the figures, as `anece run --json` prints them, with NaN for null.
        estimates: each user's `Estimates`, by name; but not those that have stayed at a node.

    Example:
        >>> result = run_experiment(Network([2, 1], 1000), "result", bursts=8, report=False)
        >>> channels = result.received("user0") @ np.linalg.pinv(result.pilots("user0"))
        >>> channels.shape, result.score("user0", channels).mse < 0.01
        ((8, 2, 1), True)
    """

    folder: Path
    summary: dict[str, Any]
    estimates: dict[str, Estimates]

    def received(self, station: str) -> ComplexArray:
        """(bursts, antennas, burst samples): a channel @ `pilots(station)`, plus noise.

        Self-interference and DC are removed, and the offsets of time, clock and carrier corrected.
        A bad burst is NaN. Eve's are placed and corrected from her own capture alone. Hops
        follow each other along the last axis.
        """
        return Listener(self._stored(), station).received()

    def pilots(self, station: str) -> ComplexArray:
        """(sending antennas, burst samples): the pilots of all the others, in the users' order.

        With sub-bands, a first axis has each one's part of them. Their channels then add up:
        `received` is the sum over that axis of channel @ pilots.
        """
        return Listener(self._stored(), station).pilots()

    def captured(self, station: str, burst: int) -> dict[str, ComplexArray]:
        """One round's raw (antennas, samples): "burst", with the probes, and the beacons of "lock"
        before it and "check" after it, where the radios needed them. Each hop counts as a round."""
        return Listener(self._stored(), station).captured(burst)

    def reference(self, station: str) -> tuple[ComplexArray, FloatArray]:
        """The channels that a run's reference showed, and the variance of their errors.

        Both are (bursts, antennas, sending antennas), in the units of `received`.
        """
        return Listener(self._stored(), station).reference()

    def score(self, station: str, channels: ArrayLike) -> Score:
        """Score estimates as the run's own are: by the simulator's truth, or else its reference.

        Args:
            channels: (bursts, antennas, sending antennas), in the units of `received`. With
                sub-bands, they are the second axis.
        """
        return Listener(self._stored(), station).score(channels)

    def save_figures(self, folder: StrPath, format: str = "pdf") -> list[Path]:
        """Write the report's figures as "pdf", "svg" or "png", and return their paths."""
        from .._report.figure_files import save_figures  # matplotlib is slow to load

        pilots = self._stored().pilots
        return save_figures(self.summary, self.estimates, pilots, Path(folder), format)

    def _stored(self) -> StoredRun:
        run = StoredRun(Path(self.folder), checksum=False)
        began = self.summary["started"], self.summary["seed"], self.summary["bursts"]
        if (run.facts.get("started"), run.facts.get("seed"), run.bursts) != began:
            raise InputError(f"{self.folder}: has changed since. Call analyze_run on it again.")
        return run

    def records(self) -> list[Record]:
        """A row for each user, with the run's verdict and the Eve whom it is about."""
        audit = self.summary["audit"]
        verdict = {key: audit[key] for key in ("verdict", "eve_antennas", "max_eve_antennas")}
        verdict |= {} if audit["keeps_secret"] else {"keeps_secret": False}
        return [user | verdict for user in self.summary["users"]]

    def _shown(self) -> list[Record]:
        keys = ("name", "mse", "predicted_mse", "audited_eve_mse", "ideal_eve_mse")
        return [{key: user[key] for key in keys} for user in self.summary["users"]]

    def _title(self) -> str:
        return summary_of(self).headline()

    def _notes(self) -> list[str]:
        summary = summary_of(self)
        audit, notes = summary.audit, [verdict_line(summary.audit)]
        if audit.verdict != Verdict.PROTECTED:
            reasons = [*audit.notes, *(f"Not seen: {what}." for what in audit.unseen)]
            reasons += [f"The main leak is {each.cause}. {each.remedy}" for each in audit.causes]
            notes += reasons[:1]
        return notes + [f"{each.bursts} bad: {each.cause}." for each in summary.problems[:1]]


def summary_of(result: RunResult) -> Summary:
    """`RunResult.summary` was released as plain data. Inside the package it has fields."""
    return from_plain(Summary, result.summary)


def store_result(result: RunResult) -> None:
    """Write the estimates and the figures into the run's folder."""
    folder, private = result.folder / "estimates", is_private(result.summary)
    with uninterrupted():
        if private:
            make_private_folder(folder)
        folder.mkdir(exist_ok=True)
        for name, estimates in result.estimates.items():
            write_estimates(estimates, folder / f"{name}.npz", private)
        write_result(result.folder, result.summary, result.estimates.values())
        if room := (result.summary["reference"] or {}).get("room"):
            write_text(result.folder / ROOM, room["table"])
