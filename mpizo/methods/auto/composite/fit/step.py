"""Minimise the modelled sum of squares within the trust region and the bounds, by gossip.

The residuals' models are quadratic, so their sum of squares follows a curved valley. It is
minimised by a fixed number of Newton steps, for each of which the agents average r'r, J'r, J'J and
r'H. These take no queries.
"""

from collections.abc import Sequence

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto.algebra import diagonal, norm, times, total
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.averages import Averages
from mpizo.methods.auto.composite.fit import constants as f
from mpizo.methods.auto.composite.fit.surface import Surface

_SECULAR_ITERATIONS = 12  # Newton's, on 1 / |u|, which is nearly linear in the damping.
_FLATTEST = 1e-16  # Of the largest curvature: its rounding error.


def minimise(
    surfaces: Sequence[Surface], reach: Floats, lower: Floats, upper: Floats, averages: Averages
) -> tuple[Floats, Floats]:
    """Return the best u in the box and the ellipsoid with the axes `reach`, and its gain."""

    def sums(u: Floats) -> list[Floats]:
        own = zip(*map(Surface.sums, surfaces, u), strict=True)
        return averages.mean(*map(np.stack, own))

    u, length = np.zeros(reach.shape), np.ones((len(reach), 1))
    best = sums(u)
    first = best[0]
    for _ in range(f.ITERATIONS):
        value, slope, squares, bends = best
        held = np.where(slope > 0, u <= lower, u >= upper)
        target = _within(slope, _curvature(squares, bends), u, held, reach)
        (trial,) = averages.mean(u + length * (target - u))
        trial = np.clip(trial, lower, upper)
        found = sums(trial)
        better = ~averages.anyone(~(found[0] < value))
        best = [np.where(better, new.T, old.T).T for new, old in zip(found, best, strict=True)]
        u = np.where(better[:, None], trial, u)
        length = np.where(better[:, None], np.minimum(2 * length, 1), f.RETREAT * length)
    return u, first - best[0]


def _curvature(squares: Floats, bends: Floats) -> Floats:
    """Return Newton's matrix where that is safely definite, and Gauss and Newton's elsewhere."""
    squares, bends = (np.nan_to_num(one, posinf=0, neginf=0) for one in (squares, bends))
    definite = np.linalg.eigvalsh(f.DEFINITE * squares + bends)[:, 0] > 0
    return np.asarray(squares + bends * definite[:, None, None])


def _within(slope: Floats, M: Floats, u: Floats, held: Bools, reach: Floats) -> Floats:
    """Minimise the quadratic around `u` within the ellipsoid, with the `held` variables fixed."""
    free = reach * ~held
    room = np.sqrt(np.maximum(1 - total((u * held / reach) ** 2), c.ROUNDING))
    M = M * free[:, None] * free[..., None]
    unit = diagonal(M).max(axis=1, keepdims=True) + c.TINY
    values, axes = np.linalg.eigh(M / unit[..., None])
    values = np.maximum(values, _FLATTEST)
    pull = values * times(axes.mT, u / reach) - times(axes.mT, slope * free / unit)
    damping = np.zeros(unit.shape)
    for _ in range(_SECULAR_ITERATIONS):
        squares = (pull / (values + damping)) ** 2 + c.TINY
        length, rate = total(squares), total(squares / (values + damping))
        damping += np.maximum((np.sqrt(length) / room - 1) * length / rate, 0)[:, None]
    v = times(axes, pull / (values + damping))
    v *= np.minimum(room / (norm(v) + c.TINY), 1)[:, None]
    return np.where(held | ~np.isfinite(v), u, v * reach)
