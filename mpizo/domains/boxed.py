"""Exact projections onto a box together with one ball, half-space or simplex.

The one constraint has one multiplier. Given that, the nearest point is a clipped straight line,
so the multiplier is the root of a piecewise linear function, which sorting finds.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.base import norms
from mpizo.domains.sets import Ball, Box, HalfSpace, Simplex
from mpizo.errors import InputError

RowProjection: TypeAlias = Callable[[Floats], Floats]

_ROUNDING = 1e-14
_AT_ONCE = 8192  # Up to this many terms, trying every knot is quicker than bisecting.


def empty(why: str) -> InputError:
    """Return the error for sets that have no point in common."""
    return InputError(f"The feasible set is empty: {why}. Widen the domain or the bounds.")


def within_box(member: Ball | HalfSpace | Simplex, box: Box, dim: int) -> RowProjection:
    """Return the projection onto the part of `member` in `box`; refuse an empty one."""
    if isinstance(member, Ball):
        nearest = box(np.broadcast_to(member.center, dim)) - member.center
        distance = norms(nearest[None]).item()
        if distance > member.radius + _ROUNDING * (member.radius + np.abs(member.center).max()):
            raise empty(f"the box is {distance:g} from the center of a ball of {member.radius:g}")
        limits = np.stack(np.broadcast_arrays(box.lower, box.upper, member.center)[:2], axis=-1)
        if (np.isinf(limits) | (limits == member.center[..., None])).all():
            # The box is a cone with its tip at the center, like the paper's orthant.
            return lambda rows: box.project(member.project(box.project(rows)))
        return partial(_onto_ball, member, box, np.abs(nearest) / member.radius)
    if isinstance(member, HalfSpace):
        corner = np.where(member.unit > 0, box.lower, np.where(member.unit < 0, box.upper, 0))
        terms = member.unit * corner
        if terms.sum() > member.level + _ROUNDING * np.abs(terms[np.isfinite(terms)]).sum():
            raise empty("the box lies outside the half-space")
        return _Plane(member.unit, member.level, box, equal=False)
    lower, upper = (np.broadcast_to(v, dim) for v in (np.maximum(box.lower, 0), box.upper))
    if (upper < 0).any():
        raise empty(f"the box keeps variable {(upper < 0).argmax()} below the simplex's 0")
    least, most = lower.sum(), upper.sum()
    if least > member.total * (1 + _ROUNDING) or most < member.total * (1 - _ROUNDING):
        raise empty(f"the box allows sums from {least:g} to {most:g}, not {member.total:g}")
    return _Plane(np.ones(dim), member.total, Box(lower, upper), equal=True)


def _onto_ball(ball: Ball, box: Box, near: Floats, rows: Floats) -> Floats:
    result = box.project(rows)
    outside = norms(result - ball.center)[:, 0] > ball.radius
    if outside.any():
        offsets = rows[outside] - ball.center
        # In radii, the answer is clip(s * way), and its squared length is linear in s^2 by pieces.
        ends = np.abs(result[outside] - ball.center)
        far = np.maximum(near, np.minimum(ends, 2 * ball.radius) / ball.radius)
        way = offsets / np.maximum(norms(offsets), 1e-300)
        squared = _root(np.zeros_like(way), way * way, near * near, far * far, 1.0)
        reach = ball.radius * np.sqrt(np.maximum(squared, 0.0))
        result[outside] = box.project(ball.center + reach * way)
    return result


class _Plane:
    """The projection onto normal . x = level, or <= level, within a box."""

    def __init__(self, normal: Floats, level: float, box: Box, equal: bool) -> None:
        self.normal, self.level, self.box, self.equal = normal, level, box, equal
        ends = [normal * np.where(normal == 0, 0, limit) for limit in (box.lower, box.upper)]
        self.low, self.high = np.minimum(*ends), np.maximum(*ends)

    def __call__(self, rows: Floats) -> Floats:
        result = self.box.project(rows)
        # Cancellation leaves a very distant point off the plane; a second pass puts it on.
        for source in (rows, result):
            terms = result * self.normal
            excess = terms.sum(axis=1) - self.level
            off = (np.abs(excess) if self.equal else excess) > 1e-15 * np.abs(terms).sum(axis=1)
            if not off.any():
                break
            points = source[off]
            shift = _root(points * self.normal, self.normal**2, self.low, self.high, self.level)
            result[off] = self.box.project(points + shift * self.normal)
        return result


def _root(base: Floats, slope: Floats, low: Floats, high: Floats, target: float) -> Floats:
    """Solve sum(clip(base + t * slope, low, high)) = target for each row's t, with slope >= 0."""
    count, dim = base.shape
    each = np.arange(count)[:, None]

    def terms(t: Floats) -> Floats:
        clipped: Floats = np.minimum(np.maximum(base + t * slope, low), high)
        return clipped

    with np.errstate(all="ignore"):
        enter, leave = (low - base) / slope, (high - base) / slope
        knots = np.concatenate([enter, leave], axis=1)
        knots[~np.isfinite(knots)] = 0.0
        knots.sort(axis=1)
        # Rounded sums rise with t too, so both searches pass the same number of knots.
        if 2 * dim * base.size <= _AT_ONCE:
            sums = terms(np.ascontiguousarray(knots.T)[:, :, None]).sum(axis=2)
            passed = (sums <= target).sum(axis=0)[:, None]
        else:
            passed = np.zeros((count, 1), dtype=np.int64)
            for bit in reversed(range((2 * dim).bit_length())):
                trial = np.minimum(passed + (1 << bit), 2 * dim)
                sums = terms(knots[each, trial - 1]).sum(axis=1, keepdims=True)
                passed = np.where(sums <= target, trial, passed)
        edge = np.full((count, 1), np.inf)
        knots = np.concatenate([-edge, knots, edge], axis=1)
        left, right = knots[each, passed], knots[each, passed + 1]
        free = (enter <= left) & (leave >= right)
        anchor = np.minimum(np.maximum(left, 0.0), right)
        rest = np.where(free, base, terms(anchor)).sum(axis=1, keepdims=True)
        rate = (free * slope).sum(axis=1, keepdims=True)
        t = np.minimum(np.maximum((target - rest) / rate, left), right)
        return np.asarray(np.where(rate > 0, t, anchor))
