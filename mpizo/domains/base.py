"""What every feasible set offers, and the set that a user's projection function defines."""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError

Projection: TypeAlias = Callable[[Floats], ArrayLike]


class Domain(ABC):
    """An immutable closed convex set. Calling it projects onto it."""

    def __call__(self, x: ArrayLike) -> Floats:
        """Return the nearest point of the set to a (d,) point, or to each row of an (m, d) array.

        The result is a new array. A row's result does not depend on the other rows.
        """
        # Row sums round alike for any number of rows only in C order.
        points = np.asarray(x, dtype=np.float64, order="C")
        if points.ndim not in (1, 2) or not points.shape[-1]:
            raise InputError(
                f"A domain projects one point or a table of points, not shape {points.shape}."
            )
        self.check_dim(points.shape[-1])
        return self.project(points[None])[0] if points.ndim == 1 else self.project(points)

    @property
    def dim(self) -> int | None:
        """The number of variables, or None if the set suits any number."""
        return None

    def check_dim(self, dim: int) -> None:
        """Raise an InputError unless the set suits `dim` variables."""
        if self.dim not in (None, dim):
            raise InputError(
                f"The domain ({type(self).__name__}) is for {self.dim} variables, but the point "
                f"has {dim}. Give its vectors one entry for each variable."
            )

    @abstractmethod
    def project(self, rows: Floats) -> Floats:
        """Project a C-ordered (m, d) array of floats into a new one, without checking it."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the set's type and arguments as data that strict JSON and TOML can hold."""


@dataclass(frozen=True, eq=False)
class Function(Domain):
    """The set onto which a user's function projects one point."""

    function: Projection

    def project(self, rows: Floats) -> Floats:
        result = rows.copy()
        # A diverged iterate is for the run to report; the function is not at fault.
        for i in np.flatnonzero(np.isfinite(rows).all(axis=1)):
            result[i] = self._checked(self.function(rows[i].copy()), rows.shape[1])
        return result

    def _checked(self, returned: object, dim: int) -> Floats:
        point = real_array(returned)
        if point is not None and dim == 1 and point.ndim == 0:
            point = point[None]
        if point is None or point.shape != (dim,) or not np.isfinite(point).all():
            shape = "" if point is None else f" (shape {point.shape})"
            raise InputError(
                f"The projection {self.describe()['name']} must return {dim} finite numbers, "
                f"but it returned {reprlib.repr(returned)}{shape}."
            )
        return point

    def describe(self) -> dict[str, Any]:
        function = getattr(self.function, "func", self.function)  # Looks inside a partial.
        name = getattr(function, "__qualname__", type(function).__qualname__)
        return {"type": "function", "name": name}


def to_domain(obj: object) -> Domain:
    """Return `obj` if it is a domain, or wrap it if it is a projection function."""
    if isinstance(obj, Domain):
        return obj
    if isinstance(obj, type):
        raise InputError(f"The domain is the class {obj.__name__}. Write {obj.__name__}(...).")
    if not callable(obj):
        raise InputError(
            "A domain is a Box, Ball, Simplex, HalfSpace, Intersection or a function that "
            f"projects a point, not {reprlib.repr(obj)}."
        )
    return Function(obj)


def real_array(value: object) -> Floats | None:
    """Return a copy of `value` as floats, or None if it holds anything but real numbers."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    return array.astype(np.float64) if array.dtype.kind in "iuf" else None


def norms(rows: Floats) -> Floats:
    """Return each row's length as an (m, 1) column, free of overflow and underflow."""
    size = np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
    unit = rows / size
    return np.asarray(size * np.sqrt((unit * unit).sum(axis=1, keepdims=True)))
