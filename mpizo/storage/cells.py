"""Cells of CSV files that are safe to open in a spreadsheet."""

import re

# A spreadsheet would run such text as a formula. An apostrophe in front prevents that.
_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r\n]")


def cell(value: object) -> object:
    """Return what to write for a value."""
    if isinstance(value, str):
        text = value.replace("\0", "?")[:30_000]  # A spreadsheet's cell holds little more.
        return f"'{text}" if _FORMULA.match(text) else text
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value
