"""The calls behind a batch's rows: replayed from the log, or made, read and logged.

The gateway takes the replies one by one, in the order of a run with one worker. Working ahead only
changes when a call is made, never whether it is, so the run is the same.
"""

import math
from collections.abc import Callable, Container, Iterator
from typing import Protocol, TypeAlias

from mpizo.basics.arrays import Floats
from mpizo.oracle.batch import Batch
from mpizo.oracle.executors import Executor
from mpizo.oracle.outputs import Outputs
from mpizo.oracle.replies import Query, Reply
from mpizo.oracle.values import QueryError

Request: TypeAlias = tuple[int, int, Floats]
"""An agent, the place of a query in its batch, and the points from that one on."""


class Log(Protocol):
    """Keeps each call as it ends, for a resumed run to find."""

    def find(self, query: Query) -> Reply | None:
        """Return the reply that an interrupted run got for this query, once."""

    def add(self, query: Query, reply: Reply) -> None:
        """Record a call."""


class Calls:
    """Holds replies from when they are known until the gateway takes them.

    Args:
        outputs: reads the replies; None if the executor's have been read already.

    Attributes:
        works_ahead: whether it pays to call `begin` and `retry` before `fill`.
        halted: when set, no further call is made.
        seconds: the time of the calls that have been taken. The gateway resets it.
        alarm, loud: the size from which the gateway must look at a value, and whether one that
            `fill` has written may be so large. The gateway resets that too.
        residuals: in a fit, those of the rows that have been written, by agent and query.
    """

    def __init__(
        self, executor: Executor, log: Log | None, vectorized: bool, outputs: Outputs | None
    ) -> None:
        self._executor, self._log, self._vectorized = executor, log, vectorized
        self._outputs, self.width = outputs, executor.width
        self.works_ahead = vectorized or self.width > 1
        self._ready: dict[tuple[int, int, int], Reply] = {}
        self._waiting: dict[int, list[Query]] = {}
        self._proven: set[int] = set()
        self.halted, self.seconds, self.alarm, self.loud = False, 0.0, 0.0, False
        self.residuals: dict[tuple[int, int], Floats] = {}
        self._vector = outputs is not None and outputs.goal.residuals
        self.abandoned: Callable[[], bool] = lambda: self.halted

    def fill(
        self, batch: Batch, request: Request, rows: Floats, silent: Container[int]
    ) -> Iterator[tuple[int, Reply | None]]:
        """Write the replies into the `rows` of the batch, in order.

        Yield the place of each query that failed with its reply, and None for one that was not
        made, since the run is halted or the agent `silent`.
        """
        self.loud = True
        for query in first_tries(batch, request):
            if (self.halted or query.i in silent) and query[:3] not in self._ready:
                yield query.k, None
            elif (reply := self.take(query)).works:
                self.write(rows, query.i, query.k, reply)
            else:
                yield query.k, reply

    def write(self, rows: Floats, i: int, k: int, reply: Reply) -> None:
        rows[i, k] = (reply.value, *reply.terms) if reply.terms else reply.value
        if reply.residuals is not None:
            self.residuals[i, k] = reply.residuals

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
        for own in queries if self.width > 1 else ():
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

    def take(self, query: Query) -> Reply:
        """Return the reply to a query, after making the call if nobody has yet."""
        if query[:3] not in self._ready:
            ahead = [query]
            if query.attempt == 0 and query.i in self._proven and query.i in self._waiting:
                ahead = [later for later in self._waiting.pop(query.i) if later.k >= query.k]
            self._make(ahead)
        reply = self._ready.pop(query[:3], None) or Reply(math.nan, 0, QueryError("was abandoned"))
        self.seconds += reply.seconds
        return reply

    def make_all(self, queries: list[Query]) -> dict[tuple[int, int, int], Reply]:
        """Return the replies to these queries, by `i`, `k` and `attempt`, unless abandoned."""
        self._ready = {}
        self._make(sorted(queries, key=lambda query: query.i) if self._vectorized else queries)
        return self._ready

    def _make(self, queries: list[Query]) -> None:
        tasks: list[list[Query]] = []
        # A vectorized objective gets its points in as few calls as keep all workers busy.
        most = -(-len(queries) // self.width) if self._vectorized else 1
        for query in (q._replace(vector=True) for q in queries) if self._vector else queries:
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
                    unread = reply.outputs is not None or reply.residuals is not None
                    if reply.works or unread or not self.abandoned():
                        reply = self._keep(query, reply)
                        if self._log is not None:
                            self._log.add(query, reply)
        except Exception:
            if not self.abandoned():  # The signal that stops us may be why a call failed.
                raise

    def _keep(self, query: Query, reply: Reply) -> Reply:
        if self._outputs is not None:
            reply = self._outputs.read(query, reply)
        self._ready[query[:3]] = reply
        if reply.works:
            self._proven.add(query.i)
        return reply


def first_tries(batch: Batch, request: Request) -> list[Query]:
    """Return the calls that a request begins with."""
    i, first, points = request
    seeds = None if batch.seeds is None else batch.seeds[i].tolist()
    return [
        Query(i, k, 0, batch.t, point, seeds and seeds[k], batch.final)
        for k, point in enumerate(points, first)
    ]
