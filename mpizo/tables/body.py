"""The rows below the heading of a table of measurements: their keys, and which of them are data."""

import re
from collections.abc import Container

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.errors import InputError
from mpizo.graphs.files.cells import SPACE, Row
from mpizo.tables.dates import Dates, is_clock, is_date
from mpizo.tables.grid import Grid
from mpizo.tables.heading import Top
from mpizo.tables.keys import Kind, read_keys, tidy, usual_kind
from mpizo.tables.layout import TIME_WORD, is_comment, is_rule
from mpizo.tables.rows import TOTAL, misfit
from mpizo.tables.values import Cell, is_number, read_column

_SUMMARY = re.compile(rf"{TOTAL.pattern}|(mean|average|median|min|max|count):?", re.IGNORECASE)
_MOST_SKIPPED = 1000  # More lines of text than this are no remarks, but the wrong file.
_NO_KEY = "The first column is the key: fill it in, or delete the row."
_KEY_FIXES = {
    "number": "Write a plain number, or start a remark with #.",
    "date": "Write a date that exists, in the order of the others, and with a time zone if they "
    "have one.",
    "time": "Write it as HH:MM or HH:MM:SS.",
}


class Body:
    """Sorts the rows into data and remarks.

    Args:
        aside: the places of columns that are neither the key nor measurements.

    Attributes:
        place, keys: where the key column is, and its cells.
        kind: what it holds. `data_rows` may correct that.
        columns: those after it, by place.
        numbered: how many columns of row numbers come before it.
        skipped: the remarks found so far.
    """

    def __init__(self, top: Top, grid: Grid, aside: Container[int] = ()) -> None:
        self._top, self._grid, self._what = top, grid, grid.what
        self._layout, self.kind = top.layout, top.kind
        self.numbered = 0
        self.skipped: list[Row] = list(top.above)
        self.place = self._key_place(aside)
        if grid.separator == SPACE:
            self._layout.even_out(grid, grid.widths > 0, names=self.kind == "name")
        self.keys = tidy(self._layout.keys(grid, self.place))
        after = range(self._layout.cells_of(self.place).stop, self._layout.width)
        self.columns = {k: read_column(grid.column(k)) for k in after if k not in aside}

    def _key_place(self, aside: Container[int]) -> int:
        """Pass over a margin, and the row numbers that pandas and R write with no name."""
        names, grid = self._layout.names, self._grid
        place = 0
        while place < len(names) - 1 and not names[place].text:
            cells = [cell.strip() for cell in grid.column(place)]
            if any(cell for cell in cells if not is_comment([cell])):
                kind = self._kind_at(place + 1)
                timed = TIME_WORD.fullmatch(names[place + 1].bare)
                keyed = kind != "number" or timed or place + 1 in aside
                if not (keyed and place + 2 < len(names) and all(map(str.isdecimal, cells))):
                    break
                self.kind = kind
                self.numbered += 1
            place += 1
        while place in aside and place < len(names) - 1:
            place += 1
            self.kind = self._kind_at(place)
        return place

    def _kind_at(self, place: int) -> Kind:
        keys = self._layout.keys(self._grid, place)
        return usual_kind([key.strip() for key in keys[:100]])

    def data_rows(self) -> tuple[Bools, Dates]:
        """Tell which rows are data, and read their keys. Refuse what is neither that nor text."""
        grid, keys, width = self._grid, self.keys, self._layout.width
        self._require_every_date()
        valued = np.zeros(len(grid), bool)
        for column in self.columns.values():
            valued |= column.kinds == Cell.NUMBER
        if self.kind != "name":
            dates = read_keys(keys, self.kind)
            keyed = np.isfinite(next(iter(dates.readings.values())))
            if self.kind == "number":
                dates = self._reconsider(dates, keyed, valued)
        if self.kind == "name":
            dates = Dates({"": np.full(len(grid), np.nan)})
            keyed = valued & np.fromiter(map(_is_name, keys), bool, len(keys))
        fits = ~grid.beyond(width) & ((grid.widths == width) | (grid.separator != SPACE))
        rows = keyed & fits
        last = int(np.flatnonzero(rows & valued).max(initial=-1))
        # A spreadsheet may save a million empty rows.
        blank = fits & ~np.fromiter(map(bool, keys), bool, len(keys))
        for column in self.columns.values():
            blank &= column.kinds == Cell.EMPTY
        for i in np.flatnonzero(~rows & ~blank).tolist():
            rows[i] = self._is_data(i, bool(keyed[i]), bool(fits[i]), bool(valued[i]), i > last)
        return rows, dates

    def _require_every_date(self) -> None:
        """Refuse a date that stands only on each day's first row, beside a column of times."""
        if self.kind not in ("date", "time"):
            return
        cells = zip(*map(self._grid.column, (self.place, self.place + 1)), strict=True)
        for i, (date, time) in enumerate(cells):
            if not date.strip() and is_clock(time.strip()):
                raise InputError(
                    f"{self._what} has a time and no date on {self._grid.row(i).quote()}. Fill in "
                    "the date on every row."
                )

    def _reconsider(self, numbers: Dates, keyed: Bools, valued: Bools) -> Dates:
        """Keys that are mostly numbers may be dates like 20240131, or names like 101 and A7."""
        keys, heading = self.keys, self._layout.names[self.place].text
        odd = [keys[i] for i in np.flatnonzero(valued & ~keyed).tolist()]
        odd = [key for key in odd if _is_name(key) and key != heading]
        whole = all(keys[i].isdecimal() for i in np.flatnonzero(keyed).tolist())
        if odd and whole and all(re.fullmatch(r"[^\W\d][\w-]*\d[\w-]*", key) for key in odd):
            self.kind = "name"
        elif whole and keyed.any() and is_date(keys[int(keyed.argmax())]):
            dates = read_keys(keys, "date")
            if np.isfinite(next(iter(dates.readings.values()))[keyed]).all():
                self.kind = "date"
                return dates
        return numbers

    def _is_data(self, i: int, keyed: bool, fits: bool, valued: bool, below: bool) -> bool:
        """Judge a row that is not plainly data. `below` says that no row after it is."""
        grid, top, key = self._grid, self._top, self.keys[i]
        cells = grid.cells(i)
        if is_rule(cells) or cells in (top.layout.heading.cells, top.units and top.units.cells):
            return False
        if is_comment(cells):
            return False
        kinds = {column.kinds[i] for column in self.columns.values()}
        wordless = Cell.TEXT not in kinds
        if self.kind == "name" and fits and not valued and wordless and not below:
            return bool(key)
        row = grid.row(i)
        apart = i > 0 and grid.lines[i] > grid.lines[i - 1] + 1
        figures = any(re.match(r"[<>~]?[-+.]?\d", cell) for cell in cells[self.place + 1 :])
        prose = not figures or (not fits and not is_number(cells[-1]))
        # A mistyped key starts like a key, and a remark with a word.
        remark = not (keyed and wordless) and (
            (below and not re.match(r"[-+.]?\d", key) and (apart or prose))
            or (below and keyed and apart and not valued)
            or (fits and not keyed and kinds <= {Cell.EMPTY})
        )
        if remark or _SUMMARY.fullmatch(key or cells[0]):
            if len(self.skipped) > _MOST_SKIPPED:
                raise InputError(f"{self._what} has much text after {row.quote()}. Remove it.")
            self.skipped.append(row)
            return False
        if not valued and not wordless and not keyed and not figures:
            raise InputError(
                f"{self._what} has {row.quote()} among its rows, which may head another table. "
                "Keep one table in a file, and start a remark with #."
            )
        if not fits and grid.separator == SPACE and len(cells) < self._layout.width:
            raise InputError(
                f"{self._what} has too few cells on {row.quote()}, and spaces do not show which "
                "is missing. Write NA in its place."
            )
        if not fits:
            raise misfit(row, self._layout.width, self._what)
        if self.kind == "name" and key:
            return True
        raise InputError(
            f"{self._what} has {f'the key {key!r:.40}' if key else 'no key'} on {row.quote()}, "
            f"where the other rows have a {self.kind}. "
            + _KEY_FIXES.get(self.kind if key else "", _NO_KEY)
        )

    def positions(self, dates: Dates, rows: Bools) -> Floats:
        """Return the keys as numbers. Refuse dates that can be read in two ways."""
        (order, positions), *others = dates.readings.items()
        for other, seconds in others:
            if (unequal := rows & (seconds != positions)).any():
                i = int(unequal.argmax())
                one, two = (
                    np.datetime64(int(s[i]), "s").astype("M8[D]") for s in (positions, seconds)
                )
                raise InputError(
                    f"{self._what} has the date {self.keys[i]} on line {self._grid.lines[i]}, "
                    f"which is {one} with the {order} and {two} with the {other}. No other row "
                    "settles that. Write the dates as YYYY-MM-DD."
                )
        return positions


def _is_name(key: str) -> bool:
    return bool(key) and not is_comment([key]) and not TOTAL.fullmatch(key)
