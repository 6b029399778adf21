"""`Calls` for an objective that takes microseconds, where a record of each would cost more."""

import math
from collections.abc import Container, Iterator, Sequence
from itertools import islice
from math import fabs
from time import perf_counter
from typing import Any

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.oracle.batch import Batch
from mpizo.oracle.calls import Calls, Request
from mpizo.oracle.executors import Inline
from mpizo.oracle.outputs import Outputs
from mpizo.oracle.replies import Query, Reply, as_replies
from mpizo.oracle.values import LARGEST, Objective, QueryError


class Direct(Calls):
    """Writes the values of a step's first tries straight into their rows.

    It serves Python objectives with no log, no workers and no formulas.
    """

    def __init__(self, objectives: Sequence[Objective], vectorized: bool, outputs: Outputs) -> None:
        super().__init__(Inline(objectives, vectorized), None, vectorized, outputs)
        self._objectives, self._read = objectives, outputs.read

    def works_ahead(self, batch: Batch) -> bool:
        return self._vectorized and batch.final

    def fill(
        self, batch: Batch, request: Request, rows: Floats, silent: Container[int]
    ) -> Iterator[tuple[int, Reply | None]]:
        if batch.final or self.halted or request[0] in silent:
            return super().fill(batch, request, rows, silent)
        return (self._at_once if self._vectorized else self._in_turn)(batch, request, rows, silent)

    def _in_turn(
        self, batch: Batch, request: Request, rows: Floats, silent: Container[int]
    ) -> Iterator[tuple[int, Reply | None]]:
        (i, first, points), kind = request, np.float64
        f, k, start = self._objectives[i], first, perf_counter()
        cells: Any = rows[i, :, 0].data
        if batch.seeds is not None:
            seeded, seeds = f, iter(batch.seeds[i, k:].tolist())

            def f(point: Floats) -> Any:
                return seeded(point, next(seeds))

        # With a count, the loop ends without the IndexError that ends an array's own iteration.
        for point in islice(points, len(points)):
            if self.halted:
                break
            try:
                value = f(point)
            except QueryError as error:
                reply = Reply(math.nan, 0, error)
            except Exception:
                if not self.halted:  # The signal that stops us may have killed its children too.
                    raise
                break
            else:
                if (type(value) is kind or type(value) is float) and fabs(value) < LARGEST:
                    cells[k] = value
                    k += 1
                    continue
                (reply,) = as_replies(value, 1, False, 0)
            reply, k = self._read(Query(i, k, 0, batch.t, point, None), reply), k + 1
            if reply.works:
                rows[i, k - 1] = reply.value
                continue
            self.seconds += perf_counter() - start
            yield k - 1, reply
            start = perf_counter()
            if i in silent:
                break
        self.seconds += perf_counter() - start
        while k < first + len(points):
            yield k, None
            k += 1

    def _at_once(
        self, batch: Batch, request: Request, rows: Floats, silent: Container[int]
    ) -> Iterator[tuple[int, Reply | None]]:
        (i, first, points), start = request, perf_counter()
        places = slice(first, first + len(points))
        seeds = [] if batch.seeds is None else [batch.seeds[i, places].copy()]
        returned = self._objectives[i](points, *seeds)
        self.seconds += perf_counter() - start
        plain = type(returned) is np.ndarray and returned.dtype == float
        if plain and returned.shape == (len(points),) and np.abs(returned).max() < LARGEST:
            rows[i, places, 0] = returned
            return
        for k, given in enumerate(as_replies(returned, len(points), True, 0), first):
            reply = self._read(Query(i, k, 0, batch.t, points[k - first], None), given)
            if reply.works:
                rows[i, k] = reply.value
            else:
                yield k, reply
