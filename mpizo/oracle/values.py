"""What an objective may be, and what it may return."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError

Objective: TypeAlias = Callable[..., Any]
"""Takes a point, and a seed if the run has `seeds`."""

LARGEST = 1e150
"""A value this large counts as infinite, since its square would overflow."""


class QueryError(Exception):
    """One query gave no value. The message says why.

    Attributes:
        hopeless: whether the cause cannot depend on the point, as when a program is missing.
    """

    def __init__(self, message: str = "", hopeless: bool = False) -> None:
        super().__init__(message)
        self.hopeless = hopeless


class External(ABC):
    """An objective outside this process, which raises `QueryError` when a query fails."""

    @abstractmethod
    def evaluate(self, x: Floats, seed: int, worker: int, abandoned: Callable[[], bool]) -> float:
        """Return the value at `x`.

        Args:
            seed: this query's seed.
            worker: from 0; no other query of this agent that is running has the same. With
                several workers, calls come from several threads at once.
            abandoned: true once the step is given up; a running query should then end at once.
        """

    @abstractmethod
    def __call__(self, x: Floats) -> float:
        """Return the value at `x`, outside a run."""


def as_value(returned: Any) -> float:
    """Return what the objective gave for one point as a float."""
    return float(as_values(returned, 1, vectorized=False)[0])


def as_values(returned: Any, count: int, vectorized: bool) -> Floats:
    """Return what the objective gave for `count` points as that many floats."""
    if type(returned) is np.ndarray and returned.shape == (count,) and returned.dtype == float:
        return returned.copy()
    try:
        if isinstance(returned, numbers.Real):
            values = np.array(float(returned))
        elif hasattr(returned, "filled"):  # A masked value is a failed query.
            values = np.where(returned.mask, np.nan, returned.data)
        else:
            values = np.asarray(returned)
    except OverflowError:
        values = np.array(np.inf)
    except (TypeError, ValueError, RuntimeError):
        values = np.array(None)
    if values.dtype.kind in "biuf" and values.size == count == max(values.shape, default=1):
        return values.astype(np.float64).reshape(count)
    got = f"{returned!r:.80}"
    if values.ndim:
        got = f"a {type(returned).__name__} of shape {values.shape} and type {values.dtype}"
    elif returned is not None:
        got = f"the {type(returned).__name__} {got}"
    if vectorized:
        raise InputError(
            f"The objective returned {got} for {count} points. With vectorized=True it takes an "
            "(m, d) array and must return m real numbers."
        )
    raise InputError(f"The objective returned {got}. It must return one real number.")


@contextmanager
def own_arithmetic(objectives: Sequence[Objective]) -> Iterator[Sequence[Objective]]:
    """Confine a user's `np.seterr(all="raise")` to the objectives, which are yielded.

    Our own arithmetic relies on NaN and on underflow.
    """
    theirs: dict[str, Any] = dict(np.geterr())
    if set(theirs.values()) <= {"ignore", "warn"}:
        yield objectives
        return
    with np.errstate(all="ignore"):
        yield [f if isinstance(f, External) else partial(_under, theirs, f) for f in objectives]


def _under(modes: dict[str, Any], f: Objective, *arguments: Any) -> Any:
    with np.errstate(**modes):
        return f(*arguments)
