"""Columns of numbers, with their gaps and the codes that stand for gaps."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.numbers import read_number
from mpizo.errors import InputError
from mpizo.graphs.files.cells import SPACE, Row
from mpizo.tables.grid import Grid
from mpizo.tables.rows import EITHER, decimal_mark, respelt

_GAP = re.compile(
    r"[-+]?nan(\(\w*\))?|#?n[./]?a\.?|<na>|null|none|nil|missing|no ?data|\\n|\?"
    r"|[-.\u2013\u2014]{1,4}",
    re.IGNORECASE,
)
_OVERFLOW = re.compile(r"\*{3,}|[-+]?inf(inity)?", re.IGNORECASE)
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_NO_ROW = Row(0, [], 0, SPACE, "")
_LONGEST_NUMBER = 400
_NINES = [float("9" * n + end) for n in range(3, 8) for end in ("", ".9", ".99", ".999")]
_CODES = np.array([*_NINES, *(-c for c in _NINES), -99, -99.9, -99.99, -32767, -32768])
# A code is taken for a real value if an ordinary one comes within this factor of it.
_NEAR = 3.0
# The fill values of NetCDF and of climate models, which dwarf the data by at least this factor.
_FILL, _LEAST_OTHER_FILL, _DWARFS = 1e20, 1e30, 1e6


class Cell(IntEnum):
    NUMBER = 0
    EMPTY = 1
    GAP = 2
    """A word for a missing value, such as NA."""
    OVERFLOW = 3
    TEXT = 4


class Column(NamedTuple):
    """Each cell's value, which is NaN unless its kind is `Cell.NUMBER`."""

    values: Floats
    kinds: NDArray[np.int8]


@lru_cache(maxsize=4096)
def read_cell(cell: str) -> tuple[float, Cell]:
    """Read one cell. A mark that might set off thousands is taken for a decimal one."""
    if not (text := cell.strip()):
        return math.nan, Cell.EMPTY
    if len(text) > _LONGEST_NUMBER:
        return math.nan, Cell.TEXT
    if re.fullmatch(r"\d+-\d+", text):  # A name such as 12-345, not Fortran's 0.12-345.
        return math.nan, Cell.TEXT
    if (value := read_number(text.replace(",", "."))) is None:
        if _GAP.fullmatch(text):
            return math.nan, Cell.GAP
        if _OVERFLOW.fullmatch(text):
            return math.nan, Cell.OVERFLOW
        if _SPACED_THOUSANDS.fullmatch(text):
            text = text.replace(" ", "")
        elif text.count(",") > 1 and re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", text):
            text = text.replace(",", "")
        with suppress(InputError):
            value = read_number(respelt(text.strip("'\u200b"), _NO_ROW, {".", ","}, "").strip())
    if value is None:
        return math.nan, Cell.TEXT
    return (value, Cell.NUMBER) if math.isfinite(value) else (math.nan, Cell.OVERFLOW)


def is_number(cell: str) -> bool:
    return read_cell(cell)[1] == Cell.NUMBER


def read_column(cells: Sequence[str]) -> Column:
    """Read cells as `read_cell` does. Only those that are no plain numbers take its time."""
    joined, plain = "\0".join(cells), cells
    if any(sign in joined for sign in ",dD_"):
        # Python alone reads 1_000 as a number.
        for sign, stand_in in (",.", "de", "De", "_?"):
            joined = joined.replace(sign, stand_in)
        plain = joined.split("\0")
    floats: list[float] = []
    rest = map(float, plain)
    while len(floats) < len(cells):
        try:
            floats.extend(rest)
        except ValueError:
            floats.append(math.nan)
    values, kinds = np.array(floats, np.float64), np.zeros(len(cells), np.int8)
    if odd := np.flatnonzero(~np.isfinite(values)).tolist():
        values[odd], kinds[odd] = zip(*(read_cell(cells[i]) for i in odd), strict=True)
    return Column(values, kinds)


def require_clear_marks(grid: Grid, places: Sequence[int], rows: Bools) -> None:
    """Refuse a number like 1,250 in these columns, unless the table shows what its mark means."""
    if not grid.has(",") and grid.separator != ";":
        return
    chosen = np.flatnonzero(rows).tolist()
    columns = [grid.column(k) for k in places]
    texts = ["\n".join(column) for column in columns]
    if grid.separator != ";" and not any("," in text for text in texts):
        return
    marks = {
        mark
        for mark in ".,"
        for column, text in zip(columns, texts, strict=True)
        if mark in text and any(_mark_of(column[i].strip()) == mark for i in chosen)
    }
    for column, text in zip(columns, texts, strict=True):
        for mark in (mark for mark in ".," if mark in text and mark not in marks):
            cells = ((i, column[i].strip()) for i in chosen if mark in column[i])
            if found := next(((i, cell) for i, cell in cells if EITHER.fullmatch(cell)), None):
                # Nobody who writes three decimals leaves out all three of a whole number.
                whole = any(re.fullmatch(r"\s*-?[1-9]\d{1,2}\s*", column[i]) for i in chosen)
                doubts = whole and (mark == "," or grid.separator == ";")
                shown = set(".,") - {mark} if doubts else marks
                respelt(found[1], grid.row(found[0]), shown, grid.what)


def _mark_of(cell: str) -> str:
    grouped = re.fullmatch(r"[-+]?[\d.,]+[.,]\d{3}([.,])\d+", cell)
    return grouped[1] if grouped and cell.count(grouped[1]) == 1 else decimal_mark(cell)


def codes_among(values: Floats) -> Bools:
    """Tell which values are codes for a missing one: like -9999, and far from all the others."""
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(values)
        nines: Bools = sizes >= np.abs(_CODES).min()
        nines[nines.copy()] = np.isin(values[nines], _CODES)
        fills = (sizes == _FILL) | (sizes >= _LEAST_OTHER_FILL)
        if not (nines.any() or fills.any()):
            return nines
        ordinary = values[~nines & ~fills & np.isfinite(values)]
        for code in np.unique(values[nines]):
            if ((ordinary / code > 1 / _NEAR) & (ordinary / code < _NEAR)).any():
                nines &= values != code
        # Large values that vary are data, such as masses of stars.
        largest = np.abs(ordinary).max() if ordinary.size else np.inf
        lone = len(np.unique(values[fills])) == 1
        codes: Bools = nines | (fills & lone & (sizes >= _DWARFS * largest))
    return codes


def parted(text: str) -> str:
    """Put a space between Fortran's columns where they touch, as in 1.50E+00-2.50E+00."""
    return re.sub(r"-(?<=\d-)(?=\d{0,20}\.\d)", " -", text)


def last_digit(cell: str) -> float:
    """Return a unit in the last decimal place of a number, or 0 if it has no decimals."""
    found = re.fullmatch(r"[-+]?\d*[.,](\d+)(?:[deq]?([-+]?\d{1,3}))?", cell.strip(), re.I)
    return float(f"1e{int(found[2] or 0) - len(found[1])}") if found else 0.0
