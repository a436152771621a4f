"""Draws the diagrams of docs/how-it-works.md and docs/wideband.md into the folder that is given."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

ALICE, BOB, EVE, GREY = "#1764ab", "#2f8f4e", "#c2410c", "#59616f"


def blank(axes):
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)


def idea():
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    room, plane = figure.subplots(1, 2, width_ratios=(1.35, 1))
    places = {"Alice": (0, 1, ALICE), "Bob": (2, 1, BOB), "Eve": (1, 0, EVE)}
    for name, (x, y, colour) in places.items():
        box = {"boxstyle": "round,pad=0.5", "color": colour}
        room.text(x, y, name, color="white", ha="center", va="center", weight="bold", bbox=box)
    for start, end, style in (
        ((0, 1), (2, 1), "<->"),
        ((0, 1), (1, 0), "->"),
        ((2, 1), (1, 0), "->"),
    ):
        line = {"arrowstyle": style, "color": GREY, "shrinkA": 28, "shrinkB": 28}
        room.annotate("", end, start, arrowprops=line)
    for x, y, text, colour in (
        (1, 1.07, "h", GREY),
        (0.36, 0.45, "a", GREY),
        (1.64, 0.45, "b", GREY),
        (0, 1.22, "sends p, removes it,\nand hears h·p", ALICE),
        (2, 1.22, "sends p, removes it,\nand hears h·p", BOB),
        (1, -0.3, "hears only (a + b)·p", EVE),
    ):
        room.text(x, y, text, color=colour, ha="center", size=11)
    room.set(xlim=(-0.6, 2.6), ylim=(-0.4, 1.55))
    blank(room)

    plane.plot([-0.3, 1.7], [1.7, -0.3], color=EVE, lw=3)
    plane.plot([1.1], [0.3], "ko")
    plane.annotate("her true channels", (1.1, 0.3), (0.05, 0.12), arrowprops={"arrowstyle": "->"})
    plane.text(0.5, 1.1, "every pair on this line\nsounds the same to Eve", color=EVE, size=11)
    plane.set(xlim=(-0.3, 1.9), ylim=(-0.3, 1.7), xticks=[], yticks=[])
    plane.set(xlabel="a, her channel from Alice", ylabel="b, her channel from Bob")
    plane.spines[["top", "right"]].set_visible(False)
    return figure


def timeline():
    figure = Figure(figsize=(9, 3), layout="constrained")
    axes = figure.add_subplot()
    for row, (name, colour) in enumerate((("Bob", BOB), ("Alice", ALICE))):
        turn = 1 - row
        for label, start, length, height, base in (
            ("beacon", 1.1 * turn, 1, 0.38, 0),
            ("burst", 2.5, 0.7, 0.38, 1.5),
            ("faint secret probe", 3.3, 2.6, 0.2, 1.5),
            ("beacon", 6.2 + 1.1 * turn, 1, 0.38, 0),
            ("test", 8.4 + 0.9 * turn, 0.8, 0.38, 0),
        ):
            y = base + 0.45 * row
            is_faint = height < 0.3
            axes.barh(y, length, height, start, color=colour, alpha=0.3 if is_faint else 1)
            style = {"color": "black" if is_faint else "white", "ha": "center", "va": "center"}
            axes.text(start + length / 2, y, label, **style)
        for base in (0, 1.5):
            axes.text(-0.1, base + 0.45 * row, name, color=colour, ha="right", va="center")
    for x, text in ((1.05, "1. lock"), (2.85, "2. pilots"), (4.6, "3. learn the echo")):
        axes.text(x, 2.45, text, ha="center", weight="bold")
    for x, text in ((7.25, "4. check the lock"), (9.4, "5. learn the\namplifier")):
        axes.text(x, 2.45, text, ha="center", weight="bold")
    axes.axhline(0.98, color=GREY, lw=0.6, ls=":")
    for y, text in ((1.72, "on the\ncarrier"), (0.22, "on the\nlock carrier")):
        axes.text(-1.5, y, text, ha="center", va="center", color=GREY)
    axes.set(xlim=(-2.2, 10.3), ylim=(-0.3, 2.95), xlabel="time within one round (not to scale) →")
    blank(axes)
    return figure


def comb():
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    for axes, hops in zip(figure.subplots(1, 2, sharey=True), (1, 2), strict=True):
        at_once = 4 // hops
        for burst in range(2):
            for hop in range(hops):
                start, low = 3.2 * burst + 1.1 * hop, at_once * hop
                axes.bar(start, at_once - 0.2, 1, low - 0.4, align="edge", color="#e5e7eb")
                axes.hlines(range(low, low + at_once), start + 0.1, start + 0.9, ALICE, lw=4)
            axes.text(3.2 * burst + 0.55 * hops, 3.6, f"burst {burst + 1}", ha="center", color=GREY)
        axes.text(1.6 + 0.55 * hops, 1.5, "move\nthe\nradios", ha="center", va="center", color=GREY)
        axes.set(xlim=(-0.2, 5.5), ylim=(-0.6, 4.1), xticks=[], xlabel="time →")
        title = (
            "at once: the radios' band (grey) holds all"
            if hops == 1
            else "in two hops: it holds two"
        )
        axes.set_title(title, size=11, weight="bold")
        axes.set_yticks(range(4), [f"sub-band {k + 1}" for k in range(4)])
        axes.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    for name, draw in (("idea", idea), ("round", timeline), ("comb", comb)):
        draw().savefig(Path(sys.argv[1]) / f"{name}.png", dpi=100)
