"""From a call's named outputs to its cost and its excess over each limit."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mpizo.errors import InputError
from mpizo.oracle.goal import COST, Goal
from mpizo.oracle.measurements import Measurements
from mpizo.oracle.penalties import is_customary
from mpizo.oracle.replies import Query, Reply
from mpizo.oracle.residuals import Lengths
from mpizo.oracle.values import LARGEST, QueryError

_ECHO = 1e-2  # An output this near the variable of its name is that variable, with fewer digits.


class Outputs:
    """Applies a goal to the replies of this process's objectives.

    Args:
        columns: for each objective, its scenario's numbers by column.
        measurements: keeps what final checks find.
    """

    def __init__(
        self,
        goal: Goal,
        columns: Sequence[Mapping[str, float]] = (),
        measurements: Measurements | None = None,
    ) -> None:
        self.goal, self._measurements = goal, measurements or Measurements(())
        self._columns = [{name: own[name] for name in goal.columns} for own in columns]
        self._proven: set[int] = set()
        self.lengths = Lengths(self._measurements.held)

    def read(self, query: Query, reply: Reply) -> Reply:
        """Return the reply with its `value` and `terms`, or as a failure."""
        goal, limited = self.goal, list[float]()
        if reply.error is not None and reply.error.incomplete and self._is_first(query):
            raise InputError(f"In its first call, {reply.error}")
        if reply.residuals is not None:
            reply = self.lengths.read(query, reply)
            if not goal.limits and reply.outputs is None:
                reply = reply._replace(terms=(reply.value,))
        plain = reply.outputs is None and (goal.is_plain or bool(reply.terms) or not reply.works)
        if reply.error is None and not plain:
            outputs = {COST: reply.value} if reply.outputs is None else reply.outputs
            if not all(name in outputs for name in goal.functions.names):
                outputs = {**outputs, **goal.functions(query.point)}
            if goal.residuals:
                outputs = {**outputs, COST: reply.value}
            reply, limited = self._apply(query, reply._replace(outputs=outputs))
        if query.final and reply.works:
            self._measurements.add(query, reply, limited)
        return reply

    def _is_first(self, query: Query) -> bool:
        return query.step <= 1 and query.i not in self._proven

    def _apply(self, query: Query, reply: Reply) -> tuple[Reply, list[float]]:
        """Also return the values that the limits are on, if this is a final check."""
        goal, outputs, self._measurements.named = self.goal, reply.outputs or {}, True
        given = goal.variables_at(query.point) | (self._columns[query.i] if goal.columns else {})
        # A wrapper may answer with a bare penalty where its simulator fails.
        if self._is_first(query) and not is_customary(reply.value):
            self._require_names(outputs, given)
            self._proven.add(query.i)
        for name in goal.needed:
            if name not in outputs:
                return _failed(reply, f"it gave no number for {name}"), []
        scope = {**outputs, **given}
        with np.errstate(all="ignore"):
            terms = [goal.cost.sides[0].evaluate(scope), *(c.excess(scope) for c in goal.limits)]
            limited = [float(limit.value(scope)) for limit in goal.limits] if query.final else []
        for formula, term in zip(goal.formulas, terms, strict=True):
            if not abs(term) < LARGEST:
                shown = ", ".join(f"{name} = {scope[name]:.6g}" for name in formula.names[:8])
                return _failed(reply, f"{formula.role} has no finite value for {shown}"), []
        floats = tuple(map(float, terms))
        return reply._replace(value=floats[0], terms=floats * goal.composite), limited

    def _require_names(self, outputs: Mapping[str, float], given: Mapping[str, float]) -> None:
        self.goal.require(outputs, "The objective's first call")
        for name in given.keys() & outputs.keys():
            if not math.isclose(outputs[name], given[name], rel_tol=_ECHO, abs_tol=1e-12):
                kind = "variable" if name in self.goal.variables else "column of the scenarios"
                raise InputError(f"{name} is both an output and a {kind}. Rename one of them.")


def _failed(reply: Reply, why: str) -> Reply:
    return reply._replace(value=math.nan, error=QueryError(why))
