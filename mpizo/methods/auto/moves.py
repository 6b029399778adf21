"""Judge each move by the values measured after it, and undo one that went uphill."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.consensus import Mixed
from mpizo.methods.auto.model import Evidence, Model
from mpizo.methods.auto.rows import clip, total


class Moves(Mixed):
    """Where the run stands.

    Attributes:
        base: the last iterate that was accepted.
        anchor: the centre of its probes, which differs from it only near a bound.
        trust, stride: the limit on a whitened move, and the length of the last one.
        rejected, held: above a half if that move was undone, or met a constraint.
        excess: how far the anchor's value lies above the lowest so far.
        best: the last anchor for which that was within the noise.
        gained, pace: the sum of all clear gains, and of the last few.
        trail: a moving average of the iterates.
        wary: whether a move has ever ended where the objective fails.
    """

    averaged = ("base", "anchor", "stride", "rejected", "held", "excess", "best")
    averaged_in_log = ("trust",)
    per_agent = (*averaged, *averaged_in_log, "gained", "pace", "trail", "wary")

    def __init__(self, start: Floats, m: int) -> None:
        self.base, self.anchor, self.best, self.trail = np.tile(start, (4, m, 1))
        self.stride, self.rejected, self.held = np.zeros((3, m))
        self.excess, self.gained, self.pace = np.zeros((3, m))
        self.trust, self.wary = np.full(m, c.FIRST_TRUST), np.zeros(m, bool)

    def judge(self, model: Model, s: Floats, evidence: Evidence, noise: Floats) -> Bools:
        """Return which moves `s` stand, and adapt the trust region to how well they were foreseen.

        Args:
            noise: the standard error of the rise.
        """
        slope, rise = total(model.g * s), evidence.rise
        foreseen = slope + total(model.times_h(s) * s) / 2
        uphill = (rise - np.maximum(foreseen, 0) > c.SIGNIFICANT * noise) & s.any(axis=1)
        accepted: Bools = ~(uphill | evidence.blocked)
        good = (rise < c.GOOD * foreseen + noise) & (foreseen < -c.CLEAR_GAIN * noise)
        # Within the probes' own reach the model is always trusted again.
        trust = np.maximum(self.trust, np.minimum(2 * self.trust, 1))
        trust = np.fmax(trust, good * c.TRUST_GROWTH * self.stride)
        back = clip(slope / (2 * (slope - rise)), *c.BACKTRACK)  # To the parabola's minimum.
        self.trust = np.fmax(np.where(accepted, trust, back * self.stride), c.LEAST_TRUST)
        return accepted

    def record(
        self, accepted: Bools, x: Floats, centre: Floats, evidence: Evidence, noise: Floats
    ) -> None:
        self.base = np.where(accepted[:, None], x, self.base)
        self.anchor = np.where(accepted[:, None], centre, self.anchor)
        rise = evidence.rise * accepted
        gain = np.fmax(-rise - c.DECISIVE * noise, 0)
        self.pace, self.gained = self.pace / 2 + gain, self.gained + gain
        self.excess = np.fmax(self.excess + rise, 0)
        self.wary = self.wary | evidence.blocked
        worse = self.excess > c.SIGNIFICANT * noise
        self.best = np.where(worse[:, None], self.best, self.anchor)
