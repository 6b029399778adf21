"""The names of columns, and the units that may stand with them or below them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

NGSPICE_LETTERS = 15  # Its `print` cuts a name off after so many.
_SYMBOL = (
    r"(?:[fpnu\u03bcmcdhkMG]?(?:m|s|g|l|L|V|A|W|Wh|J|N|Pa|Hz|F|S|M|K|mol|bar|[oO]hms?|\u03a9|eV)"
    r"|(?i:(?:milli|micro|centi|kilo)?(?:sec(?:ond)?|min(?:ute)?|h(?:ou)?r|day|week|month|year"
    r"|met(?:er|re)|lit(?:er|re)|gram|volt|amp(?:ere)?|watt|deg(?:ree)?|rad|count|unit)s?"
    r"|(?:deg(?:rees?)?[ _]?|\u00b0 ?)[cfk]?|celsius|kelvin|percent|fraction|feet|ft|in|inch(?:es)?"
    r"|cfs|cms|lps|gpm|mgd|psi|atm|pp[mbt]|rpm|db[mv]?|ntu|psu|ha|yr|lbs?|mph|utc|a\.u\.|masl)"
    r"|[hdC%\u2030$\u20ac]|-+)"
)
_FACTOR = rf"{_SYMBOL}(?:(?:\^|\*\*)?[-\u2212]?\d)?"
_UNIT = re.compile(
    rf"(?:1/)?{_FACTOR}(?:[ ]?[/*. \u00b7][ ]?{_FACTOR}){{0,4}}"
    r"|(?i:(?:yy|mm|dd|hh)[-ymdhs/.: ]*|TS)|\d+[sdn]"  # Also as loggers and the USGS write them.
)
_BRACKETED = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")
_WITH_UNIT = re.compile(r"(.+?)(?: \(([^()]*)\)| ?\[([^\[\]]*[^\[\]\d][^\[\]]*)\])(_sd)?", re.I)
_WITH_KNOWN_UNIT = re.compile(r"(.{2,}?)(?:\(([^()]*)\)|(?:,| in| /) (.+))(_sd)?", re.I)
_LONGEST = 200


class Name(NamedTuple):
    """A column's name as written, and in the forms by which names are compared.

    Attributes:
        whole: without regard to case, or to what parts its words.
        bare: likewise, and without its unit.
    """

    text: str
    whole: str
    bare: str
    unit: str

    @classmethod
    def read(cls, text: str, below: str = "") -> "Name":
        """`below` is its cell in a row of units."""
        text = " ".join(text.split())
        plain = unicodedata.normalize("NFKC", text)[:_LONGEST]
        found = _WITH_UNIT.fullmatch(plain)
        if not found and (known := _WITH_KNOWN_UNIT.fullmatch(plain)):
            found = known if _UNIT.fullmatch(known[2] or known[3] or "") else None
        if found:
            bare, unit = found[1] + (found[4] or ""), found[2] or found[3] or ""
            return cls(text, folded(plain), folded(bare), unit)
        return cls(text, folded(plain), folded(plain), below.strip("()[] "))


def folded(name: str) -> str:
    text = re.sub(r"[\s_]+", "_", name.casefold().strip(" '\"\u201c\u201d\u200b"))
    return re.sub(r"^(.+)#branch$", r"i(\1)", text)  # As ngspice's `.print` heads a current.


def partners(name: Name, others: Sequence[Name]) -> list[int]:
    """Return the places of the others that are most like this name, if any counts as the same."""
    cut = name.whole[:NGSPICE_LETTERS] if others and others[0].text == "Index" else None
    for found in (
        (k for k, other in enumerate(others) if other.text == name.text),
        (k for k, other in enumerate(others) if other.whole == name.whole),
        (k for k, other in enumerate(others) if other.bare == name.bare),
        (k for k, other in enumerate(others) if other.whole == cut),
    ):
        if name.text and (places := list(found)):
            return places
    return []


def are_units(cells: Sequence[str]) -> bool:
    """Tell a row of units from one of names."""
    filled = [unicodedata.normalize("NFKC", cell)[:_LONGEST] for cell in cells if cell]
    units = [bool(_BRACKETED.fullmatch(cell) or _UNIT.fullmatch(cell)) for cell in filled]
    # No list of units is whole, and a row of names seldom has so many.
    return bool(units) and (all(units) or sum(units) >= max(2, 2 * len(units) / 3))


def differ(unit: str, other: str) -> bool:
    """Tell whether two units are both given, and are not plainly the same."""
    one, two = (re.sub(r"[\s^*]", "", unicodedata.normalize("NFKC", u)) for u in (unit, other))
    return bool(one.strip("-") and two.strip("-")) and one.casefold() != two.casefold()
