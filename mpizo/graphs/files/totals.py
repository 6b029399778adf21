"""The rows with which a spreadsheet sums up a table."""

import math
import re
from collections import Counter

from mpizo.graphs.files.cells import Row, number

_LABEL = re.compile(
    r"\b((sub|grand)?total[ems]?|sums?|summe|somme|suma|(ins)?gesamt\w*|totaal|ergebnis|average|avg"
    r"|mean|median|count)\b|^\N{GREEK CAPITAL LETTER SIGMA}$",
    re.IGNORECASE,
)
_MARGIN = re.compile(
    r"(grand |row |column )?(totals?|sums?|summe|gesamt|degrees?):?", re.IGNORECASE
)
_LOOK = 20


def is_total(row: Row) -> bool:
    """Tell whether a row's first words read like "Total", "Sum:" or "north Total"."""
    return bool(_LABEL.search(next((c for c in row.cells if c and number(c) is None), "")))


def without_totals(rows: list[Row], columns: tuple[int, int]) -> tuple[list[Row], list[Row]]:
    """Separate an edge list's totals from its other rows. `columns` hold the ends of an edge.

    An edge that lacks a node must not pass for a total, so no total names a node.
    """

    def ends(row: Row) -> list[str]:
        return [row.cells[k] if k < len(row.cells) else "" for k in columns]

    uses = Counter(row.cells[k] for row in rows for k in columns if k < len(row.cells))

    def is_summary(index: int, row: Row) -> bool:
        near_end = index >= len(rows) - _LOOK
        filled = [end for end in ends(row) if end.strip("-\N{EN DASH}")]
        if len(filled) == 2 and not near_end:
            return False
        known = [uses[end] > 1 for end in filled]
        if len(filled) == 2:
            return not any(known) and len(rows) > 2 and bool(_LABEL.search(filled[0]))
        if len(row.cells) < 2:
            return False
        if is_total(row):  # A subtotal's label may recur, but not in a whole edge.
            return not filled or filled[0] not in linked
        return near_end and not any(known) and _adds_up(row, rows[:index], max(columns))

    linked = {end for row in rows if all(pair := ends(row)) for end in pair}
    summary = [is_summary(index, row) for index, row in enumerate(rows)]
    return (
        [row for row, skip in zip(rows, summary, strict=True) if not skip],
        [row for row, skip in zip(rows, summary, strict=True) if skip],
    )


def _adds_up(row: Row, above: list[Row], last_end: int) -> bool:
    """Tell whether a cell after the nodes is the sum of those above it, whatever the label."""
    for column in range(last_end + 1, min(len(row.cells), _LOOK)):
        if total := number(row.cells[column]):
            parts = [number(r.cells[column]) or 0 for r in above if len(r.cells) > column]
            if len(parts) > 1 and math.isclose(sum(parts), total, rel_tol=1e-6):
                return True
    return False


def without_margins(rows: list[Row]) -> tuple[list[Row], list[str]] | None:
    """Cut a matrix with labels on both sides down to its nodes, and name what was left out.

    Return None unless the rows are such a matrix, perhaps with totals or further columns.
    """
    for index, heading in enumerate(rows[:_LOOK]):
        below = rows[index + 1 :]
        if not 3 <= len(below) <= len(heading.cells) + _LOOK:
            continue
        body = [row for row in below if row.cells[0] and not _is_margin(row.cells[0])]
        labels = {row.cells[0] for row in body}
        kept = [k for k, cell in enumerate(heading.cells) if k and cell in labels]
        if not len(kept) == len(labels) == len(body) >= 3 or number(heading.cells[0]) is not None:
            continue
        cut = [[row.cells[k] if k < len(row.cells) else "" for k in (0, *kept)] for row in body]
        if (
            2 * sum(number(cell) is not None for cells in cut for cell in cells[1:])
            < len(body) ** 2
        ):
            continue
        further = [cell for cell in heading.cells[1:] if cell and cell not in labels]
        if any(not _is_margin(cell) and _is_node(heading, cell, body) for cell in further):
            return rows, []
        cut.insert(0, [heading.cells[k] for k in (0, *kept)])
        square = [
            row._replace(cells=cells, width=len(cells))
            for row, cells in zip([heading, *body], cut, strict=True)
        ]
        left_out = [row.quote() for row in below if row.cells[0] not in labels]
        return rows[:index] + square, left_out + [f"the column {cell!r}" for cell in further]
    return None


def _is_margin(label: str) -> bool:
    return bool(_MARGIN.fullmatch(label))


def _is_node(heading: Row, label: str, body: list[Row]) -> bool:
    """Tell a column whose row is missing, as in a file cut short, from one of words."""
    column = heading.cells.index(label)
    return all(number(row.cells[column]) is not None for row in body if column < len(row.cells))
