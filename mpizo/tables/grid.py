"""The cells of a long table, split in bulk so that no Python runs for each of them."""

import re
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from mpizo.basics.arrays import Bools, Ints
from mpizo.errors import InputError
from mpizo.graphs.files.cells import SPACE, Row
from mpizo.tables.rows import split

# While a table is read, each cell takes about 70 bytes.
LARGEST_BYTES, MOST_LINES, MOST_CELLS = 2**27, 4_000_000, 12_000_000
_LONGEST_QUOTED_LINE = 1000


def rows_of(text: str, separator: str, what: str, first: int = 1) -> list[Row]:
    """Return the rows of some lines, of which the first has the number `first`."""
    if separator == SPACE:
        text = re.sub(r"[^\S\n]", " ", text)
    return [row._replace(line=row.line + first - 1) for row in split(text, separator, what)]


def require_size(text: str, what: str) -> None:
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{what} has over {MOST_LINES:,} lines. Keep fewer.")


class Grid:
    """The rows of a text that are not blank. They may differ in width.

    Args:
        first: the number of the text's first line.

    Attributes:
        lines, widths: each row's line, and its number of cells.
    """

    def __init__(self, text: str, separator: str, what: str, first: int = 1) -> None:
        self._text, self._first, self.separator, self.what = text, first, separator, what
        if (bare := _unquoted(text, separator)) is None:
            self._require_few(len(text.split()) if separator == SPACE else text.count(separator))
            # The blank lines make a message count as the file does.
            rows = rows_of("\n" * (first - 1) + text, separator, what)
            cells = list(chain.from_iterable(row.cells for row in rows))
            lines = np.array([row.line for row in rows], np.int64)
            widths = np.array([len(row.cells) for row in rows], np.int64)
        else:
            widths = _widths(bare, separator)
            self._require_few(int(widths.sum()))
            spaced = separator == SPACE
            cells = bare.split() if spaced else bare.replace("\n", separator).split(separator)
            lines = np.arange(first, first + len(widths))
        cells.append("")  # What a row gives for a column that it does not reach.
        self._cells = np.array(cells, dtype=object)
        starts = np.cumsum(widths) - widths
        kept = (widths > 1) | ((widths == 1) & (self._cells[starts] != ""))
        self.lines: Ints = lines[kept]
        self.widths: Ints = widths[kept]
        self._starts: Ints = starts[kept]

    def _require_few(self, cells: int) -> None:
        if cells > MOST_CELLS:
            raise InputError(f"{self.what} has over {MOST_CELLS:,} cells. Keep fewer.")

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, sign: str) -> bool:
        """Tell whether some cell may hold this character."""
        return sign in self._text and (sign != self.separator or '"' in self._text)

    def column(self, k: int) -> list[str]:
        """Return each row's cell at this place, with any spaces around it."""
        cells: list[str] = self._cells[np.where(k < self.widths, self._starts + k, -1)].tolist()
        return cells

    def cells(self, i: int) -> list[str]:
        """Return a row's cells, without the empty ones at its end."""
        start = self._starts[i]
        cells = [cell.strip() for cell in self._cells[start : start + self.widths[i]]]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def row(self, i: int) -> Row:
        line, cells = int(self.lines[i]), self.cells(i)
        text = self._written[line - self._first][:_LONGEST_QUOTED_LINE]
        return Row(line, cells, len(cells), self.separator, text)

    @cached_property
    def _written(self) -> list[str]:
        return self._text.split("\n")

    def beyond(self, width: int) -> Bools:
        """Tell which rows have text in a cell past the first `width`."""
        wider = self.widths > width
        if self.separator == SPACE or not wider.any():
            return wider
        counts = self.widths[wider] - width
        firsts = np.cumsum(counts) - counts
        places = np.repeat(self._starts[wider] + width - firsts, counts) + np.arange(counts.sum())
        filled = np.fromiter(map(bool, map(str.strip, self._cells[places])), bool, len(places))
        wider[wider.copy()] = np.logical_or.reduceat(filled, firsts)
        return wider

    def replace(self, rows: dict[int, list[str]]) -> None:
        """Give some rows other cells."""
        places, widths = list(rows), np.array([len(cells) for cells in rows.values()], np.int64)
        self._starts[places] = len(self._cells) + np.cumsum(widths) - widths
        self.widths[places] = widths
        added = np.array([*chain.from_iterable(rows.values()), ""], dtype=object)
        self._cells = np.concatenate([self._cells, added])


def _widths(text: str, separator: str) -> Ints:
    lines = text.split("\n")
    if separator == SPACE:
        return np.fromiter(map(len, map(str.split, lines)), np.int64, len(lines))
    return np.fromiter(map(str.count, lines, repeat(separator)), np.int64, len(lines)) + 1


def _unquoted(text: str, separator: str) -> str | None:
    """Return the text without its quotes, or None if they make a difference."""
    if '"' not in text:
        return text
    parts = text.split('"')
    inner = parts[1::2]
    quoted = "".join(inner)
    matter = separator in quoted or "\n" in quoted or (separator == SPACE and "" in inner)
    return None if matter or len(parts) % 2 == 0 or '="' in text else "".join(parts)
