"""The one place that calls the objective. It owns the budget, the bounds and the failures."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from math import fabs
from time import perf_counter
from typing import Any, ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.state import Names, Stateful
from mpizo.domains.space import Space
from mpizo.oracle.admission import Admission
from mpizo.oracle.batch import Batch, cut
from mpizo.oracle.batch import Probes as Probes
from mpizo.oracle.batch import Terms as Terms
from mpizo.oracle.calls import Calls, Inline, Query, Reply, perform
from mpizo.oracle.losses import Losses
from mpizo.oracle.noise import NoiseSource
from mpizo.oracle.penalties import is_sampled
from mpizo.oracle.recovery import LAST_CHANCES
from mpizo.oracle.seeds import Seeds, query_seed
from mpizo.oracle.values import LARGEST, External, Objective, QueryError, as_value, as_values

_BELOW_LARGEST = math.nextafter(LARGEST, 0)
# Final checks number their queries from here, so that they share no noise or seed with any step.
# It is a whole number of the periods of every noise model, and half way round the seeds.
_CHECKS_FROM = 1000 * (2**30 + 2**30 // 1000)


class Oracle(Stateful):
    """Queries the objectives of this process's agents.

    Attributes:
        calls: each agent's queries, with its retries.
        checks: those among them that final checks made.
        cost: the queries of the longest step.
        common: whether queries of one group share a seed.
        seconds: the time that its calls took.
        losses: the account of those that failed.
        patchy: whether the last step lost any.
        penalised: which of its queries returned a penalty; None if none did.
        fault: why the run cannot go on, or "".
        halted: when set, the objective is left alone and every query is lost.
        promised: the last step that all agents are bound to make. No retry spends its queries.
    """

    per_agent = ("calls", "checks", "seconds")
    shared: ClassVar[Names] = {"promised": "promised", "check_length": "_check_length"}

    def __init__(
        self,
        objectives: Sequence[Objective],
        agents: range,
        space: Space,
        terms: Terms,
        calls: Calls | None = None,
    ) -> None:
        """Without `calls`, the objectives are called directly, which is quickest."""
        self._objectives, self._agents, self._space, self._terms = objectives, agents, space, terms
        m, batch = len(agents), Batch()
        self._batch, self.common = batch, terms.seeds == "common"
        external = any(isinstance(f, External) for f in objectives)
        if calls is None and external:
            calls = Calls(Inline(objectives, terms.vectorized), None, terms.vectorized)
        if calls is not None:
            calls.abandoned = lambda: self.halted
        self._calls = calls
        self._seeds = Seeds(terms, agents, batch) if terms.seeds or external else None
        self._noise = None
        if terms.noise is not None:
            self._noise = NoiseSource(terms.noise, terms.seed, agents, space.start)
        self.cost, self._chunks = terms.cost, cut(m, terms.cost, len(space.names))
        self._admission = Admission(space, terms, agents, self._chunks[0])
        extras = calls or self._seeds or space.integer.any() or terms.vectorized
        self._plain = m == len(self._chunks) == 1 and not extras
        self._row = np.empty((1, terms.cost))
        self._row_view = self._row[0].data
        self.calls, self.checks = np.zeros((2, m), int)
        self.seconds = np.zeros(m)
        self.losses = Losses(agents, space, terms, batch, self._attempt, self._give_up)
        self._allowance = self._check_length = self.promised = 0
        self.fault = ""
        self.patchy = self.halted = False
        self.penalised: Bools | None = None

    def parts(self) -> dict[str, Stateful]:
        """Return all that a checkpoint must hold, by name."""
        losses = self.losses
        own = {"losses": losses, "recovery": losses.recovery, "penalties": losses.penalties}
        return {"oracle": self, **own}

    @property
    def penalty(self) -> Floats:
        """The first penalty that each agent has recognised, as methods would see it, or NaN."""
        return np.asarray(self.losses.penalties.found[:, 0] * self.shares)

    @property
    def shares(self) -> Floats:
        """The factor on each agent's values that methods see."""
        return np.ones(len(self._agents)) if self._terms.shares is None else self._terms.shares

    @property
    def is_checking(self) -> bool:
        return self._batch.final

    @property
    def working(self) -> Floats:
        """A point where each agent's objective has worked lately, or NaN."""
        return self.losses.recovery.working

    def fail(self, fault: str) -> None:
        """Make no more queries. The run ends when the agents next confer."""
        self.fault, self.halted = self.fault or fault, True

    def _give_up(self, fault: str) -> None:
        if not self.halted:  # Else a stop may be why the last calls failed.
            self.fail(fault)

    def room(self) -> Ints:
        """Return the queries that each agent may still spend on steps.

        Earlier final checks are paid for out of the reserve, down to half of it.
        """
        reserve = self._terms.reserve
        kept = np.maximum(reserve - self.checks, reserve // 2)
        room: Ints = self._terms.budget - kept - self.calls
        return room

    @contextmanager
    def checking(self, t: int, count: int) -> Iterator[None]:
        """Let the final check after step `t` ask for `count` queries. No retry spends those."""
        before = self.calls.copy()
        self._allowance, self._checks_from = count, _CHECKS_FROM + t * self._terms.cost
        self._batch.final = True
        try:
            yield
        finally:
            self._batch.final = False
            self.checks += self.calls - before

    def query(
        self,
        t: int,
        x: Floats,
        probes: Probes,
        count: int | Ints | None = None,
        groups: Ints | None = None,
    ) -> Floats:
        """Return the values at step `t`'s probes around `x`, one row an agent; NaN where lost.

        Args:
            count: in a final check, the batch's size. In a step, how many of its `cost` probes
                each agent queries and pays for; the rest of its row is NaN. All are even.
            groups: a label for each query, by default all alike. With common seeds, the queries
                of one agent's batch that have the same label share a seed.
        """
        batch = self._batch
        batch.t, batch.x, batch.probes = t, x, probes
        self.patchy, self.penalised = False, None
        if self._plain and count is None and not batch.final:
            values, ordinary = self._ask_plainly()
        else:
            values, ordinary = self._ask_in_chunks(count, groups), False
        if self._terms.maximize:
            np.negative(values, out=values)
        look = is_sampled(t)
        if (look or not ordinary) and values.size:
            self._screen(values, look)
        if self._terms.shares is not None:
            values *= self._terms.shares[:, None]
        if self._noise is not None and values.size:
            values += self._noise.values(batch.number, batch.count, x)
        return values

    def visit(self, t: int, point: Floats) -> str:
        """Make one call for each agent at a point of the user's, after the last step, `t`.

        It is paid for as a final check is. Return why one failed, or "".
        """
        assert self._calls is not None
        number, self._check_length = self._check_length, self._check_length + 2
        number += _CHECKS_FROM + t * self._terms.cost
        seeds = (query_seed(self._terms.seed, agent, number) for agent in self._agents)
        queries = [Query(i, 0, 0, t + 1, point, seed) for i, seed in enumerate(seeds)]
        replies, fault = self._calls.make_all(queries), ""
        for (i, _, _), reply in replies.items():
            self.calls[i] += 1
            self.checks[i] += 1
            self.seconds[i] += reply.seconds
            if not reply.works:
                self.losses.note(i, reply.error or reply.value)
                fault = self.losses.reasons[i]
        return fault

    def _ask_plainly(self) -> tuple[Floats, bool]:
        """Do what `_ask_in_chunks` does, for a lone agent's whole step, in fewer operations."""
        batch, cost, ((agents, pairs),) = self._batch, self.cost, self._chunks
        batch.number, batch.count, batch.counts = (batch.t - 1) * cost, cost, None
        self.calls[0] += cost
        points = batch.probes(agents, pairs)
        if not self._space.plain:
            points = self._admission.admit(points, agents, pairs)
        self._require_finite(points)
        start = perf_counter()
        ordinary = self._ask_each(0, 0, points[0], self._row_view)
        self.seconds[0] += perf_counter() - start
        return self._row.copy(), ordinary

    def _ask_in_chunks(self, count: int | Ints | None, groups: Ints | None) -> Floats:
        batch, chunks, counts, m = self._batch, self._chunks, None, len(self._agents)
        size, number = self.cost, (batch.t - 1) * self.cost
        if batch.final:
            size = size if count is None else int(count)
            assert size % 2 == 0 <= size <= self._allowance, "The check cannot pay for this."
            chunks, number = (
                cut(m, size, len(self._space.names)),
                self._checks_from + self._check_length,
            )
            self._allowance -= size
            self._check_length += size
        elif count is not None:
            counts = np.full(m, count)
            assert all(n % 2 == 0 < n <= size for n in set(counts.tolist())), "No step is so long."
        batch.number, batch.count, batch.counts = number, size, counts
        if self._seeds is not None:
            self._seeds.begin(groups, self.calls - self.checks)
        self._admission.begin(batch, groups)
        self.calls += size if counts is None else counts
        values = np.empty((m, size)) if counts is None else np.full((m, size), np.nan)
        for agents, pairs in chunks:
            if counts is None or counts[agents].max() > 2 * pairs.start:
                self._ask(agents, pairs, values)
        return values

    def _require_finite(self, points: Floats) -> bool:
        """End the run before the objective is given a point that is not finite."""
        if not (sound := math.isfinite(np.vdot(points, points)) or bool(np.isfinite(points).all())):
            self.fail(
                f"The probes of step {self._batch.t} went beyond all finite numbers, so the run "
                "ended before them. Check that the objective has a minimum, or set bounds."
            )
        return sound

    def _screen(self, values: Floats, look: bool) -> None:
        counts = self._batch.counts
        sizes = np.abs(values if counts is None else np.where(np.isnan(values), 0, values))
        if look or sizes.item(sizes.argmax()) > self.losses.penalties.least_alarm or self.patchy:
            self.penalised = self.losses.screen(values, look)
            self.patchy = self.patchy or self.penalised is not None
        if counts is not None:
            self.losses.recovery.bridge(counts)

    def _ask(self, agents: slice, pairs: slice, values: Floats) -> None:
        """Fill in the values of one chunk."""
        first, counts = 2 * pairs.start, self._batch.counts
        admitted = self._admission.admit(self._batch.probes(agents, pairs), agents, pairs)
        points: Floats | list[Floats] = admitted
        sound = self._require_finite(admitted)
        if counts is not None:
            points = [
                own[: max(n - first, 0)] for own, n in zip(points, counts[agents], strict=True)
            ]
        if self._calls is not None and sound:
            self._ask_through(self._calls, agents.start, first, points, values)
            return
        for i in range(agents.start, agents.stop):
            if len(own := points[i - agents.start]):
                start, row = perf_counter(), values[i, first : first + len(own)]
                if self._terms.vectorized:
                    row[:] = self._ask_all(i, first, own)
                else:
                    self._ask_each(i, first, own, row.data)
                self.seconds[i] += perf_counter() - start

    def _ask_each(self, i: int, first: int, points: Floats, row: Any) -> bool:
        """Fill in the memoryview `row`, and return whether no value needs a closer look."""
        f, silent, ordinary = self._objectives[i], self.losses.recovery.silent, True
        usual, k, kind = min(self.losses.penalties.least_alarm, _BELOW_LARGEST), 0, np.float64
        if self._seeds is not None:
            seeded, seeds = f, iter(self._seeds.first[i, first : first + len(points)].tolist())

            def f(point: Floats) -> Any:
                return seeded(point, next(seeds))

        # With a count, the loop ends without the IndexError that ends an array's own iteration.
        for point in islice(points, 0 if i in silent else len(points)):
            if self.halted:
                break
            try:
                value = f(point)
            except QueryError as error:
                value = self._recover(i, first + k, error)
            except Exception:
                if not self.halted:  # The signal that stops us may have killed its children too.
                    raise
                break
            else:
                if (type(value) is kind or type(value) is float) and fabs(value) <= usual:
                    row[k] = value
                    k += 1
                    continue
                value = float(value) if isinstance(value, float) else as_value(value)
                if not fabs(value) < LARGEST:
                    value = self._recover(i, first + k, value)
            row[k], k, ordinary = value, k + 1, False
            if i in silent:
                break
        if k < len(row):
            np.asarray(row)[k:], ordinary = self._skip(i, len(row) - k), False
        return ordinary

    def _ask_all(self, i: int, first: int, points: Floats) -> Floats | list[float]:
        if self.halted or i in self.losses.recovery.silent:
            return self._skip(i, len(points))
        seeds = (
            []
            if self._seeds is None
            else [self._seeds.first[i, first : first + len(points)].copy()]
        )
        values = as_values(self._objectives[i](points, *seeds), len(points), vectorized=True)
        sizes = np.abs(values)
        if not sizes[sizes.argmax()] < LARGEST:
            for k in np.flatnonzero(~(sizes < LARGEST)).tolist():
                values[k] = self._recover(i, first + k, values.item(k))
        return values

    def _ask_through(
        self, calls: Calls, start: int, first: int, points: Iterable[Floats], values: Floats
    ) -> None:
        silent, retries = self.losses.recovery.silent, self._terms.retries
        queries = [
            [self._query(i, k, 0, point) for k, point in enumerate(own, first)]
            for i, own in enumerate(points, start)
            if len(own)
        ]
        if calls.works_ahead and (asked := [own for own in queries if own[0].i not in silent]):
            calls.begin(asked, first_step=self._batch.number == 0)
            calls.retry(
                asked,
                retries,
                lambda i, failed: self._spare(i) >= failed * (retries + LAST_CHANCES),
                lambda query: self._query(query.i, query.k, query.attempt + 1, query.point),
            )
        for query in chain.from_iterable(queries):
            i, k = query[:2]
            if (self.halted or i in silent) and not calls.has(i, k):
                (values[i, k],) = self._skip(i, 1)
            elif (reply := self._take(query)).works:
                values[i, k] = reply.value
            else:
                values[i, k] = self._recover(i, k, reply.error or reply.value)

    def _query(self, i: int, k: int, attempt: int, point: Floats) -> Query:
        seed = None if self._seeds is None else self._seeds.of(i, k, attempt)
        return Query(i, k, attempt, self._batch.t, point, seed)

    def _take(self, query: Query) -> Reply:
        if self._calls is None:
            return perform(self._objectives[query.i], [query], self._terms.vectorized)[0]
        reply = self._calls.take(query)
        self.seconds[query.i] += reply.seconds
        return reply

    def _skip(self, i: int, count: int) -> list[float]:
        self.calls[i] -= count
        self.patchy = True
        return [math.nan] * count

    def _recover(self, i: int, k: int, cause: QueryError | float) -> float:
        value = self.losses.recover(i, k, cause)
        self.patchy = self.patchy or math.isnan(value)
        return value

    def _spare(self, i: int) -> int:
        """Return the queries that agent `i` has left beyond this batch and those promised."""
        if self._batch.final:
            return self._terms.budget - int(self.calls[i]) - self._allowance
        return int(self.room()[i]) - max(self.promised - self._batch.t, 0) * self._terms.cost

    def _attempt(self, i: int, k: int, point: Floats, attempt: int) -> float | None:
        """Make a further try for query `k`, if the budget has room."""
        if self.halted or self._spare(i) <= 0:
            return None
        self.calls[i] += 1
        pair = self._admission.admit(
            np.tile(point, (1, 2, 1)), slice(i, i + 1), slice(k // 2, k // 2 + 1)
        )
        reply = self._take(self._query(i, k, attempt, pair[0, k % 2]))
        # A retry's penalty is left for `screen`, like that of a first try.
        if reply.works and (
            attempt <= self._terms.retries or not self.losses.is_penalty(i, reply.value)
        ):
            return reply.value
        self.losses.note(i, reply.error or reply.value)
        return math.nan
