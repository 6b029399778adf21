"""What all tables share: how a line is split into cells, and how a cell spells a number."""

import csv
import io
import re
from collections.abc import Iterator

from mpizo.errors import InputError
from mpizo.graphs.files.cells import SPREADSHEET_ERRORS, Row, number
from mpizo.graphs.graphs import plural

TOTAL = re.compile(r"((grand|sub)[ -]?)?totals?:?|sum|summe|gesamt|somme", re.IGNORECASE)
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")
_NUMERALS = {0x2212: "-"} | {0xFEE0 + ord(sign): sign for sign in "0123456789.,+-"}  # Full width.
# Thousands apart, in ways that cannot be read otherwise: 1.234,5 and 1,234.5 and 1 234.
_GROUPED = re.compile(
    r"([-+]?[1-9]\d{0,2}(?:(?:\.\d{3})+(?=,)|(?:,\d{3})+(?=\.)|(?:['\u2019\u00a0\u202f]\d{3})+))"
    r"(?:[.,](\d+))?"
)
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# Also with a unit's letters after it, as in SPICE's 4,7k.
_DECIMAL = re.compile(r"[-+]?\d+([.,])\d+(?:[eEdD][-+]?\d+|[a-zA-Z\u00b5]{1,3})?")


def split(text: str, separator: str, what: str) -> list[Row]:
    """Return the rows that have a cell, as written. `what` opens the sentence of an error."""
    try:
        return list(_rows(text, separator, what))
    except csv.Error as error:
        raise InputError(f"{what} is not a table: {error}.") from None


def _rows(text: str, separator: str, what: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines, line = text.split("\n"), 1
    for record in reader:
        written = "\n".join(lines[line - 1 : reader.line_num])
        if len(record) == 1 and separator in record[0] and written[:1] == '"':
            record = next(csv.reader(record, delimiter=separator))  # A line saved as one cell.
        cells = [_INVISIBLE.sub("", cell).strip() for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        row = Row(line, cells, len(record), separator, written)
        if reader.line_num > line and written.count('"') % 2:
            raise InputError(f"{what} has an unclosed quote on {row.quote()}. Close it.")
        if cells:
            yield row
        line = reader.line_num + 1


def misfit(row: Row, columns: int, what: str) -> InputError:
    """Return the error for a row that has another number of cells than the table has columns."""
    fix = "Give it one cell for each column."
    if row.separator == ",":
        fix = "Write decimal points, and put text with a comma in quotes."
    return InputError(
        f"{what} has {plural(columns, 'column')}, but {row.quote()} has "
        f"{plural(len(row.cells), 'cell')}. {fix}"
    )


def decimal_mark(cell: str) -> str:
    """Return the decimal mark that a cell proves the table to use, or ""."""
    found = None if EITHER.fullmatch(cell) else _DECIMAL.fullmatch(cell)
    return found[1] if found else ""


def respelt(cell: str, row: Row, marks: set[str], what: str) -> str:
    """Return a cell's text. Only a number that no program would read is respelt."""
    if cell in SPREADSHEET_ERRORS or re.fullmatch("#{3,}", cell):
        raise InputError(f"{what} has the spreadsheet's error {cell} on {row.quote()}. Mend it.")
    if wrapped := re.fullmatch(r'="([^"]*)"', cell):  # How exports keep leading zeros.
        return wrapped[1]
    text = cell.translate(_NUMERALS)
    if grouped := _GROUPED.fullmatch(text):
        return re.sub(r"[^-+\d]", "", grouped[1]) + (f".{grouped[2]}" if grouped[2] else "")
    if EITHER.fullmatch(text):
        mark, other = (",", ".") if "," in text else (".", ",")
        if mark not in marks and (other in marks or row.separator == mark):
            raise InputError(
                f"{what} has {cell} on {row.quote()}, where {mark!r} may set off thousands or "
                f"decimals. Write {text.replace(mark, '')} or {text.replace(',', '.')}0."
            )
    return text.replace(",", ".") if _DECIMAL.fullmatch(text) or number(text) is not None else cell
