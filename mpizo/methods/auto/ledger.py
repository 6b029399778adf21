"""The gradients measured so far, each with where and how it was measured."""

from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.state import Stateful
from mpizo.methods.auto.curvature import Curvature
from mpizo.methods.auto.gauges import Gauges
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.plan import FULL_DIM

_MOST = 40


@dataclass(frozen=True, eq=False, repr=False)
class Entry:
    """The steps of one epoch at one rung of the ladder of radii.

    Attributes:
        bend, bend_variance: the mean second difference.
        scatter, freedom: the variance of a value as the steps' scatter shows it, and its weight.
        unit: the variance of one step's whitened gradient, for values of variance 1.
        moments: the second moments of the probes.
    """

    rung: int
    time: int
    count: int
    bend: float
    bend_variance: float
    scatter: float
    freedom: float
    centre: Floats
    gradient: Floats
    unit: Floats
    moments: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Rungs:
    """All entries brought to one point, and pooled by rung. Rows are rungs, in rising order.

    Attributes:
        sizes: the probes' true radius, which bounds may have cut.
        skews: how far their shape is from the newest entry's, squared, from 0 to 1.
        stiffness: the curvature as a multiple of the metric, drawn toward the leading rung's.
        measured, unsure: the same as measured, and its variance.
        noise: the variance of a value.
        variances, units: of the whitened gradient, and of one step's for values of variance 1.
        worth: as how many fresh steps the evidence counts.
    """

    rungs: Ints
    sizes: Floats
    skews: Floats
    stiffness: Floats
    measured: Floats
    unsure: Floats
    noise: Floats
    gradients: Floats
    variances: Floats
    units: Floats
    worth: Floats


class Ledger(Stateful):
    shared = ("_facts", "_vectors", "_moments")

    def __init__(self, dim: int) -> None:
        self._facts = np.empty((0, 7))
        self._vectors = np.empty((0, 3, dim))
        self._moments = np.empty((0, dim, dim) if dim <= FULL_DIM else (0, dim))

    def __len__(self) -> int:
        return len(self._facts)

    def add(self, entry: Entry) -> None:
        *facts, centre, gradient, unit, moments = vars(entry).values()
        row, vectors = np.array(facts), np.stack([centre, gradient, unit])
        same = np.flatnonzero(self._facts[:, 0] == entry.rung)
        if len(self) >= _MOST // 2 and len(same) and entry.count >= 8:
            k = same[-1]
            old, count = self._facts[k], self._facts[k, 2] + entry.count
            if count < entry.time / 8:  # A long run's epochs stop growing, but its entries do not.
                share = entry.count / count
                vectors = share * vectors + (1 - share) * self._vectors[k]
                moments = share * moments + (1 - share) * self._moments[k]
                row[3:6] = share * row[3:6] + (1 - share) * old[3:6]
                row[2], row[4], row[6] = count, row[4] * share, row[6] + old[6]
                self._keep(np.arange(len(self)) != k)
        self._facts = np.vstack([self._facts, row])[-_MOST:]
        self._vectors = np.concatenate([self._vectors, vectors[None]])[-_MOST:]
        self._moments = np.concatenate([self._moments, moments[None]])[-_MOST:]

    def _keep(self, which: Bools) -> None:
        self._facts, self._vectors = self._facts[which], self._vectors[which]
        self._moments = self._moments[which]

    def keep(self, since: float, low: int, high: int) -> None:
        """Drop the entries outside these rungs, and all but a rung's newest from before a step."""
        rung, time = self._facts[:, 0], self._facts[:, 1]
        newest = ~np.triu(rung[:, None] == rung, 1).any(axis=1)
        self._keep(((time >= since) | newest) & (rung >= low) & (rung <= high))

    def latest(self, rung: int | None) -> Entry | None:
        """Return the newest entry, at this rung if one is given."""
        found = np.flatnonzero((self._facts[:, 0] == rung) | (rung is None))
        if not len(found):
            return None
        k = found[-1]
        rung, time, count = (int(fact) for fact in self._facts[k, :3])
        bend, unsure, scatter, freedom = self._facts[k, 3:].tolist()
        centre, gradient, unit = self._vectors[k]
        return Entry(
            rung,
            time,
            count,
            bend,
            unsure,
            scatter,
            freedom,
            centre,
            gradient,
            unit,
            self._moments[k],
        )

    def pool(
        self, x: Floats, metric: Metric, curvature: Curvature, gauges: Gauges, doubt: float
    ) -> Rungs:
        """Return the evidence on the gradient at `x`, brought there along `metric`.

        Args:
            gauges: what to assume where a rung's own evidence is weak.
            doubt: the relative variance of the metric's prediction of a change in the gradient.
        """
        shape, stiffness, noise = curvature.shape, gauges.stiffness, gauges.noise**2
        rung, _, count, bend, unsure, scatter, freedom = self._facts.T
        centres, gradients, units = self._vectors.transpose(1, 0, 2)
        rungs, index = np.unique(rung.astype(np.int64), return_inverse=True)
        member = (index == np.arange(len(rungs))[:, None]).astype(np.float64)
        size = shape.sizes(self._moments)
        forms = shape.whiten_moments(self._moments) / size[:, None] ** 2
        moves = x - centres
        pushes = metric.times(moves)
        distances = (curvature.metric.whiten(moves) ** 2).sum(axis=1)

        dof = freedom / (1 + distances / size**2 * 4)
        variance = (member @ (dof * scatter) + 6 * noise) / (member @ dof + 6)
        measured, unsure = bend / size**2, unsure / size**4
        level = np.maximum(np.abs(measured), stiffness)
        weight = 1 / (unsure + level**2 * (distances / size**2 + 1e-4))
        precision = member @ weight
        measured = member @ (weight * measured) / precision
        prior = 1 / (0.7 * stiffness) ** 2
        own = np.abs(precision * measured + prior * stiffness) / (precision + prior)
        own = np.maximum(own, np.minimum((precision + prior) ** -0.5, stiffness))

        # An entry loses weight with the error of bringing it here, cubic terms included.
        stale = (
            (doubt + 0.3 * np.minimum(distances / np.maximum(size, size[-1]) ** 2, 4))
            * own[index] ** 2
            * distances
            / len(x)
        )
        # So it does where its rung's stiffness was drawn far from what it measured.
        stale += (own - np.abs(measured))[index] ** 2 * distances / len(x)
        if metric is not curvature.metric:
            guessed = shape.contract(pushes - curvature.metric.times(moves)) * own[index, None]
            stale += 3 * (guessed**2).mean(axis=1)
        weights = 1 / (
            units * (np.maximum(variance[index], scatter / 2) / count)[:, None] + stale[:, None]
        )
        brought = gradients + own[index, None] * pushes
        # One weight for all coordinates of an entry, as the gradients are not whitened.
        shares = member * weights.mean(axis=1)
        shares /= shares.sum(axis=1, keepdims=True)
        unit = shares @ units
        variances = shares**2 @ (1 / weights)
        worth = variance * unit.mean(axis=1) / variances.mean(axis=1)
        forms = shares @ forms
        skews = np.minimum(
            ((forms - forms[index[-1]]) ** 2).sum(axis=1) / (forms[index[-1]] ** 2).sum(), 1
        )
        return Rungs(
            rungs,
            np.sqrt(shares @ size**2),
            skews,
            own,
            measured,
            1 / precision,
            variance,
            shares @ brought,
            variances,
            unit,
            worth,
        )
