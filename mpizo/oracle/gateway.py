"""The one place that calls the objective. It owns the budget, the bounds and the failures."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.domains.space import Space
from mpizo.oracle.noise import Noise, NoiseSource
from mpizo.oracle.values import LARGEST, External, Objective, QueryError, as_value, as_values

Probes: TypeAlias = Callable[[slice, slice], Floats]
"""Builds a new (agents, 2 * pairs, d) array of points for some agents and some of a step's pairs.

Points are built on demand: 2d of them do not fit in memory at large d, and the objective may keep
or change the ones that it is given.
"""

_CHUNK = 2**18
_STREAK = 24  # Failed calls in a row that raise the question whether anything still works.
_LAST_CHANCES = 6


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


class Oracle(Stateful):
    """Queries the objectives of this process's agents.

    Attributes:
        calls: each agent's queries, with its retries.
        failures: those among them that gave no finite value.
        lost: the queries that had no value even after their retries.
        patchy: whether the last step lost any.
        reasons: why each agent's latest failure happened, if it had one.
        fault: why the run cannot go on, or "".
        halted: when set, the objective is left alone and every query is lost.
        promised: the last step that all agents are bound to make. No retry spends its queries.
    """

    per_agent = ("calls", "failures", "lost", "seconds", "_streak", "_last_lost")
    shared = ("promised",)

    def __init__(
        self, objectives: Sequence[Objective], agents: range, space: Space, terms: Terms
    ) -> None:
        self._objectives, self._agents, self._space, self._terms = objectives, agents, space, terms
        self._external = [(i, f) for i, f in enumerate(objectives) if isinstance(f, External)]
        self._noise = None
        if terms.noise is not None:
            self._noise = NoiseSource(terms.noise, terms.seed, agents, space.start)
        m, pairs, width = len(agents), terms.cost // 2, 2 * len(space.names)
        rows = max(1, min(pairs, _CHUNK // width))
        group = max(1, _CHUNK // (width * pairs))
        self._chunks = [
            (slice(i, min(i + group, m)), slice(k, min(k + rows, pairs)))
            for i in range(0, m, group)
            for k in range(0, pairs, rows)
        ]
        # NumPy clips several times faster against bounds of the points' own shape.
        shape = (min(group, m), 2 * rows, space.dim) if space.bounded else (0, 0, space.dim)
        self._lower, self._upper = np.full(shape, space.lower), np.full(shape, space.upper)
        self._costs = np.full(m, terms.cost)
        self.calls, self.failures, self.lost, self._streak, self._last_lost = np.zeros((5, m), int)
        self.seconds = np.zeros(m)
        self.reasons: dict[int, str] = {}
        self.fault, self.promised = "", 0
        self.patchy = self.halted = False

    def fail(self, fault: str) -> None:
        """Make no more queries. The run ends when the agents next confer."""
        self.fault, self.halted = self.fault or fault, True

    def query(self, t: int, x: Floats, probes: Probes) -> Floats:
        """Return the values at step `t`'s probes around `x`, one row an agent; NaN where lost."""
        cost = self._terms.cost
        for i, program in self._external:
            program.prepare(self._terms.seed, int(self.calls[i]), lambda: self.halted)
        self.calls += self._costs
        self.patchy = False
        self._step = (t, x, probes)
        ask = self._ask_all if self._terms.vectorized else self._ask_each
        values = np.empty((len(x), cost))
        for agents, pairs in self._chunks:
            first, end = 2 * pairs.start, 2 * pairs.stop
            points = self._admit(probes(agents, pairs))
            for i in range(agents.start, agents.stop):
                start = time.perf_counter()
                values[i, first:end] = ask(i, first, points[i - agents.start])
                self.seconds[i] += time.perf_counter() - start
        if self._noise is not None:
            values += self._noise.values((t - 1) * cost, cost, x)
        return values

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
        values = as_values(self._objectives[i](points), len(points), vectorized=True)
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
        t, x, probes = self._step
        self.failures[i] += 1
        self.reasons[i] = reason
        agent, pair = slice(i, i + 1), slice(k // 2, k // 2 + 1)
        value = self._insist(i, probes(agent, pair)[0, k % 2], self._terms.retries)
        if not math.isnan(value):
            return value
        self.patchy = True
        self.lost[i] += 1
        number = (t - 1) * self._terms.cost + k
        self._streak[i] = self._streak[i] + 1 if number == self._last_lost[i] + 1 else 1
        self._last_lost[i] = number
        if self._streak[i] * (1 + self._terms.retries) >= _STREAK and not self.halted:
            # Probes may only have reached past where the objective is defined. If the iterate
            # itself has no value either, nothing is to be gained by going on.
            self._streak[i] = 0
            if self._spare(i) > 0 and math.isnan(self._insist(i, x[i], _LAST_CHANCES)):
                self.fail(
                    f"Agent {self._agents[i]}'s objective failed over {_STREAK - 1} times in a "
                    "row, with no finite value (NaN or an error) at or around its iterate. Mend "
                    "the objective, or set bounds that keep it where it is defined. "
                    f"The last time, {self.reasons[i]}"
                )
        return math.nan

    def _spare(self, i: int) -> int:
        """Return the queries that agent `i` has left beyond this step and those promised."""
        later = max(self.promised - self._step[0], 0) * self._terms.cost
        return self._terms.budget - int(self.calls[i]) - later

    def _insist(self, i: int, point: Floats, tries: int) -> float:
        """Query one point until it has a value, while the budget has room."""
        vectorized = self._terms.vectorized
        for _ in range(tries):
            if self.halted or self._spare(i) <= 0:
                break
            self.calls[i] += 1
            points = self._admit(point[None].copy())
            try:
                returned = self._objectives[i](points if vectorized else points[0])
                value = float(as_values(returned, 1, vectorized)[0])
                if abs(value) < LARGEST:
                    return value
                self.reasons[i] = f"it returned {value}"
            except QueryError as error:
                self.reasons[i] = str(error)
            self.failures[i] += 1
        return math.nan
