"""Tables of numbers as numpy, MATLAB, Julia, instruments and spreadsheets print them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, warn
from .._files import encoding_of
from .columns import pair_by_name
from .lines import (
    ODD_CHARACTERS,
    PAIR,
    dialect,
    printed_rows,
    rest_of_cell,
    table_lines,
    uncommented,
)

_BLOCK_CHARACTERS = 1 << 20
_MOST_LINE_CHARACTERS = 16 << 20
_SNIFFED_LINES = 400

_UNSIGNED = r"(?:\d++[.,]?+\d*+|\.\d++)(?:[eEf][-+]?\d++)?+"
_UNIT = r" ?\*?(?:im|[ijIJ])(?!\w)"
_SIGNS = r"(?:([-+]) *+([-+]?))"
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *+{_SIGNS}({_UNSIGNED}){_UNIT}")
# Where spaces part the cells, "1 -2i" is two of them.
_SURE_COMPLEX = re.compile(rf"(?<=[\d.])(?: ++(?=[-+] ))?{_SIGNS}({_UNSIGNED}){_UNIT}")
_SPREADSHEET_ERROR = re.compile(
    r"(?:^|[,;\t ])\"?(#[¡¿]?[A-ZÄÖÜ/0]+[!?]|#N/[AD]|#NV|Err:\d+|(?<=[,;\t])##+|##+(?=[,;\t]))"
    r"\"?(?=$|[,;\t]| +[-+\d])"
)
_COMMON_FACTOR = re.compile(r"\s*(1\.0e[-+]\d+) \*\s*")
_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average|avg|median|std(ev)?):?")


def is_text(head: bytes) -> bool:
    """Whether a file that starts so is text. Quiet 8-bit samples can be all letters, too."""
    text = head.decode(encoding_of(head), "replace").lstrip("\ufeff")
    if re.search(r"[\0-\x08\x0e-\x19\x7f]", text):
        return False
    plain = len(re.findall(r"[ -~\s]", text))
    return plain > 0.7 * len(text) and bool(re.search(r"[\r\n]|\d[ij)]*[, ]|^\s*[-\d.]+$", text))


class TextTable:
    """Rows of real or complex numbers, under any title and heading.

    Attributes:
        names: each column's heading, or None.
        preamble: the lines above the numbers.
        labels: for each column of words, the words seen so far. Its values count into them.
        index_columns: how many come before those that pandas heads 0, 1, 2 for want of names.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._factor = path, 1.0
        self.names: list[str] | None = None
        self.labels: dict[int, dict[str, int]] = {}
        self.index_columns = 0
        self._is_printed = False
        head: list[str] = []
        for lines in self._blocks():
            head += [line.translate(ODD_CHARACTERS) for line in lines]
            if len(head) > 3:  # a heading alone may fill a block
                break
        body = [text for line in head if (text := uncommented(line))]
        if any(re.match(r"[\w .={}]*[\[(]?\[ *[-+(\[\d.]", line) for line in body[:3]):
            self._is_printed = True
            head = body = next(self._blocks())
        self._separator, self._has_decimal_comma = dialect(body[:_SNIFFED_LINES][-20:])
        self._find_start(head[:_SNIFFED_LINES])
        self.preamble = head[: self._skipped]

    @property
    def headings(self) -> list[str]:
        """`names`, or else "column 1" and so on."""
        return self.names or [f"column {k + 1}" for k in range(self._width)]

    @property
    def number_columns(self) -> list[int]:
        """Those that are neither labels nor pandas' index."""
        return [k for k in range(self.index_columns, self._width) if k not in self.labels]

    def read(self) -> NDArray[Any]:
        if not (pieces := list(self.pieces())):
            raise InputError(f"{self._path}: it has a heading and no numbers. Save it again.")
        return np.concatenate(pieces)

    def pieces(self) -> Iterator[NDArray[Any]]:
        """(rows, columns), complex where a cell is. An empty cell is NaN."""
        done = 0
        for lines in self._blocks():
            skipped = max(self._skipped - done, 0)
            values = self._plain_rows(lines[skipped:])
            if values is None:
                values = self._rows(lines[skipped:], done + skipped + 1)
            done += len(lines)
            if len(values):
                yield values if self._factor == 1 else self._factor * values

    def _blocks(self) -> Iterator[list[str]]:
        with self._path.open("rb") as raw:
            encoding = encoding_of(raw.read(4))
        # Only headings can hold a character that does not decode; in a number it is refused.
        with self._path.open(encoding=encoding, errors="replace") as file:
            while text := file.read(
                _MOST_LINE_CHARACTERS if self._is_printed else _BLOCK_CHARACTERS
            ):
                rest = file.readline(_MOST_LINE_CHARACTERS)
                if len(rest) == _MOST_LINE_CHARACTERS or (rest and self._is_printed):
                    raise InputError(
                        f"{self._path}: a line or a bracketed list is above the limit of "
                        f"{_MOST_LINE_CHARACTERS >> 20} MB. Write one sample or row on each line."
                    )
                text += rest
                text += rest_of_cell(text, file, _MOST_LINE_CHARACTERS)
                text = text.lstrip("\ufeff").removesuffix("\n").rstrip("\x1a")
                yield printed_rows(text) if self._is_printed else table_lines(text)

    def _cells(self, line: str) -> list[str]:
        line = line.translate(ODD_CHARACTERS)
        if "(" in line:
            line = PAIR.sub(lambda m: f"{m[1]}{m[2] or '+'}{m[3]}j", line)
        is_sure = self._separator is not None or self._is_printed
        line = (_SPACED_COMPLEX if is_sure else _SURE_COMPLEX).sub(_imaginary_part, line)
        if self._separator is None:
            cells = line.split()
        else:
            cells = line.split(self._separator)
            if '"' in line:
                with suppress(csv.Error):  # a cell beyond the module's limit
                    reader = csv.reader([line], delimiter=self._separator, skipinitialspace=True)
                    cells = next(reader)
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _number(self, cell: str) -> complex | None:
        if not cell:
            return complex("nan")
        if self._has_decimal_comma:
            cell = cell.replace(",", ".")
        try:
            # Python would read 1_0 as 10, and an accountant's negative (0.9) as positive.
            is_misread = "_" in cell or (cell[0] == "(" and cell[1:-1].replace(".", "").isdigit())
            return None if is_misread else complex(cell)
        except ValueError:
            cell = re.sub(r"(?<=\d)[fD](?=[-+]?\d)", "e", cell)  # Julia's singles, and Fortran
        try:
            return complex(re.sub(rf"(?<=[\d.Nnf]){_UNIT}", "j", cell))
        except ValueError:
            return None

    def _pattern(self, line: str) -> tuple[bool, ...]:
        """Which cells are numbers."""
        cells = self._cells(uncommented(line, self._separator))
        return tuple(cell not in ("j", "J") and self._number(cell) is not None for cell in cells)

    def _find_start(self, lines: list[str]) -> None:
        for number, line in enumerate(lines, 1):
            self._refuse_spreadsheet_error(line, number)
        patterns = [self._pattern(line) for line in lines]
        counts = Counter(pattern for pattern in reversed(patterns) if any(pattern))
        if not counts:
            raise InputError(
                f"{self._path}: this is text, but no line is a row of numbers such as 0.5, -2 or "
                "0.3+0.1j. Save the numbers alone, one row on each line."
            )
        usual = counts.most_common(1)[0][0]
        self._width, self._skipped = len(usual), patterns.index(usual)
        numbering = [str(k) for k in range(self._width)]
        self._pass_numbered_heading(lines)
        self._take_in_odd_rows(lines)
        above = [(k, line) for k, line in enumerate(lines[: self._skipped]) if line.strip(" \t,;")]
        for _, line in above:
            if factor := _COMMON_FACTOR.fullmatch(line):
                self._factor = float(factor[1])
        for k, line in islice(reversed(above), 3):
            names = self._cells(line.lstrip("#% "))
            # A last column of remarks may be empty in most rows.
            is_as_wide = len(names) == self._width or (
                len(names) == lines[self._skipped].count(self._separator or "\0") + 1 > self._width
            )
            if is_as_wide and not any(map(_is_figure, names)):
                self.names = self._with_row_above(names, lines[k - 1] if k else "")
                usual += (False,) * (len(names) - self._width)
                self._width = len(names)
                break
            is_row = patterns[k][:1] == (True,) and names[0] and names != numbering
            is_row = is_row or (is_as_wide and sum(patterns[k]) > 1 and "." in line)
            if is_row and self._factor == 1 and not self.index_columns:
                raise self._not_a_row(line, k + 1)  # a damaged first row is no title
        paired = {name for p in pair_by_name(self.names or []) for name in (p.first, p.second)}
        self.labels = {
            column: {}
            for column, is_number in enumerate(usual)
            if not is_number and not (self.names and self.names[column] in paired)
        }
        self._first_row = self._cells(uncommented("".join(lines[self._skipped :][:1])))
        if self.names is None:
            self._refuse_unheaded_words(lines, usual, counts[usual])

    def _pass_numbered_heading(self, lines: list[str]) -> None:
        """pandas heads unnamed columns 0, 1, 2, after the index's name or an empty cell."""
        following = "".join(lines[self._skipped + 1 :][:2])
        for k in range(self._skipped, max(self._skipped - 2, -1), -1):
            cells = self._cells(uncommented(lines[k]))
            named = cells.index("0") if "0" in cells else self._width
            numbering = [str(column) for column in range(self._width - named)]
            if not numbering or cells[named:] != numbering or any(map(_is_figure, cells[:named])):
                continue
            is_below = k < self._skipped
            if (named and (is_below or not cells[0])) or (not is_below and "." in following):
                self._skipped, self.index_columns = k + 1, named
                return

    def _refuse_unheaded_words(self, lines: list[str], usual: tuple[bool, ...], rows: int) -> None:
        """Words after the numbers are remarks. Elsewhere they may say what the numbers are."""
        last_number = max(column for column, is_number in enumerate(usual) if is_number)
        for column in self.labels:
            cell = "".join(self._first_row[column : column + 1])
            is_remark = rows > 1 and self._separator and column > last_number
            if column < self.index_columns or (is_remark and cell[:1].isalpha()):
                continue
            if rows < 2 or not self._separator:
                raise self._not_a_row(lines[self._skipped], self._skipped + 1)
            raise InputError(
                f"{self._path}: from line {self._skipped + 1}, column {column + 1} holds text such "
                f"as {cell[:40]!r}, and no heading names the columns. If it is a label, add a "
                "heading such as name,re,im. If it holds numbers, give each a cell of its own."
            )

    def _with_row_above(self, cells: list[str], above: str) -> list[str]:
        """The names of the columns, where `cells` may be their units."""
        names = self._cells(above.lstrip("#% "))
        if len(names) == len(cells) and pair_by_name(names) and not pair_by_name(cells):
            units = [unit if re.search("(?i)db|deg|rad|°", unit) else "" for unit in cells]
            cells = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=True)]
        return [name or "index" for name in cells]

    def _take_in_odd_rows(self, lines: list[str]) -> None:
        """Start straight under a heading, even if the first rows have gaps or remarks."""
        marks, first = lines[self._skipped :][:1], self._skipped
        while first and marks and self._separator:
            line = lines[first - 1]
            if line.count(self._separator) != marks[0].count(self._separator):
                return
            if not any(map(_is_figure, self._cells(line))):
                self._skipped = first
                return
            first -= 1

    def _plain_rows(self, lines: list[str]) -> NDArray[Any] | None:
        """numpy's parser is twenty times as fast, but strict."""
        if self.labels or not any(line.strip() for line in lines):
            return None
        text = "\n".join(lines)
        text = text.replace(",", ".") if self._has_decimal_comma else text
        is_complex = "j" in text or "i" in text
        if is_complex:
            text = text.replace(" + ", "+").replace(" - ", "-").replace("+-", "-")
            text = text.replace("im", "j").replace("i", "j")
            if self._separator is None and self._is_printed:
                return None
        try:
            values = np.loadtxt(
                text.split("\n"), complex if is_complex else float, None, self._separator, ndmin=2
            )
        except ValueError:
            return None
        return values if values.shape[1] == self._width else None

    def _rows(self, lines: list[str], first_number: int) -> NDArray[Any]:
        rows = []
        for number, line in enumerate(lines, first_number):
            self._refuse_spreadsheet_error(line, number)
            cells = self._cells(uncommented(line, self._separator))
            if not cells or self._is_summary(cells[0], number):
                continue
            if self.names:  # under a heading, the last cells may be empty
                missing = len(self.names) - len(cells)
                cells += [""] * missing if line.count(self._separator or "\0") >= len(cells) else []
            row = [
                self.labels[k].setdefault(cell, len(self.labels[k]))
                if k in self.labels
                else self._number(cell)
                for k, cell in enumerate(cells)
            ]
            if None in row or len(row) != self._width:
                raise self._not_a_row(line, number)
            rows.append(row)
        values = np.array(rows, complex).reshape(-1, self._width)
        return values if values.imag.any() else values.real

    def _is_summary(self, label: str, number: int) -> bool:
        """A spreadsheet's totals would be the loudest measurement."""
        if not _SUMMARY.fullmatch(label) or any(map(_SUMMARY.fullmatch, self._first_row[:1])):
            return False
        message = f"{self._path}: left out line {number}, {label!r}, as a summary of the others."
        warn(message)
        return True

    def _refuse_spreadsheet_error(self, line: str, number: int) -> None:
        if ("#" in line or "Err:" in line) and (error := _SPREADSHEET_ERROR.search(line.rstrip())):
            raise InputError(
                f"{self._path}: line {number} holds {error[1]}, which a spreadsheet wrote in "
                "place of a number. Mend that cell, or remove its row."
            )

    def _not_a_row(self, line: str, number: int) -> InputError:
        remedy = "Print it whole." if "..." in line or "…" in line else "Mend or remove it."
        return InputError(
            f"{self._path}: {'row' if self._is_printed else 'line'} {number} of this text, "
            f"{line.strip()[:60]!r}, is not a row of {self._width} number(s) such as 0.5 or "
            f"0.3+0.1j. {remedy}"
        )


def _is_figure(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+(]*[\d.][-+\d.,eEij)]*", cell))


def _imaginary_part(match: re.Match[str]) -> str:
    return f"{'-' if (match[1] == '-') != (match[2] == '-') else '+'}{match[3]}j"
