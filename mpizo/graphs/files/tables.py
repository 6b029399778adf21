"""Square tables of numbers, with or without labels, and how to tell them from edge lists."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError
from mpizo.graphs.files.cells import Row, node_name, number
from mpizo.graphs.files.totals import without_margins
from mpizo.graphs.graphs import listing, plural
from mpizo.graphs.matrices import Matrix, as_matrix

_MARKS = dict.fromkeys(("", "-", ".", "false", "no"), 0.0) | dict.fromkeys(
    ("x", "true", "yes"), 1.0
)


class _Table(NamedTuple):
    values: Floats
    labels: list[str]
    skipped: list[Row]


def weights_table(rows: list[Row], what: str) -> Matrix:
    """Read rows that must be a matrix."""
    rows, margins = without_margins(rows) or (rows, [])
    for table in _readings(rows):
        return _matrix(table, margins, what)
    raise InputError(f"{what} is not a square table of numbers: {_flaw(rows)}")


def adjacency_table(rows: list[Row], what: str) -> Matrix | None:
    """Read rows as an adjacency matrix, or return None if they are rather a list of edges."""
    if all(len(row.cells[0]) == len(rows) > 2 and not row.text.strip("01 ") for row in rows):
        rows = [row._replace(cells=list(row.cells[0]), width=len(rows)) for row in rows]
    labelled = without_margins(rows)
    rows, margins = labelled or (rows, [])
    for table in _readings(rows):
        if not labelled and table.labels[:2] == ["source", "target"]:
            return None
        if labelled or _is_adjacency(table.values):
            if len(rows) == len(table.values) and not table.labels and _may_be_edges(table.values):
                raise InputError(
                    f"{what} is ambiguous: it may be an adjacency matrix, or an edge list whose "
                    "nodes are negative or fractions. Write a matrix with 0 and 1, or put the "
                    "heading source,target over the edges."
                )
            matrix, n = _matrix(table, margins, what), len(table.values)
            return replace(matrix, notes=(f"Read a {n}x{n} adjacency matrix.", *matrix.notes))
    wide = [row.cells for row in rows if len(row.cells) > 2]
    binary = sum(set(cells[1:]) <= {"0", "1"} and len(cells) > 3 for cells in wide)
    loops = sum(number(cells[0]) == number(cells[1]) == 0 for cells in wide)
    zero_one = sum(set(cells[:2]) <= {"0", "1"} for cells in wide)
    if labelled or max(binary, zero_one) > max(2, 0.7 * len(rows)) or loops > max(1, len(rows) / 4):
        raise InputError(
            f"{what} looks like an adjacency matrix rather than a list of edges, but {_flaw(rows)}"
        )
    return None


def _is_adjacency(values: Floats) -> bool:
    """Decide for a square table, which may also be edges with their attributes."""
    if len(values) == 1:
        return False
    ends = values[:, :2]
    if np.isin(values, (0, 1)).all() or (ends % 1).any() or ends.min() < 0:
        return True
    mirrored = np.array_equal(values, values.T)
    hollow = not values.diagonal().any()
    if len(values) > 4:  # One sign is enough: neither comes about by chance at this size.
        return mirrored or hollow
    return hollow and (mirrored or not np.tril(values).any() or not np.triu(values).any())


def _may_be_edges(values: Floats) -> bool:
    """Tell whether a small table is as good a list of edges, each with at most a weight."""
    ends, sums = values[:, :2], values.sum(axis=1)
    if len(values) > 3 or np.allclose(sums, sums[0], atol=0.02) or (ends[:, 0] == ends[:, 1]).any():
        return False
    if len(values) == 3 and np.array_equal(values, values.T):
        return False
    return 2 < len(np.unique(ends)) <= len(values) + 1


def _value(cell: str) -> float | None:
    value = number(cell)
    return _MARKS.get(cell.lower()) if value is None else value


def _is_data(row: Row) -> bool:
    """Tell whether a row holds only values, after any label."""
    cells = row.cells[1:] or row.cells
    return all(_value(cell) is not None for cell in cells)


def _block(rows: list[Row], start: int) -> Floats | None:
    """Return the rows' values from column `start` on, if they form a square."""
    end = start + len(rows)
    if not all(len(row.cells) <= end <= row.width for row in rows):
        return None
    block = np.zeros((len(rows), len(rows)))
    for target, row in zip(block, rows, strict=True):
        values = [_value(cell) for cell in row.cells[start:]]
        if None in values:
            return None
        target[: len(values)] = values
    return block


def _readings(rows: list[Row]) -> Iterator[_Table]:
    """Yield the ways in which the rows are a square table, the most telling first."""
    longest = max(len(row.cells) for row in rows if _is_data(row) or row is rows[-1])
    # In a triangular table a label may have only empty cells after it.
    labels = {cell for row in rows[:20] for cell in row.cells[1:]}
    filled = [k for k, row in enumerate(rows) if _is_data(row) or _is_bare(row, labels)]
    if not filled:
        return
    end = filled[-1] + 1
    last = rows[end - 1]
    for size in dict.fromkeys((longest - 1, longest, last.width - 1, last.width)):
        if not 0 < size <= end:
            continue
        above, body, below = rows[: end - size], rows[end - size : end], rows[end:]
        # Above the heading there may be titles and counts, but no more of the table.
        if any(_is_data(row) and len(row.cells) > min(size - 1, 3) for row in above[:-1]):
            continue
        if table := _with_row_labels(above, body) or _without_row_labels(above, body):
            yield table._replace(skipped=table.skipped + below)


def _is_bare(row: Row, labels: set[str]) -> bool:
    return len(row.cells) == 1 < row.width and row.cells[0] in labels


def _with_row_labels(above: list[Row], body: list[Row]) -> _Table | None:
    size, labels = len(body), [node_name(row.cells[0]) for row in body]
    if len(set(labels)) < size or not all(labels) or (values := _block(body, 1)) is None:
        return None
    heading = [node_name(cell) for cell in above[-1].cells[-size:]] if above else []
    if sorted(heading) == sorted(labels):
        # Every symmetric matrix repeats its first row as its first column.
        if len(above[-1].cells) > size and number(above[-1].cells[0]) is not None:
            plain = np.isin(values, (0, 1)).all() or np.allclose(values.sum(axis=1), 1, atol=0.02)
            if size < 3 or not (plain and _is_count(labels)):
                return None
        column = {label: index for index, label in enumerate(heading)}
        return _Table(values[:, [column[label] for label in labels]], labels, above[:-1])
    if above and _is_data(above[-1]) and len(above[-1].cells) > size and above[-1].cells[0]:
        return None
    if _is_count(labels):
        if len(set(heading)) == size and not above[-1].cells[0]:  # pandas and R number the rows.
            return _Table(values, heading, above[:-1])
        return _Table(values, labels, above) if np.allclose(values, values.T) else None
    return _Table(values, labels, above) if all(number(x) is None for x in labels) else None


def _without_row_labels(above: list[Row], body: list[Row]) -> _Table | None:
    if (values := _block(body, 0)) is None:
        return None
    heading = [node_name(cell) for cell in above[-1].cells] if above else []
    if len(heading) != len(body):
        extra_row = above and _is_data(above[-1]) and len(heading) > 3
        return None if extra_row else _Table(values, [], above)
    numeric = all(number(cell) is not None for cell in heading)
    named = not numeric or _is_count(heading) or all(x.isdigit() for x in heading[3:] or "-")
    if len(set(heading)) == len(body) and named and (not numeric or np.allclose(values, values.T)):
        return _Table(values, heading, above[:-1])
    return None if numeric else _Table(values, [], above)


def _is_count(labels: list[str]) -> bool:
    return any(labels == [str(k + first) for k in range(len(labels))] for first in (0, 1))


def _matrix(table: _Table, margins: list[str], what: str) -> Matrix:
    matrix = as_matrix(table.values, what)
    if table.labels:
        matrix = replace(matrix, names=tuple(table.labels), labelled=True)
    if skipped := [row.quote() for row in table.skipped] + margins:
        note = f"Skipped {listing(skipped, 3)}: not in the matrix."
        matrix = replace(matrix, notes=(note,))
    return matrix


def _flaw(rows: list[Row]) -> str:
    """Say why the rows are no square table."""
    fix = "Give it one row and one column of numbers for each node."
    numbers = [sum(number(cell) is not None for cell in row.cells) for row in rows]
    body = rows[next((k for k, count in enumerate(numbers) if 2 * count > max(numbers)), 0) :]
    usual = int(np.bincount([len(row.cells) for row in body]).argmax())
    labelled = 2 * sum(_value(row.cells[0]) is None for row in body) > len(body)
    for row in body:
        if odd := next((cell for cell in row.cells[labelled:] if _value(cell) is None), None):
            return f"{odd[:30]!r} on line {row.line} is no number. {fix}"
        if len(row.cells) != usual:
            return f"{row.quote()} has {plural(len(row.cells), 'cell')}, not {usual}. {fix}"
    return f"it has {plural(len(body), 'row')} of {plural(usual, 'cell')}. {fix}"
