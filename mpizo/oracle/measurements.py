"""What a final check has measured in each scenario, at the start and at the answer."""

import json
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.oracle.replies import Query, Reply
from mpizo.oracle.residuals import without_noise

Figure = tuple[float, float]
"""A mean and its standard error."""


class Measured(NamedTuple):
    """One scenario's figures. A cost that was not measured is NaN.

    Attributes:
        outputs, limits: at the answer, each named output, and the value that each limit is on.
        residuals: how many it has.
    """

    start: float = math.nan
    answer: float = math.nan
    outputs: dict[str, Figure] = {}  # noqa: RUF012 (it is never changed)
    limits: Sequence[Figure] = ()
    residuals: int = 0


class Measurements(Stateful):
    """Collects the replies of final checks.

    Args:
        held: how many scenarios each agent of this process has.
        pools: whether any agent, here or elsewhere, has several.

    Attributes:
        figures: each agent's `Measured`, as JSON, since their names are known only from the run.
        named: whether any objective has given named outputs.
        residuals: each objective's mean ones at the start and at the answer, after a fit's check.
    """

    per_agent, shared = ("figures",), ("named",)

    def __init__(self, held: Sequence[int], pools: bool = False) -> None:
        self.held, self.figures = held, np.array([json.dumps([[]] * count) for count in held])
        self.named, self._pools = False, pools
        self.residuals: dict[int, tuple[Floats, Floats]] = {}
        self._sums: dict[tuple[int, bytes], Floats] = {}
        self._samples: dict[tuple[int, bytes], list[tuple[Reply, list[float]]]] = {}

    def add(self, query: Query, reply: Reply, limited: list[float]) -> None:
        """Take in a reply, with the values that the limits are on."""
        key = query.i, query.point.tobytes()
        if reply.residuals is not None:
            self._sums[key] = self._sums.get(key, 0) + reply.residuals
        if self.named or self._pools or self._sums:  # Else the method's own account says all.
            self._samples.setdefault(key, []).append((reply._replace(residuals=None), limited))

    def settle(self, start: Floats, answer: Floats, penalties: Collection[float]) -> None:
        """Keep what a final check has just measured at these points, if there was one."""
        if self._samples:
            each = (self._of(i, start, answer, penalties) for i in range(sum(self.held)))
            self.figures = np.array([json.dumps([next(each) for _ in range(n)]) for n in self.held])
        self._samples.clear()
        self._sums.clear()

    def _of(self, i: int, start: Floats, answer: Floats, penalties: Collection[float]) -> Measured:
        first, last = (
            [s for s in self._samples.get((i, point.tobytes()), ()) if s[0].value not in penalties]
            for point in (start, answer)
        )
        outputs: dict[str, list[float]] = {}
        for reply, _ in last:
            for name, value in (reply.outputs or {}).items():
                outputs.setdefault(name, []).append(value)
        measured = Measured(
            _figure([reply.value for reply, _ in first])[0],
            _figure([reply.value for reply, _ in last])[0],
            {name: _figure(values) for name, values in outputs.items()},
            [_figure(values) for values in zip(*(own for _, own in last), strict=True)],
        )
        if (sums := self._sums.get((i, answer.tobytes()))) is None:
            return measured
        before, after = (self._mean_residuals(i, point, len(sums)) for point in (start, answer))
        self.residuals[i] = before, after
        return measured._replace(
            start=without_noise(measured.start, before, len(first)),
            answer=without_noise(measured.answer, after, len(last)),
            residuals=len(sums),
        )

    def _mean_residuals(self, i: int, point: Floats, length: int) -> Floats:
        if (key := (i, point.tobytes())) not in self._sums:
            return np.full(length, math.nan)
        return self._sums[key] / len(self._samples[key])

    def by_agent(self) -> list[list[Measured]]:
        return [[Measured(*own) for own in json.loads(text)] for text in self.figures.tolist()]


@np.errstate(all="ignore")
def _figure(values: Sequence[float]) -> Figure:
    if not (finite := [value for value in values if math.isfinite(value)]):
        return math.nan, math.nan
    away = np.array(finite) - finite[0]  # So that equal values give just that value, and no error.
    error = away.std(ddof=1) / math.sqrt(len(away)) if len(away) > 1 else math.nan
    return finite[0] + float(away.mean()), float(error)
