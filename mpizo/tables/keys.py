"""The column that says what each row is of: a number, a date, a time or a name."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Literal, TypeAlias

from mpizo.tables.dates import Dates, is_clock, is_date, read_dates
from mpizo.tables.values import is_number, read_column

Kind: TypeAlias = Literal["number", "date", "time", "name"]


def kind_of(key: str) -> Kind:
    if is_number(key):
        return "number"
    return "date" if is_date(key) else "time" if is_clock(key) else "name"


def usual_kind(keys: Sequence[str]) -> Kind:
    counts = Counter(map(kind_of, keys))
    return max(counts, key=lambda kind: (counts[kind], kind != "name"), default="name")


def is_of_kind(key: str, kind: Kind) -> bool:
    """Any text may be a name, and 20240131 may be a date."""
    if kind == "name":
        return bool(key)
    return is_date(key) if kind == "date" else kind_of(key) == kind


def read_keys(keys: list[str], kind: Kind) -> Dates:
    """Return the keys as numbers, with NaN for one of another kind."""
    if kind == "number":
        return Dates({"": read_column(keys).values})
    return read_dates(keys, clock=kind == "time")


def tidy(keys: Sequence[str]) -> list[str]:
    """Return names with single spaces, and their accents spelt in one way."""
    text = unicodedata.normalize("NFC", "\0".join(keys)).replace("\u200b", "")
    parts = " ".join(text.split()).replace(" \0", "\0").replace("\0 ", "\0").split("\0")
    return parts[: len(keys)]
