"""Find a table in what a program has written, among banners, log lines and other tables."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mpizo.basics.arrays import Bools, Ints
from mpizo.errors import InputError, nearest
from mpizo.graphs.files.cells import SPACE, Row
from mpizo.graphs.graphs import listing
from mpizo.tables.dates import Dates
from mpizo.tables.grid import Grid, require_size, rows_of
from mpizo.tables.heading import find_top
from mpizo.tables.keys import is_of_kind, read_keys, tidy
from mpizo.tables.layout import (
    SEPARATORS,
    Layout,
    is_comment,
    is_rule,
    lay_out,
    uncommented,
    without_remarks,
)
from mpizo.tables.names import NGSPICE_LETTERS, Name, are_units, folded, partners
from mpizo.tables.observations import Observations
from mpizo.tables.rows import misfit
from mpizo.tables.values import Cell, Column, parted, read_cell, read_column, require_clear_marks

_LINES_BELOW = 12  # Enough for rules, units and a few rows of data.
_LONGEST_LINE = 2**18
# Lines that have a column's name among their words and head no table: in all, and of those that
# differ only in their numbers, as a log's do.
_MOST_TRIED, _MOST_ALIKE = 2000, 5
_NUMERALS = str.maketrans("", "", "0123456789.+- ")
_COUNTERS = ("", "index", "#")


class Simulated(NamedTuple):
    """One table of a program.

    Attributes:
        rows: the places in `grid` of its rows of data. The fields below have an entry for each.
        keys, positions: the keys as written and as numbers.
        columns: the partner of each measured column that it has, by the place of that one.
        places: where those partners are in the layout.
    """

    grid: Grid
    layout: Layout
    key: Name
    rows: Ints
    keys: list[str]
    positions: Dates
    columns: dict[int, Column]
    places: dict[int, int]


class _Start(NamedTuple):
    layout: Layout
    key: int
    end: int
    """Where the heading ends in the text."""


def find_tables(text: str, observations: Observations, what: str) -> Iterator[Simulated]:
    """Yield tables that have a partner for each measured column. ngspice may need several."""
    require_size(text, what)
    pending = dict(enumerate(observations.names))
    while pending:
        name = next(iter(pending.values()))
        if (start := _find_start(text, name, observations)) is None:
            raise _no_partner(text, name, observations, what)
        places = {
            k: _one_of(found, start.layout, what)
            for k, own in pending.items()
            if (found := partners(own, start.layout.names))
        }
        _require_distinct(places, start, observations, what)
        yield _read(text, start, places, observations, what)
        pending = {k: own for k, own in pending.items() if k not in places}


def _find_start(text: str, name: Name, observations: Observations) -> _Start | None:
    """Return the first heading with this name that has data below it.

    Below a banner, "version 2" looks like data whose key is a name. For such keys a heading that
    also names the key is preferred, and then the last one.
    """
    best, line, counted, tried = None, 1, 0, Counter[str]()
    needle, found_at = _needle(name), 0
    while len(tried) < _MOST_TRIED and (found := needle.search(text, found_at)):
        begin, end = text.rfind("\n", 0, found.start()) + 1, _line_end(text, found.end())
        line, counted, found_at = line + text.count("\n", counted, begin), begin, end
        tried[shape := text[begin:end].translate(_NUMERALS)] += 1
        if end - begin > _LONGEST_LINE or tried[shape] > _MOST_ALIKE:
            continue
        written = uncommented(text[begin:end])
        for separator in (mark for mark in SEPARATORS if mark in written or mark == SPACE):
            with suppress(InputError):
                for heading in rows_of(written, separator, "", line):
                    if start := _start(text, heading, end, name, observations):
                        named = partners(observations.key, start.layout.names)
                        if named or observations.kind != "name":
                            return start
                        best = best if best and best.end == end else start
    return best


def _needle(name: Name) -> re.Pattern[str]:
    """Return what any spelling of the name holds, where it is not the label of one value."""
    current = re.fullmatch(r"i\((.+)\)", name.bare)
    words = (current[1] if current else name.bare)[:NGSPICE_LETTERS].strip("_").split("_")
    # Outside ASCII, folding the case may change the letters themselves.
    parts = [re.sub(r"[^\0-\x7f]+", r"\\S{1,20}", re.escape(word)) for word in words]
    written = re.escape(name.text[:NGSPICE_LETTERS])
    spellings = rf"(?:{'[ _]+'.join(parts)}|{written})"
    whole = r"(?![^\W_])" * (len(name.bare) <= NGSPICE_LETTERS)
    return re.compile(rf"(?<![^\W_]){spellings}{whole}(?! *[=:])", re.IGNORECASE)


def _line_end(text: str, start: int) -> int:
    return len(text) if (end := text.find("\n", start)) < 0 else end


def _start(
    text: str, heading: Row, end: int, name: Name, observations: Observations
) -> _Start | None:
    if len(heading.cells) < 2:
        return None
    stop = end
    for _ in range(_LINES_BELOW):
        stop = min(_line_end(text, stop + 1), end + _LINES_BELOW * _LONGEST_LINE)
    lines = _mended(text[end + 1 : stop], heading.separator, observations)
    below = rows_of(lines, heading.separator, "", heading.line + 1)
    below = [row for row in below if not is_rule(row.cells)]
    units = next((row for row in below[:1] if are_units(_without_sign(row.cells))), None)
    rows = [row for row in below[bool(units) :] if not is_comment(row.cells)]
    # One row of units that are not known as such may come first, but not the true heading.
    if rows and not _has_values(rows[0]) and not _needle(name).search(rows[0].text):
        rows = rows[1:]
    if not rows or not _has_values(rows[0]):
        return None
    layout = lay_out(heading, units, [row for row in rows if _has_values(row)])
    if layout is None or not (places := partners(name, layout.names)):
        return None
    if rows[0].cells[places[0] :][:1] == heading.cells[places[0] :][:1] and not name.text.isdigit():
        return None  # Lines of a log, such as "time 0.5 flow 3.2".
    key = _key_place(layout, rows[0], observations)
    cells = " ".join(rows[0].cells[k] for k in layout.cells_of(key) if k < len(rows[0].cells))
    named = partners(observations.key, layout.names)
    return _Start(layout, key, end) if named or is_of_kind(cells, observations.kind) else None


def _without_sign(cells: list[str]) -> list[str]:
    return [uncommented(cells[0] + " ").strip(), *cells[1:]]


def _has_values(row: Row) -> bool:
    kinds = {read_cell(cell)[1] for cell in row.cells}
    return bool(kinds & {Cell.NUMBER, Cell.GAP, Cell.OVERFLOW}) or bool(
        re.match(r"\d", row.cells[0])
    )


def _mended(text: str, separator: str, observations: Observations) -> str:
    if separator == SPACE and observations.kind != "name":
        text = parted(text)
    return without_remarks(text)


def _key_place(layout: Layout, row: Row, observations: Observations) -> int:
    """Return the column of the key's name, or else the first that does not just count rows."""
    if observations.kind in ("date", "time") and layout.date:
        named = partners(observations.key, layout.names)
        return named[0] if named and named[0] > layout.date.stop else layout.date.start
    if named := partners(observations.key, layout.names):
        return named[0]
    compared = {k for name in observations.names for k in partners(name, layout.names)}
    for k, name in enumerate(layout.names[:-1]):
        margin = not name.text and row.cells[k : k + 1] == [""]
        if not (margin or (name.whole in _COUNTERS and k + 1 not in compared)):
            return k
    return 0


def _one_of(places: Sequence[int], layout: Layout, what: str) -> int:
    if len(places) > 1 and places[0] not in layout.date:
        raise InputError(
            f"{what} has {len(places)} columns named like {layout.names[places[0]].text} on "
            f"{layout.heading.quote()}. Let the program name them apart."
        )
    return places[0]


def _require_distinct(
    places: dict[int, int], start: _Start, observations: Observations, what: str
) -> None:
    owners = dict.fromkeys(start.layout.cells_of(start.key), observations.key)
    for k, place in places.items():
        if (other := owners.setdefault(place, observations.names[k])) is not observations.names[k]:
            raise InputError(
                f"{what} has one column, {start.layout.names[place].text}, for both {other.text} "
                f"and {observations.names[k].text} on line {observations.heading} of "
                f"{observations.path}. Put the key first there, and name each column as the "
                f"program does on {start.layout.heading.quote()}."
            )


def _read(
    text: str, start: _Start, places: dict[int, int], observations: Observations, what: str
) -> Simulated:
    layout, separator = start.layout, start.layout.heading.separator
    body = _mended(text[start.end + 1 :], separator, observations)
    grid = Grid(body, separator, what, layout.heading.line + 1)
    if separator == SPACE:
        layout.even_out(grid, grid.widths > 1, names=observations.kind == "name")
    keys = layout.keys(grid, start.key)
    if observations.kind == "name":
        keys, positions = tidy(keys), Dates({})
        keyed = np.fromiter(map(bool, keys), bool, len(keys))
    else:
        positions = read_keys(keys, observations.kind)
        keyed = np.isfinite(next(iter(positions.readings.values())))
    columns = {k: read_column(grid.column(place)) for k, place in places.items()}
    valued = np.logical_or.reduce([column.kinds != Cell.TEXT for column in columns.values()])
    fits = ~grid.beyond(layout.width) & (grid.widths >= (layout.width if separator == SPACE else 2))
    rows = keyed & fits & valued
    own = _under_heading(grid, start, rows, places)
    rows &= own
    if not rows.any():
        first = next((i for i in range(len(grid)) if _has_values(grid.row(i))), 0)
        serial = observations.kind == "number" and layout.date
        raise InputError(
            f"{what} has no {observations.kind} as the key on {grid.row(first).quote()}, but there "
            f"is {observations.where(0)}. Write the keys of both tables in the same terms."
            + " A spreadsheet saves dates as numbers unless their cells have a date's format."
            * bool(serial)
        )
    if observations.kind != "name":
        # To pass over a damaged row would be to interpolate across it.
        within = own & (np.arange(len(grid)) < np.flatnonzero(rows)[-1])
        for i in np.flatnonzero(within & fits & valued & ~keyed).tolist():
            if re.fullmatch(r"\*{3,}|-?nan", keys[i].strip(), re.IGNORECASE):
                raise InputError(f"{what} has no finite key on {grid.row(i).quote()}.")
        within &= keyed
        for i in np.flatnonzero(within & ~fits).tolist():
            if not any(re.search(r"[^\W\d_]{4}", cell) for cell in grid.cells(i)):
                raise misfit(grid.row(i), layout.width, what)
        rows |= within & fits
    require_clear_marks(grid, [start.key, *places.values()], rows)
    at = np.flatnonzero(rows)
    table = Simulated(
        grid,
        layout,
        layout.names[start.key],
        at,
        keys if len(at) == len(keys) else np.array(keys, dtype=object)[at].tolist(),
        positions._replace(readings={o: found[at] for o, found in positions.readings.items()}),
        {k: Column(column.values[at], column.kinds[at]) for k, column in columns.items()},
        places,
    )
    _require_sure_key(table, start.key, observations)
    return table


def _under_heading(grid: Grid, start: _Start, rows: Bools, places: dict[int, int]) -> Bools:
    """Tell which rows stand under this heading or a repeat of it, and not under another."""
    layout, own = start.layout, np.ones(len(grid), bool)
    heading = [folded(cell) for cell in layout.heading.cells]
    key, wanted = layout.names[start.key].whole, {layout.names[k].whole for k in places.values()}
    data = np.flatnonzero(rows)
    turns, ours, hint = [], True, key.partition("_")[0]
    for i in np.flatnonzero(~rows[: data[-1] if data.size else 0]).tolist():
        cells = grid.cells(i)
        # Most such lines are a log's, and there may be one for each row.
        hinted = any(cell.lstrip("#% ").casefold().startswith(hint) for cell in cells)
        if not (hinted or len(cells) == len(heading)) or is_rule(cells):
            continue
        if cells == layout.heading.cells:
            words = heading
        else:
            words = [folded(cell) for cell in _without_sign(cells)][cells[0] in "#%" :]
        if words == heading:
            turn = True
        elif any(read_cell(cell)[1] == Cell.NUMBER for cell in cells) or are_units(cells):
            continue
        elif key in words[: start.key + 1] and len(words) > 1:
            if shared := wanted.intersection(words):
                raise InputError(
                    f"{grid.what} has two tables with the column {min(shared)}, under "
                    f"{layout.heading.quote()} and {grid.row(i).quote()}. Let the program write "
                    "only the one that is meant, or write that one to a file for --output."
                )
            turn = False
        elif len(words) == len(heading) and i and _stands_apart(grid, i) and not is_comment(cells):
            turn = False
        else:
            continue
        if turn != ours:
            turns.append(i)
            ours = turn
    for off, on in zip(turns[::2], [*turns[1::2], len(grid)], strict=False):
        own[off:on] = False
    return own


def _stands_apart(grid: Grid, i: int) -> bool:
    return bool(grid.lines[i] > grid.lines[i - 1] + 1) or is_rule(grid.cells(i - 1))


def _require_sure_key(table: Simulated, key: int, observations: Observations) -> None:
    """A first column that counts the steps may stand before the true key."""
    names = table.layout.names
    if observations.kind != "number" or partners(observations.key, names):
        return
    counts = (np.diff(table.positions.readings[""]) == 1).all() and len(table.rows) > 2
    if counts and key + 1 < len(names) and key + 1 not in table.places.values():
        steps = np.diff(read_column(table.grid.column(key + 1)).values[table.rows])
        if (steps > 0).all():
            raise InputError(
                f"{table.grid.what} has no column {observations.key.text}, and either "
                f"{names[key].text} or {names[key + 1].text} could be the key. Give the first "
                f"column on line {observations.heading} of {observations.path} one of those names."
            )


def _no_partner(text: str, name: Name, observations: Observations, what: str) -> InputError:
    whose = f"{name.text}, which line {observations.heading} of {observations.path} names"
    other = next(
        filter(None, (_find_start(text, own, observations) for own in observations.names[:3])), None
    )
    layout = other.layout if other else None
    with suppress(InputError):
        layout = layout or find_top(text, what).layout
    if layout is None:
        return InputError(
            f"{what} has no table with a column {whose}. Let the program write a row of names "
            "above its numbers; ngspice's wrdata does so after `set wr_vecnames`."
        )
    names = list(dict.fromkeys(own.text for own in layout.names if own.text))
    if partners(name, layout.names):
        return InputError(
            f"{what} has no column of keys like {observations.where(0)}. Its columns are "
            f"{listing(names, 12)}. Write the keys of both tables in the same terms."
        )
    hint = nearest(name.text, names)
    if re.search(r"(^|_)(sd|st?d(ev)?|sigma|err(or)?|unc\w*)(_|$)", name.bare):
        hint = " The standard deviations of a column NAME go in one called NAME_sd."
    return InputError(
        f"{what} has no column {whose}.{hint} Its columns are {listing(names, 12)}. Rename that "
        "column, or delete it."
    )
