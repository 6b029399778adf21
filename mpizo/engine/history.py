"""The thinned record of a run's progress."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Names, Stateful
from mpizo.errors import InputError
from mpizo.methods.base import Context, Solver
from mpizo.result import COLUMNS

_SPACING = 20  # A row follows the one before by a twentieth of its step: 1e9 steps make 400 rows.
_PATH_VARIABLES = 50  # Nobody reads more curves than these.


class History(Stateful):
    """Each agent notes its iterates, and they are pooled in batches along the graph's edges.

    The rows do not depend on where the batches are cut.
    """

    shared: ClassVar[Names] = {
        "rows": "_rows",
        "next": "_next",
        "regret": "_regret",
        "path": "_path",
        "excess": "_excess",
    }

    def __init__(
        self, solver: Solver, context: Context, gap: Callable[[Floats], float] | None, sign: float
    ) -> None:
        self._solver, self._context, self._gap = solver, context, gap
        size = context.network.outline.agents * context.space.dim
        self._batch = max(1, min(256, 2**19 // size))
        self._rows = np.empty((0, len(COLUMNS)))
        self._path = np.empty((0, min(len(context.space.names), _PATH_VARIABLES)))
        self._limits = context.goal.limits[:_PATH_VARIABLES] if context.goal else ()
        self._excess = np.empty((0, len(self._limits)))
        self._next, self._sign = 1, sign
        self._regret = 0.0
        self.restored()

    def restored(self) -> None:
        if len(self._path) < len(self._rows):  # Version 1 of the checkpoint has no path.
            self._path = np.full((len(self._rows), self._path.shape[1]), np.nan)
        self._steps: list[int] = []
        self._trail: list[Floats] = []
        self._notes: dict[int, Floats] = {}
        self._exceeded: list[Floats] = []

    def bookmark(self) -> Callable[[], None]:
        """Return a function that brings back the notes not yet pooled, which `capture` omits."""
        steps, trail, notes = self._steps.copy(), self._trail.copy(), self._notes.copy()
        exceeded = self._exceeded.copy()

        def go_back() -> None:
            self._steps, self._trail, self._notes, self._exceeded = steps, trail, notes, exceeded

        return go_back

    def record(self, t: int, x: Floats) -> None:
        """Note the iterates after step `t`, which the caller must not change afterwards."""
        if t >= self._next:
            self._next = t + 1 + t // _SPACING
            self._note(t, x)
        elif self._gap is None:
            return
        self._steps.append(t)
        self._trail.append(x)
        if len(self._steps) >= self._batch:
            self.pool()

    def _note(self, t: int, x: Floats) -> None:
        columns = [self._context.oracle.calls, self._solver.own_values()]
        if self._gap is not None:
            columns.append(self._solver.own_answers(t, x))
        self._notes[t] = np.column_stack(columns)
        if self._limits:
            self._exceeded.append(self._solver.excess()[:, : len(self._limits)].max(axis=0))

    def pool(self) -> None:
        """Turn the notes into rows. All agents must call this at the same step."""
        if not self._steps:
            return
        network, d, count = self._context.network, self._context.space.dim, len(self._notes)
        width = len(COLUMNS)
        local = np.hstack([*self._trail, *self._notes.values()])
        agreed = network.agree(local, self._tabulate, 1 + count * (width + d))
        self._regret = float(agreed[0])
        if count:
            table = agreed[1:].reshape(count, width + d)
            noted = [x for t, x in zip(self._steps, self._trail, strict=True) if t in self._notes]
            squares = (np.stack(noted, axis=1) - table[:, width:]) ** 2
            table[:, COLUMNS.index("discrepancy")] = network.mean(squares.sum(axis=2))
            self._rows = np.vstack([self._rows, table[:, :width]])
            centres = self._context.space.present(table[:, width:])
            self._path = np.vstack([self._path, centres[:, :_PATH_VARIABLES]])
        if self._exceeded:
            highest = network.highest(np.concatenate(self._exceeded)).reshape(count, -1)
            self._excess = np.vstack([self._excess, highest])
        self.restored()

    def _tabulate(self, mean: Floats) -> Floats:
        """Return the regret, then each new row followed by its mean iterate."""
        cut = len(self._steps) * self._context.space.dim
        notes = iter(mean[cut:].reshape(max(1, len(self._notes)), -1))
        regret, rows = self._regret, []
        for t, centre in zip(self._steps, mean[:cut].reshape(len(self._steps), -1), strict=True):
            if t == 1:
                regret += self._error(self._context.space.start)
            regret += self._error(centre)
            if t in self._notes:
                note = next(notes)
                rows += [[t, note[0], note[1], 0, self._error(note[2:]), regret], centre]
        return np.concatenate([[regret], *rows])

    def _error(self, x: Floats) -> float:
        if self._gap is None:
            return np.nan  # So that a run which gets `gap` only on resuming shows no false regret.
        error = self._gap(self._context.space.present(x))
        try:
            return float(error)
        except (TypeError, ValueError):
            raise InputError(f"gap returned {error!r:.80}; it must return a number.") from None

    def finish(self, t: int, x: Floats) -> None:
        """End the rows with one for the last step, `t`."""
        self.pool()
        if t and self._rows[-1, 0] != t:
            regret = self._regret
            self._note(t, x)
            self._steps, self._trail = [t], [x]
            self.pool()
            self._rows[-1, -1] = regret
        spent = self._context.network.mean(self._context.oracle.calls[:, None].astype(float))
        self._rows[-1:, COLUMNS.index("queries")] = spent  # With those of the final check.

    def table(self, answer: Floats | None = None) -> tuple[dict[str, Floats], Floats]:
        """Return the columns by name, and the mean iterate of each row in the user's units.

        The last row's error and point are those of the final `answer`, if there is one.
        """
        names = COLUMNS[:4] if self._gap is None else COLUMNS
        columns, path = (
            {name: self._rows[:, j].copy() for j, name in enumerate(names)},
            self._path.copy(),
        )
        columns["fun"] *= self._sign
        if answer is not None:
            path[-1:] = self._context.space.present(answer)[:_PATH_VARIABLES]
            if self._gap is not None:
                columns["error"][-1:] = self._error(answer)
        return columns, path

    def excess(self) -> dict[str, Floats]:
        """Return by how much each limit was exceeded at each row, in the worst scenario."""
        return {limit.text: self._excess[:, k].copy() for k, limit in enumerate(self._limits)}
