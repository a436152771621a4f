"""Writing a sweep's curves: as one page that needs no other file, and as PNG, PDF and CSV."""

import base64
import math
import warnings
from collections import Counter
from pathlib import Path

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined

from .._audit import VERDICTS
from .._display import Record, cell
from .._files import atomic_path, write_text
from .._version import __version__
from .curves import CSV, PAGE, PDF, PNG, curve_points, spelled_out
from .figure import STYLE, Chart
from .folder import write_records
from .sweep import Sweep

_MOST_ROWS = 500
_MOST_REMARKS = 20


def write_drawings(sweep: Sweep, rows: list[Record], folder: Path) -> None:
    points = curve_points(rows, sweep.varied)
    table = [spelled_out(point) for point in points]
    write_records(folder / CSV, table)
    simulated = any(point["simulated"] for point in points)
    scenario = Path(sweep.jobs[0]["names"]["scenario"]).name
    bench = Path(sweep.jobs[0]["names"]["hardware"]).name
    radios = next(row["radios"] for row in rows if row["radios"])
    bursts = sorted({point["bursts"] for point in points if point["runs"]})
    subject = (
        f"{scenario} on {radios if sweep.on_radios else bench}, "
        f"{' to '.join(map(str, sorted({bursts[0], bursts[-1]})))} bursts for each point"
    )
    chart = Chart(points, sweep.varied)
    notes = list(sweep.notes)
    if not all(point["keeps_secret"] for point in points):
        notes.append("Runs with a reference keep no secret: their verdicts are for before it.")
    if chart.left_out:
        notes.append(f"The figure leaves out {chart.left_out} more lines, which {CSV} has.")
    if (finished := len({row["run"] for row in rows})) < len(sweep.jobs):
        notes.append(f"The sweep was stopped after {finished} of its {len(sweep.jobs)} runs.")
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # The page's table has any name that the figure's font cannot show.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout")
        figure = chart.draw(" ".join([f"{'SIMULATED: ' * simulated}{subject}.", *notes]))
        for name in (PNG, PDF):
            with atomic_path(folder / name) as path:
                figure.savefig(path, dpi=130)

    said = {(row["run"], text): text for row in rows for text in (row["error"], *row["warnings"])}
    remarks = Counter(filter(None, said.values()))
    environment = Environment(
        loader=PackageLoader(__package__, ""), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["cell"] = cell
    environment.tests["known"] = math.isfinite
    page = environment.get_template(PAGE).render(
        subject=subject,
        simulated=simulated,
        notes=notes,
        varied=sweep.varied,
        points=table[:_MOST_ROWS],
        more=max(len(table) - _MOST_ROWS, 0),
        remarks=[
            f"{count} of {finished} runs: {text}"
            for text, count in remarks.most_common(_MOST_REMARKS)
        ],
        meanings={
            key: VERDICTS[key] for key in VERDICTS if any(p["verdict"] == key for p in table)
        },
        picture=base64.b64encode((folder / PNG).read_bytes()).decode(),
        version=__version__,
    )
    write_text(folder / PAGE, page.encode(errors="backslashreplace").decode())
