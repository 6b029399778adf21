"""The solver of the paper's methods: central differences on fixed schedules."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats, State
from mpizo.basics.state import SHARED, Names, Stateful, capture
from mpizo.basics.streams import Purpose, Stream
from mpizo.methods import neighbours
from mpizo.methods.averages import Average
from mpizo.methods.base import Answer, Context, Solver
from mpizo.methods.kernels import kernel
from mpizo.oracle.batch import Probes

_SETTLED = 100  # Steps before which nobody expects the iterates to lie near their mean.
_RECENT = 40  # About how many steps the value that is shown is averaged over.
_FEW = 20  # Up to this many variables, `_Axes` builds the points soonest.


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """What tells the paper's methods apart."""

    sphere: bool
    """One pair along a random direction, in place of one along each axis."""
    beta: float | None
    """The kernel's smoothness; None for r = K(r) = 1."""
    step: Callable[[int], float]
    radius: Callable[[int], float]
    scale: float
    average: Callable[[Floats], Average]


class _Axes:
    """A lone agent's points x + offset e_j and x - offset e_j, gathered from their entries."""

    def __init__(self, dim: int) -> None:
        self._entries, self._offset = np.empty((3, 1, dim)), np.zeros(())
        self._centre, self._plus, self._minus = self._entries
        self._places = (np.kron(np.eye(dim, dtype=int), [[1], [2]]) * dim + np.arange(dim))[None]

    def around(self, x: Floats, offset: float) -> Probes:
        self._centre[...], self._offset[()] = x, offset
        np.add(x, self._offset, self._plus)
        np.subtract(x, self._offset, self._minus)
        return self._probes

    def _probes(self, agents: slice, pairs: slice) -> Floats:
        points: Floats = self._entries.take(self._places[:, 2 * pairs.start : 2 * pairs.stop])
        return points


class Differences(Solver):
    per_agent: ClassVar[Names] = {"estimate": "_latest", "values": "_values"}
    shared: ClassVar[Names] = {"whole": "_whole", "whole_at": "_whole_at", "sure": "_sure"}
    advice = (
        "The steps are too long or f has no minimum: raise alpha, give a smaller step, "
        "set bounds, or use the default method, Auto."
    )

    def __init__(self, recipe: Recipe, context: Context) -> None:
        self._recipe, self._context = recipe, context
        space, network = context.space, context.network
        m, self._dim = len(network.local), space.dim
        self._size = recipe.scale + float(np.abs(space.start).max())
        self.reach = 1e10 * self._size * math.sqrt(space.dim)
        self._average = recipe.average(np.tile(space.start, (m, 1)))
        width = 2 + space.dim * recipe.sphere
        self._draws = Stream(
            context.seed, Purpose.PROBES, network.local, network.outline.agents, width, self._draw
        )
        self._lower, self._upper = space.lower[None], space.upper[None]
        self._widest = (space.upper - space.lower) / 4
        self._narrowest = float(self._widest.min())
        self._bounded, small = space.bounded, m == 1 and space.dim <= _FEW
        self._axes = _Axes(space.dim) if small and not recipe.sphere else None
        self._number = np.zeros(())  # NumPy takes twice as long to multiply by a Python float.
        self._latest = np.zeros((m, space.dim))
        self._values = np.zeros((m, 2 if recipe.sphere else 2 * space.dim))
        # The answer of the search among integers, the step that it followed, and whether it ended.
        self._whole, self._whole_at, self._sure = np.zeros(0), -1, True

    def parts(self) -> dict[str, Stateful]:
        return {"solver": self, "average": self._average}

    def upgrade(self, state: State, version: int) -> State:
        if version > 1:
            return state
        old = {"agent.solver._latest": "agent.solver.estimate"}
        old["agent.solver._values"] = "agent.solver.values"
        new = {k: v for k, v in capture({"solver": self}).items() if k.startswith(SHARED)}
        return new | {old.get(name, name): value for name, value in state.items()}

    def _draw(self, rng: "np.random.Generator", shape: tuple[int, int]) -> Floats:
        """Return rows of r, K(r) and, for the two-point methods, a direction z."""
        rows = np.ones(shape)
        if self._recipe.beta is not None:
            rows[:, 0] = rng.uniform(-1, 1, len(rows))
            rows[:, 1] = kernel(self._recipe.beta, rows[:, 0])
        if self._recipe.sphere:
            z = rng.standard_normal((len(rows), self._dim))
            rows[:, 2:] = z / np.linalg.norm(z, axis=1, keepdims=True)
        return rows

    def estimate(self, t: int, x: Floats) -> Floats:
        oracle, draws, radius = self._context.oracle, self._draws.at(t), self._recipe.radius(t)
        roomy = not self._bounded or self._has_room(x, radius)
        if self._axes is not None and roomy:
            # What `_differences` does for a lone agent, in half the time.
            y = oracle.query(t, x, self._axes.around(x, radius * draws.item(0)))
            self._number[()], flat = draws.item(1) / (2 * radius), y.ravel()
            g = ((flat[0::2] - flat[1::2]) * self._number)[None]
        else:
            y, g = self._differences(t, x, draws, radius, roomy)
        if oracle.patchy:
            # A zero here would shrink the weight of an agent that fails often, and so move the
            # minimiser. Its previous estimate is only a step out of date.
            g = np.where(np.isnan(g), self._latest, g)
            y = np.where(np.isnan(y), self._values, y)
        self._latest = g
        if (penalised := oracle.penalised) is not None:
            g = self._turn_away(t, x, g, penalised, draws[:, :1], draws[:, 2:])
        if t < _RECENT or t % 4 == 1:  # The values are only for show, so a sample of steps will do.
            self._values += (y - self._values) * (_RECENT / (t + _RECENT - 1))
        return g

    def _differences(
        self, t: int, x: Floats, draws: Floats, radius: float, roomy: bool
    ) -> tuple[Floats, Floats]:
        """Return the values at the probes, and the estimates."""
        r: float | Floats
        weight: float | Floats
        # Plain numbers save a lone agent a tenth of a cheap step.
        r, weight = (draws.item(0), draws.item(1)) if len(x) == 1 else (draws[:, :1], draws[:, 1:2])
        h: float | Floats = radius
        centre = x
        if not roomy:
            h, centre, weight = self._fit_bounds(t, x, radius, weight)
        if self._recipe.sphere:
            z = draws[:, 2:]
            y = self._query(t, x, centre, h * r * z)
            return y, (y[:, :1] - y[:, 1:]) * (weight * self._dim / (2 * h)) * z  # Section 7
        y = self._query(t, x, centre, h * r)
        return y, (y[:, 0::2] - y[:, 1::2]) * (weight / (2 * h))  # Algorithm 2

    def _turn_away(
        self, t: int, x: Floats, g: Floats, penalised: Bools, r: Floats, z: Floats
    ) -> Floats:
        """Return estimates that lead away from penalties, which old ones would lead into."""
        side = (penalised[:, ::2] * 1.0 - penalised[:, 1::2]) * np.sign(r)
        if self._recipe.sphere:
            away = side * z * np.sqrt((g * g).sum(axis=1, keepdims=True))
        else:
            away = side * np.abs(g)
        g = np.where(penalised[:, ::2] | penalised[:, 1::2], away, g)
        # With penalties all round, the step leads towards a point that has worked.
        back, eta = np.nan_to_num(x - self._context.oracle.working), self._recipe.step(t)
        return np.where(penalised.all(axis=1, keepdims=True), back / eta, g) if eta else g

    def _query(self, t: int, x: Floats, centre: Floats, offset: float | Floats) -> Floats:
        """Return the values at centre + offset, then centre - offset: at once or axis by axis."""
        plus, minus, d = centre + offset, centre - offset, self._dim

        def along_direction(agents: slice, pairs: slice) -> Floats:
            return np.concatenate((plus[agents, None], minus[agents, None]), axis=1)

        def along_axes(agents: slice, pairs: slice) -> Floats:
            points = x[agents, None].repeat(2 * (pairs.stop - pairs.start), axis=1)
            flat = points.reshape(len(points), -1)
            flat[:, pairs.start :: 2 * d + 1] = plus[agents, pairs]
            flat[:, pairs.start + d :: 2 * d + 1] = minus[agents, pairs]
            return points

        probes = along_direction if self._recipe.sphere else along_axes
        return self._context.oracle.query(t, x, probes)

    def _has_room(self, x: Floats, radius: float) -> bool:
        """Tell cheaply that `_fit_bounds` would change nothing, as in most steps."""
        room = np.minimum(x - self._lower, self._upper - x)
        return radius <= self._narrowest and room.item(room.argmin()) > radius

    def _fit_bounds(
        self, t: int, x: Floats, radius: float, weight: float | Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return a radius, centres and weights that keep the pairs inside the hard bounds.

        A pair that is moved inward measures the slope at the wrong place. So every fourth step
        moves it a further 2h, and the weights extrapolate from the two places back to x. Over
        four steps the estimate is exact for a quadratic.
        """
        space = self._context.space
        h = np.minimum(radius, self._widest)
        shift = np.minimum(np.maximum(x, space.lower + h), space.upper - h) - x
        depth = np.abs(shift) / (2 * h)
        if self._recipe.sphere:
            depth = depth.max(axis=1, keepdims=True)
        near = depth > 0
        if t % 4:
            return h, x + shift, weight * np.where(near, (1 + depth) * 4 / 3, 1)
        further = shift / np.where(near, depth, 1)
        return h, x + shift + further, weight * np.where(near, -4 * depth, 1)

    def step(self, t: int, g: Floats) -> Floats:
        self._number[()] = self._recipe.step(t)
        return self._number * g

    def observe(self, t: int, x: Floats) -> None:
        self._average.add(t + 1, x)

    def own_answers(self, t: int, x: Floats) -> Floats:
        return self._average.value(t + 1)

    def own_values(self) -> Floats:
        values: Floats = np.add.reduce(self._values, 1) / self._values.shape[1]
        return values

    def verifies(self) -> bool:
        return bool(self._context.space.integer.any())

    def verify(self, t: int, x: Floats, count: int) -> None:
        answer = self._context.network.mean(self.own_answers(t, x))
        self._whole, _, doubt = neighbours.search(self._context, t, answer, count)
        self._whole_at, self._sure = t, not doubt

    def conclude(self, t: int, x: Floats) -> Answer:
        network, space = self._context.network, self._context.space
        answer, last = network.mean(self.own_answers(t, x)), network.mean(x)
        apart = np.abs(answer - last).max()
        travelled = np.abs(last - space.start).max()
        if not space.confined and apart > max(100 * self._size, travelled / 4):
            fault = f"The iterates diverged: the last is {apart:.3g} from their mean. {self.advice}"
            return Answer(answer, fault=fault)
        if self._whole_at == t:
            return Answer(self._whole, warnings=() if self._sure else (neighbours.UNCHECKED,))
        if t >= _SETTLED and apart > max(self._size, travelled):
            doubt = (
                f"The answer, a mean of the iterates, is {apart:.3g} from the last of them, so "
                "they overshot or have not settled. Raise alpha or the budget, or use Auto."
            )
            return Answer(answer, warnings=(doubt,))
        return Answer(answer)
