"""Choose the next epoch's probe radii from a geometric ladder, on which rung 0 is radius 1."""

import math
from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.methods.auto.bias import Extrapolation, allocate
from mpizo.methods.auto.gauges import Gauges
from mpizo.methods.auto.ledger import Rungs
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.plan import FULL_DIM, MOST_RADII
from mpizo.methods.auto.probing import Room

RATIO = 1.6
_WIDEST_BEND = 1e5  # times the noise: the limit to widening on an objective that stays quadratic


def rung_of(radius: float) -> int:
    return round(math.log(max(radius, 1e-100), RATIO))


def plain_rung(gauges: Gauges, dim: int) -> int:
    """Return the rung at which a single step shows the gradient and the curvature plainly."""
    return rung_of(math.sqrt(1.3 * max(dim, 10) * math.sqrt(gauges.blur) / gauges.stiffness))


@dataclass(frozen=True, eq=False, repr=False)
class Ladder:
    """The choice of rungs around an anchor.

    Attributes:
        lead: the rung with the most steps in the last epoch.
        ceiling: the highest rung whose probes are not known to fail.
    """

    room: Room
    shape: Metric
    gauges: Gauges
    lead: int
    ceiling: int

    def for_travel(self, distance: float, doubt: float) -> int:
        """Return the rung for the next step, after a move of this length in the metric.

        While the metric mispredicts (see `Model.doubt`), the radius is slow to shrink. Across a
        crease, narrower probes would show a sharper one, and the moves would shrink with them.
        Doubt never widens them, since on a steep objective width is what causes it.
        """
        d = len(self.room.near)
        rung = max(rung_of(0.3 * distance), plain_rung(self.gauges, d))
        if d <= FULL_DIM:  # A low-rank metric mispredicts even on a quadratic.
            rung = max(rung, min(rung_of(0.6 * doubt * distance), self.lead))
        rung = min(max(rung, self.lead - 5), self.lead + 3, self.ceiling)
        rungs = np.arange(min(self.lead, rung) - 3, rung + 1)
        return int(rungs[_useful(self.room.forecast(self.shape, _radii(rungs))[0]) - 1])

    def for_refining(
        self, known: Rungs, fit: Extrapolation, weights: Floats, count: int, horizon: float
    ) -> list[tuple[int, int]]:
        """Share out `count` steps as `horizon` more would best be; the largest share is first."""
        noise, lead = self.gauges.noise, self.lead
        widest = rung_of(math.sqrt(_WIDEST_BEND * noise / self.gauges.stiffness))
        # Where the curvature differs much between rungs, wider probes say nothing local.
        local = np.abs(np.log(known.stiffness / self.gauges.stiffness)).max() < 0.9
        top = min(int(known.rungs[-1]) + 2 * local, lead + 4, max(widest, lead - 2), self.ceiling)
        rungs = np.arange(min(lead, top) - 3, top + 1)
        sizes, units = self.room.forecast(self.shape, _radii(np.append(known.rungs, rungs)))
        units, seen = units @ weights, len(known.rungs)
        rungs = rungs[: _useful(sizes[seen:])]
        ahead = slice(seen, seen + len(rungs))

        def along(values: Floats) -> Floats:
            return np.asarray(np.exp(np.interp(rungs, known.rungs, np.log(values))))

        # The forecasts are rough, so each is corrected by what its nearest rungs measured.
        radii = sizes[ahead] * along(known.sizes / sizes[:seen])
        unit = units[ahead] * along(known.units @ weights / units[:seen] / known.stiffness**2)
        scatter = along(known.noise)
        below = np.minimum(rungs - known.rungs[0], 0)
        scatter = np.minimum(scatter, noise**2 + scatter * RATIO ** (4.0 * below))
        held = 0.7 * (rungs[:, None] == known.rungs) @ known.worth
        skews = np.interp(rungs, known.rungs, known.skews)
        shares = allocate(fit, radii, skews, scatter * unit / weights.sum(), held, horizon)
        # A radius wider than any yet tried must prove itself before it leads.
        untried = rungs > known.rungs[-1]
        most = 0.3 + 0.7 * float(fit.belief[:, -4:].sum()) ** 2
        if not untried.all():
            shares[untried] *= min(
                1.0, most / (1.001 - most) * shares[~untried].sum() / (shares[untried].sum() + 1e-9)
            )
        return _apportion(rungs, shares, count)


def _radii(rungs: Ints) -> Floats:
    return np.asarray(RATIO**rungs, dtype=np.float64)


def _useful(sizes: Floats) -> int:
    """Return how many rungs there are before the bounds stop the probes from growing."""
    return int(np.flatnonzero(np.append(True, sizes[1:] > 1.06 * sizes[:-1]))[-1]) + 1


def _apportion(rungs: Ints, shares: Floats, count: int) -> list[tuple[int, int]]:
    best = np.argsort(-shares, kind="stable")[:MOST_RADII]
    quotas = shares[best] / shares[best].sum() * count
    counts = quotas.astype(int)
    for _ in range(count - counts.sum()):
        counts[np.argmax(quotas / (counts + 0.4))] += 1
    if count >= 10:  # A lone step shows no scatter, so an outlier in it would pass unseen.
        counts[counts == 1] = 2
    return [(int(rungs[k]), int(n)) for k, n in zip(best, counts, strict=True) if n]
