"""Checks of single values that users pass."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from mpizo.errors import InputError, unknown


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


def probability(name: str, value: Any) -> float:
    """Return `value` as a float from 0 up to 1, but below it."""
    if (number := real(name, value, inclusive=True)) >= 1:
        raise InputError(f"{name} is a probability and must be below 1; got {value!r}.")
    return number


def switch(name: str, value: Any) -> bool:
    """Return `value` as a bool. Text such as "false" would be true, and is refused."""
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise InputError(f"{name} must be True or False; got {value!r:.80}.")
    return bool(value)


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """Return `value`, which must be among the `known` words."""
    if not (isinstance(value, str) and value in known):
        raise unknown(name, value, known)
    return value


def function(name: str, value: Any) -> Any:
    """Return `value`, which must be callable."""
    if not callable(value):
        raise InputError(f"{name} must be a function; got {value!r}.")
    return value
