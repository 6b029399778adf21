"""Checks of single numbers that users pass."""

import math
import numbers
from typing import Any

from mpizo.errors import InputError


def _finite(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and (abs(value) < 2**1023 if isinstance(value, int) else math.isfinite(value))


def real(name: str, value: Any, least: float = 0.0, *, inclusive: bool = False) -> float:
    """Return `value` as a finite float above `least`, or equal to it if `inclusive`."""
    if _finite(value):
        number = float(value)
        if number > least or (inclusive and number == least):
            return number
    need = f"of at least {least:g}" if inclusive else f"above {least:g}"
    raise InputError(f"{name} must be a finite number {need}; got {value!r}.")


def whole(name: str, value: Any, least: int, most: int = 2**62) -> int:
    """Return `value` as an int from `least` to `most`. A float such as 2e4 is accepted."""
    if _finite(value):
        number = int(value)
        if number == value and least <= number <= most:
            return number
        if number > most:
            raise InputError(f"{name} must be at most {most:,}; got {value!r}.")
    raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
