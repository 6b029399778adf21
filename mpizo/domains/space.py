"""The variables of a run: the start, the hard bounds, the fixed ones and the feasible set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError

MOST_VARIABLES = 1_000_000
_NO_LIMIT = 1e300
_FARTHEST = 1e100
_BOUNDS_FORMS = (
    "Give one (low, high) pair for each variable, one pair of numbers for all of them, "
    "or a scipy.optimize.Bounds; None means no limit."
)


class Space:
    """Methods see only the free variables; `embed` puts the fixed ones back.

    Attributes:
        start: the feasible starting point.
        lower, upper: the hard bounds, which no query may cross.
        floor, ceiling: the box that iterates stay in: the hard bounds and the domain's boxes.
        confined: whether that box is finite.
        boxlike: whether that box is the whole feasible set.
    """

    def __init__(
        self, x0: object, bounds: object, domain: object, names: Sequence[str] | None = None
    ) -> None:
        given = _vector(x0)
        size = len(given)
        self.names = tuple(names or (f"x[{j}]" for j in range(size)))
        self._require_start("x0", given)
        lower, upper = _limits(bounds, self.names)
        self.description: dict[str, object] = {"x0": given, "bounds": np.stack([lower, upper])}

        floor, ceiling, rest = lower, upper, None
        self.description["domain"] = None
        if domain is not None:
            from mpizo.domains import Box, Intersection, as_domain, split_box

            feasible = as_domain(domain, size)
            self.description["domain"] = feasible.describe()
            low, high, rest = split_box(feasible, size)
            floor, ceiling = np.maximum(lower, low), np.minimum(upper, high)
            for j in np.flatnonzero(floor > ceiling)[:1]:
                raise InputError(
                    f"The bounds and the domain leave no value for {self.names[j]}; widen one."
                )
        self._boxed = bool(np.isfinite([floor, ceiling]).any())
        self.boxlike = rest is None
        if rest is not None and self._boxed:
            rest = as_domain(Intersection(Box(floor, ceiling), rest), size)
        self._domain = rest

        self.free = np.flatnonzero(lower < upper)
        self.dim = len(self.free)
        if self.dim == 0:
            raise InputError("The bounds fix every variable; give at least one lower < upper.")
        self._template = np.clip(given, floor, ceiling)
        self.lower, self.upper = lower[self.free], upper[self.free]
        self.floor, self.ceiling = floor[self.free], ceiling[self.free]
        self._box = self.floor[None], self.ceiling[None]
        self.confined = bool(np.abs([self.floor, self.ceiling]).max() < 1e30)
        self.bounded = bool(np.isfinite([self.lower, self.upper]).any())
        self.start = self.project(given[None, self.free])[0]
        self._require_start("The feasible point nearest x0", self.embed(self.start))
        self.moved = not np.allclose(self.start, given[self.free], rtol=1e-9, atol=1e-12)

    def _require_start(self, what: str, point: Floats) -> None:
        for j in np.flatnonzero(~(np.abs(point) < _FARTHEST))[:1]:
            raise InputError(
                f"{what} is {point[j]} for {self.names[j]}; give it a finite start, below "
                f"{_FARTHEST:g} in size."
            )

    def embed(self, points: Floats) -> Floats:
        """Return the points with all variables. Without fixed ones this is `points` itself."""
        if self.dim == len(self._template):
            return points
        full = np.empty((*points.shape[:-1], len(self._template)))
        full[...] = self._template
        full[..., self.free] = points
        return full

    def present(self, points: Floats) -> Floats:
        """Return a copy for the user: with all variables, and not past a bound by rounding."""
        return self.embed(self._clip(points) if self._boxed else points.copy())

    def _clip(self, points: Floats) -> Floats:
        # NumPy is quickest on arrays of one shape, and a rank's iterate is a single row.
        floor, ceiling = self._box if points.ndim == 2 else (self.floor, self.ceiling)
        return np.minimum(np.maximum(points, floor), ceiling)

    def escapes(self, points: Floats, reach: float) -> bool:
        """Tell whether feasible points have gone beyond this root mean square norm."""
        return not (self.confined or np.vdot(points, points) < len(points) * reach * reach)

    def project(self, points: Floats) -> Floats:
        """Return the nearest feasible point to each row."""
        if self._domain is not None:
            points = self._domain(self.embed(points))[..., self.free]
        return self._clip(points) if self._boxed else points


def _numbers(value: Any) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "biufO" or (array.dtype.kind == "O" and None in array):
        raise TypeError
    return array.astype(np.float64)


def _vector(x0: object) -> Floats:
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


def _limits(bounds: object, names: Sequence[str]) -> tuple[Floats, Floats]:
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
            "give lower <= upper, with None for no limit."
        )
    lower[lower < -_NO_LIMIT], upper[upper > _NO_LIMIT] = -np.inf, np.inf
    return lower, upper
