"""How results show themselves: a few lines of text, a table in a notebook, records for pandas."""

import html
from collections.abc import Sequence
from typing import Any, TypeAlias

Record: TypeAlias = dict[str, Any]

_MOST_PRINTED_ROWS = 8
_MOST_NOTEBOOK_ROWS = 64


class Tabular:
    """A result with a title, a table and notes. A dataclass must set `repr=False` to use it."""

    def records(self) -> list[Record]:
        """A dict of plain values for each row, ready for `pandas.DataFrame`."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _shown(self) -> list[Record]:
        """The rows to show, where `records` has too many rows or columns."""
        return self.records()

    def _notes(self) -> Sequence[str]:
        return ()

    def __repr__(self) -> str:
        header, rows, notes = self._parts(_MOST_PRINTED_ROWS)
        return "\n".join([self._title(), *([text_table(header, rows)] if rows else []), *notes])

    def _repr_html_(self) -> str:
        header, rows, notes = self._parts(_MOST_NOTEBOOK_ROWS)

        def tagged(tag: str, values: Sequence[object]) -> str:
            return "".join(f"<{tag}>{html.escape(cell(value))}</{tag}>" for value in values)

        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
        table = (
            f"<table><thead><tr>{tagged('th', header)}</tr></thead><tbody>{body}</tbody></table>"
        )
        return f"<div>{tagged('p', [self._title()])}{table}{tagged('p', notes)}</div>"

    def _parts(self, most: int) -> tuple[list[str], list[list[Any]], list[str]]:
        shown = self._shown()
        more = [f"and {len(shown) - most} more rows: see records()"] * (len(shown) > most)
        rows = [list(record.values()) for record in shown[:most]]
        return list(shown[0]) if shown else [], rows, [*more, *self._notes()]


def as_records(**columns: Any) -> list[Record]:
    """Rows of Python's own types, from sequences or arrays of one length."""
    plain = [each.tolist() if hasattr(each, "tolist") else each for each in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*plain, strict=True)]


def text_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns: text to the left, and numbers to the right."""
    columns = []
    for name, *values in zip(header, *rows, strict=True):
        cells = [name, *map(cell, values)]
        align = str.ljust if any(isinstance(value, str) for value in values) else str.rjust
        width = max(map(len, cells))
        columns.append([align(each, width) for each in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def cell(value: object) -> str:
    """Four digits of a number, and a dash for what is unknown."""
    if value is None or value != value:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
