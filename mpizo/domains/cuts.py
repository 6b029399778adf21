"""Projection onto a convex set in a quadratic norm, given only the Euclidean projection.

The Euclidean projection of an outside point reveals a cut: a half-space that contains the set.
Each round minimises the distance subject to the cuts so far, and projects that minimiser for the
next cut. Alone, this needs hundreds of rounds once there are tens of variables, so a few more
projections a round probe the set for two things that bring it down to about ten:

- limits on single variables, each of which becomes an exact cut of its own;
- curvature, which damps the model as in sequential quadratic programming.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.general import outward
from mpizo.domains.polyhedron import Polyhedron

_GAP = 1e-12  # The relative error in the squared distance that ends the search.
_ROUNDS = 150
_DENSE = 500  # Up to this many variables, d cuts and d x d matrices are affordable.


class Root(Protocol):
    """A square root L of an inverse metric, H^-1 = L L', applied along the last axis."""

    def expand(self, z: Floats, /) -> Floats:
        """Return L z."""

    def contract(self, g: Floats, /) -> Floats:
        """Return L' g."""

    def whiten(self, v: Floats, /) -> Floats:
        """Return L^-1 v."""


def project_in_metric(
    point: Floats, project: Callable[[Floats], Floats], root: Root, start: Floats
) -> Floats:
    """Return the x in a convex set for which (x - point)' H (x - point) is least.

    The result comes from `project` or is `start`, so it is feasible, and it is never farther than
    `start`. Up to 500 variables, it is typically within 1e-10 of the least value, relatively; a
    set whose curvature depends on the direction, or the rounding of `project` under very unequal
    units, can cost a digit or two. Past that, time and memory are linear in the number of
    variables, and with many binding limits the search can end some percent above the least value.

    Args:
        point: The (d,) point to project.
        project: The Euclidean projection of one point onto the set. It gets copies, some of them
            far outside.
        root: The metric H.
        start: A point of the set.
    """

    def nearest(x: Floats) -> Floats:
        return np.array(project(x.copy()), dtype=np.float64)

    def distance(x: Floats) -> float:
        return _length(root.whiten(x - point)) ** 2

    best, value = start, distance(start)
    if not 0 < value < np.inf:
        return start.copy()
    foot = nearest(point)
    if np.array_equal(foot, point):
        return foot
    cuts = _Cuts(nearest, max(_length(start), _length(foot)) or _length(point), point.size)
    model = _Model(point, root, cuts)
    least_doubt, idle = np.inf, 0
    for _ in range(_ROUNDS if point.size <= _DENSE else _ROUNDS // 3):
        best = _best_between(best, foot, point, root)
        before, value = value, distance(best)
        doubt = abs(value - distance(model.x)) + model.slack
        idle = 0 if doubt < 0.9 * least_doubt or value < before * (1 - 1e-10) else idle + 1
        least_doubt = min(least_doubt, doubt)
        # Rounding, or an inexact `project`, can keep the doubt from ever reaching the goal.
        if doubt <= _GAP * value or idle > (3 if least_doubt < 1e-8 * value else 30):
            break
        cuts.learn(model.x, foot, model.lean())
        sound = model.advance(foot)
        foot = nearest(model.x)
        if not sound:
            break
    best = nearest(_best_between(best, foot, point, root))
    return best if distance(best) <= distance(start) else start.copy()


def _best_between(old: Floats, new: Floats, point: Floats, root: Root) -> Floats:
    way = root.whiten(new - old)
    gain, cost = float(root.whiten(point - old) @ way), float(way @ way)
    return new if gain >= cost else old + max(gain, 0.0) / cost * (new - old)


class _Cuts:
    """Half-spaces normals @ x <= offsets that contain the set, with its curvature at each."""

    def __init__(self, project: Callable[[Floats], Floats], size: float, dim: int) -> None:
        self.normals: Floats = np.empty((0, dim))
        self.offsets: Floats = np.empty(0)
        self.curvatures: Floats = np.empty(0)
        self.lower, self.upper = np.full(dim, -np.inf), np.full(dim, np.inf)
        self._project, self._size = project, size
        self._rng = np.random.default_rng(0)

    def learn(self, x: Floats, foot: Floats, lean: Floats | None) -> None:
        """Add the cuts that x and its projection `foot` reveal.

        Very close to a curved face, x - foot is mostly rounding, so x is first moved by `lean`.
        """
        if lean is not None and _length(x - foot) < _length(lean):
            x = x + lean
            foot = self._project(x)
        normal = outward(self._project, x, foot, self._size)
        if not normal.any():
            return
        curvature = self._probe(foot, normal)
        self._add(normal[None], foot, curvature)
        if not curvature:
            self._find_face(foot, normal)

    def _find_face(self, foot: Floats, normal: Floats) -> None:
        """Add the flat face that `normal` blends with limits, by stepping off those limits."""
        inward = 1.0 * (foot == self.lower) - (foot == self.upper)
        rest = normal * (inward == 0)
        if inward.any() and rest.any():
            step = min(
                1e-4 * self._size / foot.size, 0.1 * _least_positive(self.upper - self.lower)
            )
            x = self._project(foot + step * inward) + 0.01 * step / np.abs(rest).max() * rest
            foot = self._project(x)
            normal = outward(self._project, x, foot, self._size)
            if normal.any():
                self._add(normal[None], foot, 0.0)

    def _probe(self, foot: Floats, normal: Floats) -> float:
        """Return the set's curvature at `foot`, and add the limits that hold variables there."""
        height = 0.1 * self._size
        outside = foot + height * normal
        base = self._project(outside)
        nudge = self._rng.normal(size=foot.size)
        slide = self._project(outside + 1e-3 * height / _length(nudge) * nudge) - base
        if foot.size <= _DENSE:
            self._find_limits(base, np.flatnonzero(slide == 0).tolist())
        if _length(slide) <= 1e-9 * self._size:
            return 0.0
        # A move along the face reaches the foot shrunk by the factor 1 + height * curvature.
        shrunk = _length(self._project(outside + slide) - base)
        excess = _length(slide) / shrunk - 1 if shrunk else 0.0
        return excess / height if excess > 1e-5 else 0.0

    def _find_limits(self, foot: Floats, suspects: list[int]) -> None:
        found = []
        for j in suspects:
            if foot[j] in (self.lower[j], self.upper[j]):
                continue
            for sign, limits in ((-1, self.lower), (1, self.upper)):
                normal = np.zeros(foot.size)
                normal[j] = sign
                if np.isinf(limits[j]) and self._pushes_back(foot, normal):
                    limits[j] = foot[j]
                    found.append(normal)
        if found:
            self._add(np.array(found), foot, 0.0)

    def _pushes_back(self, foot: Floats, axis: Floats) -> bool:
        moved = self._project(foot + self._size * axis) - foot
        return bool(moved @ axis == 0) and _length(moved) <= 1e-13 * self._size

    def _add(self, normals: Floats, foot: Floats, curvature: float) -> None:
        self.normals = np.concatenate([self.normals, normals])
        self.offsets = np.concatenate([self.offsets, normals @ foot])
        self.curvatures = np.concatenate([self.curvatures, np.full(len(normals), curvature)])


class _Model:
    """The minimiser x, within the cuts, of the distance plus damping * |x - centre|^2.

    The damping is the curvature's term in the Hessian of the Lagrangian, and the centre is the
    last foot. On a ball that is Newton's method; with no curvature, x bounds the distance from
    below. `slack` is the damping term at x.
    """

    def __init__(self, point: Floats, root: Root, cuts: _Cuts) -> None:
        self.x, self.slack = point, 0.0
        self._point, self._root, self._cuts = point, root, cuts
        self._expand, self._contract = root.expand, root.contract
        self._outer = Polyhedron(point.size)
        self._lengths: Floats = np.empty(0)  # Of the cuts' normals, in the model's coordinates.
        self._damping = 0.0

    def advance(self, centre: Floats) -> bool:
        """Take in the new cuts. Return False if rounding has made them contradict each other."""
        if not self._solve():
            return False
        damping = float(self._pulls().sum())
        if not (damping or self._damping):
            return True
        self._damp(damping, centre)
        solved = self._solve()
        self.slack = damping * _length(self.x - centre) ** 2
        return solved

    def lean(self) -> Floats | None:
        """Return a short step outwards from the curved face that holds x back most, if any."""
        pulls = self._pulls()
        if not pulls.any():
            return None
        i = self._outer.labels[pulls.argmax()]
        return np.asarray(1e-6 / self._cuts.curvatures[i] * self._cuts.normals[i])

    def _pulls(self) -> Floats:
        active = self._outer.labels
        return self._outer.weights / self._lengths[active] * self._cuts.curvatures[active]

    def _depths(self) -> Floats:
        return (self._cuts.normals @ self.x - self._cuts.offsets) / self._lengths

    def _solve(self) -> bool:
        cuts, outer = self._cuts, self._outer
        if fresh := len(cuts.normals) - self._lengths.size:
            lengths = np.linalg.norm(self._contract(cuts.normals[-fresh:]), axis=1)
            self._lengths = np.concatenate([self._lengths, lengths])
        if not self._lengths.size:
            return False
        # The two sides of an equality must not seem to exclude each other by rounding.
        rounding = 4e-16 * np.abs(cuts.offsets) / self._lengths
        for _ in range(10 * self._lengths.size):
            depths = self._depths() - rounding
            depths[outer.labels] = 0
            i = int(depths.argmax())
            if depths[i] <= 1e-14 * _length(self._root.whiten(self.x - self._point)):
                break
            move = outer.cut(self._contract(cuts.normals[i]) / self._lengths[i], depths[i], i)
            if move is None:
                return False
            self.x = self.x + self._expand(move)
        self.x = self.x + self._expand(outer.settle(self._depths()[outer.labels]))
        self.x = np.clip(self.x, cuts.lower, cuts.upper)
        return True

    def _damp(self, damping: float, centre: Floats) -> None:
        """Start anew in the metric H + damping I, from the cuts that were active."""
        root, self._damping = self._root, damping
        residual = root.whiten(centre - self._point)
        if centre.size <= _DENSE:
            whitener = root.whiten(np.eye(centre.size))
            metric = whitener @ whitener.T
            metric += np.diag(damping + 1e-14 * metric.diagonal())
            scale = metric.diagonal() ** -0.5
            factor = np.linalg.inv(np.linalg.cholesky(metric * scale * scale[:, None])) * scale
            self._expand, self._contract = (lambda z: z @ factor), (lambda g: g @ factor.T)
            slope = self._contract(whitener @ residual)
        else:
            # Only the diagonal of L'L is damped, from random signs: exact for a diagonal L.
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, centre.size))
            scale = (1 + damping * (root.contract(signs) ** 2).mean(axis=0)) ** -0.5
            self._expand = lambda z: root.expand(z * scale)
            self._contract = lambda g: root.contract(g) * scale
            slope = residual * scale
        self.x = centre - self._expand(slope)
        normals = self._contract(self._cuts.normals)
        self._lengths = np.linalg.norm(normals, axis=1)
        active, self._outer = self._outer.labels, Polyhedron(centre.size)
        units = normals[active] / self._lengths[active, None]
        self.x = self.x + self._expand(self._outer.guess(units, self._depths()[active], active))


def _least_positive(values: Floats) -> float:
    return float(values[values > 0].min(initial=np.inf))


def _length(v: Floats) -> float:
    return float(np.sqrt(v @ v))
