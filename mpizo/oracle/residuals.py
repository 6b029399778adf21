"""Read the vectors that an objective returns in a fit."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.errors import InputError
from mpizo.oracle.penalties import is_customary
from mpizo.oracle.replies import Query, Reply
from mpizo.oracle.values import LARGEST, MOST_RESIDUALS, RESIDUALS, QueryError, as_outputs

_UNKNOWN = -1


def sum_of_squares(residuals: Floats) -> float:
    """BLAS would round this differently with another number of threads."""
    with np.errstate(over="ignore"):
        return float(np.add.reduce(residuals * residuals))


def without_noise(mean_value: float, mean: Floats, count: int) -> float:
    """Estimate the sum of squares of the expected residuals, free of bias.

    `count` queries gave the `mean` residuals, and `mean_value` is the mean of their own sums.
    """
    squares = sum_of_squares(mean)
    return squares - max(mean_value - squares, 0) / max(count - 1, 1)


def as_residual_replies(returned: Any, count: int, vectorized: bool, seconds: float) -> list[Reply]:
    """Return what the objective gave for `count` points, in so many `seconds` for each."""
    if not vectorized:
        return [_reply(returned, seconds)]
    rows, outputs = returned, None
    if isinstance(returned, Mapping):
        rows, outputs = _split(returned, count, vectorized)
    if hasattr(rows, "ndim"):
        rows = list(np.atleast_1d(np.asanyarray(rows)))
    if not isinstance(rows, Sequence) or len(rows) != count:
        raise InputError(
            f"For {count} points there must be {count} rows of residuals, with NaN for a failed "
            f"query; got {rows!r:.80}."
        )
    replies = [_reply(row, seconds) for row in rows]
    if outputs is None:
        return replies
    return [
        reply._replace(outputs=own or None) for reply, own in zip(replies, outputs, strict=True)
    ]


def _split(
    returned: Mapping[Any, Any], count: int, vectorized: bool
) -> tuple[Any, list[dict[str, float]]]:
    others = {name: value for name, value in returned.items() if name != RESIDUALS}
    if len(others) == len(returned):
        raise InputError(
            f'The objective returned a mapping with no entry "{RESIDUALS}": {returned!r:.80}. Give '
            "the vector that name, or return it alone."
        )
    return returned[RESIDUALS], as_outputs(others, count, vectorized)


def _reply(returned: Any, seconds: float) -> Reply:
    outputs = None
    if isinstance(returned, Mapping):
        returned, (outputs,) = _split(returned, 1, False)
    try:
        array = np.asanyarray(returned)
    except (TypeError, ValueError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"The objective returned {returned!r:.80}. With residuals=True it must return a vector "
            "of real numbers, or NaN for a failed query."
        )
    if array.size > MOST_RESIDUALS:
        raise InputError(
            f"The objective returned {array.size:,} residuals, and the most for an agent is "
            f"{MOST_RESIDUALS:,}. Thin the data, or deal them out over more agents."
        )
    residuals = np.array(array, np.float64, order="C").ravel()
    if hasattr(array, "mask"):
        residuals[np.broadcast_to(array.mask, array.shape).ravel()] = math.nan
    return Reply(math.nan, seconds, None, outputs or None, residuals=residuals)


class Lengths(Stateful):
    """Sees to it that each objective always returns as many residuals.

    Args:
        held: how many objectives each agent of this process has.

    Attributes:
        known: their lengths, by agent and objective; -1 until one has worked.
    """

    per_agent = ("known",)

    def __init__(self, held: Sequence[int]) -> None:
        self._places = [(i, j) for i, count in enumerate(held) for j in range(count)]
        self.known = np.full((len(held), max(held, default=0)), _UNKNOWN)

    def read(self, query: Query, reply: Reply) -> Reply:
        """Return the reply with its sum of squares as the value, or as a failure."""
        residuals = reply.residuals
        assert residuals is not None
        if not (value := sum_of_squares(residuals)) < LARGEST:
            k = int(np.nan_to_num(np.abs(residuals), nan=math.inf).argmax())
            return Reply(math.nan, reply.seconds, QueryError(f"residual {k} was {residuals[k]}"))
        place = self._places[query.i] if self._places else None
        if _is_penalty(residuals, place is not None and self.known[place] > 1):
            why = f"it returned {residuals[0]} in place of the residuals"
            return Reply(math.nan, reply.seconds, QueryError(why))
        if place is not None:
            self._require(*place, len(residuals))
        return reply._replace(value=value)

    def _require(self, i: int, j: int, length: int) -> None:
        if (before := self.known[i, j]) not in (_UNKNOWN, length):
            raise InputError(
                f"The objective returned {length:,} residuals, and {before:,} before. Their number "
                "and order must stay the same. Where the model fails, return NaN."
            )
        self.known[i, j] = length
        if before == _UNKNOWN and (whole := self.known[i].clip(0).sum()) > MOST_RESIDUALS:
            raise InputError(
                f"An agent's scenarios have {whole:,} residuals, and the most is "
                f"{MOST_RESIDUALS:,}. Thin the data, or use more agents."
            )


def _is_penalty(residuals: Floats, several_before: bool) -> bool:
    """A wrapper may answer with a constant like 1e10 where its simulator fails."""
    if not (len(residuals) > 1 or (len(residuals) and several_before)):
        return False
    return is_customary(residuals.item(0)) and bool((residuals == residuals[0]).all())
