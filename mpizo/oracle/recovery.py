"""What follows a failed query: retries, and the question whether anything works at all."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import ClassVar, TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Names, Stateful
from mpizo.basics.streams import Purpose, generator
from mpizo.domains.space import Space
from mpizo.oracle.batch import Batch
from mpizo.oracle.replies import LOST, Reply

Attempt: TypeAlias = Callable[[Batch, int, int, Floats, int], Reply | None]
"""Takes the batch, an agent, its query, a point, and a count from 1 of the query's further tries.

It returns None if the call may not be made. Tries up to `retries` stand in for the query itself.
"""

STREAK = 24  # Failed calls in a row that raise the question whether anything still works.
LAST_CHANCES = 6
FIRST_CHANCES = 8  # The calls after which an objective that has never worked counts as broken.
_NEAR_THE_START = 3  # How many of those are ordinary queries and retries.
GRACE = 8  # The steps that a method has to leave a start where the objective fails.
MOST_EXTRA = FIRST_CHANCES + LAST_CHANCES
"""A bound on a query's tries beyond its retries."""


class Recovery(Stateful):
    """Decides which further calls a failure is worth.

    Attributes:
        working: a point where each agent's objective has worked, or NaN.
        stranded: whether an agent's objective failed at its start, and worked further away.
        silent: the agents that have used their first chances in vain.
    """

    per_agent: ClassVar[Names] = {"working": "working", "streak": "_streak", "last": "_last"}
    shared = ("stranded",)

    def __init__(
        self, attempt: Attempt, space: Space, agents: range, retries: int, seed: int
    ) -> None:
        self._attempt, self._space = attempt, space
        self._agents, self._retries, self._seed = agents, retries, seed
        self.working = np.full((len(agents), space.dim), np.nan)
        self._streak, self._last = np.zeros((2, len(agents)), int)
        self.stranded = False
        self.silent: set[int] = set()
        self._scouted: set[int] = set()

    def has_worked(self, i: int) -> bool:
        return not math.isnan(self.working[i, 0])

    def retry(self, batch: Batch, i: int, k: int, tries: range | None = None) -> Reply:
        """Return a reply for agent `i`'s failed query `k`, from these `tries` or from all."""
        for number in range(1, self._retries + 1) if tries is None else tries:
            reply = self._attempt(batch, i, k, batch.point(i, k), number)
            if reply is None or reply.works:
                return reply or LOST
        return LOST

    def retry_first(self, batch: Batch, i: int, k: int, failures: int) -> Reply:
        """Like `retry`, for an agent that has had nothing but `failures`.

        A wrong path or a wrong last line fails everywhere, and a bad start does not. So most of
        the first chances go to points far apart.
        """
        if i in self._scouted:
            return self.retry(batch, i, k)
        tries = range(1, 1 + min(self._retries, _NEAR_THE_START - failures))
        reply = self.retry(batch, i, k, tries)
        failures += len(tries)
        if reply.works or (failures < _NEAR_THE_START and k + 1 < batch.size(i)):
            return reply
        self._scouted.add(i)
        chances = range(FIRST_CHANCES - failures)
        for number, point in zip(chances, self._scouts(batch, i), strict=False):
            found = self._attempt(batch, i, k, point, self._retries + 1 + LAST_CHANCES + number)
            if found is None:
                return LOST
            if found.works:
                self.working[i], self.stranded = point, self.stranded or number > 0
                return self.retry(batch, i, k, range(len(tries) + 1, self._retries + 1))
        self.silent.add(i)
        self._streak[i] = -(-FIRST_CHANCES // (1 + self._retries))
        self._last[i] = batch.length - 1
        return LOST

    def scout(self, batch: Batch, i: int, limit: float) -> bool:
        """Look far from the start for a value below `limit` in size, and tell if there is one."""
        for number, point in enumerate(islice(self._scouts(batch, i), 1, None)):
            found = self._attempt(batch, i, 0, point, self._retries + 1 + LAST_CHANCES + number)
            if found is not None and abs(found.value) < limit:
                self.working[i], self.stranded = point, True
                return True
        return False

    def _scouts(self, batch: Batch, i: int) -> Iterator[Floats]:
        """Yield the start, then feasible points on both sides of it, further and further away."""
        space, start = self._space, batch.x[i]
        yield start
        rng = generator(self._seed, Purpose.SCOUTS, self._agents[i])
        size = np.maximum(np.abs(start), 1)
        # Up to a bound, a share of the way to it. Without one, a multiple of the start's size.
        ways = [(rng.choice([-1, 1], space.dim), 0.5, 0.9), (np.ones(space.dim), 0.9, 4.0)]
        for signs, share, multiple in ways:
            for up in (signs < 0, signs > 0):
                room = np.where(up, space.ceiling - start, start - space.floor)
                length = np.where(room < 1e3 * size, share * room, multiple * size)
                yield space.project((start + np.where(up, length, -length))[None])[0]

    def is_broken(self, batch: Batch, i: int, k: int, *, penalty: bool) -> bool:
        """Count a lost query, and tell whether the objective has stopped working.

        Probes may only have reached past where it is defined, so the iterate itself is tried. A
        penalty region is part of the problem, and there a point that worked before is tried.
        """
        number = batch.number + k
        self._streak[i] = self._streak[i] + 1 if number == self._last[i] + 1 else 1
        self._last[i] = number
        if self._streak[i] * (1 if penalty else 1 + self._retries) < STREAK:
            return False
        self._streak[i] = 0
        # In the first step the agents have not yet told each other who is stranded.
        if not penalty and (
            batch.t <= GRACE and self.stranded if batch.t > 1 else self.has_worked(i)
        ):
            return False
        point = self.working[i] if penalty and self.has_worked(i) else batch.x[i]
        for number in range(LAST_CHANCES):
            reply = self._attempt(batch, i, k, point, self._retries + 1 + number)
            if reply is None or reply.works:
                return reply is None and number > 0 and not penalty
        return True

    def bridge(self, batch: Batch) -> None:
        """Let a streak go on across the numbers that a short step leaves out."""
        assert batch.counts is not None
        before = batch.number - 1
        self._last[self._last == before + batch.counts] = before + batch.length
