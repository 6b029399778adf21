"""The trust-region step: minimise the model over the feasible set, near the accepted iterate."""

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.polyhedron import Polyhedron
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import invert, norm, times, total
from mpizo.methods.auto.blocks import Blocks
from mpizo.methods.auto.ellipsoid import Ellipsoid
from mpizo.methods.auto.model import Curvature

_NEWTON_ITERATIONS = 5  # On 1 / |z|, which is nearly linear in the damping.
_CUTS = 10  # A variable, in the active-set method. As a rule it needs less than one.


def minimise(
    blocks: Blocks,
    ellipsoid: Ellipsoid,
    curvature: Curvature,
    base: Floats,
    g: Floats,
    trust: Floats,
) -> Floats:
    """Return the new iterates.

    Args:
        base: feasible points, at which the whitened gradient is `g`.
        trust: the longest whitened move of a block.
    """
    slopes, safe, axes = curvature.inward(g), curvature.safe, ellipsoid.L @ curvature.vectors
    x = _nearest(blocks, axes, base, slopes, safe)
    z = curvature.inward(ellipsoid.whiten(x - base))
    far = np.asarray((norm(z) > trust).any(axis=1, keepdims=True))[..., None]
    if not far.any():
        return x
    # The part of the slope that presses on a constraint must not add to the damping.
    near = _nearest(blocks, axes, base, slopes, safe + _damping(z, safe, trust))
    share = (trust / (norm(ellipsoid.whiten(near - base)).max(axis=1, keepdims=True) + c.TINY))[
        ..., None
    ]
    return np.where(far, np.where(share < 1, base + share * (near - base), near), x)


def downhill(curvature: Curvature, g: Floats, shared: Floats) -> Floats | float:
    """Return a slope along the directions that curve downwards, as a saddle has none.

    Agents choose the same side, from the unit vector that they have `shared`.
    """
    falling = curvature.values < -c.DECISIVE * curvature.errors
    if not falling.any():
        return 0.0
    lean = curvature.outward(falling * curvature.values * curvature.inward(shared))
    return np.where(total(lean * g)[..., None] < 0, -lean, lean)


def _damping(z: Floats, values: Floats, trust: Floats) -> Floats:
    """Return what to add to the eigenvalues so that the step `z` shrinks to `trust`."""
    unit = values.max(axis=-1, keepdims=True)
    values, damping = values / unit, np.zeros(unit.shape)
    for _ in range(_NEWTON_ITERATIONS):
        squares = (z * values / (values + damping)) ** 2 + c.TINY
        length, rate = total(squares), total(squares / (values + damping))
        damping += np.maximum((np.sqrt(length) / trust - 1) * length / rate, 0)[..., None]
    return np.asarray(damping * unit)


def _nearest(blocks: Blocks, axes: Floats, base: Floats, slopes: Floats, values: Floats) -> Floats:
    """Return the feasible minimisers of the quadratics with these coefficients along `axes`."""
    free = base - times(axes, slopes / values)
    free = np.where(np.isfinite(free).all(axis=(1, 2), keepdims=True), free, base)
    x = np.array(blocks.project(free))
    held = (x != free).any(axis=-1)
    if not held.any():
        return x
    roots = axes * np.sqrt(values.max(axis=(1, 2), keepdims=True) / values)[..., None, :]
    if blocks.space.boxlike:
        for i, j in np.argwhere(held):
            x[i, j] = _into_box(
                free[i, j], roots[i, j], blocks.floor[j], blocks.ceiling[j], base[i, j]
            )
        return x
    from mpizo.domains.cuts import project_in_metric

    def project(point: Floats) -> Floats:
        return blocks.project(point.reshape(1, *blocks.shape)).ravel()

    for i in np.flatnonzero(held.any(axis=1)):
        x[i].flat = project_in_metric(free[i].ravel(), project, _Root(roots[i]), base[i].ravel())
    return x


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
    """A root of an inverse metric, from its diagonal blocks."""

    def __init__(self, R: Floats) -> None:
        self._R, self._inverse = R, invert(R)

    def expand(self, z: Floats, /) -> Floats:
        return _apply(self._R, z)

    def contract(self, g: Floats, /) -> Floats:
        return _apply(self._R.mT, g)

    def whiten(self, v: Floats, /) -> Floats:
        return _apply(self._inverse, v)


def _apply(blocks: Floats, vectors: Floats) -> Floats:
    columns = vectors.reshape(-1, *blocks.shape[:2]).transpose(1, 2, 0)
    return np.asarray((blocks @ columns).transpose(2, 0, 1).reshape(vectors.shape))
