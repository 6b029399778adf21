"""The trust-region step: minimise the model over the feasible set, near the accepted iterate."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.domains.polyhedron import Polyhedron
from mpizo.domains.space import Space
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.model import Curvature, Model
from mpizo.methods.auto.rows import norm

_NEWTON_ITERATIONS = 5  # On 1 / |z|, which is nearly linear in the damping.
_CUTS = 10  # A variable, in the active-set method. As a rule it needs less than one.


def minimise(
    space: Space, model: Model, curvature: Curvature, base: Floats, g: Floats, trust: Floats
) -> tuple[Floats, Bools]:
    """Return the new iterates, and which of them the feasible set held back.

    Args:
        base: feasible points, at which the whitened gradient is `g`.
        trust: the longest whitened move.
    """
    slopes, safe = curvature.inward(g), curvature.safe
    x, held = _nearest(space, model, curvature, base, slopes, safe)
    z = curvature.inward(model.whiten(x - base))
    far = norm(z) > trust
    if not far.any():
        return x, held
    # The part of the slope that presses on a constraint must not add to the damping.
    damped = safe + _damping(z, safe, trust)[:, None]
    near, _ = _nearest(space, model, curvature, base, slopes, damped)
    z = model.whiten(near - base)
    share = np.minimum(1, trust / (norm(z) + c.TINY))[:, None]
    return np.where(far[:, None], np.where(share < 1, base + share * (near - base), near), x), held


def _damping(z: Floats, values: Floats, trust: Floats) -> Floats:
    """Return what to add to the eigenvalues so that the step `z` shrinks to `trust`."""
    unit = values.max(axis=1, keepdims=True)
    values, damping = values / unit, np.zeros((len(z), 1))
    for _ in range(_NEWTON_ITERATIONS):
        squares = (z * values / (values + damping)) ** 2 + c.TINY
        total = squares.sum(axis=1)
        rate = (squares / (values + damping)).sum(axis=1)
        damping += np.maximum((np.sqrt(total) / trust - 1) * total / rate, 0)[:, None]
    return np.asarray((damping * unit)[:, 0])


def _nearest(
    space: Space, model: Model, curvature: Curvature, base: Floats, slopes: Floats, values: Floats
) -> tuple[Floats, Bools]:
    """Return the minimisers of the quadratics with these eigenvalues, and which are constrained."""
    free = base - model.expand(curvature.outward(slopes / values))
    finite = np.isfinite(free).all(axis=1, keepdims=True)
    free = np.where(finite, free, base)
    x = np.array(space.project(free))
    held = (x != free).any(axis=1)
    if not held.any() or (space.boxlike and curvature.vectors is None):
        return x, held
    roots = model.root(curvature, values / values.max(axis=1, keepdims=True))
    for i in np.flatnonzero(held):
        if space.boxlike:
            x[i] = _into_box(free[i], roots[i], space.floor, space.ceiling, base[i])
        else:
            from mpizo.domains.cuts import project_in_metric

            root = _Root(roots[i])
            x[i] = project_in_metric(free[i], lambda p: space.project(p[None])[0], root, base[i])
    return x, held


def _into_box(point: Floats, R: Floats, floor: Floats, ceiling: Floats, inside: Floats) -> Floats:
    """Return point + R w in the box with the least |w|, or `inside` if rounding hides that."""
    d, norms = len(point), np.tile(norm(R), 2)
    normals = np.vstack([-R, R]) / norms[:, None]
    depths = np.concatenate([floor - point, point - ceiling]) / norms
    polyhedron, violated = Polyhedron(d), np.flatnonzero(depths > 0)
    w = polyhedron.guess(normals[violated], depths[violated], violated.tolist())
    for _ in range(_CUTS * d):
        left = depths + normals @ w
        left[polyhedron.labels] = 0
        if not left[worst := int(left.argmax())] > c.ROUNDING * depths.max():
            x = np.clip(point + R @ w, floor, ceiling)
            binding = np.array(polyhedron.labels, int)
            x[binding % d] = np.concatenate([floor, ceiling])[binding]
            return np.asarray(x) if np.isfinite(x).all() else inside
        if (move := polyhedron.cut(normals[worst], left[worst], worst)) is None:
            break
        w = w + move
    return inside


class _Root:
    """A root of an inverse metric, from a matrix or its diagonal."""

    def __init__(self, R: Floats) -> None:
        self._R, self._dense = R, R.ndim == 2
        self._inverse = np.linalg.inv(R) if self._dense else 1 / R

    def expand(self, z: Floats, /) -> Floats:
        return z @ self._R.T if self._dense else z * self._R

    def contract(self, g: Floats, /) -> Floats:
        return g @ self._R if self._dense else g * self._R

    def whiten(self, v: Floats, /) -> Floats:
        return v @ self._inverse.T if self._dense else v * self._inverse
