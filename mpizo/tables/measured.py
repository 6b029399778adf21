"""Read a file of measurements into the observations of the scenarios that it is for."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.text import decode, read_bytes
from mpizo.errors import InputError
from mpizo.graphs.graphs import listing, plural
from mpizo.tables.body import Body
from mpizo.tables.grid import LARGEST_BYTES, Grid, require_size
from mpizo.tables.heading import Top, find_top
from mpizo.tables.layout import TIME_WORD, without_remarks
from mpizo.tables.names import Name
from mpizo.tables.observations import Observations
from mpizo.tables.owners import Owners, Sharers
from mpizo.tables.values import Cell, codes_among, require_clear_marks

MOST_COLUMNS = 2000
_SD = "_sd"
_REMARKS = re.compile(
    r"(.*_)?(notes?|comments?|remarks?|flags?|quality|qc|cd|source|bemerkung(en)?|kommentar)"
)


def read_observations(path: Path, most: int, sharers: Sharers) -> list[Observations]:
    """Return the measurements of each scenario that shares a file. One may have up to `most`."""
    return _Table(path, most, sharers).observations()


class _Table:
    """Sorts a table's columns into measurements, their errors and remarks."""

    def __init__(self, path: Path, most: int, sharers: Sharers) -> None:
        self._path, self._most, self._what = path, most, f"The observation table {path}"
        top, self._grid = _load(path, self._what)
        self._layout, self._sharers = top.layout, sharers
        body, self._owners = _body(top, self._grid, sharers)
        self._body, self._columns = body, body.columns
        self._data, self._dates = body.data_rows()
        self._keys = np.array(body.keys, dtype=object)
        self._notes = [f"skipped the row numbers in {path.name}."] * body.numbered
        self._compared, self._errors = self._roles(self._data)
        numeric = [body.place] * (body.kind == "number")
        numeric += [*self._compared, *self._errors.values()]
        require_clear_marks(self._grid, numeric, self._data)
        self._positions = body.positions(self._dates, self._data)
        if body.skipped:
            quotes = listing([row.quote() for row in body.skipped], 3)
            self._notes.append(f"skipped {quotes} of {path.name}.")

    def observations(self) -> list[Observations]:
        if self._owners is None:
            whole = self._of(np.flatnonzero(self._data), self._notes)
            return [whole] * len(self._sharers.rows)
        numbers = np.any([self._columns[k].kinds == Cell.NUMBER for k in self._compared], axis=0)
        shares, left_over = self._owners.deal(self._data, numbers)
        if left_over:
            self._notes.append(f"warning: In {self._path.name}, mpizo skipped {left_over}.")
        return [self._of(rows, list(self._notes)) for rows in shares]

    def _of(self, rows: Ints, notes: list[str]) -> Observations:
        names, errors = self._layout.names, self._errors
        chosen = {k: self._measured(k, rows, notes) for k in self._compared}
        chosen = {k: i for k, i in chosen.items() if i.size}  # A site may lack a gauge.
        at = np.concatenate(list(chosen.values()))
        if len(at) > self._most:
            raise InputError(
                f"{self._what} has {len(at):,} measurements, and the most is {self._most:,}. Deal "
                "them out to several scenarios, or average neighbouring rows."
            )
        sd = [self._sd(errors[k], i) if k in errors else np.ones(len(i)) for k, i in chosen.items()]
        return Observations(
            path=self._path,
            key=names[self._body.place],
            kind=self._body.kind,
            names=tuple(names[k] for k in chosen),
            heading=self._layout.heading.line,
            column=np.repeat(np.arange(len(chosen)), list(map(len, chosen.values()))),
            keys=self._keys[at],
            positions=self._positions[at],
            measured=np.concatenate([self._columns[k].values[i] for k, i in chosen.items()]),
            sd=np.concatenate(sd),
            lines=self._grid.lines[at],
            zoned=self._dates.zoned,
            shifted=self._dates.shifted,
            notes=tuple(notes),
        )

    def _roles(self, rows: Bools) -> tuple[list[int], dict[int, int]]:
        """Return the columns to compare, and for some of them that of their errors."""
        names, heading = self._layout.names, self._layout.heading
        kept = list(self._used_columns(rows))
        if dated := [k for k in kept if k in self._layout.date]:
            raise self._misplaced(names[dated[0]].text)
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

    def _misplaced(self, dates: str) -> InputError:
        key, scenario = self._layout.names[self._body.place].text, self._sharers.rows[0]
        hint = ""
        if scenario and self._owners is None:
            hint = f" If {key} names the scenarios, call that column {next(iter(scenario))}."
        return InputError(
            f"{self._what} has dates or times in its column {dates}, but the key is the first "
            f"column, which is {key or 'one with no name'}. Move {dates} to the front, and delete "
            f"any column that holds no measurements.{hint}"
        )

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

    def _measured(self, k: int, rows: Ints, notes: list[str]) -> Ints:
        """Return those of the rows in which a column has a measurement, and note its gaps."""
        kinds, name = self._columns[k].kinds[rows], self._layout.names[k].text
        self._refuse(
            k,
            rows[kinds >= Cell.OVERFLOW],
            "which is no finite number. Write a plain number, empty the cell, or delete a column "
            "that holds no measurements.",
        )
        self._refuse_codes(k, rows)
        if (gaps := rows[kinds == Cell.GAP]).size:
            notes.append(
                f"skipped {plural(gaps.size, 'missing value')} of {name} in {self._path.name}, "
                f"from {self._grid.cells(gaps[0])[k]!r} on line {self._grid.lines[gaps[0]]}."
            )
        measured: Ints = rows[kinds == Cell.NUMBER]
        return measured

    def _sd(self, k: int, rows: Ints) -> Floats:
        values = self._columns[k].values[rows]
        self._refuse_codes(k, rows)
        self._refuse(
            k,
            rows[~(values > 0)],
            "but each measurement needs a standard deviation above 0. Give one, or empty the "
            "measurement's cell too.",
        )
        return values

    def _refuse_codes(self, k: int, rows: Ints) -> None:
        self._refuse(
            k,
            rows[codes_among(self._columns[k].values[rows])],
            "which looks like a code for a missing value. Empty such cells, or write NA. If it is "
            "a real value, change it in a further decimal place.",
        )

    def _refuse(self, k: int, faulty: Ints, why: str) -> None:
        if faulty.size:
            row = self._grid.row(int(faulty[0]))
            cell = row.cells[k] if k < len(row.cells) else ""
            more = f" and {plural(faulty.size - 1, 'more line')}" * (faulty.size > 1)
            raise InputError(
                f"{self._what} has {f'{cell!r:.40}' if cell else 'nothing'} for "
                f"{self._layout.names[k].text} on {row.quote()}{more}, {why}"
            )


def _load(path: Path, what: str) -> tuple[Top, Grid]:
    text = decode(read_bytes(path, "observation table", LARGEST_BYTES), what)
    require_size(text, what)
    top = find_top(text := without_remarks(text), what)
    if top.layout.width > MOST_COLUMNS:
        raise InputError(f"{what} has over {MOST_COLUMNS:,} columns. Keep fewer.")
    body = text.split("\n", top.first - 1)[-1]
    return top, Grid(body, top.layout.heading.separator, what, top.first)


def _body(top: Top, grid: Grid, sharers: Sharers) -> tuple[Body, Owners | None]:
    """Return the rows below the heading, and whose they are if a column says that."""
    names = top.layout.names
    whole = Body(top, grid)  # This also mends the rows that spaces have split wrongly.
    if (owners := sharers.owners_in(grid, names)) is None:
        return whole, None
    aside = owners.columns
    after = [name for k, name in enumerate(names) if k > whole.place and k not in aside]
    if whole.place in aside and _stays_key(after, owners):
        aside = aside - {whole.place}
    return Body(top, grid, aside), owners


def _stays_key(after: Sequence[Name], owners: Owners) -> bool:
    """Tell whether a first column of scenarios is the key too, as in `site,level,flow`."""
    others = [name for name in after if not name.bare.endswith(_SD)]
    return len(others) < 2 or (
        owners.have_one_row_each() and not TIME_WORD.fullmatch(after[0].bare)
    )
