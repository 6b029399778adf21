"""A Python format as a field of a deck, which a value never overruns."""

import math
import re
from dataclasses import dataclass

_FORMAT = re.compile(r"((?:.?[<>^=])?[-+ ]?z?#?0?(\d{0,3}))(?:\.(\d{1,2}))?([dfFeEgGs]?)")
_USUAL_PRECISION, _ALL_DIGITS = 6, 17


@dataclass(frozen=True)
class Field:
    """A format such as `10.4f`.

    Attributes:
        head: all of it that comes before the precision.
        width: the most characters; infinite if none is given.
        kind: its last letter, or "".
    """

    text: str
    head: str
    width: float
    precision: int | None
    kind: str

    @classmethod
    def parse(cls, text: str) -> "Field | None":
        """Return None for what is no format. `{k: 3}` is more likely an entry of a map."""
        found = _FORMAT.fullmatch(text)
        if found is None or not (found[4] or (text[:1] != " " and (found[2] or found[3]))):
            return None
        precision = None if found[3] is None else int(found[3])
        return cls(text, found[1], int(found[2] or 0) or math.inf, precision, found[4])

    def write(self, value: float) -> str | None:
        """Return the value with as many of the format's digits as fit, or None if none do."""
        return fitted[0] if (fitted := self._fit(value)) else None

    def round(self, value: float) -> float:
        """Return the number that a reader of the field gets."""
        fitted = self._fit(value)
        return value if fitted is None else float(f"{value:.{fitted[1]}{fitted[2]}}") + 0.0

    def step(self, value: float) -> float:
        """Return the distance between the numbers that the field can hold near this one."""
        _, precision, kind = self._fit(value) or ("", 0, "f")
        if kind in "fF":
            return 10.0**-precision
        exponent = math.floor(math.log10(abs(value))) if value else -math.inf
        return 10.0 ** (exponent - precision + (kind in "gG"))

    def _fit(self, value: float) -> tuple[str, int, str] | None:
        if self.kind == "d" or (isinstance(value, int) and not self.kind and not self.precision):
            text = format(round(value), self.text)
            return (text, 0, "f") if len(text) <= self.width else None
        if len(text := format(float(value), self.text)) <= self.width:
            usual = _USUAL_PRECISION if self.kind else _ALL_DIGITS
            return text, usual if self.precision is None else self.precision, self.kind or "g"
        kind = self.kind or "g"
        # The point must stay: without one, Fortran takes the last digits for decimals.
        head = re.sub(r"#?(\d*)$", r"#\1", self.head, count=1)
        for precision in range(self.precision or _ALL_DIGITS, -(kind in "fF"), -1):
            if len(text := format(value, f"{head}.{precision}{kind}")) <= self.width:
                return text, precision, kind
        return None
