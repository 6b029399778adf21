"""Read the start and the hard bounds in the forms that users give them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError

MOST_VARIABLES = 1_000_000
_NO_LIMIT = 1e300
_BOUNDS_FORMS = (
    "Give one (low, high) pair for each variable, one pair of numbers for all of them, "
    "or a scipy.optimize.Bounds; None means no limit."
)
TWO_WAYS = " For lists of lower and upper limits, give list(zip(lower, upper))."


def _numbers(value: Any) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "biufO" or (array.dtype.kind == "O" and None in array):
        raise TypeError
    return array.astype(np.float64)


def read_start(x0: object) -> Floats:
    try:
        vector = np.atleast_1d(_numbers(x0))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"x0 must be a number or a list of numbers; got {x0!r:.80}.") from None
    if vector.ndim != 1 or not 1 <= len(vector) <= MOST_VARIABLES:
        raise InputError(
            f"x0 must be a flat list of 1 to {MOST_VARIABLES:,} numbers; its shape is "
            f"{vector.shape}."
        )
    return vector


def _pairs(bounds: Any, size: int) -> Any:
    """Return the bounds as a table of objects with two columns."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        table = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).astype(object)
        return np.repeat(table, size, axis=0) if len(table) == 1 else table
    table = np.array(list(bounds), dtype=object)
    return np.tile(table, (size, 1)) if table.shape == (2,) else table


def read_bounds(bounds: object, names: Sequence[str]) -> tuple[Floats, Floats]:
    size = len(names)
    try:
        table = _pairs((None, None) if bounds is None else bounds, size)
        if table.ndim != 2 or table.shape[1] != 2:
            raise ValueError
        lower = _numbers([-np.inf if v is None else v for v in table[:, 0]])
        upper = _numbers([np.inf if v is None else v for v in table[:, 1]])
        if lower.ndim != 1 or upper.ndim != 1:
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"Cannot read bounds={bounds!r:.80}. {_BOUNDS_FORMS}") from None
    if len(lower) != size:
        raise InputError(f"bounds has {len(lower)} pairs but x0 has {size} values. {_BOUNDS_FORMS}")
    for j in np.flatnonzero(~(lower <= upper) | (lower > _NO_LIMIT) | (upper < -_NO_LIMIT))[:1]:
        raise InputError(
            f"The bounds of {names[j]} are ({lower[j]:g}, {upper[j]:g}), which hold no value; "
            f"give lower <= upper, with None for no limit.{TWO_WAYS if size == 2 else ''}"
        )
    lower[lower < -_NO_LIMIT], upper[upper > _NO_LIMIT] = -np.inf, np.inf
    return lower, upper


def doubt_pairs(bounds: object, start: Floats, lower: Floats, upper: Floats) -> list[str]:
    """Return a note if two variables' bounds, which were read as pairs, look like (lower, upper).

    With any other number of variables that form is refused.
    """
    if len(start) != 2 or not isinstance(bounds, list | tuple | np.ndarray):
        return []
    if np.ndim(bounds[0]) != 1 or upper[0] == lower[1]:
        return []
    low, high = np.array([lower[0], upper[0]]), np.array([lower[1], upper[1]])
    # A None or an infinity stands for the other end in the other reading.
    low, high = np.where(np.isinf(low), -np.inf, low), np.where(np.isinf(high), np.inf, high)
    fits_pairs = ((lower <= start) & (start <= upper)).all()
    fits_other = ((low <= start) & (start <= high)).all()
    if not (low <= high).all() or (fits_pairs and not fits_other):
        return []
    # SciPy's pairs are tuples. Lower and upper limits come as two arrays, or as lists in a tuple.
    arrays = not isinstance(bounds, np.ndarray) and isinstance(bounds[0], np.ndarray)
    lists = isinstance(bounds, tuple) and isinstance(bounds[0], list)
    if not (arrays or lists or (fits_other and not fits_pairs)):
        return []
    return [
        f"bounds was read as one (low, high) pair for each variable: ({lower[0]:g}, {upper[0]:g}) "
        f"and ({lower[1]:g}, {upper[1]:g}).{TWO_WAYS}"
    ]
