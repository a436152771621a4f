"""The report's pictures."""

import base64
import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from .._bound import MOST_LEARNED
from .._receiver import Estimates
from .._waveform import PilotSet

_USER, _EVE, _GREY = "#1764ab", "#c2410c", "#6b7280"
_STATES = {
    "protected": ("#2f8f4e", "o"),
    "unchecked": (_GREY, "D"),
    "weakened": ("#c9921a", "^"),
    "exposed": ("#c53030", "X"),
}
_LEAST_PERCENT = 0.01
_MOST_LINES = 6
_MOST_BURSTS = 100
STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "anece",
    "svg.fonttype": "none",
}


@matplotlib.rc_context(STYLE)
def as_url(figure: Figure | None) -> str:
    if figure is None:
        return ""
    svg = io.BytesIO()
    with warnings.catch_warnings():
        # The browser draws the text, so a name in a script that matplotlib lacks is fine.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # `savefig` would draw it all twice, once only to lay it out.
        FigureCanvasSVG(figure).print_svg(svg, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _axes(height_inches: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(9, height_inches), layout="constrained")
    return figure, figure.add_subplot()


@matplotlib.rc_context(STYLE)
def errors(users: list[dict[str, Any]]) -> Figure:
    """Each user's error and Eve's on one axis, so that the gap between them is the result."""
    figure, axes = _axes(1.3 + 0.55 * len(users))
    rows = np.arange(len(users))

    def mark(key: str, label: str, shift: float, **style: Any) -> None:
        axes.plot([user[key] for user in users], rows + shift, ls="", label=label, **style)

    own, eves = ([user[key] for user in users] for key in ("mse", "eve_mse"))
    axes.hlines(rows, own, eves, "#d1d5db", lw=3)
    for key, values, colour in (("mse", own, _USER), ("eve_mse", eves, _EVE)):
        spreads = np.nan_to_num([user[f"{key}_standard_error"] for user in users])
        spreads = np.fmin(spreads, 0.9 * np.nan_to_num(values))  # the axis is logarithmic
        axes.errorbar(values, rows, xerr=spreads, fmt="none", color=colour, lw=1, capsize=3)
    hollow = {"marker": "o", "ms": 6, "mfc": "none"}
    tick = {"marker": "|", "ms": 17, "mew": 1.6}
    mark("mse", "user, this run ± 1 s.e.", 0, marker="o", ms=9, color=_USER)
    mark("eve_mse", f"Eve, by the {users[0]['eve_mse_source']}", 0, marker="o", ms=9, color=_EVE)
    mark("predicted_mse", "user, predicted", 0, color=_USER, **tick)
    mark("ideal_eve_mse", "Eve, ideal", 0, color=_EVE, **tick)
    if any(user["audited_eve_mse"] < 0.99 * user["ideal_eve_mse"] for user in users):
        mark("audited_eve_mse", "Eve, the audit's bound", 0, marker=">", ms=6, color=_EVE)
    mark("orthogonal_mse", "user, orthogonal pilots", 0.3, color=_USER, **hollow)
    mark(
        "orthogonal_eve_mse", "Eve, orthogonal pilots", 0.3, color=_EVE, **hollow | {"marker": "x"}
    )
    axes.set_xscale("log")
    axes.set_xlim(min(axes.get_xlim()[0], 0.09), max(axes.get_xlim()[1], 1.05))
    if axes.get_xlim()[0] > 2e-3:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_yticks(rows, [user["name"] for user in users])
    axes.set_ylim(len(users) - 0.4, -0.5)
    axes.set_xlabel("mean squared error (0: knows the channel, 1: blind)")
    axes.grid(axis="x", color="#eceef1")
    figure.legend(loc="outside upper center", ncols=3, labelspacing=0.9)
    return figure


@matplotlib.rc_context(STYLE)
def leaks(by_burst: dict[str, list[Any]]) -> Figure:
    """The audit's bound for each burst, against the limit."""
    figure, axes = _axes(2.7)
    rounds, states = np.array(by_burst["round"]), np.array(by_burst["state"])
    percent = np.maximum(100 * np.array(by_burst["learned"]), _LEAST_PERCENT)
    for state, (colour, marker) in _STATES.items():
        if count := int((own := states == state).sum()):
            style: dict[str, Any] = {"color": colour, "ms": 4, "rasterized": count > 2000}
            axes.plot(rounds[own], percent[own], marker, label=f"{count:,} {state}", **style)
    axes.axhline(100 * MOST_LEARNED, color=_GREY, ls="--", lw=1, label="limit of “protected”")
    axes.set_yscale("log")
    axes.set(xlabel="burst number", ylim=(min(percent.min() / 1.5, 1), 130))
    axes.set_ylabel("most that Eve can learn\nof the hidden part")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g} %"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=5)
    return figure


@matplotlib.rc_context(STYLE)
def channels(estimates: dict[str, Estimates]) -> Figure:
    """One antenna pair as each of its two ends estimated it."""
    first, second, *_ = estimates.values()
    figure, axes = _axes(2.5)
    styles: list[dict[str, Any]] = [
        {"color": _USER, "marker": ".", "lw": 1},
        {"color": _GREY, "marker": "o", "mfc": "none", "ls": ""},
    ]
    for end, style in zip((first, second), styles, strict=True):
        power = np.abs(end.channel[:_MOST_BURSTS, ..., 0, 0]) ** 2
        power = power.reshape(len(power), -1).mean(axis=1)  # over any sub-bands
        mean = power[power > 0].mean() if np.any(power > 0) else 1.0
        level_db = 10 * np.log10(np.maximum(power / mean, 1e-12))
        axes.plot(level_db, label=f"from {end.columns[0]} at {end.user}-0", **style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label = "burst number" + f" (the first {_MOST_BURSTS})" * (len(first) > _MOST_BURSTS)
    axes.set(xlabel=label, ylabel="estimated channel gain\nover its mean (dB)")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


@matplotlib.rc_context(STYLE)
def waveform(pilots: PilotSet) -> Figure:
    """The envelope of the first users' first antennas, over the peaks of any comb."""
    network = pilots.network
    figure, axes = _axes(2.3)
    times = np.linspace(0, pilots.burst_samples - 1, 400)
    tones = pilots.scale * pilots.basis.comb_peak * pilots.one_subband.basis.at(times)
    for user, name in enumerate(network.names[:_MOST_LINES]):
        envelope = np.abs(pilots.amplitudes[network.rows(user)][0] @ tones)
        dashes = ("-", "--", ":")[user % 3]
        axes.plot(1e3 * times / pilots.sample_rate_hz, envelope, dashes, label=f" {name}-0")
    axes.set(
        xlabel="time in the burst (ms)", ylabel="pilot amplitude\n(full scale is 1)", ylim=(0, 1)
    )
    figure.legend(loc="outside upper center", ncols=_MOST_LINES)
    return figure
