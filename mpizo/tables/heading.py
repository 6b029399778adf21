"""Find the separator and the heading of a table of measurements, among titles and units."""

import re
from contextlib import suppress
from typing import NamedTuple

from mpizo.errors import InputError
from mpizo.graphs.files.cells import SPACE, Row
from mpizo.tables.grid import rows_of
from mpizo.tables.keys import Kind, is_of_kind, kind_of, usual_kind
from mpizo.tables.layout import (
    SEPARATORS,
    TIME_WORD,
    Layout,
    date_cells,
    is_comment,
    is_rule,
    lay_out,
    uncommented,
)
from mpizo.tables.names import Name, are_units
from mpizo.tables.rows import misfit
from mpizo.tables.values import Cell, is_number, read_cell

# The heading is looked for within these limits, and so many rows judge a separator.
_HEAD_LINES, _HEAD_LETTERS, _SAMPLE = 1000, 2**19, 40
_MOST_ABOVE = 5  # Rows between a heading and its data: units, and what else loggers write.
_EXAMPLE = "`time,flow`"


class Top(NamedTuple):
    """The start of a table.

    Attributes:
        first: the line at which its data begin.
        above: the other rows before that, but for comments and rules.
    """

    layout: Layout
    kind: Kind
    first: int
    above: list[Row]
    units: Row | None


def find_top(text: str, what: str) -> Top:
    """Return the start of the table, by the separator under which most rows look like data."""
    lines = text[:_HEAD_LETTERS].split("\n")
    lines = lines[: min(_HEAD_LINES, len(lines) - (len(text) > _HEAD_LETTERS))]
    head, splits, faults = "\n".join(lines), [], []
    for separator in (mark for mark in SEPARATORS if mark in head or mark == SPACE):
        try:
            splits.append(rows_of(head, separator, what))
        except InputError as error:
            faults.append(error)
    scores = [sum(map(_score, _plain(rows)[-_SAMPLE:])) for rows in splits]
    ranked = sorted(zip(scores, splits, strict=True), key=lambda pair: -pair[0])
    for score, rows in ranked:
        if score and 2 * score >= ranked[0][0]:
            try:
                return _top(rows, what)
            except InputError as error:
                faults.append(error)
    if faults:
        raise faults[0]
    shown = next((f" It starts with {line.strip()[:50]!r}." for line in lines if line.strip()), "")
    raise InputError(
        f"{what} has no row with a key and a number in its first {_HEAD_LINES:,} lines.{shown} "
        f"Write a heading like {_EXAMPLE}, and below it rows like `0.5,12.3`."
    )


def _plain(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not (is_comment(row.cells) or is_rule(row.cells))]


def _parts(row: Row) -> tuple[str, list[str]]:
    """Return a row's key, and the cells after it."""
    start = next((k for k, cell in enumerate(row.cells) if cell), 0)
    date = date_cells(row.cells, row.separator)
    stop = date.stop if date and date.start == start else start + 1
    return " ".join(row.cells[start:stop]), row.cells[stop:]


def _score(row: Row) -> int:
    """Rate how much a row looks like data. Under a wrong separator, numbers are torn apart."""
    key, cells = _parts(row)
    if not any(map(is_number, cells)):  # A gauge may have been down for long.
        return int(row.width > 1 and kind_of(key) != "name")
    figures = [cell for cell in cells if re.match(r"[-+.]?\d", cell)]
    torn = any(read_cell(cell)[1] == Cell.TEXT and kind_of(cell) == "name" for cell in figures)
    return 1 + 2 * (not torn) + (kind_of(key) != "name")


def _is_data(row: Row, kind: Kind) -> bool:
    key, cells = _parts(row)
    if kind == "name":  # Not a caption such as "Year: 2024".
        return any(map(is_number, cells)) and not key.endswith((":", "="))
    return is_of_kind(key, kind)


def _top(rows: list[Row], what: str) -> Top:
    plain = _plain(rows)
    kind = usual_kind([_parts(row)[0] for row in plain[-_SAMPLE:] if _score(row)])
    starts = [k for k, row in enumerate(plain) if _is_data(row, kind)]
    places = {row.line: k for k, row in enumerate(rows)}
    # A title may look like data, but then no heading stands above it.
    for start in starts[:_SAMPLE]:
        if start - 1 in starts[:_SAMPLE] and _score(plain[start - 1]) > 1 and kind != "name":
            continue
        above = rows[: places[plain[start].line]]
        sample = [plain[k] for k in starts if k >= start][:_SAMPLE]
        if found := _heading(above, sample, kind):
            layout, units = found
            last = units or layout.heading
            if kind == "name":  # A first row may have gaps alone, and is data all the same.
                first = last.line + 1 + last.text.count("\n")
            else:  # A row whose key is mistyped must not pass for a title.
                below = (row for row in plain if row.line > last.line)
                first = next(row for row in below if _score(row) or row is plain[start]).line
            used = (layout.heading.line, units and units.line)
            others = [row for row in _plain(above) if row.line not in used and row.line < first]
            return Top(layout, kind, first, others, units)
    first_row = next((plain[k] for k in starts if _score(plain[k])), plain[0])
    if (before := plain[: plain.index(first_row)]) and len(before[-1].cells) > 1:
        raise misfit(first_row, len(before[-1].cells), f"{what}, by {before[-1].quote()},")
    raise InputError(
        f"{what} has no heading above {first_row.quote()}. Add a row that names the columns as "
        f"the program does, like {_EXAMPLE}, with the separator of the other rows."
    )


def _heading(above: list[Row], sample: list[Row], kind: Kind) -> tuple[Layout, Row | None] | None:
    """Return the layout by the nearest row that fits the data, and any row of units below it."""
    worded = [row for row in above if not is_rule(row.cells)]
    plain, commented = _plain(worded)[-_MOST_ABOVE:], []
    for row in worded[-_MOST_ABOVE:]:
        if is_comment(row.cells):
            with suppress(InputError):
                commented += rows_of(uncommented(row.text), row.separator, "", row.line)
    # A comment heads the table if nothing else does. Between spaces, where any title of so many
    # words fits, it also does if it alone starts with a usual name for a key.
    timed = [row for row in commented if _is_timed(row.cells[0]) and row.separator == SPACE]
    timed = [] if any(_is_timed(row.cells[0]) for row in plain) else timed
    for rows in (sorted([*plain, *timed]), sorted([*plain, *commented])):
        rows = [row for row in rows if _may_head(row, kind)]
        fitting = [
            (k, found) for k, row in enumerate(rows) if (found := lay_out(row, None, sample))
        ]
        named = [(k, found) for k, found in fitting if not _is_detail(rows, k)]
        for k, layout in (named or (fitting if not commented else []))[-1:]:
            units = next((row for row in rows[k + 1 :] if are_units(row.cells)), None)
            return lay_out(rows[k], units, sample) or layout, units
    return next(((found, None) for _, found in fitting[:1]), None)


def _is_timed(name: str) -> bool:
    return bool(TIME_WORD.fullmatch(Name.read(name).bare))


def _may_head(row: Row, kind: Kind) -> bool:
    if kind != "name":
        # Columns may be numbered, as stations are. But so may a row of data look.
        key, cells = _parts(row)
        worded = not all(is_number(cell) for cell in cells if cell) or not any(cells)
        ids = all(cell.isdecimal() for cell in cells if is_number(cell))
        return not _is_data(row, kind) and (_is_timed(key) or (worded and ids))
    kinds = [read_cell(cell)[1] for cell in _parts(row)[1] or row.cells[1:]]
    return Cell.NUMBER not in kinds and (Cell.TEXT in kinds or are_units(row.cells))


def _is_detail(rows: list[Row], k: int) -> bool:
    """Tell whether a row gives units, or a logger's further details below those."""
    row = rows[k]
    if k and are_units(row.cells):
        return True
    unkeyed = row.separator != SPACE and k > 1 and not row.cells[0] and rows[k - 1].cells[0] != ""
    return unkeyed and are_units(rows[k - 1].cells)
