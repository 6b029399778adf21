"""The first steps: find a width for each variable at which its effect can be measured.

The start's size and the bounds are the first guess. Agents probe along the axes, and do not move
while some width is far too large, or shows nothing and could be far larger.
"""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import mean, total
from mpizo.methods.auto.blocks import Blocks
from mpizo.methods.auto.consensus import Mixed
from mpizo.methods.auto.evidence import Evidence


class Survey(Mixed):
    """Brackets each width.

    Attributes:
        active: above a half while the survey lasts.
        steps: how many it has taken.
        size: each variable's scale, which limits probes that meet no curvature.
        reached: the same, or how large the variable has since become, if that is more.
        silent, loud: the largest width that showed no effect, and the least that was too large.
    """

    per_agent = ("active", "steps", "size", "reached", "silent", "loud")
    averaged, averaged_in_log = ("active",), ("size", "reached")

    def __init__(self, space: Blocks, m: int, sizes: Floats) -> None:
        """`sizes` are those that an earlier run has found, and NaN for the other variables."""
        span, start = space.ceiling - space.floor, np.fmax(np.abs(space.start), sizes)
        self.warm: Bools = ~np.isnan(sizes)
        start = np.where(start > c.LEAST_START, start, 0)
        span = np.where(span > 0, span, space.upper - space.lower)
        self._ranged = ranged = span < c.WIDEST
        self._known = (start > 0) | ranged
        size = np.where(start > 0, start, np.where(ranged, span / 2, 1))
        room = np.minimum(space.start - space.floor, space.ceiling - space.start)
        inside = np.where(ranged, np.minimum(room, start.max() or np.inf) / 2, 0)
        first = np.minimum(np.maximum(c.FIRST_WIDTH * size, inside), c.FIRST_SPAN * span)
        rounding = space.least_widths(space.start[None])[0] * ~space.integer
        first = np.maximum(first, np.minimum(rounding, span / 4))
        self.first: Floats = np.maximum(first, space.integer * np.minimum(1, span / 4))
        # A start near 0 may be so by chance, so the other variables' sizes count too.
        usual = np.where(self._known, np.maximum(start, np.median(size) / 2), c.WIDEST)
        self._widest = np.maximum(np.where(ranged, span / 4, usual), self.first)
        self._usual = np.minimum(usual, self._widest)
        size = np.maximum(np.where(ranged, np.maximum(size, span / 2), size), self.first)
        self.active, self.steps = np.ones((m, 1)), np.zeros((m, 1))
        self.size, self.reached = np.tile(size, (2, m, 1, 1))
        self.silent, self.loud = 0 * self.size, np.inf * self.size

    @property
    def surveying(self) -> Bools:
        return self.active > 0.5

    def judge(self, who: Bools, widths: Floats, evidence: Evidence, nu: Floats) -> Floats:
        """Return the widths to try next. Agents that need none leave the survey."""
        k, value, rows = widths.shape[-1], np.abs(evidence.value)[..., None], who[..., None]
        odd, even, lost = (
            np.abs(evidence.odd),
            np.abs(evidence.even),
            (total(evidence.lost) > 0.5) & ~evidence.blocked[..., None],
        )
        noise = np.sqrt(2 * nu[..., None] / np.maximum(evidence.odd_count, 2)) + c.ROUNDING * value
        effect, visible = np.maximum(odd, even), c.SIGNIFICANT * noise
        typical = np.sort(effect)[..., (k - 1) // 2, None]
        bend = np.minimum(c.TOO_WIDE * (typical + noise), value + visible)
        bend = np.where(self.silent > 0, np.minimum(bend, c.OVERSHOOT * (typical + visible)), bend)
        small, large = c.JUMPS
        too_wide = lost | ((even > c.TOO_WIDE * bend) & (bend > 0) & ~self.warm)
        loud = too_wide & (widths > small * self.silent)
        silent = (effect <= visible) & ~lost & ~self.warm
        exhausted = silent & (2 * widths >= self._widest)
        # Bounds may be generous, so a width passes the start's size only if it is far too small.
        faint = mean((odd * odd + even * even) / noise**2)[..., None] < c.SIGNIFICANT
        blind = self._ranged & (c.BLIND * widths < self._widest)
        target = np.where(blind, np.sqrt(widths * self._widest), self._usual)
        widen = silent & (blind | faint | ~self._ranged) & (2 * widths < target)
        widen &= small * widths < self.loud

        self.silent = np.where(rows & silent, np.maximum(self.silent, widths), self.silent)
        self.loud = np.where(rows & loud, widths, self.loud)
        between = np.sqrt(self.silent * self.loud)
        cut = np.where(lost, 1 / small, np.maximum(np.sqrt(bend / even), 1 / large))
        jump = np.where(self._known | (self.steps > 0)[..., None], target / widths / (2 - blind), 0)
        wider = np.minimum(widths * np.clip(jump, small, large), target)
        new = np.where(widen, np.fmin(wider, between), widths)
        new = np.where(loud, np.fmax(widths * cut, between), new)
        # A variable with no effect at any width gets back its first one.
        idle = exhausted & ~self._known
        new, self.loud = np.where(idle, self.first, new), np.where(rows & idle, 0, self.loud)

        self.steps = self.steps + who
        again = (
            (new != widths).any(axis=(1, 2))[:, None] & (self.steps < c.MOST_SURVEYS)
        ) | evidence.blocked
        self.active = np.where(who, again, self.active)
        self.size = np.where(rows & ~again[..., None], np.maximum(self.size, 2 * widths), self.size)
        return np.where(evidence.blocked[..., None], widths, new)

    def grow(self, sizes: Floats) -> None:
        """Take in the `sizes` that variables have reached along clear slopes.

        One with no effect thus cannot run away. Those of unknown scale keep up with each other.
        """
        size = np.maximum(np.maximum(self.size, self.reached), sizes)
        growth = (size / self.first * ~self._known).max(axis=(1, 2), keepdims=True)
        self.reached = np.maximum(size, c.KEEP_UP * growth * self.first * ~self._known)
