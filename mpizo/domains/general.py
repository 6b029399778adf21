"""The projection onto an intersection of any convex sets, from their own projections.

Dykstra's method comes first, for all rows together. It crawls where sets meet at a narrow angle
or the point is far away, so rows that it has not soon solved go to a cutting-plane method.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.base import norms
from mpizo.domains.boxed import RowProjection, empty
from mpizo.domains.polyhedron import Polyhedron

_EXACT = 2e-15  # Distances from a set, relative to the size of the numbers involved.
_CLOSE = 1e-7  # A user's projection may work in single precision, or by iteration.
_SWEEPS = 150
_PATIENCE = 50
_MOST_CUTS = 2000


def onto_all(parts: Sequence[RowProjection], rows: Floats) -> Floats:
    """Project each row onto the intersection. The result lies exactly in the first part."""
    result = rows.copy()
    left = np.flatnonzero(np.isfinite(rows).all(axis=1))
    x = rows[left]
    size = norms(x)
    pushes = np.zeros((len(parts), *x.shape))
    for _ in range(_SWEEPS):
        # Dykstra's iterate can rest for many sweeps and then move on. It is the answer only if
        # no set moves it within a sweep.
        moved = np.zeros_like(size)
        for i in reversed(range(len(parts))):
            undone = x + pushes[i]
            foot = parts[i](undone)
            moved = np.maximum(moved, np.abs(foot - x).max(axis=1, keepdims=True))
            x, pushes[i] = foot, undone - foot
        done = (moved <= _EXACT * np.minimum(size, 1e3 * norms(x)))[:, 0]
        result[left[done]] = x[done]
        left, x, size, pushes = left[~done], x[~done], size[~done], pushes[:, ~done]
        if not left.size:
            break
    for row in left:
        result[row] = _by_cuts(parts, rows[row])
    return result


def outward(project: Callable[[Floats], Floats], x: Floats, foot: Floats, size: float) -> Floats:
    """Return the unit vector from a projection `foot` to its x, or zeros if they are the same.

    `size` is the length of a typical point of the set.
    """
    normal = x - foot
    # From far out along the normal, its small entries survive the subtraction too. They matter
    # where sets meet at a narrow angle, or the variables' units differ widely.
    for _ in range(2):
        length = np.linalg.norm(normal)
        if 0 < length < 1e4 * size:
            outside = foot + normal * min(1e8, 1e6 * size / length)
            normal = outside - project(outside)
    return np.asarray(normal / (np.linalg.norm(normal) or 1.0))


def _by_cuts(parts: Sequence[RowProjection], point: Floats) -> Floats:
    """Return the nearest point within ever more half-spaces, once it lies in every part.

    Each half-space contains one part, so that point is never farther than the answer.
    """
    outer = Polyhedron(point.size)
    normals, offsets = np.empty((0, point.size)), np.empty(0)
    owners: list[int] = []
    x = best = point
    least, size, found = np.inf, np.inf, 0
    for count in range(_MOST_CUTS):
        feet = np.concatenate([part(x[None]) for part in parts])
        gaps = norms(x - feet)[:, 0]
        worst, gap = int(gaps.argmax()), gaps.max()
        if gap < least:
            best, least, found = feet[0], gap, count
            size = norms(np.stack([x, 1e-3 * point])).max()
        stalled = least <= _CLOSE * size and count > found + _PATIENCE
        if least <= _EXACT * size or stalled or gap > 1e15 * size:
            break
        # Dykstra's half-space, from the point with this part's push undone, takes in a whole
        # corner of the part at once. Near the answer it is too shallow to tell from rounding.
        weights = outer.weights * [owners[i] == worst for i in outer.labels]
        undone = (x + weights @ normals[outer.labels])[None]
        foot = parts[worst](undone)
        normal = outward(parts[worst], undone, foot, size + gap)
        depth = normal[0] @ (x - foot[0])
        if count % 3 == 0 or depth <= 1e-14 * size:
            normal, depth = outward(parts[worst], x[None], feet[worst][None], size + gap), gap
        normals = np.concatenate([normals, normal])
        offsets = np.append(offsets, normal[0] @ x - depth)
        owners.append(worst)
        # Half-spaces that were dropped may bind again; without them the point zigzags.
        i = count
        for _ in range(count + 1):
            if (move := outer.cut(normals[i], depth, i)) is None:
                break
            x = x + move
            depths = normals @ x - offsets
            depths[outer.labels] = 0
            i, depth = int(depths.argmax()), depths.max()
            if depth <= 1e-14 * size:
                break
        if move is None:
            break
    if least > _CLOSE * size:
        raise empty(f"no point was found within {least:.3g} of all the intersection's sets")
    return best
