"""Where Auto's probes go.

A step probes along d directions, the rows of a matrix V, and so learns the slopes V g and the
curvature along each row. Most rows are a random orthonormal frame, stretched so that the objective
rises alike along each, and are probed on both sides. A variable too near a hard bound is left out
of the frame and gets a row of its own along its axis, probed on the open side only.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mpizo.arrays import Bools, Floats, Ints
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.plan import FULL_DIM, Plan
from mpizo.space import Space

LEASH = 0.03
"""The share of the room to a bound that is kept for an agent's moves between reviews."""

_ONE_SIDED_NOISE = 5.375  # The variance of (4 y1 - y2 - 3 centre) / 2; both sides give 1/2.


@dataclass(frozen=True)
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

        The step is shortened until its cubic bias equals a frame's.
        """
        d = len(scales)
        steps = np.minimum(radius * math.sqrt(1.5 / (d + 2)) * scales, self.far / 2)
        return steps, _ONE_SIDED_NOISE * d * self.near**2 < steps**2

    def forecast(self, metric: Metric, radii: Floats) -> tuple[Floats, Floats]:
        """Return, for each radius, roughly the probes' true size and each coordinate's variance."""
        d, h = len(self.near), radii[:, None]
        steps, apart = self.lone_steps(metric.scales, h)
        room = np.where(apart, self.far, self.near) ** 2 * d / 2
        squares = 1 / (1 / h**2 + metric.spread(np.ones(d)) / room)
        lone = (steps / metric.scales) ** 2
        sizes = np.where(apart, lone * (d + 2) / 1.5, squares).mean(axis=1)
        return np.sqrt(sizes), np.where(apart, _ONE_SIDED_NOISE / lone, 0.5 / squares)


class Probing:
    """The rows of some steps that share a radius. Arrays run over steps, agents, then rows.

    Attributes:
        joint: the variables in the frame, whose rows come first.
        lone: the other variables, whose rows follow in this order.
        one_sided: the rows that are probed at v and 2 v, in place of v and -v.
        noise: the variance of each row's slope, for values of variance 1.
    """

    def __init__(
        self, plan: Plan, room: Room, radius: float, count: int, rng: "np.random.Generator"
    ):
        d = len(plan.anchor)
        if plan.survey:
            apart = np.ones(d, bool)
            cramped = room.near < np.minimum(plan.scales, room.far) / 4
            steps = np.minimum(plan.scales, np.where(cramped, room.far / 2, room.near))
        else:
            steps, apart = room.lone_steps(plan.scales, radius)
            cramped = apart
        self.count, self.joint, self.lone = count, np.flatnonzero(~apart), np.flatnonzero(apart)
        self.steps = (steps * room.inward)[apart]
        self.one_sided = np.concatenate([np.zeros(len(self.joint), bool), cramped[apart]])
        self.noise = np.where(self.one_sided, _ONE_SIDED_NOISE, 0.5)
        near = room.near[self.joint]
        self._frames: _Dense | _Implicit
        if d <= FULL_DIM or not len(near):
            matrix = plan.metric.times(np.eye(d)[self.joint])[:, self.joint] if len(near) else None
            self._frames = _Dense(matrix, near, radius, count, rng)
        else:
            self._frames = _Implicit(plan.scales[self.joint], near, radius, count, rng)

    def rows(self, step: int, which: Ints) -> Floats:
        """Return a new array of these rows of one step's V."""
        width = len(self.joint)
        if not len(self.lone):
            return self._frames.rows(step, which)
        rows = np.zeros((*which.shape, width + len(self.lone)))
        framed = which < width
        if width:
            rows[..., self.joint] = self._frames.rows(step, which * framed) * framed[..., None]
        own = which[~framed] - width
        rows[(*np.nonzero(~framed), self.lone[own])] = self.steps[own]
        return rows

    def matrices(self, count: int) -> Floats:
        """Return V for each of the first steps. Only for few variables."""
        assert isinstance(self._frames, _Dense)
        width, d = len(self.joint), len(self.noise)
        matrices = np.zeros((count, d, d))
        matrices[:, :width, self.joint] = self._frames.matrices[:count]
        matrices[:, np.arange(width, d), self.lone] = self.steps
        return matrices

    def gradients(self, steps: slice, slopes: Floats) -> Floats:
        """Return the g with V g = slopes."""
        width = len(self.joint)
        if not len(self.lone):
            return self._frames.solve(steps, slopes)
        g = np.empty_like(slopes)
        g[..., self.joint] = self._frames.solve(steps, slopes[..., :width])
        g[..., self.lone] = slopes[..., width:] / self.steps
        return g

    def slopes(self, steps: slice, g: Floats) -> Floats:
        """Return V g for each of the steps, given one gradient for each agent."""
        framed = self._frames.apply(steps, g[:, self.joint])
        lone = np.broadcast_to(g[:, self.lone] * self.steps, (*framed.shape[:2], len(self.lone)))
        return np.concatenate([framed, lone], axis=2)

    def moments(self, count: int) -> Floats:
        """Return the mean of v v' over the first steps' rows, or its diagonal if d is large."""
        d = len(self.noise)
        if d <= FULL_DIM:
            rows = self.matrices(count).reshape(-1, d)
            return rows.T @ rows / len(rows)
        squares = np.empty(d)
        if isinstance(self._frames, _Implicit):
            squares[self.joint] = self._frames.widths**2
        squares[self.lone] = self.steps**2
        return squares / d

    def variances(self, count: int, metric: Metric) -> Floats:
        """Return the variance of a step's whitened gradient, for values of variance 1."""
        d = len(self.noise)
        if d <= FULL_DIM:
            few = min(count, 8)
            units = np.broadcast_to(np.diag(np.sqrt(self.noise)), (few, d, d)).copy()
            responses = metric.contract(self.gradients(slice(few), units))
            return np.asarray((responses**2).sum(axis=1).mean(axis=0))
        variances = np.empty(d)
        if isinstance(self._frames, _Implicit):
            variances[self.joint] = 0.5 / self._frames.widths**2
        variances[self.lone] = self.noise[len(self.joint) :] / self.steps**2
        return variances * metric.scales**2


@functools.lru_cache(maxsize=4)
def _hartley(d: int) -> Floats:
    """Return the Hartley matrix. It is orthogonal, and no entry is above sqrt(2 / d).

    Flat rows make the most of a box, and reach least far along any one variable, which is what
    the cubic bias grows with.
    """
    return _waves(d)[np.outer(np.arange(d), np.arange(d)) % d]


def _waves(d: int) -> Floats:
    angles = 2 * np.pi * np.arange(d) / d
    return np.asarray((np.cos(angles) + np.sin(angles)) / math.sqrt(d))


def _shuffles(rng: "np.random.Generator", count: int, d: int) -> tuple[Ints, Floats]:
    draws = rng.random((count, 2, d))
    return np.argsort(draws[:, 0], axis=1), np.where(draws[:, 1] < 0.5, -1.0, 1.0)


class _Dense:
    """Frames as matrices, shaped by the whole metric."""

    def __init__(
        self,
        metric: Floats | None,
        near: Floats,
        radius: float,
        count: int,
        rng: "np.random.Generator",
    ) -> None:
        d = len(near)
        if metric is None:
            self.matrices = self._inverses = np.empty((count, 0, 0))
            return
        if d < 6:  # Shuffles of so small a Hartley matrix are too few to reveal a Hessian.
            q, r = np.linalg.qr(rng.standard_normal((count, d, d)))
            frames = q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]
        else:
            order, signs = _shuffles(rng, count, d)
            frames = _hartley(d)[order].transpose(0, 2, 1) * signs[:, None]
        # The second term keeps the ellipsoid of probes about inside the bounds.
        shape = Metric.of(metric / radius**2 + np.diag(2 / d / near**2))
        rows = frames @ shape.expand(np.eye(d))
        excess = np.maximum((np.abs(rows) / near).max(axis=2, keepdims=True), 1)
        self.matrices = rows / excess
        self._inverses = frames * excess @ shape.release(np.eye(d))

    def rows(self, step: int, which: Ints) -> Floats:
        return np.asarray(self.matrices[step].take(which, axis=0))

    def solve(self, steps: slice, slopes: Floats) -> Floats:
        # One product an agent, so that its bits do not depend on how many agents are here.
        return (slopes[:, :, None] @ self._inverses[steps, None])[:, :, 0]

    def apply(self, steps: slice, g: Floats) -> Floats:
        return (self.matrices[steps, None] @ g[:, :, None])[..., 0]


class _Implicit:
    """Frames shaped by the diagonal alone, in memory linear in d."""

    def __init__(
        self, scales: Floats, near: Floats, radius: float, count: int, rng: "np.random.Generator"
    ) -> None:
        d = len(near)
        self.widths = 1 / np.sqrt(1 / (radius * scales) ** 2 + 2 / d / near**2)
        self._order, signs = _shuffles(rng, count, d)
        self._factors = signs * self.widths
        self._waves = _waves(d)

    def rows(self, step: int, which: Ints) -> Floats:
        d, order = len(self.widths), self._order[step]
        if d <= 512 and which.size >= d:
            return np.asarray((_hartley(d).take(order, axis=1) * self._factors[step])[which])
        return np.asarray(self._waves[which[..., None] * order % d] * self._factors[step])

    def solve(self, steps: slice, slopes: Floats) -> Floats:
        order = self._order[steps, None]
        return np.asarray(
            np.take_along_axis(_transform(slopes), order, axis=2) / self._factors[steps, None]
        )

    def apply(self, steps: slice, g: Floats) -> Floats:
        scaled = g * self._factors[steps, None]
        placed = np.empty_like(scaled)
        np.put_along_axis(placed, self._order[steps, None], scaled, axis=2)
        return _transform(placed)


def _transform(values: Floats) -> Floats:
    """Multiply by the Hartley matrix, which is its own inverse."""
    spectrum = np.fft.fft(values, norm="ortho")
    return np.asarray(spectrum.real - spectrum.imag)
