"""The one place that calls the objective. It owns the budget, the bounds and the failures."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.state import Names, Stateful
from mpizo.domains.space import Space
from mpizo.oracle.batch import Batch
from mpizo.oracle.batch import Probes as Probes
from mpizo.oracle.batch import Terms as Terms
from mpizo.oracle.noise import NoiseSource
from mpizo.oracle.penalties import Penalties
from mpizo.oracle.recovery import FIRST_CHANCES, MOST_EXTRA, STREAK, Recovery
from mpizo.oracle.rounding import Rounding
from mpizo.oracle.seeds import leaders, query_seed, query_seeds
from mpizo.oracle.values import LARGEST, External, Objective, QueryError, as_value, as_values

_CHUNK = 2**18
# Ordinary values are looked at in the first few steps, and then only in a sample of steps.
_FIRST_LOOKS, _LOOK_EVERY = 4, 64
# Final checks number their queries from here, so that they share no noise or seed with any step.
# It is a whole number of the periods of every noise model, and half way round the seeds.
_CHECKS_FROM = 1000 * (2**30 + 2**30 // 1000)


class Oracle(Stateful):
    """Queries the objectives of this process's agents.

    Attributes:
        calls: each agent's queries, with its retries.
        checks: those among them that final checks made.
        common: whether queries of one group share a seed.
        failures: those among them that gave no finite value.
        lost: the queries that had no value even after their retries.
        patchy: whether the last step lost any.
        penalised: which of its queries returned a penalty; None if none did.
        reasons: why each agent's latest failure happened, if it had one.
        fault: why the run cannot go on, or "".
        halted: when set, the objective is left alone and every query is lost.
        promised: the last step that all agents are bound to make. No retry spends its queries.
    """

    per_agent = ("calls", "checks", "failures", "lost", "seconds")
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
        self._batch = batch = Batch()
        batch.seeds = np.zeros((m, 0), np.int64)
        self._rounding = None
        if space.integer.any():
            self._rounding = Rounding(terms.seed, agents, int(space.integer.sum()))
        self._sign = -1.0 if terms.maximize else 1.0
        self.penalties = Penalties(m)
        self.recovery = Recovery(self._attempt, batch, space, agents, terms.retries, terms.seed)
        self.penalised: Bools | None = None
        self._hopeless: dict[int, bool] = {}
        self._costs = np.full(m, terms.cost)
        self.calls, self.failures, self.lost = np.zeros((3, m), int)
        self.seconds = np.zeros(m)
        self.reasons: dict[int, str] = {}
        self.fault, self.promised = "", 0
        self.patchy = self.halted = False

    def parts(self) -> dict[str, Stateful]:
        """Return all that a checkpoint must hold, by name."""
        return {"oracle": self, "recovery": self.recovery, "penalties": self.penalties}

    @property
    def penalty(self) -> Floats:
        """The first penalty that each agent has recognised, as methods would see it, or NaN."""
        return self.penalties.found[:, 0]

    @property
    def working(self) -> Floats:
        """A point where each agent's objective has worked lately, or NaN."""
        return self.recovery.working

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
        batch = self._batch
        batch.t, batch.x, batch.probes, batch.number, batch.count = t, x, probes, number, count
        if self._seeded:
            batch.seeds = self._draw_seeds(number, count, groups)
        if self._rounding is not None:
            self._rounding.begin(number, count, groups, common=self.common)
        self.calls += self._costs if count == cost else count
        self.patchy, self.penalised = False, None
        ask = self._ask_all if self._terms.vectorized else self._ask_each
        values = np.empty((len(x), count))
        for agents, pairs in chunks:
            first, end = 2 * pairs.start, 2 * pairs.stop
            points = self._admit(probes(agents, pairs), agents, pairs)
            for i in range(agents.start, agents.stop):
                start = time.perf_counter()
                values[i, first:end] = ask(i, first, points[i - agents.start])
                self.seconds[i] += time.perf_counter() - start
        if not count:
            return values
        if self._terms.maximize:
            np.negative(values, out=values)
        sizes = np.abs(values)
        look = t <= _FIRST_LOOKS or t % _LOOK_EVERY == 0
        if look or not sizes.item(sizes.argmax()) <= self.penalties.least_alarm:
            self._screen(values, sizes, look)
        if self._noise is not None:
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

    def _admit(self, points: Floats, agents: slice, pairs: slice) -> Floats:
        """Return the points as the objective gets them. Only rounding error is clipped here."""
        space = self._space
        if space.bounded:
            whole = points.shape == self._lower.shape
            np.maximum(points, self._lower if whole else space.lower, out=points)
            np.minimum(points, self._upper if whole else space.upper, out=points)
        if self._rounding is None:
            return space.realise(points)
        return space.realise(points, self._rounding.offsets(agents, pairs))

    def _ask_each(self, i: int, first: int, points: Floats) -> list[float]:
        f, least, most = self._objectives[i], -LARGEST, LARGEST
        values: list[float] = []
        silent = self.recovery.silent
        if self._seeded:

            def f(point: Floats) -> Any:
                return self._call(i, point, self._batch.seeds[i, first + len(values) :])

        # With a count, the loop ends without the IndexError that ends an array's own iteration.
        for point in islice(points, len(points)):
            if self.halted or (silent and i in silent):
                return values + self._skip(i, len(points) - len(values))
            try:
                value = f(point)
            except QueryError as error:
                value = self._recover(i, first + len(values), error)
            except Exception:
                if not self.halted:  # The signal that stops us may have killed its children too.
                    raise
                value = math.nan
            else:
                value = float(value if isinstance(value, float) else as_value(value))
                if not least < value < most:
                    value = self._recover(i, first + len(values), value)
            values.append(value)
        return values

    def _ask_all(self, i: int, first: int, points: Floats) -> Floats | list[float]:
        if self.halted or i in self.recovery.silent:
            return self._skip(i, len(points))
        values = as_values(
            self._call(i, points, self._batch.seeds[i, first : first + len(points)]),
            len(points),
            vectorized=True,
        )
        sizes = np.abs(values)
        if not sizes[sizes.argmax()] < LARGEST:
            for k in np.flatnonzero(~(sizes < LARGEST)).tolist():
                values[k] = self._recover(i, first + k, values.item(k))
        return values

    def _skip(self, i: int, count: int) -> list[float]:
        self.calls[i] -= count
        self.patchy = True
        return [math.nan] * count

    def _screen(self, values: Floats, sizes: Floats, everyone: bool) -> None:
        """Turn penalties into lost queries."""
        batch = self._batch
        alarmed = (sizes > self.penalties.alarm[:, None]).any(axis=1)
        for i in np.flatnonzero(everyone | alarmed).tolist():
            row = values[i]
            penalised, working = self.penalties.inspect(i, row, batch)
            if penalised.any():
                if self.penalised is None:
                    self.patchy, self.penalised = True, np.zeros(values.shape, bool)
                self.penalised[i] = penalised
                self.reasons[i] = f"it returned {self._sign * row[penalised][-1]}"
                self.failures[i] += (np.abs(row[penalised]) < LARGEST).sum()  # Others are counted.
                self.lost[i] += penalised.sum()
                self.penalties.hits[i] += penalised.sum()
                row[penalised] = np.nan
            if working.any():
                self.working[i] = batch.point(i, int(np.where(working, row, np.inf).argmin()))
            for k in np.flatnonzero(penalised).tolist():
                self._count_loss(i, k, penalty=True)
        self.penalties.restored()

    def _note_failure(self, i: int, cause: QueryError | float) -> None:
        self.failures[i] += 1
        error = cause if isinstance(cause, QueryError) else QueryError(f"it returned {cause}")
        self.reasons[i] = str(error)
        self._hopeless[i] = self._hopeless.get(i, True) and error.hopeless

    def _recover(self, i: int, k: int, cause: QueryError | float) -> float:
        """Retry agent `i`'s failed query `k`. Return NaN if it stays lost."""
        self._note_failure(i, cause)
        huge = isinstance(cause, float) and self.penalties.note_huge(i, self._sign * cause)
        unproven = self._batch.number == 0 and self.lost[i] == k
        if i in self.recovery.silent:
            value = math.nan
        elif unproven:
            value = self.recovery.retry_first(i, k, int(self.failures[i]))
        else:
            value = self.recovery.retry(i, k)
        if not math.isnan(value):
            return value
        if huge and (self.recovery.has_worked(i) or self.lost[i] < self._batch.number + k):
            assert isinstance(cause, float)
            return cause  # `_screen` takes it for a penalty.
        self.patchy = True
        self.lost[i] += 1
        if i not in self.recovery.silent:
            self._count_loss(i, k, penalty=False)
        return math.nan

    def _count_loss(self, i: int, k: int, *, penalty: bool) -> None:
        checking = self._allowance is not None
        if checking or not self.recovery.is_broken(i, k, penalty=penalty) or self.halted:
            return
        where = "even at a point where it had worked"
        if not penalty:
            where = "with no finite value (NaN or an error) at or around its iterate"
        hint = ""
        if self.recovery.stranded and self.recovery.has_worked(i):
            point = np.array2string(self._space.present(self.working[i]), separator=", ")
            hint = f"It did work at {point}, which may be a better start. "
        self.fail(
            f"Agent {self._agents[i]}'s objective failed over {STREAK - 1} times in a row, "
            f"{where}. Mend the objective, or set bounds that keep it where it is defined. "
            f"{hint}The last time, {self.reasons[i]}"
        )

    def give_up_on_silent(self, *, anyone_works: bool) -> None:
        """End the run if it is not set up right. The agents settle that after the first step."""
        for i in sorted(self.recovery.silent):
            if self._hopeless[i] or not anyone_works:
                self.fail(
                    f"Agent {self._agents[i]}'s objective has never worked: its first "
                    f"{FIRST_CHANCES} calls, at the start and far from it, all gave NaN or an "
                    f"error. Mend it, or start where it is defined. "
                    f"The last time, {self.reasons[i]}"
                )
        self.recovery.silent.clear()

    def _spare(self, i: int) -> int:
        """Return the queries that agent `i` has left beyond this step and those promised."""
        if self._allowance is not None:
            return self._terms.budget - int(self.calls[i]) - self._allowance
        return int(self.room()[i]) - max(self.promised - self._batch.t, 0) * self._terms.cost

    def _attempt(self, i: int, k: int, point: Floats, attempt: int) -> float | None:
        """Make a further try for query `k`, if the budget has room.

        A retry's value will be compared with those of its group, so it keeps a common seed. Any
        other try gets a new one, counted backwards from where the agent's first tries begin.
        """
        if self.halted or self._spare(i) <= 0:
            return None
        terms, retry = self._terms, attempt <= self._terms.retries
        self.calls[i] += 1
        pair = np.tile(point, (1, 2, 1))
        points = self._admit(pair, slice(i, i + 1), slice(k // 2, k // 2 + 1))[:, k % 2]
        seeds = self._batch.seeds[i, k : k + 1]
        if self._seeded and not (retry and self.common):
            count = (self._batch.number + k) * (terms.retries + MOST_EXTRA) + attempt
            seeds = np.array([query_seed(terms.seed, self._agents[i], -count)])
        try:
            returned = self._call(i, points if terms.vectorized else points[0], seeds)
        except QueryError as error:
            self._note_failure(i, error)
            return math.nan
        value = float(as_values(returned, 1, terms.vectorized)[0])
        if abs(value) < LARGEST and (retry or self._sign * value not in self.penalties.found[i]):
            return value
        self._note_failure(i, value)
        return math.nan
