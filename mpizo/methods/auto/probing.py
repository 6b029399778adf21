"""Where Auto's probes go.

A step probes along d directions, the rows of a matrix V, and so learns the slopes V g and the
curvature along each row. Most rows are a random orthonormal frame, stretched so that the objective
rises alike along each, and are probed on both sides. A variable too near a hard bound is left out
of the frame and gets a row of its own, probed on the open side only.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.domains.space import Space
from mpizo.methods.auto.frames import hartley, hartley_rows, random_frames, shuffles, transform
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.plan import Plan

LEASH = 0.03
"""The share of the room to a bound that is kept for an agent's moves between reviews."""

_ONE_SIDED_NOISE = 5.375  # The variance of (4 y1 - y2 - 3 centre) / 2; both sides give 1/2.


@dataclass(frozen=True, eq=False, repr=False)
class Room:
    """How far each variable may be probed from the anchor.

    Attributes:
        near: on both sides.
        far: on the more open side, which has the sign `inward`.
    """

    near: Floats
    far: Floats
    inward: Floats

    @classmethod
    def around(cls, anchor: Floats, reach: Floats, space: Space) -> "Room":
        below = np.minimum(anchor - space.lower, reach) * (1 - LEASH)
        above = np.minimum(space.upper - anchor, reach) * (1 - LEASH)
        inward = np.where(above >= below, 1.0, -1.0)
        return cls(np.maximum(np.minimum(below, above), 0), np.maximum(below, above), inward)

    def lone_steps(self, scales: Floats, radius: float | Floats) -> tuple[Floats, Bools]:
        """Return each variable's one-sided step, and whether that beats staying in the frame.

        `scales` says how far each variable goes in a move of norm 1 that the others may follow.
        The step is shortened until its cubic bias equals a frame's.
        """
        d = len(scales)
        steps = np.minimum(radius * math.sqrt(1.5 / (d + 2)) * scales, self.far / 3)
        return steps, _ONE_SIDED_NOISE * d * self.near**2 < steps**2

    def forecast(self, metric: Metric, radii: Floats) -> tuple[Floats, Floats]:
        """Return, for each radius, roughly the probes' true size and each coordinate's variance."""
        d, h = len(self.near), radii[:, None]
        spread = metric.spread(np.ones(d))
        steps, apart = self.lone_steps(np.sqrt(spread), h)
        room = np.where(apart, self.far, self.near) ** 2 * d / 2
        squares = 1 / (1 / h**2 + spread / room)
        lone = steps**2 / spread
        sizes = np.where(apart, lone * (d + 2) / 1.5, squares).mean(axis=1)
        return np.sqrt(sizes), np.where(apart, _ONE_SIDED_NOISE / lone, 0.5 / squares)


class Probing(ABC):
    """The rows of some steps that share a radius. Arrays run over steps, agents, then rows.

    Attributes:
        joint: the variables in the frame, whose rows come first.
        lone: the other variables, whose rows follow in this order.
        steps: how far each lone row moves its variable.
        one_sided: the rows that are probed at v and 2 v, in place of v and -v.
        noise: the variance of each row's slope, for values of variance 1.
    """

    def __init__(self, plan: Plan, room: Room, radius: float) -> None:
        d = len(plan.anchor)
        if plan.survey:
            apart = np.ones(d, bool)
            cramped = room.near < np.minimum(plan.scales, room.far) / 4
            steps = np.minimum(plan.scales, np.where(cramped, room.far / 2, room.near))
        else:
            steps, apart = room.lone_steps(np.sqrt(plan.metric.spread(np.ones(d))), radius)
            cramped = apart
        self.joint, self.lone = np.flatnonzero(~apart), np.flatnonzero(apart)
        self.steps = (steps * room.inward)[apart]
        self.one_sided = np.concatenate([np.zeros(len(self.joint), bool), cramped[apart]])
        self.noise = np.where(self.one_sided, _ONE_SIDED_NOISE, 0.5)

    @abstractmethod
    def rows(self, step: int, which: Ints) -> Floats:
        """Return a new array of these rows of one step's V."""

    @abstractmethod
    def gradients(self, steps: slice, slopes: Floats) -> Floats:
        """Return the g with V g = slopes."""

    @abstractmethod
    def slopes(self, steps: slice, g: Floats) -> Floats:
        """Return V g for each of the steps, given one gradient for each agent."""

    @abstractmethod
    def moments(self, count: int) -> Floats:
        """Return the mean of v v' over the first steps' rows, or its diagonal if d is large."""

    @abstractmethod
    def variances(self, count: int, metric: Metric) -> Floats:
        """Return the variance of a step's whitened gradient, for values of variance 1."""


class DenseProbing(Probing):
    """For few variables: rows shaped by the whole metric.

    Attributes:
        matrices: V for each step.
    """

    def __init__(
        self, plan: Plan, room: Room, radius: float, count: int, rng: "np.random.Generator"
    ) -> None:
        super().__init__(plan, room, radius)
        d, width, near = len(self.noise), len(self.joint), room.near[self.joint]
        matrix = plan.metric.times(np.eye(d))
        inner = matrix[self.joint][:, self.joint]
        self.matrices = np.zeros((count, d, d))
        if width:
            # The second term keeps the ellipsoid of probes about inside the bounds.
            shape = Metric.of(inner / radius**2 + np.diag(2 / width / near**2))
            rows = random_frames(rng, count, width) @ shape.expand(np.eye(width))
            excess = np.maximum((np.abs(rows) / near).max(axis=2, keepdims=True), 1)
            self.matrices[:, :width, self.joint] = rows / excess
        self.matrices[:, np.arange(width, d), self.lone] = self.steps
        if width < d and d > 1 and not plan.survey:
            self._slant(matrix, inner, near, radius * math.sqrt(1.5 / (d + 2)), rng)
        scales = np.abs(self.matrices[0]).max(axis=0)
        self._inverses = np.linalg.inv(self.matrices / scales).transpose(0, 2, 1) / scales

    def _slant(
        self, matrix: Floats, inner: Floats, near: Floats, length: float, rng: "np.random.Generator"
    ) -> None:
        """Turn the lone rows off their axes, to follow valleys and reveal their coupling."""
        (count, d, _), width = self.matrices.shape, len(near)
        coupling, own = matrix[self.lone][:, self.joint], np.diag(matrix)[self.lone]
        follow = -np.linalg.solve(inner, coupling.T).T
        along_valley = length / np.sqrt(
            np.maximum(own + (follow * coupling).sum(axis=1), 1e-12 * own)
        )
        allowed = 1 / (3 * np.abs(follow) / near).max(axis=1, initial=1e-100)
        # Where the frame's variables have no room to follow all the way, they go part of it.
        steps = np.minimum(
            np.abs(self.steps), np.clip(allowed, length / np.sqrt(own), along_valley)
        )
        inward, lone = np.sign(self.steps), np.arange(width, d)
        self.matrices[:, lone, self.lone] = self.steps = steps * inward
        self.matrices[:, width:, self.joint] = (
            follow * (np.minimum(steps, allowed) * inward)[:, None]
        )
        others = (lone + rng.integers(1, d, (count, 1))) % d
        draws = rng.uniform(-1, 1, others.shape)
        # A little of another row: a frame's with either sign, a lone one's only inward.
        shares = np.where(
            others < width, draws * 0.75 * math.sqrt(1.5 / (d + 2)), np.abs(draws) / 2
        )
        rows = (
            self.matrices[:, width:]
            + shares[..., None] * self.matrices[np.arange(count)[:, None], others]
        )
        rows[..., self.joint] = np.clip(rows[..., self.joint], -near / 2, near / 2)
        self.matrices[:, width:] = rows

    def rows(self, step: int, which: Ints) -> Floats:
        return np.asarray(self.matrices[step].take(which, axis=0))

    def gradients(self, steps: slice, slopes: Floats) -> Floats:
        # One product an agent, so that its bits do not depend on how many agents are here.
        return np.asarray(slopes[:, :, None] @ self._inverses[steps, None])[:, :, 0]

    def slopes(self, steps: slice, g: Floats) -> Floats:
        return np.asarray(self.matrices[steps, None] @ g[:, :, None])[..., 0]

    def moments(self, count: int) -> Floats:
        rows = self.matrices[:count].reshape(-1, len(self.noise))
        return rows.T @ rows / len(rows)

    def variances(self, count: int, metric: Metric) -> Floats:
        responses = metric.contract(self._inverses[: min(count, 8)])
        return np.asarray((self.noise @ responses**2).mean(axis=0))


class SparseProbing(Probing):
    """For many variables: rows shaped by the diagonal alone, in memory linear in d."""

    def __init__(
        self, plan: Plan, room: Room, radius: float, count: int, rng: "np.random.Generator"
    ) -> None:
        super().__init__(plan, room, radius)
        width, near = len(self.joint), room.near[self.joint]
        self._widths = 1 / np.sqrt(
            1 / (radius * plan.scales[self.joint]) ** 2 + 2 / (width * near**2)
        )
        self._order, signs = shuffles(rng, count, width)
        self._factors = signs * self._widths

    def rows(self, step: int, which: Ints) -> Floats:
        width = len(self.joint)
        if not len(self.lone):
            return self._frame(step, which)
        rows, framed = np.zeros((*which.shape, len(self.noise))), which < width
        if width:
            rows[..., self.joint] = self._frame(step, which * framed) * framed[..., None]
        own = which[~framed] - width
        rows[(*np.nonzero(~framed), self.lone[own])] = self.steps[own]
        return rows

    def _frame(self, step: int, which: Ints) -> Floats:
        order = self._order[step]
        if len(order) <= min(512, which.size):
            return np.asarray(
                (hartley(len(order)).take(order, axis=1) * self._factors[step]).take(which, axis=0)
            )
        return np.asarray(hartley_rows(which, order) * self._factors[step])

    def gradients(self, steps: slice, slopes: Floats) -> Floats:
        width = len(self.joint)
        if len(slopes) == 1 and width == len(self.noise) <= 256:
            # For one short step a product is far quicker than the FFT. It is one an agent.
            mixed = (slopes[:, :, None] @ hartley(width))[:, :, 0]
            return np.asarray(mixed.take(self._order[steps][0], axis=2) / self._factors[steps])
        g = np.empty_like(slopes)
        if width:
            mixed = transform(slopes[..., :width])
            unshuffled = mixed[np.arange(len(mixed))[:, None], :, self._order[steps]]
            g[..., self.joint] = unshuffled.transpose(0, 2, 1) / self._factors[steps, None]
        g[..., self.lone] = slopes[..., width:] / self.steps
        return g

    def slopes(self, steps: slice, g: Floats) -> Floats:
        width, order = len(self.joint), self._order[steps, None]
        slopes = np.empty((len(order), *g.shape))
        if width:
            scaled = g[:, self.joint] * self._factors[steps, None]
            np.put_along_axis(slopes[..., :width], order, scaled, axis=2)
            slopes[..., :width] = transform(slopes[..., :width])
        slopes[..., width:] = g[:, self.lone] * self.steps
        return slopes

    def moments(self, count: int) -> Floats:
        squares = np.empty(len(self.noise))
        squares[self.joint], squares[self.lone] = self._widths**2, self.steps**2
        return squares / len(squares)

    def variances(self, count: int, metric: Metric) -> Floats:
        noise = np.empty(len(self.noise))
        noise[np.append(self.joint, self.lone)] = self.noise
        return noise * metric.scales**2 / (self.moments(count) * len(noise))
