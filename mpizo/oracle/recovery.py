"""What follows a failed query: retries, and the question whether anything works at all."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import ClassVar, TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.basics.state import Names, Stateful
from mpizo.basics.streams import Purpose, generator
from mpizo.domains.space import Space
from mpizo.oracle.batch import Batch

Attempt: TypeAlias = Callable[[int, int, Floats, int], float | None]
"""Takes an agent, its query, a point, and a count from 1 of the query's further tries.

It returns the value, NaN for a failure, or None if the call may not be made. Tries up to `retries`
stand in for the query itself.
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
        self, attempt: Attempt, batch: Batch, space: Space, agents: range, retries: int, seed: int
    ) -> None:
        self._attempt, self._batch, self._space = attempt, batch, space
        self._agents, self._retries, self._seed = agents, retries, seed
        self.working = np.full((len(agents), space.dim), np.nan)
        self._streak, self._last = np.zeros((2, len(agents)), int)
        self.stranded = False
        self.silent: set[int] = set()
        self._scouted: set[int] = set()

    def has_worked(self, i: int) -> bool:
        return not math.isnan(self.working[i, 0])

    def retry(self, i: int, k: int) -> float:
        """Return a value for agent `i`'s failed query `k`, or NaN."""
        return self._insist(i, k, self._batch.point(i, k), range(1, self._retries + 1))

    def retry_first(self, i: int, k: int, failures: int) -> float:
        """Like `retry`, for an agent that has had nothing but `failures`.

        A wrong path or a wrong last line fails everywhere, and a bad start does not. So most of
        the first chances go to points far apart.
        """
        if i in self._scouted:
            return self.retry(i, k)
        tries = range(1, 1 + min(self._retries, _NEAR_THE_START - failures))
        value = self._insist(i, k, self._batch.point(i, k), tries)
        failures += len(tries)
        if not math.isnan(value) or (failures < _NEAR_THE_START and k + 1 < self._batch.size(i)):
            return value
        self._scouted.add(i)
        chances = range(FIRST_CHANCES - failures)
        for number, point in zip(chances, self._scouts(i), strict=False):
            found = self._attempt(i, k, point, self._retries + 1 + LAST_CHANCES + number)
            if found is None:
                return math.nan
            if not math.isnan(found):
                self.working[i], self.stranded = point, self.stranded or number > 0
                left = range(len(tries) + 1, self._retries + 1)
                return self._insist(i, k, self._batch.point(i, k), left)
        self.silent.add(i)
        self._streak[i] = -(-FIRST_CHANCES // (1 + self._retries))
        self._last[i] = self._batch.count - 1
        return math.nan

    def scout(self, i: int, works: Callable[[float], bool]) -> bool:
        """Look far from the start for a value that `works`, and return whether there is one."""
        for number, point in enumerate(islice(self._scouts(i), 1, None)):
            found = self._attempt(i, 0, point, self._retries + 1 + LAST_CHANCES + number)
            if found is not None and works(found):
                self.working[i], self.stranded = point, True
                return True
        return False

    def _scouts(self, i: int) -> Iterator[Floats]:
        """Yield the start, then feasible points on both sides of it, further and further away."""
        space, start = self._space, self._batch.x[i]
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

    def is_broken(self, i: int, k: int, *, penalty: bool) -> bool:
        """Count a lost query, and tell whether the objective has stopped working.

        Probes may only have reached past where it is defined, so the iterate itself is tried. A
        penalty region is part of the problem, and there a point that worked before is tried.
        """
        batch = self._batch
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
            value = self._attempt(i, k, point, self._retries + 1 + number)
            if value is None or not math.isnan(value):
                return value is None and number > 0 and not penalty
        return True

    def bridge(self, counts: Ints) -> None:
        """Let a streak go on across the numbers that a short step leaves out."""
        before = self._batch.number - 1
        self._last[self._last == before + counts] = before + self._batch.count

    def _insist(self, i: int, k: int, point: Floats, tries: range) -> float:
        for number in tries:
            value = self._attempt(i, k, point, number)
            if value is None:
                break
            if not math.isnan(value):
                return value
        return math.nan
