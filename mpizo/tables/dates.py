"""Columns of dates and times, as seconds.

A general parser guesses anew for each cell whether the day or the month comes first, and takes
tens of microseconds over it. Here the cells are grouped by their shape, which is their text with
each digit as 0. One match tells where the fields of a whole group are, and NumPy reads them.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpizo.basics.arrays import Floats, Ints

DAY = 86400.0
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar f\u00e9vrier febrero",
    "march m\u00e4rz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august ao\u00fbt agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember d\u00e9cembre diciembre",
)
_ZEROS = str.maketrans("123456789\u00a0\u202f", "000000000  ")
_LONGEST = 60
_PIVOT = 69  # As in POSIX, a year of two digits is from 1969 to 2068.
_COMPACT_YEARS = 1800, 2200  # Outside these, 20240131 is more likely a number.
_CLOCK = (
    r"(?P<hour>0{1,5}):(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r"(?: ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<east>00)(?::?(?P<east_minute>00))?)?)"
_WORD, _DAY = r"(?P<name>[^\W\d_]{3,10})\.?", r"(?P<day>00?)(?:st|nd|rd|th)?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<year>0000)\u5e74(?P<month>00?)\u6708(?P<day>00?)\u65e5",
    r"(?P<one>00?)(?P<mark>[-/.]) ?(?P<other>00?)[-/.] ?(?P<year>0000|00)",
    rf"{_DAY}\.?[-/ ]?{_WORD},?[-/ ]?(?P<year>0000|00)",
    rf"{_WORD}[-/ ]{_DAY}(?:, ?|[-/ ])(?P<year>0000)",
    rf"(?P<year>0000)[-/ ]{_WORD}[-/ ]{_DAY}",
    r"(?P<year>0000)[-/](?P<month>00)",
    r"(?P<month>00?)/(?P<year>0000)",
    rf"{_WORD}[-/ ](?P<year>0000)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=.*:)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_COMPACT = r"(?P<year>0000)(?P<month>00)(?P<day>00)(?:t?(?P<hour>00)(?P<minute>00)(?P<second>00)?)?"


class Dates(NamedTuple):
    """A column.

    Attributes:
        readings: each cell's seconds since 1970, or NaN, by the order of day and month. There are
            several if the cells leave that order open.
        zoned: whether some cell names a time zone.
        shifted: whether some zone is not UTC.
    """

    readings: dict[str, Floats]
    zoned: bool = False
    shifted: bool = False


@lru_cache(maxsize=1)
def _patterns() -> list[re.Pattern[str]]:
    clock = rf"(?:(?:t|_|,? +){_CLOCK}{_ZONE})?"
    return [*(re.compile(_WEEKDAY + date + clock) for date in _DATES), re.compile(_COMPACT + "z?")]


@lru_cache(maxsize=64)
def _month(word: str) -> int | None:
    found = [
        month
        for month, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


@lru_cache(maxsize=1024)
def _match(shape: str, clock: bool) -> re.Match[str] | None:
    if len(shape) > _LONGEST or "0" not in shape:
        return None
    if clock:
        return re.fullmatch(_CLOCK, shape)
    for pattern in _patterns():
        if (found := pattern.fullmatch(shape)) and (
            "name" not in pattern.groupindex or _month(found["name"])
        ):
            return found
    return None


def is_date(cell: str) -> bool:
    """Tell whether a cell is spelt as a date. One of digits alone must also exist."""
    if cell.isdigit():
        return len(cell) in (8, 12, 14) and not np.isnan(*read_dates([cell]).readings.values())[0]
    return _match(cell.lower().translate(_ZEROS), False) is not None


def is_clock(cell: str) -> bool:
    return _match(cell.lower().translate(_ZEROS), True) is not None


def read_dates(cells: list[str], *, clock: bool = False) -> Dates:
    """Read dates, with or without a time. With `clock`, read times alone."""
    cells = list(map(str.strip, cells))
    shapes = "\0".join(cells).lower().translate(_ZEROS).split("\0")[: len(cells)]
    matches = {shape: _match(shape, clock) for shape in set(shapes)}
    known = sorted(shape for shape, match in matches.items() if match)
    places = dict.fromkeys(matches, len(known)) | {shape: k for k, shape in enumerate(known)}
    groups = np.fromiter(map(places.__getitem__, shapes), np.int64, len(cells))
    order = np.argsort(groups, kind="stable")
    edges = np.searchsorted(groups[order], np.arange(len(known) + 1))
    texts = np.array(cells, dtype=object)
    orders = ["day first", "month first", "year first"]
    readings = {name: np.full(len(cells), np.nan) for name in orders}
    zoned, shifted = np.zeros(len(cells), bool), False
    for k, shape in enumerate(known):
        rows, match = order[edges[k] : edges[k + 1]], matches[shape]
        assert match is not None
        group = _Group(texts[rows].tolist(), match)
        seconds, east = group.seconds(clock), group.east()
        zoned[rows] = bool(group.word("utc") or group.word("sign"))
        shifted |= bool(east.any())
        days = None
        for name in orders:
            days = group.days(name) if days is None or group.word("one") else days
            readings[name][rows] = seconds - east + (0 if clock else DAY * days)
    for seconds in readings.values() if shifted else ():
        seconds[~zoned] = np.nan  # Among local times, one without a zone could be in any.
    return Dates(_likeliest(readings), bool(zoned.any()), shifted)


def _likeliest(readings: dict[str, Floats]) -> dict[str, Floats]:
    """Keep the orders under which the most dates exist, and each outcome once."""
    faults = {name: int(np.isnan(seconds).sum()) for name, seconds in readings.items()}
    kept: dict[str, Floats] = {}
    for name, seconds in readings.items():
        if faults[name] == min(faults.values()) and not any(
            np.array_equal(seconds, other, equal_nan=True) for other in kept.values()
        ):
            kept[name] = seconds
    return kept


class _Group:
    """Cells of one shape."""

    def __init__(self, cells: list[str], match: re.Match[str]) -> None:
        self._match, self._words = match, match.groupdict()
        self._letters = np.frombuffer("".join(cells).encode("utf-32-le"), "<u4").reshape(
            len(cells), -1
        )

    def word(self, field: str) -> str:
        return self._words.get(field) or ""

    def _number(self, field: str, default: int = 0) -> Ints:
        if not self.word(field):
            return np.full(len(self._letters), default)
        digits = self._letters[:, slice(*self._match.span(field))].astype(np.int64) - ord("0")
        number: Ints = digits @ 10 ** np.arange(digits.shape[1])[::-1]
        return number

    def east(self) -> Ints:
        offset = 3600 * self._number("east") + 60 * self._number("east_minute")
        return -offset if self.word("sign") == "-" else offset

    def seconds(self, clock: bool) -> Floats:
        hour, minute, second = map(self._number, ("hour", "minute", "second"))
        exists = (minute < 60) & (second <= 60)
        if half := self.word("half"):
            exists &= hour <= 12
            hour = hour % 12 + 12 * (half == "p")
        fraction = self._number("fraction") / 10 ** len(self.word("fraction"))
        seconds = 3600 * hour + 60 * minute + second + fraction
        return np.where(exists & (clock | (seconds <= DAY)), seconds, np.nan)

    def days(self, order: str) -> Floats:
        year, day = self._number("year"), self._number("day", 1)
        month = self._number("month", _month(self.word("name")) or 1)
        short, exists = len(self.word("year")) == 2, True
        if self.word("one"):
            one, other = self._number("one"), self._number("other")
            day, month = (other, one) if order == "month first" else (one, other)
            if order == "year first":
                year, day = one, year
                exists = short and self.word("mark") == "-" and self.word("one") == "00"
        if short:
            year = year + np.where(year < _PIVOT, 2000, 1900)
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        first, following = ((months + k).astype("datetime64[D]").astype(np.int64) for k in (0, 1))
        valid = exists & (month >= 1) & (month <= 12) & (day >= 1) & (first + day <= following)
        if self._match.string.isdigit():
            valid &= (year >= _COMPACT_YEARS[0]) & (year < _COMPACT_YEARS[1])
        return np.where(valid, first + day - 1, np.nan)
