"""The picture of where each link's bits go on the way to a key."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from .figures import STYLE, _axes

_MOST_LINKS = 10
_PARTS = (
    ("disclosed_bits", "disclosed in public", "#c2410c"),
    ("margin_bits", "margin for the finite length", "#d9a441"),
    ("key_bits", "key", "#1764ab"),
)


@matplotlib.rc_context(STYLE)
def key_budget(pairs: list[dict[str, Any]]) -> Figure | None:
    """For the first links whose entropy could be counted; None if there is none."""
    pairs = [pair for pair in pairs if pair["key_forecast"]["entropy_bits"]][:_MOST_LINKS]
    if not pairs:
        return None
    budgets = [pair["key_forecast"] for pair in pairs]
    figure, axes = _axes(1.25 + 0.62 * len(pairs))
    rows, left = np.arange(len(pairs)), np.zeros(len(pairs))
    for key, label, colour in _PARTS:
        widths = [budget[key] for budget in budgets]
        axes.barh(rows, widths, 0.42, left, color=colour, label=label)
        left = left + widths
    entropy = np.array([budget["entropy_bits"] for budget in budgets])
    shared = np.array([budget["shared_bits"] for budget in budgets])
    axes.barh(
        rows + 0.33, shared, 0.14, entropy - shared, color="#9ca3af", label="information shared"
    )
    axes.plot(entropy, rows, "|", ms=26, mew=2, color="#1f2430", label="entropy counted")
    unvouched = "\n(no cap: nothing vouches\nfor this length)"
    labels = [
        " and ".join(pair["users"]) + unvouched * (budget.get("degrees_of_freedom") is None)
        for pair, budget in zip(pairs, budgets, strict=True)
    ]
    axes.set_yticks(rows, labels)
    axes.set(xlabel="bits in the whole run", ylim=(len(pairs) - 0.45, -0.45), xlim=(0, None))
    figure.legend(loc="outside upper center", ncols=5, markerscale=0.5, columnspacing=1.2)
    return figure
