"""A table of measurements, which a fit compares with what a program writes."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.text import decode, read_bytes
from mpizo.errors import InputError
from mpizo.graphs.files.cells import SPACE, Row
from mpizo.graphs.graphs import listing, plural
from mpizo.tables.dates import Dates, is_date
from mpizo.tables.grid import LARGEST_BYTES, Grid, require_size
from mpizo.tables.heading import Top, find_top
from mpizo.tables.keys import Kind, read_keys, tidy, usual_kind
from mpizo.tables.layout import TIME_WORD, is_comment, is_rule, without_remarks
from mpizo.tables.names import Name
from mpizo.tables.rows import TOTAL, misfit
from mpizo.tables.values import (
    Cell,
    Column,
    codes_among,
    is_number,
    read_column,
    require_clear_marks,
)

MOST_COLUMNS = 2000
_SD = "_sd"
_REMARKS = re.compile(
    r"(.*_)?(notes?|comments?|remarks?|flags?|quality|qc|cd|source|bemerkung(en)?|kommentar)"
)
_SUMMARY = re.compile(rf"{TOTAL.pattern}|(mean|average|median|min|max|count):?", re.IGNORECASE)
_MOST_SKIPPED = 1000  # More lines of text than this are no remarks, but the wrong file.


@dataclass(frozen=True, eq=False)
class Observations:
    """The measurements of one scenario. The arrays have an entry for each residual, in order.

    That order is column by column, and within a column as the file has its rows.

    Attributes:
        key: the name of the first column.
        kind: what it holds.
        names: those of the columns that are compared.
        heading: the line that has them.
        column: the place in `names`.
        keys: the key as written.
        positions: the key as a number: a date's seconds since 1970 in UTC, a time's seconds, or
            NaN for a name.
        sd: what the difference is divided by; 1 where the table gives none.
        lines: the line in the file.
        zoned, shifted: whether the dates name a time zone, and one other than UTC.
        notes: what was skipped.
    """

    path: Path
    key: Name
    kind: Kind
    names: tuple[Name, ...]
    heading: int
    column: Ints
    keys: NDArray[np.object_]
    positions: Floats
    measured: Floats
    sd: Floats
    lines: Ints
    zoned: bool
    shifted: bool
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.measured)

    @cached_property
    def parts(self) -> list[slice]:
        """The residuals of each column."""
        edges = np.searchsorted(self.column, np.arange(len(self.names) + 1)).tolist()
        return list(map(slice, edges, edges[1:]))

    def simulated(self, residuals: Floats) -> Floats:
        """Return the program's values that gave these residuals."""
        return self.measured + self.sd * residuals

    def where(self, k: int) -> str:
        """Point the user to the row of a residual."""
        return f"{self.key.text or 'the key'} {self.keys[k]} on line {self.lines[k]} of {self.path}"

    @cached_property
    def digest(self) -> bytes:
        """What a fit depends on. It stays the same if the table is saved in another way."""
        words = [name.bare for name in self.names] + list(self.keys if self.kind == "name" else ())
        found = hashlib.sha256("\0".join(words).encode())
        for array in (self.column, np.nan_to_num(self.positions), self.measured, self.sd):
            found.update(array.astype("<f8").tobytes())
        return found.digest()


def read_observations(path: Path, most: int) -> Observations:
    """Read a table of at most `most` measurements."""
    what = f"The observation table {path}"
    text = decode(read_bytes(path, "observation table", LARGEST_BYTES), what)
    require_size(text, what)
    text = without_remarks(text)
    top = find_top(text, what)
    if top.layout.width > MOST_COLUMNS:
        raise InputError(f"{what} has over {MOST_COLUMNS:,} columns. Keep fewer.")
    body = text.split("\n", top.first - 1)[-1]
    grid = Grid(body, top.layout.heading.separator, what, top.first)
    return _Table(path, top, grid).observations(most)


class _Table:
    """The rows below a heading, as they are sorted into data and remarks."""

    def __init__(self, path: Path, top: Top, grid: Grid) -> None:
        self._path, self._top, self._grid, self._what = path, top, grid, grid.what
        self._layout, self._kind = top.layout, top.kind
        self._notes: list[str] = []
        self._skipped: list[Row] = list(top.above)
        self._place = self._key_place()
        if grid.separator == SPACE:
            self._layout.even_out(grid, grid.widths > 0, names=self._kind == "name")
        self._keys = tidy(self._layout.keys(grid, self._place))
        after = range(self._layout.cells_of(self._place).stop, self._layout.width)
        self._columns = {k: read_column(grid.column(k)) for k in after}

    def _key_place(self) -> int:
        """Pass over a margin, and the row numbers that pandas and R write with no name."""
        names, grid = self._layout.names, self._grid
        place = 0
        while place < len(names) - 1 and not names[place].text:
            cells = [cell.strip() for cell in grid.column(place)]
            if any(cell for cell in cells if not is_comment([cell])):
                keys = self._layout.keys(grid, place + 1)
                kind = usual_kind([key.strip() for key in keys[:100]])
                keyed = kind != "number" or TIME_WORD.fullmatch(names[place + 1].bare)
                if not (keyed and place + 2 < len(names) and all(map(str.isdecimal, cells))):
                    break
                self._kind = kind
                self._notes.append(f"skipped the row numbers in {self._path.name}.")
            place += 1
        return place

    def observations(self, most: int) -> Observations:
        grid, names = self._grid, self._layout.names
        rows, dates = self._data_rows()
        compared, errors = self._roles(rows)
        numeric = [self._place] * (self._kind == "number") + [*compared, *errors.values()]
        require_clear_marks(grid, numeric, rows)
        chosen = [self._measured(k, rows) for k in compared]
        if (count := sum(map(len, chosen))) > most:
            raise InputError(
                f"{self._what} has {count:,} measurements, and the most is {most:,}. Deal them "
                "out to several scenarios, or average neighbouring rows."
            )
        pairs, at = list(zip(compared, chosen, strict=True)), np.concatenate(chosen)
        sd = [self._sd(errors[k], i) if k in errors else np.ones(len(i)) for k, i in pairs]
        if self._skipped:
            quotes = listing([row.quote() for row in self._skipped], 3)
            self._notes.append(f"skipped {quotes} of {self._path.name}.")
        return Observations(
            path=self._path,
            key=names[self._place],
            kind=self._kind,
            names=tuple(names[k] for k in compared),
            heading=self._layout.heading.line,
            column=np.repeat(np.arange(len(chosen)), list(map(len, chosen))),
            keys=np.array(self._keys, dtype=object)[at],
            positions=self._positions(dates, rows)[at],
            measured=np.concatenate([self._columns[k].values[i] for k, i in pairs]),
            sd=np.concatenate(sd),
            lines=grid.lines[at],
            zoned=dates.zoned,
            shifted=dates.shifted,
            notes=tuple(self._notes),
        )

    def _data_rows(self) -> tuple[Bools, Dates]:
        """Tell which rows are data, and read their keys. Refuse what is neither that nor text."""
        grid, keys, width = self._grid, self._keys, self._layout.width
        valued = np.zeros(len(grid), bool)
        for column in self._columns.values():
            valued |= column.kinds == Cell.NUMBER
        if self._kind != "name":
            dates = read_keys(keys, self._kind)
            keyed = np.isfinite(next(iter(dates.readings.values())))
            if self._kind == "number":
                dates = self._reconsider(dates, keyed, valued)
        if self._kind == "name":
            dates = Dates({"": np.full(len(grid), np.nan)})
            keyed = valued & np.fromiter(map(_is_name, keys), bool, len(keys))
        fits = ~grid.beyond(width) & ((grid.widths == width) | (grid.separator != SPACE))
        rows = keyed & fits
        last = int(np.flatnonzero(rows & valued).max(initial=-1))
        # A spreadsheet may save a million empty rows.
        blank = fits & ~np.fromiter(map(bool, keys), bool, len(keys))
        for column in self._columns.values():
            blank &= column.kinds == Cell.EMPTY
        for i in np.flatnonzero(~rows & ~blank).tolist():
            rows[i] = self._is_data(i, bool(keyed[i]), bool(fits[i]), bool(valued[i]), i > last)
        return rows, dates

    def _reconsider(self, numbers: Dates, keyed: Bools, valued: Bools) -> Dates:
        """Keys that are mostly numbers may be dates like 20240131, or names like 101 and A7."""
        keys, heading = self._keys, self._layout.names[self._place].text
        odd = [keys[i] for i in np.flatnonzero(valued & ~keyed).tolist()]
        odd = [key for key in odd if _is_name(key) and key != heading]
        whole = all(keys[i].isdecimal() for i in np.flatnonzero(keyed).tolist())
        if odd and whole and all(re.fullmatch(r"[^\W\d][\w-]*\d[\w-]*", key) for key in odd):
            self._kind = "name"
        elif whole and keyed.any() and is_date(keys[int(keyed.argmax())]):
            dates = read_keys(keys, "date")
            if np.isfinite(next(iter(dates.readings.values()))[keyed]).all():
                self._kind = "date"
                return dates
        return numbers

    def _is_data(self, i: int, keyed: bool, fits: bool, valued: bool, below: bool) -> bool:
        """Judge a row that is not plainly data. `below` says that no row after it is."""
        grid, top, key = self._grid, self._top, self._keys[i]
        cells = grid.cells(i)
        if is_rule(cells) or cells in (top.layout.heading.cells, top.units and top.units.cells):
            return False
        if is_comment(cells):
            return False
        kinds = {column.kinds[i] for column in self._columns.values()}
        wordless = Cell.TEXT not in kinds
        if self._kind == "name" and fits and not valued and wordless and not below:
            return bool(key)
        row = grid.row(i)
        apart = i > 0 and grid.lines[i] > grid.lines[i - 1] + 1
        figures = any(re.match(r"[<>~]?[-+.]?\d", cell) for cell in cells[self._place + 1 :])
        prose = not figures or (not fits and not is_number(cells[-1]))
        # A mistyped key starts like a key, and a remark with a word.
        remark = not (keyed and wordless) and (
            (below and not re.match(r"[-+.]?\d", key) and (apart or prose))
            or (below and keyed and apart and not valued)
            or (fits and not keyed and kinds <= {Cell.EMPTY})
        )
        if remark or _SUMMARY.fullmatch(key):
            if len(self._skipped) > _MOST_SKIPPED:
                raise InputError(f"{self._what} has much text after {row.quote()}. Remove it.")
            self._skipped.append(row)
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
        if self._kind == "name" and key:
            return True
        raise InputError(
            f"{self._what} has {f'the key {key!r:.40}' if key else 'no key'} on {row.quote()}, "
            f"where the other rows have a {self._kind}. "
            + _KEY_FIXES.get(self._kind if key else "", _NO_KEY)
        )

    def _positions(self, dates: Dates, rows: Bools) -> Floats:
        (order, positions), *others = dates.readings.items()
        for other, seconds in others:
            if (unequal := rows & (seconds != positions)).any():
                i = int(unequal.argmax())
                one, two = (
                    np.datetime64(int(s[i]), "s").astype("M8[D]") for s in (positions, seconds)
                )
                raise InputError(
                    f"{self._what} has the date {self._keys[i]} on line {self._grid.lines[i]}, "
                    f"which is {one} with the {order} and {two} with the {other}. No other row "
                    "settles that. Write the dates as YYYY-MM-DD."
                )
        return positions

    def _roles(self, rows: Bools) -> tuple[list[int], dict[int, int]]:
        """Return the columns to compare, and for some of them that of their errors."""
        names, heading = self._layout.names, self._layout.heading
        kept = list(self._used_columns(rows))
        seen: dict[str, int] = {}
        for k in kept:
            if seen.setdefault(names[k].text, k) != k:
                raise InputError(
                    f"{self._what} has two columns named {names[k].text} on line {heading.line}. "
                    "Rename one. Replicates go in rows of their own, with the same key."
                )
        owners: dict[str, list[int]] = {}
        for k in self._columns:
            owners.setdefault(names[k].bare + _SD, []).append(k)
        errors: dict[int, int] = {}
        for k in kept:
            found = owners.get(names[k].bare, [])
            exact = [j for j in found if names[k].text[: -len(_SD)] == names[j].text]
            errors |= dict.fromkeys(exact or found, k)
        compared = [k for k in kept if k not in errors.values()]
        if not compared:
            raise InputError(
                f"{self._what} has no measurement below its heading, {heading.quote()}. The "
                "first column is the key, and the measurements go in further ones."
            )
        # A column of errors with no cell filled is left out above, and so weights nothing.
        return compared, {k: j for k, j in errors.items() if k in compared}

    def _used_columns(self, rows: Bools) -> Iterator[int]:
        for k, column in self._columns.items():
            name, kinds = self._layout.names[k], column.kinds[rows]
            empty = np.isin(kinds, (Cell.EMPTY, Cell.GAP)).all()
            worded = Cell.NUMBER not in kinds and (not name.text or _REMARKS.fullmatch(name.bare))
            if empty or worded:
                if name.text or not empty:
                    which = name.text or f"number {k + 1}"
                    self._notes.append(
                        f"skipped the column {which} of {self._path.name}, which has no number."
                    )
            elif name.text:
                yield k
            else:
                raise InputError(
                    f"{self._what} has no name for column {k + 1} on "
                    f"{self._layout.heading.quote()}. Name it as the program does."
                )

    def _measured(self, k: int, rows: Bools) -> Ints:
        """Return the rows in which a column has a measurement."""
        column, name = self._columns[k], self._layout.names[k].text
        self._refuse(
            k,
            rows & (column.kinds >= Cell.OVERFLOW),
            "which is no finite number. Write a plain number, empty the cell, or delete a column "
            "that holds no measurements.",
        )
        self._refuse_codes(k, Column(np.where(rows, column.values, np.nan), column.kinds))
        if (gaps := np.flatnonzero(rows & (column.kinds == Cell.GAP))).size:
            self._notes.append(
                f"skipped {plural(gaps.size, 'missing value')} of {name} in {self._path.name}, "
                f"from {self._grid.cells(gaps[0])[k]!r} on line {self._grid.lines[gaps[0]]}."
            )
        return np.flatnonzero(rows & (column.kinds == Cell.NUMBER))

    def _sd(self, k: int, rows: Ints) -> Floats:
        column = self._columns[k]
        needed = np.zeros(len(self._grid), bool)
        needed[rows] = True
        self._refuse_codes(k, Column(np.where(needed, column.values, np.nan), column.kinds))
        self._refuse(
            k,
            needed & ~(column.values > 0),
            "but each measurement needs a standard deviation above 0. Give one, or empty the "
            "measurement's cell too.",
        )
        return column.values[rows]

    def _refuse_codes(self, k: int, column: Column) -> None:
        codes = codes_among(column.values)
        self._refuse(
            k,
            codes,
            "which looks like a code for a missing value. Empty such cells, or write NA. If it is "
            "a real value, change it in a further decimal place.",
        )

    def _refuse(self, k: int, faulty: Bools, why: str) -> None:
        if faulty.any():
            row, count = self._grid.row(int(faulty.argmax())), int(faulty.sum())
            cell = row.cells[k] if k < len(row.cells) else ""
            more = f" and {plural(count - 1, 'more line')}" * (count > 1)
            raise InputError(
                f"{self._what} has {f'{cell!r:.40}' if cell else 'nothing'} for "
                f"{self._layout.names[k].text} on {row.quote()}{more}, {why}"
            )


_NO_KEY = "The first column is the key: fill it in, or delete the row."
_KEY_FIXES = {
    "number": "Write a plain number, or start a remark with #.",
    "date": "Write a date that exists, in the order of the others, and with a time zone if they "
    "have one.",
    "time": "Write it as HH:MM or HH:MM:SS.",
}


def _is_name(key: str) -> bool:
    return bool(key) and not is_comment([key]) and not TOTAL.fullmatch(key)
