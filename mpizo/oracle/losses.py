"""The account of queries that gave no value, and the decision that an objective is broken."""

from collections.abc import Callable

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.domains.space import Space
from mpizo.oracle.batch import Batch, Terms
from mpizo.oracle.penalties import Penalties, working_limit
from mpizo.oracle.recovery import FIRST_CHANCES, STREAK, Attempt, Recovery
from mpizo.oracle.replies import LOST, Reply
from mpizo.oracle.values import LARGEST, QueryError


class Losses(Stateful):
    """Handles failed calls and penalties for the gateway.

    Attributes:
        failures: each agent's calls that gave no finite value, or a penalty.
        lost: its queries that had no value even after their retries.
        reasons: why its latest failure happened, if it had one.
    """

    per_agent = ("failures", "lost")

    def __init__(
        self,
        agents: range,
        space: Space,
        terms: Terms,
        attempt: Attempt,
        fail: Callable[[str], None],
    ) -> None:
        self._agents, self._space, self._fail = agents, space, fail
        self._sign = -1.0 if terms.maximize else 1.0
        self.penalties = Penalties(len(agents))
        self.recovery = Recovery(attempt, space, agents, terms.retries, terms.seed)
        self.failures, self.lost = np.zeros((2, len(agents)), int)
        self.reasons: dict[int, str] = {}
        self._hopeless: dict[int, bool] = {}

    def note(self, i: int, failure: Reply) -> None:
        """Count a call of agent `i` that failed."""
        self.failures[i] += 1
        error = failure.error or QueryError(f"it returned {failure.value}")
        self.reasons[i] = str(error)
        self._hopeless[i] = self._hopeless.get(i, True) and error.hopeless

    def is_penalty(self, i: int, value: float) -> bool:
        """Tell whether agent `i` knows a value, with the user's sign, to be a penalty."""
        return self._sign * value in self.penalties.found[i]

    def recover(self, batch: Batch, i: int, k: int, failure: Reply) -> Reply:
        """Retry agent `i`'s failed query `k`. The reply's value is NaN if it stays lost."""
        self.note(i, failure)
        huge = self.penalties.note_huge(i, self._sign * failure.value)
        if i in self.recovery.silent:
            reply = LOST
        elif batch.number == 0 and self.lost[i] == k:
            reply = self.recovery.retry_first(batch, i, k, int(self.failures[i]))
        else:
            reply = self.recovery.retry(batch, i, k)
        if reply.works:
            return reply
        if huge and (self.recovery.has_worked(i) or self.lost[i] < batch.number + k):
            return failure  # `screen` takes it for a penalty.
        self.lost[i] += 1
        if i not in self.recovery.silent:
            self._count(batch, i, k, penalty=False)
        return LOST

    def screen(self, batch: Batch, values: Floats, everyone: bool) -> Bools | None:
        """Turn the penalties among a batch's values into NaN. Return which they were, if any."""
        marks = np.zeros(values.shape, bool)
        alarmed = (np.abs(values) > self.penalties.alarm[:, None]).any(axis=1)
        for i in np.flatnonzero(everyone | alarmed).tolist():
            row = values[i]
            if batch.number == 0:
                self._doubt_start(batch, i, row)
            penalised, working = self.penalties.inspect(i, row, batch)
            if working.any():
                best = int(np.where(working, row, np.inf).argmin())
                self.recovery.working[i] = batch.point(i, best)
            if penalised.any():
                self.reasons[i] = f"it returned {self._sign * row[penalised][-1]}"
                self.failures[i] += (np.abs(row[penalised]) < LARGEST).sum()  # Others are counted.
                self.lost[i] += penalised.sum()
                self.penalties.hits[i] += penalised.sum()
                marks[i], row[penalised] = penalised, np.nan
                for k in np.flatnonzero(penalised).tolist():
                    self._count(batch, i, k, penalty=True)
        self.penalties.restored()
        return marks if marks.any() else None

    def _doubt_start(self, batch: Batch, i: int, row: Floats) -> None:
        """Find out whether a round value at most points around the start is a penalty."""
        value = np.sort(row).item(len(row) // 2)
        limit = working_limit(value) if 2 * (row == value).sum() > len(row) else 0
        if limit and self.recovery.scout(batch, i, limit):
            self.penalties.convict(i, value)

    def _count(self, batch: Batch, i: int, k: int, *, penalty: bool) -> None:
        if batch.final or not self.recovery.is_broken(batch, i, k, penalty=penalty):
            return
        where = "even at a point where it had worked"
        if not penalty:
            where = "with no finite value (NaN or an error) at or around its iterate"
        hint = ""
        if self.recovery.stranded and self.recovery.has_worked(i):
            point = np.array2string(self._space.present(self.recovery.working[i]), separator=", ")
            hint = f"It did work at {point}, which may be a better start. "
        self._fail(
            f"Agent {self._agents[i]}'s objective failed over {STREAK - 1} times in a row, "
            f"{where}. Mend the objective, or set bounds that keep it where it is defined. "
            f"{hint}The last time, {self.reasons[i]}"
        )

    def give_up_on_silent(self, *, anyone_works: bool) -> None:
        """End the run if it is not set up right. The agents settle that after the first step."""
        for i in sorted(self.recovery.silent):
            if self._hopeless[i] or not anyone_works:
                self._fail(
                    f"Agent {self._agents[i]}'s objective has never worked: its first "
                    f"{FIRST_CHANCES} calls, at the start and far from it, all gave NaN or an "
                    "error. Mend it, or start where it is defined. "
                    f"The last time, {self.reasons[i]}"
                )
        self.recovery.silent.clear()
