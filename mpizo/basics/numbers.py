"""Numbers as people read them, and as programs print them."""

import math
import re

# Between these, a number is shorter or clearer without an exponent.
_SMALL, _LARGE = 1e-4, 1e9
# Fortran writes D or Q for the exponent, and drops the letter when the exponent has three digits.
NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[deq]([-+]?\d+)|([-+]\d{3}))?", re.I | re.A)


def read_number(text: str) -> float | None:
    """Return the number that a program has printed, or None if this is none."""
    found = NUMBER.fullmatch(text)
    return float(f"{found[1]}e{found[2] or found[3] or 0}") if found else None


def plain(value: float, digits: int) -> str:
    """Return at least `digits` significant digits: 578, and not 5.8e+02."""
    text = f"{value + 0.0:.{digits}g}"
    return f"{value:.0f}" if "e" in text and _SMALL <= abs(value) < _LARGE else text


def measured(value: float, stderr: float | None, sign: str = "\N{PLUS-MINUS SIGN}") -> str:
    """Return a value that ends at the second digit of its standard error, and that error."""
    if stderr is None or stderr <= 0 or not math.isfinite(value):
        return plain(value, 6)
    if not math.isfinite(stderr):
        return f"{plain(value, 6)} {sign} unknown"
    decimals = 1 - math.floor(math.log10(stderr))
    digits = decimals + 1 + math.floor(math.log10(max(abs(value), stderr)))
    if 0 <= decimals <= 8 and digits <= 12 and max(abs(value), stderr) >= _SMALL:
        return f"{value:z.{decimals}f} {sign} {stderr:.{decimals}f}"
    return f"{plain(value, min(digits, 12))} {sign} {plain(stderr, 2)}"


def whole_margin(stderr: float) -> float:
    """Return a count's standard error, or 0 if that is too small to reach the next count."""
    return 0.0 if stderr < 0.5 / 3 else stderr  # Three of them fall short of half a step.
