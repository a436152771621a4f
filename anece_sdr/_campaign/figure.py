"""Drawing a sweep's points: panels of curves, and one of verdicts."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from .._audit import antennas_text
from .._display import Record
from .curves import spelled_out
from .variations import inline

MOST_LINES = 12
STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # names are users' text
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
# Lines often coincide, and must still show through each other.
_MARKERS = (("o", 9), ("s", 4.5), ("D", 6), ("^", 7), ("v", 7))
_DASHES = ("-", (0, (4, 4)), (0, (1, 2)))
_GREY = "#6b7280"
_VERDICT_STYLES = {
    "protected": ("o", "#2f8f4e"),
    "unverified": ("s", "#8a93a3"),
    "weakened": ("v", "#d99a1b"),
    "exposed": ("X", "#c53030"),
    None: ("_", "#000000"),
}
_MOST_LABELLED_POINTS = 16


class Chart:
    """The first varied key that takes several numbers is the axis. The others make the lines."""

    def __init__(self, points: Sequence[Record], varied: Sequence[str]) -> None:
        values = {key: list(dict.fromkeys(_text(p[key]) for p in points)) for key in varied}
        changing = [key for key in varied if len(values[key]) > 1]
        numeric = [key for key in changing if all(type(p[key]) in (int, float) for p in points)]
        self._key = next(iter([*numeric, *changing, *varied]), "")
        self._categories = None if numeric else values.get(self._key, [""])
        self._points = points
        lines = defaultdict(list)
        for point in sorted(points, key=self._position):
            name = ", ".join(_name(key, point[key]) for key in changing if key != self._key)
            lines[name].append(point)
        self.lines = dict(list(lines.items())[:MOST_LINES])
        self.left_out = len(lines) - len(self.lines)

    def _position(self, point: Record) -> float:
        if self._categories is None:
            return point[self._key]
        return self._categories.index(_text(point[self._key])) if self._key else 0

    def draw(self, title: str) -> Figure:
        has_data = bool(np.isfinite(self._series(list(self._points), "symbol_error_rate")[1]).any())
        figure = Figure(figsize=(10, 7.4 + 3 * has_data), layout="constrained")
        *rates, (users, eve), (information, verdicts) = figure.subplots(
            2 + has_data, 2, sharex=True
        )
        figure.suptitle(textwrap.fill(title, 115), fontsize=10, color=_GREY)
        attacked = any(map(_is_attacked, self._points))
        scored = any(point["mse_source"] not in ("", "error variance") for point in self._points)
        users.set_title("The users' error" + ("" if scored else ", from their measured noise"))
        when = " before the data" * has_data + " (1 is blind)"
        eve.set_title("Eve's error" + (when if attacked else ": the audit's bound"))
        information.set_title("The information that a pair shares")
        handles = []
        styles = zip(self.lines.items(), cycle(_COLOURS), cycle(_MARKERS), cycle(_DASHES))
        for (name, line), colour, (marker, size), dashes in styles:
            style: Any = {"color": colour, "marker": marker, "markersize": size}
            style |= {"markerfacecolor": "none", "linestyle": dashes}
            self._curve(users, line, "mse", "mse_standard_error", "predicted_mse", style)
            # Beside points that were attacked, a mere bound gets no marker of a measurement.
            unknown = {"eve_mse": np.nan, "eve_mse_standard_error": np.nan}
            eves = [p | unknown if attacked and not _is_attacked(p) else p for p in line]
            self._curve(eve, eves, "eve_mse", "eve_mse_standard_error", "ideal_eve_mse", style)
            self._curve(
                information, line, "mi_bits", "mi_standard_error", "predicted_mi_bits", style
            )
            for own, hers in rates:
                self._error_rates(own, hers, line, style)
            if attacked:
                eve.plot(*self._series(line, "audited_eve_mse"), "x", color=colour, markersize=5)
            handles += [Line2D([], [], label=name, **style)] if name else []
        _logarithmic(users)
        _logarithmic(eve, least_top=1.1)
        information.set_ylabel("bits in each burst")
        information.set_ylim(0, 1.08 * information.get_ylim()[1])
        if all(np.isnan(point["mi_bits"]) for point in self._points):
            information.set_title("A pair's information (theory only: none was measured)")
        self._verdicts(verdicts)
        self._label_axis([information, verdicts])

        measured = f"markers: {'measured' if attacked else 'results'} ± 1 standard error"
        handles.append(Line2D([], [], color=_GREY, marker="o", mfc="none", ls="", label=measured))
        handles.append(Line2D([], [], color=_GREY, label="lines: theory"))
        if attacked:
            bound = "the audit's bound"
            handles.append(Line2D([], [], color=_GREY, marker="x", linestyle="", label=bound))
        is_short = len(handles) <= 5 and max(map(len, self.lines)) < 14
        figure.legend(handles=handles, loc="outside lower center", ncols=5 if is_short else 3)
        return figure

    def _series(self, line: list[Record], *keys: str) -> list[Any]:
        columns = [np.array([point[key] for point in line], float) for key in keys]
        return [[self._position(point) for point in line], *columns]

    def _curve(
        self, axes: Axes, line: list[Record], key: str, error: str, theory: str, style: Any
    ) -> None:
        x, measured, errors, predicted = self._series(line, key, error, theory)
        shape = {"linestyle": "", "marker": "_", "markersize": 28} if self._categories else {}
        axes.plot(x, predicted, linewidth=1.4, **style | {"marker": ""} | shape)
        axes.errorbar(x, measured, errors, capsize=2.5, elinewidth=1, **style | {"linestyle": ""})
        axes.grid(alpha=0.25)

    def _error_rates(self, users: Axes, eve: Axes, line: list[Record], style: Any) -> None:
        """The axis is linear below a thousandth, so that it has a place for no errors at all."""
        rate, error = "symbol_error_rate", "symbol_error_rate_standard_error"
        self._curve(users, line, rate, error, f"predicted_{rate}", style)
        hers = self._series(line, f"eve_{rate}", f"eve_{error}")
        eve.errorbar(*hers, capsize=2.5, **style | {"linestyle": ""})  # a line would mean theory
        for axes, whose in ((users, "The users'"), (eve, "Eve's")):
            axes.set_yscale("symlog", linthresh=1e-3, linscale=0.5)
            axes.set(
                title=f"{whose} errors in the data", ylabel="symbol error rate", ylim=(-2e-4, 1)
            )
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.grid(True, alpha=0.25)

    def _verdicts(self, axes: Axes) -> None:
        antennas = {point["eve_antennas"] for point in self._points} - {None}
        against = f", for an Eve with {antennas_text(min(antennas))}" if len(antennas) == 1 else ""
        axes.set_title(f"The verdict{against}")
        seen, labelled, crowded = set(), False, len(self.lines) > MOST_LINES / 2
        for row, (name, line) in enumerate(self.lines.items()):
            if not crowded:
                axes.text(0.01, row - 0.2, name, transform=axes.get_yaxis_transform(), va="bottom")
            for point in line:
                marker, colour = _VERDICT_STYLES[point["verdict"]]
                place = self._position(point), row
                axes.plot(*place, marker, color=colour, markersize=9)
                seen.add(point["verdict"])
                most = spelled_out(point)["max_eve_antennas"]
                if most is not None and len(line) <= _MOST_LABELLED_POINTS:
                    offset = (13, -3) if crowded else (0, -15)
                    axes.annotate(
                        str(most), place, offset, textcoords="offset points", ha="center", size=8
                    )
                    labelled = True
        axes.set_yticks(range(len(self.lines) * crowded), list(self.lines) * crowded, fontsize=8)
        axes.spines["left"].set_visible(False)
        axes.set_ylim(1.35 * len(self.lines) - 0.4, -0.65)
        axes.legend(
            handles=[
                Line2D([], [], marker=marker, color=colour, linestyle="", label=name or "failed")
                for name, (marker, colour) in _VERDICT_STYLES.items()
                if name in seen
            ],
            title="numbers: the most Eve antennas against which it is protected" * labelled,
            title_fontsize=8,
            fontsize=9,
            loc="lower center",
            ncols=5,
            handletextpad=0.1,
            columnspacing=0.8,
        )

    def _label_axis(self, bottom: list[Axes]) -> None:
        places = sorted({self._position(point) for point in self._points})
        for axes in bottom:
            axes.set_xlabel(self._key)
            if self._categories:
                axes.set_xticks(places, self._categories)
                axes.set_xlim(-0.5, len(places) - 0.5)
                continue
            if 0 < 50 * places[0] <= places[-1] and "_db" not in self._key:
                axes.set_xscale("log")
                axes.xaxis.set_minor_formatter(NullFormatter())
            elif all(float(place).is_integer() for place in places):
                axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _is_attacked(point: Record) -> bool:
    return point["eve_mse_source"] not in ("", "audit")


def _logarithmic(axes: Axes, least_top: float = 0.0) -> None:
    axes.set_yscale("log")
    axes.set_ylabel("mean squared error")
    low, high = axes.get_ylim()
    if high < 10 * low:  # so that noise on a flat curve does not fill the panel
        low, high = low / 2, high * 2
    axes.set_ylim(low, max(high, least_top))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else inline(value)


def _name(key: str, value: Any) -> str:
    if key == "design.method":
        return "optimal" if value == "auto" else value
    return f"{key.partition('.')[2]} = {_text(value)}"
