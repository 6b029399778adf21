"""A table of several scenarios' measurements has a column that says whose each row is."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mpizo.basics.arrays import Bools, Ints
from mpizo.errors import InputError
from mpizo.graphs.graphs import listing, plural
from mpizo.tables.grid import Grid
from mpizo.tables.keys import tidy
from mpizo.tables.layout import is_comment
from mpizo.tables.names import Name, partners
from mpizo.tables.values import Cell, is_number, read_cell, read_column

_NOBODY = -1


class Sharers(NamedTuple):
    """The scenarios whose measurements are in one file.

    Attributes:
        rows: each one's cells by column, with its name first.
        alone: whether there is one, and the job's other scenarios have files of their own.
    """

    rows: Sequence[Mapping[str, str]]
    alone: bool

    def owners_in(self, grid: Grid, names: Sequence[Name]) -> "Owners | None":
        """Return whose the rows are, by the first of the scenarios' columns that says so."""
        columns = [
            (place, [row[column] for row in self.rows])
            for column in self.rows[0]
            for place in partners(Name.read(column), names)[:1]
        ]
        for place, cells in columns:
            # With one scenario any column would tell it apart, even one that was measured.
            if len(self.rows) == 1 and cells[0] != next(iter(self.rows[0].values())):
                continue
            if all(cells) and len(set(_comparable(cells))) == len(cells):
                owners = Owners(grid, place, names[place].text, cells)
                if owners.are_meant(alone=self.alone):
                    others = ((k, own) for k, own in columns if k != place)
                    owners.columns |= {k for k, own in others if owners.repeats(k, own)}
                    return owners
        return None


class Owners:
    """Which scenario each row belongs to, if the column at `place` holds the scenarios' `cells`.

    Attributes:
        columns: the places of those that describe the scenario, and hold no measurement.
    """

    def __init__(self, grid: Grid, place: int, name: str, cells: Sequence[str]) -> None:
        self._grid, self._name, self._cells, self.columns = grid, name, cells, {place}
        self._written = grid.column(place)
        numbers = {cell: k for k, cell in enumerate(_comparable(cells))}
        self._owners = np.array([numbers.get(cell, _NOBODY) for cell in _comparable(self._written)])

    def are_meant(self, *, alone: bool) -> bool:
        """Tell whether the column names scenarios, and has not just the name of their column."""
        if alone and is_number(self._cells[0]):
            # The scenario at 25 degrees may have measured 25 and 25.1.
            numbers = read_column(self._written).kinds == Cell.NUMBER
            if (self._owners[numbers] == _NOBODY).any():
                return False
        return bool((self._owners != _NOBODY).any())

    def repeats(self, place: int, cells: Sequence[str]) -> bool:
        """Tell whether a column has on each row the cell of that row's scenario."""
        wanted, found = _comparable(cells), _comparable(self._grid.column(place))
        pairs = zip(self._owners.tolist(), found, strict=True)
        return all(k == _NOBODY or cell == wanted[k] for k, cell in pairs)

    def have_one_row_each(self) -> bool:
        return bool(np.bincount(self._owners[self._owners != _NOBODY]).max() == 1)

    def deal(self, rows: Bools, measured: Bools) -> tuple[list[Ints], str]:
        """Return each scenario's share of these rows, and a phrase for those that are left over.

        Each must get one in which something was `measured`.
        """
        data = np.flatnonzero(rows)
        data = data[np.argsort(self._owners[data], kind="stable")]
        starts = np.searchsorted(self._owners[data], np.arange(len(self._cells)))
        left, *shares = np.split(data, starts)
        left_over = self._left_over(left.tolist())
        for cell, share in zip(self._cells, shares, strict=True):
            if not measured[share].any():
                others = f" It has {left_over}." if left_over else ""
                raise InputError(
                    f"{self._grid.what} has no measurement for the {self._name} {cell}.{others} "
                    "Add that scenario's rows, spelt as in the scenario table, or delete it there."
                )
        return shares, left_over

    def _left_over(self, rows: list[int]) -> str:
        cells = {i: self._written[i].strip() for i in rows}
        cells = {i: cell for i, cell in cells.items() if not is_comment([cell])}
        if (empty := next((i for i, cell in cells.items() if not cell), None)) is not None:
            raise InputError(
                f"{self._grid.what} has no {self._name} on {self._grid.row(empty).quote()}. Fill "
                "in that column on every row, since it says which scenario the row belongs to."
            )
        if not cells:
            return ""
        strangers = listing(list(dict.fromkeys(cells.values())), 3)
        return (
            f"{plural(len(cells), 'row')} from line {self._grid.lines[next(iter(cells))]}, whose "
            f"{self._name} is that of no scenario ({strangers})"
        )


def _comparable(cells: Sequence[str]) -> list[float | str]:
    """Return numbers by their value, and names as those of columns are compared."""
    distinct = list(dict.fromkeys(cells))
    forms = {
        cell: read_cell(text)[0] if is_number(text) else Name.read(text).whole
        for cell, text in zip(distinct, tidy(distinct), strict=True)
    }
    return list(map(forms.__getitem__, cells))
