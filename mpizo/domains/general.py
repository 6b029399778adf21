"""The projection onto an intersection of any convex sets, from their own projections.

Projecting an outside point onto a set yields a half-space that contains the set. The nearest
point within the half-spaces found so far is never farther than the answer, so it is the answer
as soon as it lies in every set. Unlike Dykstra's method, this cannot stop short, and sets that
meet at a narrow angle do not slow it.
"""

from collections.abc import Sequence

import numpy as np

from mpizo.arrays import Floats
from mpizo.domains.base import norms
from mpizo.domains.boxed import RowProjection, empty
from mpizo.domains.polyhedron import Polyhedron

_EXACT = 2e-15  # Distances from a set, relative to the size of the numbers involved.
_CLOSE = 1e-7  # A user's projection may work in single precision, or by iteration.
_PATIENCE = 200
_MOST_CUTS = 5000


def onto_all(parts: Sequence[RowProjection], rows: Floats) -> Floats:
    """Project each row onto the intersection. The result lies exactly in the first part."""
    result = rows.copy()
    left = np.flatnonzero(np.isfinite(rows).all(axis=1))
    # Most rows are settled together: their projection onto one part lies in the others.
    for part in parts:
        trial = part(rows[left])
        gaps = [norms(other(trial) - trial) for other in parts if other is not part]
        inside = (np.max(gaps, axis=0) <= _EXACT * norms(trial))[:, 0]
        result[left[inside]] = trial[inside] if part is parts[0] else parts[0](trial[inside])
        left = left[~inside]
        if not left.size:
            break
    for i in left:
        result[i] = _by_cuts(parts, rows[i])
    return result


def _by_cuts(parts: Sequence[RowProjection], point: Floats) -> Floats:
    outer = Polyhedron(point.size)
    best, least, size, found = point, np.inf, 0.0, 0
    x = point
    for count in range(_MOST_CUTS):
        feet = np.concatenate([part(x[None]) for part in parts])
        gaps = norms(x - feet)[:, 0]
        worst = gaps.argmax()
        gap = gaps[worst]
        if gap < least:
            best, least, found = feet[0], gap, count
            size = float(norms(np.stack([point, x])).max())
        if least <= _EXACT * size or (least <= _CLOSE * size and count > found + _PATIENCE):
            break
        move = outer.cut((x - feet[worst]) / gap, gap)
        if move is None or (size and not gap < 1e15 * size):
            break
        x = x + move
    if least > _CLOSE * size:
        raise empty(f"no point was found within {least:.3g} of all the intersection's sets")
    return best
