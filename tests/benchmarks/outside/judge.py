"""The mean cost of a point of a SimOpt problem, on a stream that no solver saw.

All points share the judge's replications. The start and the best known point have been measured
on many more (known.json), so a point is judged by its paired difference from whichever of the two
it follows more closely, which takes far fewer replications than its plain mean.
"""

import json
import math
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np

from .. import store
from .closed_forms import CLOSED_FORMS
from .simulator import JUDGE_STREAM

KNOWN_FILE = Path(__file__).parent / "known.json"
GAP_FLOOR = 1e-3  # of the start's gap: the best known values are no finer

FEWEST = 100  # replications; fewer would misjudge the spread of a skewed cost
MOST = 3200  # replications, for a second or two a point
MOST_IF_SLOW = {
    "AMBULANCE-1": 400,
    "DUALSOURCING-1": 400,
    "HOTEL-1": 100,
    "IRONORE-1": 1600,
    "IRONORECONT-1": 1600,
    "MM1-1": 400,
}
GAP_PRECISION = 0.1  # the standard error wanted of a gap, relative to it
# And as precise as a plain mean of this share of the budget. A run that measures its answer with
# a tenth of the budget has a standard error twice as large.
BUDGET_SHARE = 0.4


def _stderr(samples):
    return samples.std(ddof=1) / math.sqrt(len(samples))


class Judge:
    def __init__(self, simulator):
        self.simulator = simulator
        self.key = f"{simulator.name} {version('simoptlib')}"
        self.most = MOST_IF_SLOW.get(simulator.name, MOST)
        self.exact, minimiser = CLOSED_FORMS.get(simulator.name, (None, None))
        if self.exact:
            self.minimiser = np.array(minimiser, float)
            self.start, self.best = (
                {"x": x.tolist(), "value": float(self.exact(x)), "stderr": 0.0}
                for x in (simulator.x0, self.minimiser)
            )
        else:
            known = json.loads(KNOWN_FILE.read_text())[simulator.name]
            self.minimiser, self.start, self.best = None, known["start"], known["best"]

    def value(self, x):
        """The mean cost and its standard error."""
        x = np.asarray(x, float)
        if self.exact:
            return float(self.exact(x)), 0.0
        key = f"judged {self.key} {self.most} {self.start} {self.best} {x.tolist()}"
        return tuple(store.ensure(key, lambda: self._estimate(x)))

    @cached_property
    def _anchors(self):
        """Known points with their replications. Zero comes last, and gives the plain mean."""

        def costs(x):
            return store.ensure(
                f"replications {self.key} {self.most} {x}",
                lambda: self.simulator.costs(x, JUDGE_STREAM, range(self.most)).tolist(),
            )

        anchors = [(known, np.array(costs(known["x"]))) for known in (self.best, self.start)]
        return [*anchors, ({"value": 0.0, "stderr": 0.0}, np.zeros(self.most))]

    def _estimate(self, x):
        floor = GAP_FLOOR * (self.start["value"] - self.best["value"])
        costs = np.empty(0)
        while True:
            count = min(max(2 * len(costs), FEWEST), self.most)
            more = self.simulator.costs(x, JUDGE_STREAM, range(len(costs), count))
            costs = np.concatenate([costs, more])
            if not np.isfinite(costs).all():
                return math.inf, 0.0
            pairs = [(known, costs - theirs[:count]) for known, theirs in self._anchors]
            anchor, differences = min(pairs, key=lambda pair: _stderr(pair[1]))
            value, stderr = anchor["value"] + differences.mean(), _stderr(differences)
            wanted = min(
                GAP_PRECISION * max(value - self.best["value"], floor),
                costs.std(ddof=1) / math.sqrt(BUDGET_SHARE * self.simulator.budget),
            )
            if stderr <= wanted or count == self.most:
                return value, math.hypot(stderr, anchor["stderr"])
