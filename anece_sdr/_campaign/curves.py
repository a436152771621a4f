"""A sweep's figures: a row for each user of each run, and a point for each combination."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._analysis.agreement import without_phase_bits
from .._display import Record
from .variations import inline

PAGE, PNG, PDF, CSV = DRAWINGS = ("sweep.html", "curves.png", "curves.pdf", "curves.csv")
WORST_FIRST = ("exposed", "weakened", "unverified", "protected")

_USER_FIGURES = (
    "good_bursts",
    "mse",
    "mse_standard_error",
    "predicted_mse",
    "eve_mse",
    "audited_eve_mse",
    "ideal_eve_mse",
)
_USER_DETAILS = ("mse_source", "eve_mse_standard_error", "eve_mse_source")
_USERS_RATE = ("symbol_error_rate", "symbol_error_rate_standard_error")
_EVES_RATE = ("eve_symbol_error_rate", "eve_symbol_error_rate_standard_error")
_DATA = (*_USERS_RATE, "predicted_symbol_error_rate", *_EVES_RATE)
_INFORMATION = ("mi_bits", "mi_standard_error", "predicted_mi_bits")


def run_rows(summary: dict[str, Any]) -> list[Record]:
    """From a run's summary, which is empty if the run failed."""
    audit = summary.get("audit", {})
    data = {user["name"]: user for user in (summary.get("data") or {}).get("users", ())}
    return [
        {
            "user": user.get("name"),
            "bursts": summary.get("bursts"),
            **{key: user.get(key) for key in _USER_FIGURES},
            **{key: audit.get(key) for key in ("verdict", "eve_antennas", "max_eve_antennas")},
            **{key: user.get(key) for key in _USER_DETAILS},
            **_information(summary, user.get("name")),
            **{key: data.get(user.get("name"), {}).get(key) for key in _DATA},
            "keeps_secret": audit.get("keeps_secret"),
        }
        for user in summary.get("users", [{}])
    ]


def _information(summary: dict[str, Any], name: str | None) -> Record:
    """The mean over a user's pairs."""
    if name is None:
        return dict.fromkeys(_INFORMATION)
    antennas = {user["name"]: user["antennas"] for user in summary["users"]}
    figures = []
    for pair in summary["pairs"]:
        if name in pair["users"]:
            entries = math.prod(antennas[end] for end in pair["users"])
            entries *= summary["pilots"].get("subbands", 1)
            bits, turned = pair["shared_phase_mi_bits"], not pair["shared_phase"]
            error = mi_standard_error(bits, entries, summary["good_bursts"], turned)
            figures.append((pair["mi_bits"], error, pair["predicted_mi_bits"]))
    return dict(zip(_INFORMATION, np.mean(figures, axis=0).tolist(), strict=True))


def mi_standard_error(bits: float, entries: int, bursts: int, turned: bool) -> float:
    """Of a pair's `mi_bits`, given the `bits` that it would share with a common carrier phase.

    A canonical correlation ρ adds 2ρ²/bursts to the variance in nats, and equal ρ give the most.
    Where each burst was `turned` to one phase, one of the errors is real, and counts twice.
    """
    if math.isnan(bits) or bursts <= entries:
        return math.nan
    squared_correlation = 1 - 2 ** (-bits / entries)
    spread = (2 * entries + turned) * squared_correlation + entries**2 / bursts
    error = math.sqrt(spread / (bursts - entries)) / math.log(2)
    if not turned:
        return error
    low, high = (without_phase_bits(max(bits + step, 0), entries) for step in (-error, error))
    return (high - low) / 2


def spelled_out(row: Record) -> Record:
    """For a table, where an empty cell is something unknown, and not JSON's null for "any"."""
    is_any = row.get("eve_antennas") is not None and row["max_eve_antennas"] is None
    return row | {"max_eve_antennas": "any"} if is_any else row


def curve_points(rows: Sequence[Record], varied: Sequence[str]) -> list[Record]:
    """The users' figures are means over users. Eve's are for the user whom she knows best."""
    groups: dict[str, list[Record]] = defaultdict(list)
    for row in rows:
        groups[inline([row[key] for key in varied])].append(row)
    return [{key: group[0][key] for key in varied} | _point(group) for group in groups.values()]


def _point(group: list[Record]) -> Record:
    rows = [row for row in group if row["verdict"]]
    runs, users = _grouped(rows, "run"), _grouped(rows, "user")

    def over_runs(key: str, error_key: str, of: list[list[Record]] = runs) -> tuple[float, float]:
        # Users share their channels, so a run's error is taken as if theirs moved together.
        return _pooled([(_mean(run, key), _mean(run, error_key)) for run in of])

    def least(key: str) -> float:
        return min(_known([_mean(user, key) for user in users]), default=math.nan)

    def sources(key: str) -> str:
        return " and ".join(sorted({row[key] for row in rows}))

    def eves_best(key: str, error_key: str) -> tuple[float, float]:
        by_user = (over_runs(key, error_key, _grouped(user, "run")) for user in users)
        return min((each for each in by_user if not math.isnan(each[0])), default=(math.nan,) * 2)

    eve = eves_best("eve_mse", "eve_mse_standard_error")
    mse, information = over_runs("mse", "mse_standard_error"), over_runs(*_INFORMATION[:2])
    return {
        "runs": len(runs),
        "failed_runs": len({row["run"] for row in group if row["error"]}),
        "bursts": sum(run[0]["bursts"] for run in runs),
        "good_bursts": sum(min(row["good_bursts"] for row in run) for run in runs),
        "mse": mse[0],
        "mse_standard_error": mse[1],
        "mse_source": sources("mse_source"),
        "predicted_mse": _mean(rows, "predicted_mse"),
        "eve_mse": eve[0],
        "eve_mse_standard_error": eve[1],
        "eve_mse_source": sources("eve_mse_source"),
        "audited_eve_mse": least("audited_eve_mse"),
        "ideal_eve_mse": least("ideal_eve_mse"),
        "mi_bits": information[0],
        "mi_standard_error": information[1],
        "predicted_mi_bits": _mean(rows, "predicted_mi_bits"),
        "verdict": min((row["verdict"] for row in rows), key=WORST_FIRST.index, default=None),
        "eve_antennas": rows[0]["eve_antennas"] if rows else None,
        "max_eve_antennas": min(_known([row["max_eve_antennas"] for row in rows]), default=None),
        "simulated": any(row["simulated"] for row in rows) if rows else group[0]["simulated"],
        **dict(zip(_USERS_RATE, over_runs(*_USERS_RATE), strict=True)),
        "predicted_symbol_error_rate": _mean(rows, "predicted_symbol_error_rate"),
        **dict(zip(_EVES_RATE, eves_best(*_EVES_RATE), strict=True)),
        "keeps_secret": all(row.get("keeps_secret") is not False for row in rows),
    }


def _grouped(rows: list[Record], key: str) -> list[list[Record]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    return list(groups.values())


def _known(values: list[Any]) -> list[Any]:
    return [value for value in values if value is not None and math.isfinite(value)]


def _mean(rows: list[Record], key: str) -> float:
    """NaN unless every row has the figure: a mean over some users would flatter the run."""
    values = _known([row.get(key) for row in rows])
    return sum(values) / len(values) if rows and len(values) == len(rows) else math.nan


def _pooled(runs: list[tuple[float, float]]) -> tuple[float, float]:
    """The mean of runs, and the larger standard error: from their own, or from their scatter."""
    values, errors = np.reshape([run for run in runs if not math.isnan(run[0])], (-1, 2)).T
    if not len(values):
        return math.nan, math.nan
    scatter = values.std(ddof=1) if len(values) > 1 else math.nan
    spread = np.fmax(np.sqrt(np.mean(errors**2)), scatter)
    return float(values.mean()), float(spread) / math.sqrt(len(values))
