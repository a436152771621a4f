"""The lines of a table as text: where one ends, what parts its cells, and what is a comment."""

import re
from itertools import chain, islice
from typing import IO

ODD_CHARACTERS = str.maketrans("\u2212\u2013\u00a0\u202f\ufeff", "--   ")
PAIR = re.compile(r"\( *([-+]?[\d.]+(?:[eE][-+]?\d+)?) *, *([-+]?)([\d.]+(?:[eE][-+]?\d+)?) *\)")

_MOST_LINES_IN_A_CELL = 1000
# A quote that stands alone in its cell is a ditto mark, and opens nothing.
_QUOTED = re.compile(r'(?:^|(?<=[,;\t|])) ?"(?![,;\t|\n])(?:[^"]++|"")*+"(?= *(?:[,;\t|]|$))', re.M)
_DECIMAL = re.compile(r"[-+( ]*+\d*+\.\d[-+\d.eEij) ]*+")
_BREAK = "\0\0"


def rest_of_cell(text: str, file: IO[str], most_characters: int) -> str:
    """The further lines of `file` that belong to a quoted cell which `text` leaves open."""
    lines: list[str] = []
    if text.count('"') % 2:
        for line in islice(iter(lambda: file.readline(most_characters), ""), _MOST_LINES_IN_A_CELL):
            lines.append(line)
            if line.count('"') % 2:
                break
    return "".join(lines)


def table_lines(text: str) -> list[str]:
    """A row that is broken inside quotes is joined, and blank lines after it keep the numbering."""
    if '"' not in text:
        return text.split("\n")
    lines = []
    for line in _QUOTED.sub(lambda cell: cell[0].replace("\n", _BREAK), text).split("\n"):
        lines += [line.replace(_BREAK, " "), *[""] * line.count(_BREAK)]
    return lines


def printed_rows(text: str) -> list[str]:
    """The rows of a bracketed literal, which may be wrapped over lines or share one."""
    lines = (line.partition("#")[0] for line in text.translate(ODD_CHARACTERS).split("\n"))
    text = "\n".join(lines)
    inside = text[text.index("[") + 1 : text.rindex("]") if "]" in text else None]
    if "[" in inside or "]" in inside:
        rows = inside.replace("\n", " ").replace("[", " ").split("]")
    elif ";" in inside or not re.search(r"[,j]", inside):
        rows = list(chain.from_iterable(part.split("\n") for part in inside.split(";")))
    else:
        rows = [inside.replace("\n", " ")]
    return [row.strip(" ,") for row in rows if row.strip(" ,")]


def uncommented(line: str, separator: str | None = None) -> str:
    """A # starts a comment, unless it is in a cell of words, as in "run #3"."""
    if line.lstrip().startswith(("%", "//", "```")):
        return ""
    before, mark, after = line.partition("#")
    if mark and separator and before.strip():
        cell = before.rpartition(separator)[2]
        if (
            before.count('"') % 2
            or re.search(r"[^\W\d]{3}", cell)
            or (not cell and after[:1] > " ")
        ):
            before = line
    return before.strip(" \r")


def dialect(lines: list[str]) -> tuple[str | None, bool]:
    """The separator, with None for spaces, and whether a comma in a cell is a decimal one."""
    rows = [PAIR.sub("0", line) for line in lines if re.match(r"[\s\"'(]*[-+.\d]", line)] or lines
    text = "\n".join(rows)
    unquoted = [_QUOTED.sub("0", row) for row in rows]

    def decimals(separator: str) -> int:
        cells = chain.from_iterable(row.split(separator) for row in unquoted)
        return sum(map(bool, map(_DECIMAL.fullmatch, cells)))

    for mark in ";\t|":
        # Beside commas, a mark may be part of a remark.
        is_usual = sum(mark in row for row in unquoted) > len(rows) / 2 * ("," in text)
        if is_usual and decimals(mark) >= decimals(",") and not re.search(r",[ \t]*\t", text):
            return mark, True
    if "," not in text:
        return None, False
    if "." not in text and re.search(r"\d,\d+[ij]? +[-+]? ?\d+,\d", text):
        return None, True
    return ",", '"' in text
