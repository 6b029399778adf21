"""Agents whose objective is the weighted mean of several scenarios."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.errors import InputError
from mpizo.oracle.calls import Calls
from mpizo.oracle.executors import Executor
from mpizo.oracle.penalties import working_limit
from mpizo.oracle.replies import Query, Reply
from mpizo.oracle.residuals import sum_of_squares
from mpizo.oracle.seeds import query_seed
from mpizo.oracle.values import QueryError

# A round value in one scenario may be a true one, so it must stand out more than over time.
_PENALTY_MARGIN = 100.0


@dataclass(frozen=True, eq=False)
class Deal:
    """Which agent holds which scenarios. A scenario is known by its row in the table.

    Rows are dealt out in turn. Spare agents each take a copy of the row that has the most weight
    for each copy so far.

    Attributes:
        columns: each scenario's cells by column, for formulas. One that is no number is NaN.
    """

    names: Sequence[str]
    weights: Sequence[float]
    agents: int
    columns: Sequence[Mapping[str, float]] = ()

    @cached_property
    def hands(self) -> list[list[int]]:
        """Each agent's rows."""
        rows = range(len(self.names))
        hands = [list(rows[agent :: self.agents]) for agent in rows[: self.agents]]
        claims = sorted((-self.weights[row], 1, row) for row in rows)
        while len(hands) < self.agents:
            _, copies, row = heapq.heappop(claims)
            heapq.heappush(claims, (-self.weights[row] / (copies + 1), copies + 1, row))
            hands.append([row])
        return hands

    @cached_property
    def shares(self) -> Floats:
        """The factors on the agents' objectives that make their mean that of the scenarios."""
        copies = np.bincount([row for hand in self.hands for row in hand])
        own = [math.fsum(self.weights[row] / copies[row] for row in hand) for hand in self.hands]
        return np.asarray(np.array(own) * self.agents / math.fsum(self.weights))

    @property
    def pools(self) -> bool:
        """Whether some agent holds several."""
        return len(self.names) > self.agents

    @property
    def agent_names(self) -> tuple[str, ...]:
        return tuple(" + ".join(self.names[row] for row in hand) for hand in self.hands)

    def require_numbers(self, columns: Sequence[str]) -> None:
        """Refuse a cell in one of these columns that is no number."""
        for name, cells in zip(self.names, self.columns, strict=False):
            for column in (column for column in columns if math.isnan(cells[column])):
                raise InputError(
                    f"A formula uses the column {column}, but the scenario {name} has no plain "
                    "number there. Write one like 2.5 or 4.7e3."
                )

    def columns_of(self, agents: range) -> list[Mapping[str, float]]:
        """Return the `columns` of each objective that these agents hold, if there are any."""
        return [self.columns[row] for _, row in self.held(agents)] if self.columns else []

    def held(self, agents: range) -> list[tuple[int, int]]:
        """Return an agent and a row for each objective of the process that has these agents."""
        return [(agent, row) for agent in agents for row in self.hands[agent]]


class Means(Executor, Stateful):
    """Answers an agent's query with a call for each of its scenarios.

    Args:
        calls: makes those calls. Its objectives are in the order of `Deal.held`.

    Attributes:
        failures: for each agent and scenario, the calls that failed.
    """

    per_agent = ("failures",)

    def __init__(self, deal: Deal, agents: range, calls: Calls, seed: int) -> None:
        self._deal, self._calls, self._seed, self.width = deal, calls, seed, calls.width
        self._hands = [deal.hands[agent] for agent in agents]
        self._first = np.cumsum([0, *map(len, self._hands)]).tolist()
        self.failures = np.zeros((len(agents), len(deal.hands[0])), int)
        self._partial: dict[tuple[int, int], tuple[Query, list[Reply]]] = {}

    def run(
        self, tasks: Sequence[Sequence[Query]], abandoned: Callable[[], bool]
    ) -> Iterator[tuple[Sequence[Query], list[Reply]]]:
        self._calls.abandoned = abandoned
        parts = {query[:3]: self._parts(query) for task in tasks for query in task}
        needed = [part for own in parts.values() for part in own if isinstance(part, Query)]
        made = self._calls.make_all(needed)
        for task in tasks:
            if all(isinstance(p, Reply) or p[:3] in made for q in task for p in parts[q[:3]]):
                replies = (
                    [p if isinstance(p, Reply) else made[p[:3]] for p in parts[query[:3]]]
                    for query in task
                )
                yield task, list(map(self._mean, task, replies))

    def _parts(self, query: Query) -> list[Query | Reply]:
        """Return a call for each scenario. A retry keeps the values of those that worked."""
        earlier, replies = self._partial.get(query[:2], (None, []))
        again = query.attempt and earlier and np.array_equal(earlier.point, query.point)
        return [
            replies[j]._replace(seconds=0)
            if again and replies[j].works
            else query._replace(i=self._first[query.i] + j, seed=self._seed_of(query.seed, j))
            for j in range(len(self._hands[query.i]))
        ]

    def _seed_of(self, seed: int | None, j: int) -> int | None:
        return query_seed(self._seed, j, seed) if seed and j else seed

    def _mean(self, query: Query, replies: list[Reply]) -> Reply:
        i, hand = query.i, self._hands[query.i]
        values, seconds = [r.value for r in replies], sum(r.seconds for r in replies)
        self._partial.pop(query[:2], None)
        if failed := [j for j, reply in enumerate(replies) if not reply.works]:
            self._partial[query[:2]] = query, replies
            self.failures[i, failed] += 1
            cause = replies[failed[0]].error or QueryError(f"it returned {values[failed[0]]}")
            text = f"in the scenario {self._deal.names[hand[failed[0]]]}, {cause}"
            return Reply(math.nan, seconds, QueryError(text, cause.hopeless))
        # An agent that holds fewer than others fills its row with zeros.
        terms = tuple(term for reply in replies for term in reply.terms)
        terms += (0.0,) * len(replies[0].terms) * (self.failures.shape[1] - len(hand))
        weights = [self._deal.weights[row] for row in hand]
        if vectors := [reply.residuals for reply in replies if reply.residuals is not None]:
            roots = np.sqrt(np.divide(weights, math.fsum(weights)))
            residuals = np.concatenate([root * v for root, v in zip(roots, vectors, strict=True)])
            return Reply(sum_of_squares(residuals), seconds, terms=terms, residuals=residuals)
        # The gateway knows a penalty by its exact value, which a mean would hide.
        top = max(values, key=abs)
        if all(v == top or abs(v) < working_limit(top) / _PENALTY_MARGIN for v in values):
            return Reply(top, seconds, terms=terms)
        total = math.fsum(weight * value for weight, value in zip(weights, values, strict=True))
        return Reply(total / math.fsum(weights), seconds, terms=terms)
