"""Calls that are more than `f(x)`: those that are logged, replayed or made side by side.

The gateway still takes the replies one by one, in the order of a run with one worker. Working ahead
only changes when a call is made, never whether it is, so the run is the same.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.oracle.values import LARGEST, External, Objective, QueryError, as_values


class Query(NamedTuple):
    """One call for agent `i`'s query `k`; `attempt` is 0 for the first."""

    i: int
    k: int
    attempt: int
    step: int
    point: Floats
    seed: int | None


class Reply(NamedTuple):
    """What a call returned, or NaN and why it returned nothing."""

    value: float
    seconds: float
    error: QueryError | None = None

    @property
    def works(self) -> bool:
        return abs(self.value) < LARGEST


class Log(Protocol):
    """Keeps each call as it ends, for a resumed run to find."""

    def find(self, query: Query) -> Reply | None:
        """Return the reply that an interrupted run got for this query, once."""

    def add(self, query: Query, reply: Reply) -> None:
        """Record a call."""


class Executor(ABC):
    """Makes calls. A task is one query, or several of one agent for a vectorized objective.

    Attributes:
        width: the most tasks that run at once.
    """

    width = 1

    @abstractmethod
    def run(
        self, tasks: Sequence[Sequence[Query]], abandoned: Callable[[], bool]
    ) -> Iterator[tuple[Sequence[Query], list[Reply]]]:
        """Yield each task with its replies as it ends. Start none once `abandoned()`."""


class Inline(Executor):
    """One call after another, in this thread."""

    def __init__(self, objectives: Sequence[Objective], vectorized: bool) -> None:
        self._objectives, self._vectorized = objectives, vectorized

    def run(
        self, tasks: Sequence[Sequence[Query]], abandoned: Callable[[], bool]
    ) -> Iterator[tuple[Sequence[Query], list[Reply]]]:
        for task in tasks:
            if not abandoned():
                f = self._objectives[task[0].i]
                yield task, perform(f, task, self._vectorized, 0, abandoned)


def perform(
    f: Objective,
    task: Sequence[Query],
    vectorized: bool,
    worker: int = 0,
    abandoned: Callable[[], bool] = bool,
) -> list[Reply]:
    """Call an objective for a task. It gets a copy of the points."""
    first, start = task[0], time.perf_counter()
    points = np.array([query.point for query in task]) if vectorized else first.point.copy()
    try:
        if isinstance(f, External):
            returned = f.evaluate(points, first.seed or 0, worker, abandoned)
        elif first.seed is None:
            returned = f(points)
        else:
            returned = f(points, np.array([q.seed for q in task]) if vectorized else first.seed)
    except QueryError as error:
        return [Reply(math.nan, (time.perf_counter() - start) / len(task), error)] * len(task)
    seconds = (time.perf_counter() - start) / len(task)
    return [Reply(value, seconds) for value in as_values(returned, len(task), vectorized).tolist()]


class Calls:
    """Holds replies from when they are known until the gateway takes them."""

    def __init__(self, executor: Executor, log: Log | None, vectorized: bool) -> None:
        self._executor, self._log, self._vectorized = executor, log, vectorized
        self._ready: dict[tuple[int, int, int], Reply] = {}
        self._waiting: dict[int, list[Query]] = {}
        self._proven: set[int] = set()
        self.abandoned: Callable[[], bool] = bool

    @property
    def width(self) -> int:
        return self._executor.width

    @property
    def works_ahead(self) -> bool:
        return self._vectorized or self._executor.width > 1

    def begin(self, queries: list[list[Query]], *, first_step: bool) -> None:
        """Make the first tries of some agents' queries, one list an agent.

        In the first step each agent must have had a value before its other queries are made, or a
        broken set-up would cost a whole batch.
        """
        self._ready.clear()
        self._waiting.clear()
        if first_step and not self._vectorized:
            self._make([own[0] for own in queries if own[0].k == 0])
            self._waiting = {own[0].i: own for own in queries if own[0].i not in self._proven}
        self._make([query for own in queries if own[0].i not in self._waiting for query in own])

    def retry(
        self,
        queries: list[list[Query]],
        retries: int,
        affordable: Callable[[int, int], bool],
        again: Callable[[Query], Query],
    ) -> None:
        """Make the retries that the gateway is sure to ask for, side by side."""
        failed = []
        for own in queries if self._executor.width > 1 else ():
            bad = [query for query in own if not self._works(query)]
            # Before a first value, and in a batch with none, the gateway may give up half way.
            if bad and self._works(own[0]) | (own[0].step > 1 and len(bad) < len(own)):
                failed += bad if affordable(own[0].i, len(bad)) else []
        for _ in range(retries if failed else 0):
            failed = [again(query) for query in failed]
            self._make(failed)
            failed = [query for query in failed if not self._works(query)]

    def _works(self, query: Query) -> bool:
        return query[:3] in self._ready and self._ready[query[:3]].works

    def has(self, i: int, k: int) -> bool:
        """Tell whether the first try of this query has been made and not yet taken."""
        return (i, k, 0) in self._ready

    def take(self, query: Query) -> Reply:
        """Return the reply to a query, after making the call if nobody has yet."""
        if query[:3] not in self._ready:
            ahead = [query]
            if query.attempt == 0 and query.i in self._proven and query.i in self._waiting:
                ahead = [later for later in self._waiting.pop(query.i) if later.k >= query.k]
            self._make(ahead)
        return self._ready.pop(query[:3], None) or Reply(math.nan, 0, QueryError("was abandoned"))

    def make_all(self, queries: list[Query]) -> dict[tuple[int, int, int], Reply]:
        """Return the replies to these queries, by `i`, `k` and `attempt`, unless abandoned."""
        self._ready = {}
        self._make(sorted(queries, key=lambda query: query.i) if self._vectorized else queries)
        return self._ready

    def _make(self, queries: list[Query]) -> None:
        tasks: list[list[Query]] = []
        # A vectorized objective gets its points in as few calls as keep all workers busy.
        most = -(-len(queries) // self._executor.width) if self._vectorized else 1
        for query in queries:
            if query[:3] in self._ready:
                continue
            if self._log is not None and (reply := self._log.find(query)) is not None:
                self._keep(query, reply)
            elif tasks and len(tasks[-1]) < most and tasks[-1][0].i == query.i:
                tasks[-1].append(query)
            else:
                tasks.append([query])
        try:
            for task, replies in self._executor.run(tasks, self.abandoned) if tasks else ():
                for query, reply in zip(task, replies, strict=True):
                    if reply.works or not self.abandoned():
                        self._keep(query, reply)
                        if self._log is not None:
                            self._log.add(query, reply)
        except Exception:
            if not self.abandoned():  # The signal that stops us may be why a call failed.
                raise

    def _keep(self, query: Query, reply: Reply) -> None:
        self._ready[query[:3]] = reply
        if reply.works:
            self._proven.add(query.i)
