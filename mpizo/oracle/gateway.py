"""The one place that calls the objective. It owns the budget, the bounds and the failures."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar, TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.basics.state import Names, Stateful
from mpizo.domains.space import Space
from mpizo.oracle.noise import Noise, NoiseSource
from mpizo.oracle.seeds import leaders, query_seed, query_seeds
from mpizo.oracle.values import LARGEST, External, Objective, QueryError, as_value, as_values

Probes: TypeAlias = Callable[[slice, slice], Floats]
"""Builds a new (agents, 2 * pairs, d) array of points for some agents and some of a step's pairs.

Points are built on demand: 2d of them do not fit in memory at large d, and the objective may keep
or change the ones that it is given.
"""

_CHUNK = 2**18
_STREAK = 24  # Failed calls in a row that raise the question whether anything still works.
_LAST_CHANCES = 6
# Final checks number their queries from here, so that they share no noise or seed with any step.
# It is a whole number of the periods of every noise model, and half way round the seeds.
_CHECKS_FROM = 1000 * (2**30 + 2**30 // 1000)


@dataclass(frozen=True, eq=False, repr=False)
class Terms:
    """How the objective is queried."""

    budget: int
    cost: int
    """The queries of one step."""
    retries: int = 2
    vectorized: bool = False
    noise: Noise | None = None
    seed: int = 0
    seeds: str | None = None
    reserve: int = 0
    """The queries that are kept back for the final check."""


class Oracle(Stateful):
    """Queries the objectives of this process's agents.

    Attributes:
        calls: each agent's queries, with its retries.
        checks: those among them that final checks made.
        common: whether queries of one group share a seed.
        failures: those among them that gave no finite value.
        lost: the queries that had no value even after their retries.
        patchy: whether the last step lost any.
        reasons: why each agent's latest failure happened, if it had one.
        fault: why the run cannot go on, or "".
        halted: when set, the objective is left alone and every query is lost.
        promised: the last step that all agents are bound to make. No retry spends its queries.
    """

    per_agent: ClassVar[Names] = {
        **{name: name for name in ("calls", "checks", "failures", "lost", "seconds")},
        "streak": "_streak",
        "last_lost": "_last_lost",
    }
    shared: ClassVar[Names] = {"promised": "promised", "check_length": "_check_length"}

    def __init__(
        self, objectives: Sequence[Objective], agents: range, space: Space, terms: Terms
    ) -> None:
        self._objectives, self._agents, self._space, self._terms = objectives, agents, space, terms
        self.common = terms.seeds == "common"
        self._seeded = bool(terms.seeds) or any(isinstance(f, External) for f in objectives)
        self._noise = None
        if terms.noise is not None:
            self._noise = NoiseSource(terms.noise, terms.seed, agents, space.start)
        m = len(agents)
        self._chunks = self._cut(terms.cost)
        # NumPy clips several times faster against bounds of the points' own shape.
        some, pairs = self._chunks[0]
        shape = (some.stop, 2 * pairs.stop, space.dim) if space.bounded else (0, 0, space.dim)
        self._lower, self._upper = np.full(shape, space.lower), np.full(shape, space.upper)
        self.checks, self._check_length = np.zeros(m, int), 0
        self._allowance: int | None = None
        self._seeds: Ints = np.zeros((m, 0), np.int64)
        self._costs = np.full(m, terms.cost)
        self.calls, self.failures, self.lost, self._streak, self._last_lost = np.zeros((5, m), int)
        self.seconds = np.zeros(m)
        self.reasons: dict[int, str] = {}
        self.fault, self.promised = "", 0
        self.patchy = self.halted = False

    def _cut(self, count: int) -> list[tuple[slice, slice]]:
        """Return the agents and pairs of each chunk of a batch."""
        m, pairs, width = len(self._agents), count // 2, 2 * len(self._space.names)
        rows = max(1, min(pairs, _CHUNK // width))
        group = max(1, _CHUNK // (width * max(pairs, 1)))
        return [
            (slice(i, min(i + group, m)), slice(k, min(k + rows, pairs)))
            for i in range(0, m, group)
            for k in range(0, pairs, rows)
        ]

    def fail(self, fault: str) -> None:
        """Make no more queries. The run ends when the agents next confer."""
        self.fault, self.halted = self.fault or fault, True

    def room(self) -> Ints:
        """Return the queries that each agent may still spend on steps.

        Earlier final checks are paid for out of the reserve, down to half of it.
        """
        reserve = self._terms.reserve
        kept: Ints = np.maximum(reserve - self.checks, reserve // 2)
        return self._terms.budget - kept - self.calls

    @contextmanager
    def checking(self, t: int, count: int) -> Iterator[None]:
        """Let the final check after step `t` ask for `count` queries. No retry spends those."""
        before = self.calls.copy()
        self._allowance, self._checks_from = count, _CHECKS_FROM + t * self._terms.cost
        try:
            yield
        finally:
            self._allowance = None
            self.checks += self.calls - before

    def query(
        self,
        t: int,
        x: Floats,
        probes: Probes,
        count: int | None = None,
        groups: Ints | None = None,
    ) -> Floats:
        """Return the values at step `t`'s probes around `x`, one row an agent; NaN where lost.

        Args:
            count: the batch's size, an even number. Only a final check may choose it.
            groups: a label for each query, by default all alike. With common seeds, the queries
                of one agent's batch that have the same label share a seed.
        """
        cost, chunks = self._terms.cost, self._chunks
        if self._allowance is None:
            assert count is None or count == cost, "Every step costs the same."
            count, number = cost, (t - 1) * cost
        else:
            count = cost if count is None else count
            assert count % 2 == 0 <= count <= self._allowance, "The check cannot pay for this."
            chunks, number = self._cut(count), self._checks_from + self._check_length
            self._allowance -= count
            self._check_length += count
        if self._seeded:
            self._seeds = self._draw_seeds(number, count, groups)
        self.calls += self._costs if count == cost else count
        self.patchy = False
        self._step = (t, x, probes, number)
        ask = self._ask_all if self._terms.vectorized else self._ask_each
        values = np.empty((len(x), count))
        for agents, pairs in chunks:
            first, end = 2 * pairs.start, 2 * pairs.stop
            points = self._admit(probes(agents, pairs))
            for i in range(agents.start, agents.stop):
                start = time.perf_counter()
                values[i, first:end] = ask(i, first, points[i - agents.start])
                self.seconds[i] += time.perf_counter() - start
        if self._noise is not None and count:
            values += self._noise.values(number, count, x)
        return values

    def _draw_seeds(self, number: int, count: int, groups: Ints | None) -> Ints:
        seeds = np.empty((len(self._agents), count), np.int64)
        for i, agent in enumerate(self._agents):
            if self.common:
                counts = number + (np.zeros(1, int) if groups is None else leaders(groups[i]))
            elif self._allowance is None:
                counts = self.calls[i] - self.checks[i] + np.arange(count)
            else:
                counts = number + np.arange(count)
            seeds[i] = query_seeds(self._terms.seed, agent, counts)
        return seeds

    def _call(self, i: int, points: Floats, seeds: Ints) -> Any:
        """Call agent `i`'s objective for one point, or for several if it is vectorized."""
        f = self._objectives[i]
        if isinstance(f, External):
            return f.evaluate(points, int(seeds[0]), 0, lambda: self.halted)
        if not self._terms.seeds:
            return f(points)
        return f(points, seeds.copy() if self._terms.vectorized else int(seeds[0]))

    def _admit(self, points: Floats) -> Floats:
        """Return the points as the objective gets them. Only rounding is clipped here."""
        space = self._space
        if space.bounded:
            whole = points.shape == self._lower.shape
            np.maximum(points, self._lower if whole else space.lower, out=points)
            np.minimum(points, self._upper if whole else space.upper, out=points)
        return space.embed(points)

    def _ask_each(self, i: int, first: int, points: Floats) -> list[float]:
        f, least, most = self._objectives[i], -LARGEST, LARGEST
        values: list[float] = []
        if self._seeded:

            def f(point: Floats) -> Any:
                return self._call(i, point, self._seeds[i, first + len(values) :])

        # With a count, the loop ends without the IndexError that ends an array's own iteration.
        for point in islice(points, len(points)):
            if self.halted:
                return values + self._skip(i, len(points) - len(values))
            try:
                value = f(point)
            except QueryError as error:
                value = self._recover(i, first + len(values), str(error))
            else:
                value = float(value if isinstance(value, float) else as_value(value))
                if not least < value < most:
                    value = self._recover(i, first + len(values), f"it returned {value}")
            values.append(value)
        return values

    def _ask_all(self, i: int, first: int, points: Floats) -> Floats | list[float]:
        if self.halted:
            return self._skip(i, len(points))
        values = as_values(
            self._call(i, points, self._seeds[i, first : first + len(points)]),
            len(points),
            vectorized=True,
        )
        sizes = np.abs(values)
        if not sizes[sizes.argmax()] < LARGEST:
            for k in np.flatnonzero(~(sizes < LARGEST)).tolist():
                values[k] = self._recover(i, first + k, f"it returned {values[k]}")
        return values

    def _skip(self, i: int, count: int) -> list[float]:
        self.calls[i] -= count
        self.patchy = True
        return [math.nan] * count

    def _recover(self, i: int, k: int, reason: str) -> float:
        """Retry agent `i`'s failed query `k`. Return NaN if it stays lost."""
        _, x, probes, number = self._step
        retries = self._terms.retries
        self.failures[i] += 1
        self.reasons[i] = reason
        agent, pair = slice(i, i + 1), slice(k // 2, k // 2 + 1)
        value = self._insist(
            i, k, probes(agent, pair)[0, k % 2], range(retries), paired=self.common
        )
        if not math.isnan(value):
            return value
        self.patchy = True
        self.lost[i] += 1
        if self._allowance is not None:
            return math.nan
        number += k
        self._streak[i] = self._streak[i] + 1 if number == self._last_lost[i] + 1 else 1
        self._last_lost[i] = number
        if self._streak[i] * (1 + self._terms.retries) >= _STREAK and not self.halted:
            # Probes may only have reached past where the objective is defined. If the iterate
            # itself has no value either, nothing is to be gained by going on.
            self._streak[i] = 0
            tries = range(retries, retries + _LAST_CHANCES)
            if self._spare(i) > 0 and math.isnan(self._insist(i, k, x[i], tries, paired=False)):
                self.fail(
                    f"Agent {self._agents[i]}'s objective failed over {_STREAK - 1} times in a "
                    "row, with no finite value (NaN or an error) at or around its iterate. Mend "
                    "the objective, or set bounds that keep it where it is defined. "
                    f"The last time, {self.reasons[i]}"
                )
        return math.nan

    def _spare(self, i: int) -> int:
        """Return the queries that agent `i` has left beyond this step and those promised."""
        if self._allowance is not None:
            return self._terms.budget - int(self.calls[i]) - self._allowance
        return int(self.room()[i]) - max(self.promised - self._step[0], 0) * self._terms.cost

    def _insist(self, i: int, k: int, point: Floats, tries: range, *, paired: bool) -> float:
        """Query one point for query `k` until it has a value, while the budget has room.

        A value that will be compared as `paired` must keep its seed. Any other try gets a new
        one, counted backwards from where the agent's first tries begin.
        """
        vectorized = self._terms.vectorized
        for attempt in tries:
            if self.halted or self._spare(i) <= 0:
                break
            self.calls[i] += 1
            points = self._admit(point[None].copy())
            seeds = self._seeds[i, k : k + 1]
            if self._seeded and not paired:
                count = (self._step[3] + k) * (self._terms.retries + _LAST_CHANCES) + attempt
                seeds = np.array([query_seed(self._terms.seed, self._agents[i], -1 - count)])
            try:
                returned = self._call(i, points if vectorized else points[0], seeds)
                value = float(as_values(returned, 1, vectorized)[0])
                if abs(value) < LARGEST:
                    return value
                self.reasons[i] = f"it returned {value}"
            except QueryError as error:
                self.reasons[i] = str(error)
            self.failures[i] += 1
        return math.nan
