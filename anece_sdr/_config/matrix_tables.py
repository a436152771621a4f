"""Which cells of a table are the entries of one matrix, and which only label them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._arrays import TextTable, complex_columns, pair_by_name, part_named
from .._errors import InputError, warn
from .._types import ComplexArray
from .names import composed

_INDEX_NAME = r"(?i)(unnamed|level).*|index|idx|id|no\.?|#|(ant(enna)?|user|row|[rt]x)([ _]\D*)?"


def matrix_in(table: TextTable, path: Path, users: Sequence[str] = ()) -> ComplexArray:
    """A correlation; or the pilots of `users`, in their order if the rows bear their names."""
    values, kept, names = table.read(), table.number_columns, table.names or []
    if names:
        kept = [k for k in kept if not re.fullmatch(_INDEX_NAME, names[k])] or kept
    pairs = [] if np.iscomplexobj(values) else pair_by_name(names)
    if pairs:
        matrix = complex_columns(values, names, pairs, path)
        used = {name for pair in pairs for name in (pair.first, pair.second)}
        _leave_out([names[k] for k in kept if names[k] not in used], path)
    else:
        numbered = [k for k in kept if names and re.search(r"\d", names[k])]
        if len(numbered) > len(kept) / 2:
            _leave_out([names[k] for k in sorted({*kept} - {*numbered})], path)
            kept = numbered
        elif kept[:1] == [0] and _starts_with_row_numbers(values[:, kept], path, not users):
            kept = kept[1:]
        matrix = values[:, kept].astype(complex)
    for column, words in table.labels.items():
        labels = np.array(list(words), object)[values[:, column].real.astype(int)].tolist()
        is_square = bool(names) and not pairs and len(labels) == len(kept)
        if is_square and sorted(labels) == sorted(names[k] for k in kept):
            place = {names[k]: at for at, k in enumerate(kept)}
            matrix = matrix[:, [place[label] for label in labels]]
        if users and (order := _order_of_users(labels, users)):
            return matrix[order]
    return matrix


def _leave_out(names: list[str], path: Path) -> None:
    for name in names:
        if part_named(name) in ("real", "imaginary") and len(name) > 1:
            raise InputError(f"{path}: column {name!r} lacks its other part. Add that column.")
    if names:
        warn(
            f"{path}: left out {', '.join(names):.120}, which is not headed like the other "
            "columns. If it is part of the matrix, head it as they are."
        )


def _is_hermitian(values: ComplexArray) -> bool:
    return len(values) == values.shape[1] and np.allclose(values, values.conj().T, rtol=1e-3)


def _starts_with_row_numbers(values: ComplexArray, path: Path, is_correlation: bool) -> bool:
    """Only a correlation's symmetry can settle that, where no heading does."""
    counts = [np.arange(len(values)) + first for first in (0, 1)]
    if min(values.shape) < 2 or not any(np.array_equal(values[:, 0], each) for each in counts):
        return False
    if is_correlation and _is_hermitian(values[:, 1:]):
        return True
    if _is_hermitian(values) or (len(values) == 2 and np.array_equal(values, values.round())):
        return False
    raise InputError(
        f"{path}: its first column counts the rows, and may be no part of the matrix. Head it "
        '"index" to leave it out, or head all columns p0, p1, ... to keep it.'
    )


def _order_of_users(labels: list[str], users: Sequence[str]) -> list[int]:
    """For labels such as alice or alice-0; empty unless all are so."""
    number = {user.casefold(): k for k, user in enumerate(users)}
    owners = []
    for label in labels:
        label = composed(label).casefold()
        owners.append(number.get(label, number.get(re.sub(r"[-_ ]?\d{1,4}$", "", label), -1)))
    return [] if -1 in owners else sorted(range(len(labels)), key=owners.__getitem__)
