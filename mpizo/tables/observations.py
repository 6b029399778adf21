"""The measurements of one scenario, which a fit compares with what a program writes."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mpizo.basics.arrays import Floats, Ints
from mpizo.tables.keys import Kind
from mpizo.tables.names import Name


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
