"""Constraints in SciPy's forms. Their values become outputs, with limits on those.

A function may be costly or noisy, so it is called once for each query, as the objective is.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError

_FORMS = (
    "a text like 'peak <= 3', SciPy's LinearConstraint or NonlinearConstraint, or a dict like "
    "{'type': 'ineq', 'fun': g}"
)


class Functions:
    """The constraints that are no text.

    Attributes:
        names: constraint_2 for the third one's value, or constraint_2_0 and so on for several.
        limits: what must hold for those, as text.
    """

    def __init__(self, constraints: Sequence[Any], start: Floats) -> None:
        self.names: list[str] = []
        self.limits: list[str] = []
        self._functions: list[tuple[int, Callable[[Floats], Any], int]] = []
        for k, constraint in enumerate(constraints):
            if not isinstance(constraint, str):
                self._add(k, *_read(k, constraint, len(start)), start)

    def _add(
        self, k: int, function: Callable[[Floats], Any], lower: Any, upper: Any, start: Floats
    ) -> None:
        count = len(_values(k, function, start))
        try:
            ends = [np.broadcast_to(np.asarray(end, float), count) for end in (lower, upper)]
        except (TypeError, ValueError):
            raise InputError(
                f"constraints[{k}] has {count} values, so lb and ub must each be one number or "
                "so many."
            ) from None
        self._functions.append((k, function, count))
        for j, (low, high) in enumerate(np.transpose(ends).tolist()):
            if not (low <= high and low < np.inf and high > -np.inf):
                raise InputError(f"constraints[{k}] leaves no value between {low} and {high}.")
            self.names.append(name := f"constraint_{k}" + f"_{j}" * (count > 1))
            sides = {"==": low} if low == high else {">=": low, "<=": high}
            self.limits += [f"{name} {s} {end!r}" for s, end in sides.items() if np.isfinite(end)]

    def __call__(self, x: Floats) -> dict[str, float]:
        values: list[float] = []
        for k, function, count in self._functions:
            if len(own := _values(k, function, x)) != count:
                raise InputError(
                    f"constraints[{k}] returned {count} values at first, and now {len(own)}. It "
                    "must always return as many."
                )
            values += own
        return dict(zip(self.names, values, strict=True))


def _read(k: int, constraint: Any, size: int) -> tuple[Callable[[Floats], Any], Any, Any]:
    """Return a constraint's function, and the least and the most that it may return."""
    if isinstance(constraint, Mapping):
        kind, function = str(constraint.get("type")).lower(), constraint.get("fun")
        if kind in ("eq", "ineq") and callable(function):
            arguments = tuple(constraint.get("args", ()))
            return lambda x: function(x, *arguments), 0, 0 if kind == "eq" else np.inf
    elif hasattr(constraint, "lb") and hasattr(constraint, "ub"):
        if np.any(getattr(constraint, "keep_feasible", False)):
            raise InputError(
                f"constraints[{k}] asks for keep_feasible, but queries may cross a limit. Leave "
                "it out, and use bounds for what must never be crossed."
            )
        if callable(function := getattr(constraint, "fun", None)):
            return function, constraint.lb, constraint.ub
        if (matrix := getattr(constraint, "A", None)) is not None:
            if matrix.shape[-1] != size:
                raise InputError(
                    f"constraints[{k}] has {matrix.shape[-1]} columns for {size} variables."
                )
            return partial(_product, matrix), constraint.lb, constraint.ub
    raise InputError(f"constraints[{k}] must be {_FORMS}; got {constraint!r:.80}.")


def _product(matrix: Any, x: Floats) -> Any:
    return matrix @ x


def _values(k: int, function: Callable[[Floats], Any], x: Floats) -> list[float]:
    returned = function(x.copy())
    try:
        if (values := np.asarray(returned)).dtype.kind in "biuf":
            return list(values.astype(float).ravel().tolist())
    except ValueError:
        pass
    raise InputError(f"constraints[{k}] returned {returned!r:.80}. It must return real numbers.")
