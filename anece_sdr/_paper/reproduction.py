"""Writing the figures and the table of claims to a folder."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._files import write_text
from .._types import Progress, no_progress
from .drawing import save_picture
from .figures import FIGURE_COUNT, figures
from .observations import figure_claims
from .study import FULL, QUICK, Study
from .theorems import Claim, theorem_claims


def reproduce(
    folder: Path, *, quick: bool, progress: Progress = no_progress
) -> tuple[list[Path], list[Claim]]:
    """The pictures that were written, and the claims."""
    study, steps = Study(QUICK if quick else FULL), FIGURE_COUNT + 1
    folder.mkdir(parents=True, exist_ok=True)
    pictures = []
    progress("reproducing", 0, steps)
    for figure in figures(study):
        picture = folder / f"figure-{figure.number:02}.png"
        save_picture(figure, picture)
        header = [figure.x_names[0], *(curve.label for curve in figure.curves)]
        rows = zip(figure.x, *(curve.values for curve in figure.curves), strict=True)
        _write_csv(picture.with_suffix(".csv"), header, rows)
        pictures.append(picture)
        progress("reproducing", len(pictures), steps)
    found = [*theorem_claims(study), *figure_claims(study)]
    claims = [claim._replace(holds=bool(claim.holds)) for claim in found]
    _write_csv(folder / "claims.csv", Claim._fields, claims)
    progress("reproducing", steps, steps)
    return pictures, claims


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    write_text(path, text.getvalue())
