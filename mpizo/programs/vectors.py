"""Read residuals that a program gives as a plain list of numbers."""

import re
from collections.abc import Sequence
from math import isfinite

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.numbers import read_number
from mpizo.oracle.values import MOST_RESIDUALS, RESIDUALS, QueryError, Returned
from mpizo.programs.output import MissingOutputError, matched_value, read_object, shorten
from mpizo.tables.values import Cell, parted, read_cell, read_column

_ENTRY = re.compile(rf'"{RESIDUALS}"\s*:\s*(\[[^\]]*\]|[^\s,}}]+)')
_BREAKS = " \t\n=:()[]"
_ONE_LINE = "Print them on one line, or between [ and ], or to a file for --output."


def by_pattern(text: str, pattern: re.Pattern[str], verb: str) -> Floats:
    """Return the first group of every match."""
    values, group = [], min(pattern.groups, 1)
    for match in pattern.finditer(text):
        start, end = match.span(group)
        # A number that stands free needs none of the slow checks that it is whole.
        free = start >= 0 and text[start - 1 : start] in _BREAKS and text[end : end + 1] in _BREAKS
        value = read_number(match[group]) if free else None
        values.append(
            value if value is not None and isfinite(value) else matched_value(match, verb)
        )
        _require_few(len(values), verb)
    if not values:
        raise MissingOutputError(f"{verb} nothing that matches the pattern '{pattern.pattern}'.")
    return np.array(values)


def by_form(text: str, verb: str, *, whole: bool) -> Returned:
    """Return the JSON that ends the text, or else the numbers in its last line or its `whole`."""
    text = text.rstrip()
    if not text:
        raise MissingOutputError(f"{verb} no residuals.")
    if text.endswith("}"):
        return _from_object(text, verb)
    if text.endswith("]"):
        start = text.rfind("[")
        if start < 0 or "]" in text[start:-1]:
            raise MissingOutputError(
                f"{verb} {shorten(text[-200:].strip(), 120)!r}, which is no flat list. Write the "
                "residuals like [0.5, -1.2]."
            )
        return _numbers(text[start + 1 : -1], verb, listed=True)
    if whole:
        return _numbers(_without_heading(re.sub(r"#.*", "", text).strip()), verb)
    *earlier, last = text.rsplit("\n", 2)
    values = _numbers(last, verb)
    if earlier and _are_numbers(_words(earlier[-1])):
        raise MissingOutputError(
            f"{verb} numbers on several lines at its end, so it is unclear which are the "
            f"residuals. {_ONE_LINE} Or part them from the rest by an empty line."
        )
    return values


def _from_object(text: str, verb: str) -> Returned:
    last = text.rfind("\n") + 1
    start = last if text[last:].lstrip().startswith("{") else text.rfind("\n{") + 1
    if not (entry := _ENTRY.search(text, start)):
        raise MissingOutputError(f'{verb} a JSON object with no "{RESIDUALS}": [...] in it.')
    values = _numbers(entry[1].removeprefix("[").removesuffix("]"), verb, listed=True)
    rest = text[start : entry.start(1)] + "[]" + text[entry.end(1) :]
    return {**read_object(rest.split("\n"), verb), RESIDUALS: values}


def _words(text: str) -> list[str]:
    return parted(text).replace(",", " ").replace(";", " ").split()


def _are_numbers(words: Sequence[str]) -> bool:
    kinds = [read_cell(word)[1] for word in words[:100]]
    return Cell.NUMBER in kinds and Cell.TEXT not in kinds


def _without_heading(text: str) -> str:
    """A column of numbers may have a name. Of several columns, some may be no residuals."""
    first, _, rest = text.partition("\n")
    single = len(_words(rest.lstrip().partition("\n")[0])) == 1
    named = re.fullmatch(r'\s*"?[^\W\d][^,;]*', first) and read_cell(first)[1] == Cell.TEXT
    return rest if single and named else text


def _numbers(text: str, verb: str, *, listed: bool = False) -> Floats:
    if not listed and "," in text and "." not in text and _has_decimal_commas(text):
        raise MissingOutputError(
            f"{verb} {shorten(text[:200].strip(), 60)!r}, where a comma may part numbers or mark "
            "decimals. For decimal points, start it with `env LC_ALL=C`; or put the numbers "
            "between [ and ]."
        )
    if "," in text and re.search(r",[ \t]*,", text):
        raise QueryError(f"{verb} an empty place among its residuals.")
    words = _words(text)
    _require_few(len(words), verb)
    if not words:
        raise MissingOutputError(f"{verb} no residuals.")
    if "..." in words:
        raise MissingOutputError(
            f"{verb} a list that '...' cuts short. In Python, print `residuals.tolist()`."
        )
    values, kinds = read_column(words)
    if (kinds == Cell.TEXT).any():
        word = words[int((kinds == Cell.TEXT).argmax())]
        raise MissingOutputError(
            f"{verb} {shorten(word, 60)!r} where only residuals should be. To pick them out of "
            "text give --pattern, and to compare a table with measurements, --observations."
        )
    if kinds.any():
        k = int(kinds.astype(bool).argmax())
        raise QueryError(f"{verb} {words[k]!r} as residual {k + 1:,}, which is no finite value.")
    return values


def _has_decimal_commas(text: str) -> bool:
    """Tell "1,5" and "1,5 2,5" from "1,5,2" and "1, 5"."""
    return bool(re.search(r"\d,\d", text)) and not re.search(r",[^\s;,]*,|, ", text)


def _require_few(count: int, verb: str) -> None:
    if count > MOST_RESIDUALS:
        raise MissingOutputError(
            f"{verb} over {MOST_RESIDUALS:,} residuals. Deal them out to several scenarios."
        )
