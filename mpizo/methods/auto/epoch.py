"""The steps between two reviews: their probes, and what an agent makes of the values."""

from dataclasses import dataclass, replace

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.basics.streams import Purpose, generator
from mpizo.domains.space import Space
from mpizo.methods.auto.plan import FULL_DIM, Plan
from mpizo.methods.auto.probing import DenseProbing, Probing, Room, SparseProbing

_TWIN = 0.001
"""The second central query lies this far along the first row. Were it at the very same point, an
objective that is rough but repeatable would seem to have no noise."""

_HUBER = 1.7
_ROBUST_STEPS = 5
_NOTES = 4
_OUTLIER = 30
_LARGEST = 1e50


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """What the steps at one radius showed of the mean objective. Rows are steps.

    Attributes:
        slopes, bends: the first and second derivative along each row of V.
        values: the value at the centre.
        magnitude: the size of the agents' own values, which their rounding errors scale with.
        jitter: the mean absolute difference between the two central queries.
        heard: the share of agents and steps that gave such a difference.
        dead: the share in which neither central query had a value.
        lost, centre_lost: the share in which each row's pair, or the central one, lacked a value.
        centre: the mean of the iterates.
    """

    probing: Probing
    slopes: Floats
    bends: Floats
    values: Floats
    magnitude: float
    jitter: float
    heard: float
    dead: float
    lost: Floats
    centre_lost: float
    centre: Floats

    def over(self, unit: float) -> "Readings":
        """Return the readings in another unit, cut off where their squares would overflow."""
        limit = _LARGEST * unit
        return replace(
            self,
            slopes=np.minimum(np.maximum(self.slopes, -limit), limit) / unit,
            bends=np.minimum(np.maximum(self.bends, -limit), limit) / unit,
            values=np.minimum(np.maximum(self.values, -limit), limit) / unit,
            magnitude=min(self.magnitude, limit) / unit,
            jitter=min(self.jitter, limit) / unit,
        )

    def gradients(self) -> Floats:
        return self.probing.gradients(slice(len(self.slopes)), self.slopes[:, None])[:, 0]


class Epoch:
    """A plan laid out step by step, the same on every agent.

    A step's values are kept in slots: the first point of each row, the centre, the second point of
    each row, the centre's twin. So slots k and k + d + 1 are a pair.

    Attributes:
        probings: one for each radius.
        turns: for each step, its radius and its number among that radius's steps.
        multiples: for each radius, the multiple of its row at which each slot's point lies.
        rows: the row of each slot.
    """

    def __init__(self, plan: Plan, space: Space, seed: int, first_step: int) -> None:
        self.plan = plan
        # A survey's first row may be wrong by any factor, so its twin stays at the centre.
        self._twin = 0.0 if plan.survey else _TWIN
        self.room = Room.around(plan.anchor, plan.reach, space)
        counts = [int(count) for count in plan.counts if count]
        rng = generator(seed, Purpose.FRAMES, first_step)
        kind = DenseProbing if space.dim <= FULL_DIM else SparseProbing
        self.probings: list[Probing] = [
            kind(plan, self.room, radius, count, rng)
            for radius, count in zip(plan.radii, counts, strict=False)
        ]
        # Interleaved, so that a run that ends in mid-epoch has each radius's share.
        turns = [(r, k) for r, count in enumerate(counts) for k in range(count)]
        self.turns = sorted(
            turns, key=lambda turn: (turn[1] + 0.5 * (turn[0] > 0)) / counts[turn[0]]
        )
        self._radius_of = np.array([r for r, _ in self.turns])
        self.rows = np.tile(np.append(np.arange(space.dim), 0), 2)
        self.multiples = [
            np.concatenate([np.ones(space.dim), [0], np.where(p.one_sided, 2, -1), [self._twin]])
            for p in self.probings
        ]

    def steps_at(self, radius: int, done: int) -> Ints:
        """Return which of the first `done` steps used this radius."""
        return np.flatnonzero(self._radius_of[:done] == radius)

    def digest(
        self, radius: int, y: Floats, expected: Floats, level: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return each agent's report on the steps at one radius, its gradient and its twin gaps.

        Args:
            y: the values, by step, agent and slot.
            expected, level: each agent's idea of its gradient and value, to stand in for lost ones.
        """
        probing, (count, m, slots) = self.probings[radius], y.shape
        d, steps = slots // 2 - 1, slice(count)
        y = _without_outliers(y, len(probing.joint))
        centre, twin = y[..., d], y[..., -1]
        lost = np.isnan(y[..., : d + 1] + y[..., d + 1 :])
        patchy = bool(lost.any())
        slopes, bends = _derivatives(probing, y, centre)
        gaps = twin - centre
        if self._twin:
            gaps -= _TWIN * slopes[..., 0] + _TWIN**2 / 2 * bends[..., 0]
        if patchy:
            centre = np.where(np.isnan(gaps), np.fmax(centre, twin), centre + gaps / 2)
        else:
            centre = centre + gaps / 2
        slopes, bends = _derivatives(probing, y, centre)
        dead, jitter = np.isnan(centre), np.abs(gaps)
        if self._twin and (tied := y[..., d] == twin).any():
            jitter[tied] = _resolution(y[tied]) / 3
        heard = ~np.isnan(jitter)

        if patchy:
            missing = np.isnan(slopes)
            for _ in range(2):
                slopes = np.where(missing, probing.slopes(steps, expected), slopes)
                expected = _mean(probing.gradients(steps, slopes))
            known = np.maximum((~np.isnan(bends)).sum(axis=2, keepdims=True), 1)
            typical = np.nansum(bends, axis=2, keepdims=True) / known * (not self.plan.survey)
            bends = np.where(np.isnan(bends), typical, bends)
            centre = np.where(dead, level, centre)
        own = probing.gradients(steps, slopes)
        if count >= _ROBUST_STEPS:
            slopes = _temper(slopes, probing.slopes(steps, _median(own, axis=0)), probing.noise)
            own = probing.gradients(steps, slopes)

        table = np.empty((m, count, 2 * d + 1))
        by_step = table.transpose(1, 0, 2)
        by_step[..., :d], by_step[..., d:-1], by_step[..., -1] = slopes, bends, centre
        notes = np.empty((count, m, d + 1 + _NOTES))
        notes[..., _NOTES:] = lost
        for k, note in enumerate((np.abs(centre), np.where(heard, jitter, 0), heard, dead)):
            notes[..., k] = note
        return np.concatenate([table.reshape(m, -1), _mean(notes)], axis=1), _mean(own), gaps

    def read(self, pooled: Floats, done: int) -> dict[int, Readings]:
        """Return the readings by radius, from the mean of the agents' reports and drifts."""
        d, readings = len(self.plan.anchor), {}
        for radius, probing in enumerate(self.probings):
            if count := len(self.steps_at(radius, done)):
                size = count * (2 * d + 1)
                table, rest = pooled[:size].reshape(count, -1), pooled[size + _NOTES :]
                magnitude, jitter, heard, dead = pooled[size : size + _NOTES].tolist()
                readings[radius] = Readings(
                    probing=probing,
                    slopes=table[:, :d],
                    bends=table[:, d:-1],
                    values=table[:, -1],
                    magnitude=magnitude,
                    jitter=jitter / (heard or 1),
                    heard=heard,
                    dead=dead,
                    lost=rest[:d],
                    centre_lost=float(rest[d]),
                    centre=self.plan.anchor + rest[d + 1 : 2 * d + 1] / count,
                )
                pooled = rest[2 * d + 1 :]
        return readings


def _without_outliers(y: Floats, width: int) -> Floats:
    """Return the values with NaN for those of the frame and the centre that are wildly off.

    The rows of a frame are of one size, so their values should be too. A spike, or a penalty
    that the objective returns outside its range, then counts as a failed query.
    """
    _, m, slots = y.shape
    if width < 2:
        return y
    columns = np.array([0, slots // 2])[:, None] + np.append(np.arange(width), slots // 2 - 1)
    chosen = y[..., columns.ravel()]
    # The centre is the reference, unless one of its two queries is itself far from the probes.
    centres = chosen[..., width], chosen[..., -1]
    middle = np.fmax(np.fmin(*centres), np.fmin(_median(chosen, axis=2), np.fmax(*centres)))
    deviations = np.abs(chosen - middle[..., None])
    sizes = np.sort(deviations.transpose(1, 0, 2).reshape(m, -1), axis=1)
    limit = _OUTLIER * sizes[:, sizes.shape[1] * 2 // 3, None]
    wild = (deviations > limit) & (limit > 0)
    if not wild.any():
        return y
    y = y.copy()
    y[..., columns.ravel()] = np.where(wild, np.nan, chosen)
    return y


def _resolution(y: Floats) -> Floats:
    """Return the least gap between unequal values in each row, or NaN if all are equal.

    Where the two central queries tie, this bounds the step of an objective that is rounded.
    """
    gaps = np.diff(np.sort(y, axis=1), axis=1)
    return np.asarray(np.fmin.reduce(np.where(gaps > 0, gaps, np.nan), axis=1))


def _mean(values: Floats) -> Floats:
    """Average over the steps, adding them in order whatever the shape, so that bits agree."""
    return np.asarray(np.add.accumulate(values)[-1] / len(values))


def _derivatives(probing: Probing, y: Floats, centre: Floats) -> tuple[Floats, Floats]:
    d = len(probing.noise)
    first, second = y[..., :d], y[..., d + 1 : -1]
    slopes, bends = (first - second) / 2, first + second - 2 * centre[..., None]
    if probing.one_sided.any():
        inner, outer = first - centre[..., None], second - centre[..., None]
        slopes = np.where(probing.one_sided, 2 * inner - outer / 2, slopes)
        bends = np.where(probing.one_sided, outer - 2 * inner, bends)
    return slopes, bends


def _median(values: Floats, axis: int) -> Floats:
    ordered, size = np.sort(values, axis=axis), values.shape[axis]
    return np.asarray((ordered.take(size // 2, axis) + ordered.take((size - 1) // 2, axis)) / 2)


def _temper(slopes: Floats, fitted: Floats, noise: Floats) -> Floats:
    """Return pseudo-values whose mean is Huber's one-step estimate, for each agent by itself.

    The private order makes the noise of a two-sided slope symmetric, however skewed that of a
    value is, so cutting its tails adds no bias. A one-sided slope has no such symmetry, and only
    its gross outliers are cut.
    """
    spread = np.sqrt(noise)
    residuals = (slopes - fitted) / spread
    sizes = np.abs(residuals).transpose(1, 0, 2).reshape(slopes.shape[1], -1)
    limit = _HUBER * 1.4826 * _median(sizes, axis=1)[:, None]
    inside = (sizes <= limit).mean(axis=1, keepdims=True)
    limit, inside = limit * np.where(noise > 0.5, 5, 1), np.where(noise > 0.5, 1, inside)
    tempered = fitted + np.clip(residuals, -limit, limit) * spread / inside
    # With a limit of zero most values were equal, as from a staircase, and nothing is an outlier.
    return np.asarray(np.where(limit > 0, tempered, slopes))
