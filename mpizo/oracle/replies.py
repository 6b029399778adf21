"""One call of an objective, and what came of it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mpizo.basics.arrays import Floats
from mpizo.oracle.values import LARGEST, QueryError, as_outputs, as_values


class Query(NamedTuple):
    """One call for agent `i`'s query `k`; `attempt` is 0 for the first.

    Attributes:
        final: whether it belongs to a final check.
        vector: whether the objective returns residuals.
    """

    i: int
    k: int
    attempt: int
    step: int
    point: Floats
    seed: int | None
    final: bool = False
    vector: bool = False


class Reply(NamedTuple):
    """What a call returned, or NaN and why it returned nothing.

    Attributes:
        value: its cost. With named `outputs`, that is NaN until `Outputs` has read them.
        terms: in a run with limits or a worst case, each scenario's cost and its excess over each
            limit.
        residuals: those of a fit. `Outputs` makes their sum of squares the value.
    """

    value: float
    seconds: float
    error: QueryError | None = None
    outputs: Mapping[str, float] | None = None
    terms: tuple[float, ...] = ()
    residuals: Floats | None = None

    @property
    def works(self) -> bool:
        return abs(self.value) < LARGEST


LOST = Reply(math.nan, 0)


def as_replies(returned: Any, count: int, vectorized: bool, seconds: float) -> list[Reply]:
    """Return what the objective gave for `count` points, in so many `seconds` for each."""
    if isinstance(returned, float) and not vectorized:
        return [Reply(float(returned), seconds)]
    if isinstance(returned, Mapping):
        return [Reply(math.nan, seconds, None, o) for o in as_outputs(returned, count, vectorized)]
    listed = vectorized and isinstance(returned, list | tuple) and len(returned) == count
    if listed and any(isinstance(one, Mapping) for one in returned):
        return [as_replies(one, 1, False, seconds)[0] for one in returned]
    return [Reply(value, seconds) for value in as_values(returned, count, vectorized).tolist()]
