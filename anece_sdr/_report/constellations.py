"""The data symbols as each station received them."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure

from .._waveform.pulses import alphabet
from .figures import STYLE

_ACROSS = 4
_MOST_PANELS = 12


@matplotlib.rc_context(STYLE)
def constellations(data: dict[str, Any] | None) -> Figure | None:
    """Each point has the colour of the symbol that was sent, so that an error shows."""
    if not data or not (panels := data["constellations"][-_MOST_PANELS:]):
        return None
    across = len(panels) if len(panels) <= _ACROSS + 1 else _ACROSS
    down = math.ceil(len(panels) / across)
    figure = Figure(figsize=(9, 0.6 + down * min(8.4 / across, 2.8)), layout="constrained")
    points, reach = alphabet(data["modulation"]), 3.0 if data["modulation"] == "gaussian" else 1.7
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, number, aspect="equal")
        heard, sent = np.array(panel["points"], float).view(complex).T
        shades = [
            np.angle(sent) / (2 * np.pi) % 1,
            0.9 + 0 * sent.real,
            1.1 - abs(sent) / reach / 2,
        ]
        colours = hsv_to_rgb(np.clip(shades, 0, 1).T)
        axes.scatter(heard.real, heard.imag, 5, colours, lw=0, alpha=0.85)
        axes.plot(points.real, points.imag, "+", color="black", ms=5, mew=0.7)
        axes.set_title(panel["station"], size=10, parse_math=False)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    figure.supxlabel("in-phase part", size=10)
    figure.supylabel("quadrature part", size=10)
    return figure
