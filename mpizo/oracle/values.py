"""What an objective may be, and what it may return."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError

Objective: TypeAlias = Callable[..., Any]
"""Takes a point, and a seed if the run has `seeds`."""

Returned: TypeAlias = float | Floats | Mapping[str, float | Floats]
"""A plain value, residuals, or named outputs. Among those, only `RESIDUALS` may be a vector."""

RESIDUALS = "residuals"
MOST_RESIDUALS = 2_000_000  # An agent's. It then keeps up to 3 GB of their values.
MOST_OUTPUTS, _LONGEST_NAME = 2000, 200
LARGEST = 1e150
"""A value this large counts as infinite, since its square would overflow."""


class QueryError(Exception):
    """One query gave no value. The message says why.

    Attributes:
        hopeless: whether the cause cannot depend on the point, as when a program is missing.
        incomplete: whether a program ran well, and did not give an output that the job names.
    """

    def __init__(self, message: str = "", hopeless: bool = False, incomplete: bool = False) -> None:
        super().__init__(message)
        self.hopeless, self.incomplete = hopeless, incomplete


class External(ABC):
    """An objective outside this process, which raises `QueryError` when a query fails."""

    @abstractmethod
    def evaluate(
        self, x: Floats, seed: int, worker: int, abandoned: Callable[[], bool]
    ) -> Returned:
        """Return the value at `x`.

        Args:
            seed: this query's seed.
            worker: from 0; no other query of this agent that is running has the same. With
                several workers, calls come from several threads at once.
            abandoned: true once the step is given up; a running query should then end at once.
        """

    @abstractmethod
    def __call__(self, x: Floats) -> Returned:
        """Return the value at `x`, outside a run."""


def as_outputs(returned: Mapping[Any, Any], count: int, vectorized: bool) -> list[dict[str, float]]:
    """Return the named outputs of each of `count` points. What is no number is passed over."""
    if len(returned) > MOST_OUTPUTS:
        raise InputError(
            f"The objective returned {len(returned):,} outputs, and the most is {MOST_OUTPUTS:,}. "
            "Return only those that matter."
        )
    columns = {}
    for name, value in returned.items():
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= _LONGEST_NAME):
            raise InputError(
                f"The objective returned an output named {name!r:.80}. A name must be one line of "
                f"text, with at most {_LONGEST_NAME} characters."
            )
        with suppress(InputError):
            each = np.full(count, value) if isinstance(value, float) else value
            columns[name] = as_values(each, count, vectorized).tolist()
    return [{name: column[k] for name, column in columns.items()} for k in range(count)]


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
            "(m, d) array and must return m real numbers, or a mapping from names to so many."
        )
    raise InputError(
        f"The objective returned {got}. It must return one real number, or a mapping from names "
        "to numbers." + " For a fit to residuals, set residuals=True." * (values.size > 1)
    )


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
