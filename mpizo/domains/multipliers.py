"""Newton's method on the multipliers of a few balls, half-spaces and simplices within a box.

Given the multipliers, the nearest point is a clipped weighted mean, so all rows can be solved
together. A row counts as solved only if it meets the optimality conditions to rounding. The few
that do not are handed to a slower, more general method.
"""

from collections.abc import Sequence

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.domains.boxed import RowProjection
from mpizo.domains.sets import Ball, Box, HalfSpace, Simplex

MOST_SETS = 32
"""A step solves a dense system with one unknown for each set."""

_STEPS = 100
_BLOCK = 1 << 18  # Numbers in the largest working array.


class Multipliers:
    """The projection onto all of `sets` within `box`, which has vectors for limits."""

    def __init__(
        self, sets: Sequence[Ball | HalfSpace | Simplex], box: Box, fallback: RowProjection
    ) -> None:
        dim = box.lower.size
        self._fallback = fallback
        # Each set is the level set of a function with the gradient bend * x + tilt.
        self._bend, self._level = np.zeros((2, len(sets)))
        self._tilt = np.empty((len(sets), dim))
        for i, member in enumerate(sets):
            if isinstance(member, Ball):
                self._bend[i], self._level[i] = 1 / member.radius, member.radius
                self._tilt[i] = -member.center / member.radius
            elif isinstance(member, HalfSpace):
                self._tilt[i], self._level[i] = member.unit, member.level
            else:
                self._tilt[i], self._level[i] = dim**-0.5, member.total * dim**-0.5
                box = Box(np.maximum(box.lower, 0), box.upper)
        self._box = box
        self._round = self._bend > 0
        self._equal = np.array([isinstance(member, Simplex) for member in sets])

    def __call__(self, rows: Floats) -> Floats:
        result, solved = np.empty_like(rows), np.zeros(len(rows), dtype=bool)
        block = max(1, _BLOCK // (self._tilt.size + self._bend.size**2))
        with np.errstate(all="ignore"):
            for i in range(0, len(rows), block):
                self._solve(rows[i : i + block], result[i : i + block], solved[i : i + block])
        if not solved.all():
            result[~solved] = self._fallback(rows[~solved])
        return result

    def _measure(self, unclipped: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the point, and each set's gradient, excess, and that excess's rounding error."""
        x = self._box.project(unclipped)
        gradients = self._bend[:, None] * x[:, None] + self._tilt
        squares, terms = (gradients * gradients).sum(axis=2), gradients * x[:, None]
        round_excess = (squares - 1) * self._level / 2
        excess = np.where(self._round, round_excess, terms.sum(axis=2) - self._level)
        return x, gradients, excess, 1e-15 * (np.abs(terms).sum(axis=2) + np.abs(self._level))

    def _solve(self, unclipped: Floats, result: Floats, solved: Bools) -> None:
        left = np.arange(len(unclipped))
        weights = np.zeros((left.size, self._bend.size))
        # At the tip of a cone, x and its rounding error vanish together.
        floor = 1e-22 * np.abs(unclipped).max(axis=1, keepdims=True).clip(max=1e6)
        x, gradients, excess, noise = self._measure(unclipped)
        reach = 2 * (np.abs(unclipped - x).max(axis=1) + np.abs(excess).max(axis=1))[:, None]
        for _ in range(_STEPS):
            binding = self._equal | (weights > 0)
            done = (np.where(binding, np.abs(excess), excess) - noise <= floor[left]).all(axis=1)
            if done.any():
                result[left[done]], solved[left[done]] = x[done], True
                if done.all():
                    return
                state = (left, unclipped, weights, reach, x, gradients, excess, noise, binding)
                left, unclipped, weights, reach, x, gradients, excess, noise, binding = (
                    part[~done] for part in state
                )
            mass = 1 + (weights * self._bend).sum(axis=1, keepdims=True)
            step = mass * _direction(gradients, x == unclipped, excess, binding)
            # The point is linear in 1 / mass, so a distant ball needs a longer step than Newton's.
            step /= 1 - ((step * self._bend).sum(axis=1, keepdims=True) / mass).clip(0, 0.6)
            # Stop where the first multiplier reaches 0.
            room = np.where(~self._equal & (step < 0), weights / -step, np.inf)
            length = np.abs(step).max(axis=1, keepdims=True)
            share = np.minimum(room.min(axis=1, keepdims=True), np.minimum(reach / length, 1.0))
            step = np.where(room <= share, -weights, share * step)
            # Moving the point, not recomputing it, keeps a distant row's rounding out of it.
            added = (step * self._bend).sum(axis=1, keepdims=True)
            pull = added * unclipped + (step[:, :, None] * self._tilt).sum(axis=1)
            trial = unclipped - pull / (mass + added)
            # A step that overshoots the top of the concave dual is tried again, shorter.
            measured = self._measure(trial)
            overshoot = -(measured[2] * step).sum(axis=1, keepdims=True)
            good = overshoot <= ((0.5 * excess * step) + noise * np.abs(step)).sum(axis=1)[:, None]
            reach = np.where(good, np.maximum(reach, 3 * share * length), 0.3 * share * length)
            unclipped, weights = np.where(good, trial, unclipped), weights + np.where(good, step, 0)
            x, gradients, excess, noise = measured if good.all() else self._measure(unclipped)


def _direction(gradients: Floats, free: Bools, excess: Floats, binding: Bools) -> Floats:
    """Return Newton's step for the binding multipliers, and for those at 0 that would rise."""
    loose = gradients * free[:, None]
    identity = np.eye(excess.shape[1])
    hessian = np.nan_to_num(loose @ loose.mT, posinf=0, neginf=0)
    # Along a direction in which the dual is linear, the step is long and `reach` cuts it short.
    hessian += identity * (hessian + 1) * 1e-14
    moving = binding | (excess > 0)
    while True:
        system = np.where(moving[:, None] & moving[:, :, None], hessian, identity)
        step = np.linalg.solve(system, np.where(moving, excess, 0.0)[:, :, None])[:, :, 0]
        stuck = moving & ~binding & (step < 0)
        if not stuck.any():
            return np.asarray(step, dtype=np.float64)
        moving &= ~stuck
