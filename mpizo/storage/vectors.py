"""The residuals of an agent's latest calls: a file of little-endian doubles for each."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.oracle.residuals import sum_of_squares
from mpizo.oracle.values import MOST_RESIDUALS

_SUFFIX = ".residuals"
_AGREEMENT = 1e-13  # Of two sums of the same squares, if another processor has added them.


class Vectors:
    """Each is named after its line in the query log, whose value vouches for it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._before = folder, 0

    def write(self, query: int, residuals: Floats) -> None:
        self._folder.mkdir(exist_ok=True)
        (self._folder / f"{query}{_SUFFIX}").write_bytes(residuals.astype("<f8").tobytes())

    def read(self, query: int, value: float) -> Floats | None:
        """Return those of a line, unless they are missing or have another sum of squares."""
        with suppress(OSError):
            path = self._folder / f"{query}{_SUFFIX}"
            if path.stat().st_size <= 8 * MOST_RESIDUALS:
                residuals = np.fromfile(path, "<f8").astype(np.float64)
                if math.isclose(sum_of_squares(residuals), value, rel_tol=_AGREEMENT):
                    return residuals
        return None

    def prune(self, last: int) -> None:
        """Note a checkpoint after the line `last`. A run may yet fall back on the one before it."""
        with suppress(OSError):
            for path in list(self._folder.glob(f"*{_SUFFIX}")):
                if path.stem.isdecimal() and int(path.stem) <= self._before:
                    path.unlink()
        self._before = last
