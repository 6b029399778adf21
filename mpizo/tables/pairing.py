"""Take from a program's table the value that belongs to each measurement."""

from typing import NamedTuple

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.errors import InputError, nearest
from mpizo.tables.dates import DAY
from mpizo.tables.names import differ
from mpizo.tables.observations import Observations
from mpizo.tables.simulated import Simulated, find_tables
from mpizo.tables.values import Cell, codes_among, last_digit

# A key may lie beyond the span by the last printed digit, but not by over this share of a step.
_OF_A_STEP = 0.1
_DRIFT = 1e-6  # Of the span: what a clock loses that adds up its steps in single precision.
# Rows with one key are the same point if they differ by less than this share of the column's range.
# A solver's tiny steps print so.
_SAME = 1e-3
_END_ROWS = 3  # Of these the finest counts, since %g drops the zeros at a number's end.


class NotFiniteError(InputError):
    """The table is as it should be, but lacks a value. At another point it may have one."""


class Paired(NamedTuple):
    residuals: Floats
    warning: str


def compare(text: str, observations: Observations, what: str) -> Paired:
    """Return (simulated - measured) / sd. `what` opens the sentence of an error."""
    simulated, warning = np.empty(len(observations)), ""
    for table in find_tables(text, observations, what):
        positions = _positions(table, observations)
        for k, place in table.places.items():
            simulated[observations.parts[k]] = _Pairing(table, k, positions, observations).values()
            ours, theirs = observations.names[k], table.layout.names[place]
            if differ(ours.unit, theirs.unit):
                warning = _other_units(ours.text, ours.unit, theirs.unit, observations)
        if differ(observations.key.unit, table.key.unit) and observations.kind == "number":
            ours = observations.key
            warning = _other_units(ours.text, ours.unit, table.key.unit, observations)
    with np.errstate(over="ignore"):
        return Paired((simulated - observations.measured) / observations.sd, warning)


def _other_units(name: str, ours: str, theirs: str, observations: Observations) -> str:
    return (
        f"{observations.path.name} gives {name} in {ours}, and the program in {theirs}. The "
        "numbers were compared as they are: if those units differ, convert the measurements."
    )


def _positions(table: Simulated, observations: Observations) -> Floats | None:
    """Return the program's keys as numbers, or None for names."""
    dates, what = table.positions, table.grid.what
    if dates.zoned != observations.zoned and (dates.shifted or observations.shifted):
        raise InputError(
            f"{what} has the key {table.keys[0].strip()}, and there is {observations.where(0)}. "
            "Only one of them names its time zone. Write both with a zone, or both without."
        )
    readings = list(dates.readings.values())
    if len(readings) < 2 or all(np.array_equal(readings[0], other) for other in readings[1:]):
        return readings[0] if readings else None
    # The user may be unable to change how the program spells dates, so the measurements decide.
    wanted = observations.positions
    covering = [own for own in readings if own.min() <= wanted.min() <= wanted.max() <= own.max()]
    if len(covering) > 1:
        covering = [own for own in covering if np.isin(wanted // DAY, own // DAY).all()]
    elif not covering:  # The span is too short either way, which is then the error.
        covering = [min(readings, key=lambda own: abs(own.min() - wanted.min()))]
    if len(covering) != 1:
        i = int((readings[0] != readings[1]).argmax())
        raise InputError(
            f"{what} has the date {table.keys[i].strip()} on line {table.grid.lines[table.rows[i]]}"
            ", and neither its other rows nor the measurements settle whether the day or the "
            "month comes first. Let the program write YYYY-MM-DD, or run past the 12th of a month."
        )
    return covering[0]


class _Pairing:
    """One measured column and its partner."""

    def __init__(
        self, table: Simulated, k: int, positions: Floats | None, observations: Observations
    ) -> None:
        self._table, self._observations, self._what = table, observations, table.grid.what
        self._part, self._place = observations.parts[k], table.places[k]
        self._name = table.layout.names[self._place].text
        values, kinds = table.columns[k]
        # An empty cell says that this column is not reported on that row.
        self._rows = np.flatnonzero(kinds != Cell.EMPTY)
        self._codes = codes_among(values)
        self._values = np.where(self._codes, np.nan, values)
        self._positions = positions

    def values(self) -> Floats:
        if not self._rows.size:
            raise NotFiniteError(f"{self._what} has no value in its column {self._name}.")
        if self._positions is None:
            return self._at(self._named())
        wanted, rows = self._observations.positions[self._part], self._rows
        keys = self._positions[rows]
        if np.array_equal(keys, wanted):  # Row by row, even a loop or replicates are clear.
            return self._at(rows)
        steps = np.diff(keys)
        in_order = (steps >= 0).all() or (steps <= 0).all()
        if not (steps >= 0).all():
            rows = rows[np.argsort(keys, kind="stable")]
            keys = self._positions[rows]
        wanted = self._within(wanted, keys, rows)
        above = np.searchsorted(keys, wanted)
        exact = keys[above] == wanted
        if not in_order and not exact.all():
            raise self._disorder(steps, int(exact.argmin()))
        if (steps == 0).any() or not in_order:
            self._require_single(
                np.cumsum(np.diff(keys, prepend=np.nan) != 0) - 1, rows, above, exact
            )
        below = np.where(exact, above, above - 1)
        low, high = self._at(rows[below]), self._at(rows[above])
        with np.errstate(over="ignore", invalid="ignore"):
            share = (wanted - keys[below]) / np.where(exact, 1, keys[above] - keys[below])
            return low + share * (high - low)

    def _named(self) -> Ints:
        wanted, rows = self._observations.keys[self._part].tolist(), self._rows
        keys = np.array(self._table.keys, dtype=object)[rows].tolist()
        if keys == wanted:
            return rows
        written = keys
        if not set(keys).issuperset(wanted):
            wanted, keys = (list(map(str.casefold, own)) for own in (wanted, keys))
        places = dict(zip(keys, range(len(keys)), strict=True))
        try:
            found = np.fromiter(map(places.__getitem__, wanted), np.int64, len(wanted))
        except KeyError as error:
            k = wanted.index(error.args[0])
            raise InputError(
                f"{self._what} has no {self._name} for {self._where(k)}."
                f"{nearest(wanted[k], written[:1000])} Name the row as the program does, or "
                "delete it."
            ) from None
        if len(places) < len(keys):
            groups = np.fromiter(map(places.__getitem__, keys), np.int64, len(keys))
            self._require_single(groups, rows, found, np.ones(len(found), bool))
        return rows[found]

    def _within(self, wanted: Floats, keys: Floats, rows: Ints) -> Floats:
        """Return the keys, with those that rounding has put outside the span moved to its ends."""
        low, high = keys[0], keys[-1]
        if low <= wanted.min() and wanted.max() <= high:
            return wanted
        slack = [self._slack(keys[::way], rows[::way]) for way in (1, -1)]
        if (outside := (wanted < low - slack[0]) | (wanted > high + slack[1])).any():
            first, last = (self._table.keys[i].strip() for i in rows[[0, -1]])
            more = f", nor {outside.sum() - 1:,} more" * bool(outside.sum() > 1)
            raise InputError(
                f"{self._what} has {self._name} from {first} to {last}, which does not reach "
                f"{self._where(int(outside.argmax()))}{more}. Nothing is extrapolated: simulate "
                "a wider span, or delete such rows."
            )
        return np.clip(wanted, low, high)

    def _slack(self, keys: Floats, rows: Ints) -> float:
        """Return how far a key may lie beyond the first of these."""
        drift = _DRIFT * abs(float(keys[-1] - keys[0]))
        if self._observations.kind != "number":
            return min(drift, 1.0)
        digits = [last_digit(self._table.keys[i]) for i in rows[:_END_ROWS]]
        digit = min(filter(None, digits), default=0.0)
        step = abs(float(keys[(keys != keys[0]).argmax()] - keys[0]))
        return max(min(digit, _OF_A_STEP * step) if step else digit / 2, drift)

    def _require_single(self, groups: Ints, rows: Ints, found: Ints, exact: Bools) -> None:
        """Refuse a measurement whose key has several values. Rows of one key share a group."""
        values = self._values[rows]
        low, high = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
        np.fmin.at(low, groups, values)
        np.fmax.at(high, groups, values)
        with np.errstate(over="ignore", invalid="ignore"):
            unclear = exact & ((high - low)[groups[found]] > _SAME * (high.max() - low.min()))
        if unclear.any():
            k = int(unclear.argmax())
            same = np.flatnonzero(groups == groups[found[k]])
            ends = sorted(rows[same[[np.nanargmin(values[same]), np.nanargmax(values[same])]]])
            raise InputError(
                f"{self._what} has different values of {self._name} for {self._where(k)}: on "
                f"{self._quote(ends[0])} and {self._quote(ends[1])}. Let the program write one "
                "curve, and make each of several a scenario."
            )

    def _disorder(self, steps: Floats, k: int) -> InputError:
        signs = np.sign(steps)
        turn = int((signs == -signs[np.flatnonzero(signs)[0]]).argmax()) + 1
        return InputError(
            f"{self._what} has keys that turn back on {self._quote(self._rows[turn])}, so it is "
            f"unclear between which rows to interpolate {self._where(k)}. Let the program write "
            "one curve, and make each of several a scenario."
        )

    def _at(self, rows: Ints) -> Floats:
        values = self._values[rows]
        if not (lacking := np.isnan(values)).any():
            return values
        k = int(lacking.argmax())
        cell = self._table.grid.cells(self._table.rows[rows[k]])[self._place]
        why = "a code for a missing value" if self._codes[rows[k]] else "no finite number"
        raise NotFiniteError(
            f"{self._what} has {cell!r:.40} for {self._name} on {self._quote(rows[k])}, which is "
            f"{why}. It is needed for {self._where(k)}."
        )

    def _where(self, k: int) -> str:
        return self._observations.where(self._part.start + k)

    def _quote(self, row: int) -> str:
        return self._table.grid.row(self._table.rows[row]).quote()
