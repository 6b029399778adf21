"""Judge each move by the value measured after it, and undo one that went uphill."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.consensus import Mixed


class Moves(Mixed):
    """Where the run stands.

    Attributes:
        base: the last iterate that was accepted.
        anchor: the centre of its probes, which differs from it only near a bound.
        trust, stride: the limit on a whitened move, and the length of the last one.
        rejected: whether that move was undone.
        excess: how far the base's value lies above the lowest so far.
        best: the last anchor for which that was within the noise.
        gained, pace: the sum of all clear gains, and of the last few.
        trail: a moving average of the iterates.
    """

    averaged = ("base", "excess", "best")
    averaged_in_log = ("trust",)
    per_agent = (*averaged, "trust", "anchor", "stride", "rejected", "gained", "pace", "trail")

    def __init__(self, start: Floats, m: int) -> None:
        self.base, self.anchor, self.best, self.trail = np.tile(start, (4, m, 1, 1))
        self.stride, self.excess, self.gained, self.pace = np.zeros((4, m, 1))
        self.trust, self.rejected = np.full((m, 1), c.FIRST_TRUST), np.zeros((m, 1), bool)

    def judge(self, foreseen: Floats, rise: Floats, noise: Floats, blocked: Bools) -> None:
        """Decide which moves stand, and adapt the trust region to how well they were foreseen.

        `noise` is the standard error of the `rise`.
        """
        self.rejected = (rise - np.maximum(foreseen, 0) > c.SIGNIFICANT * noise) | blocked
        good = (rise < foreseen / 2 + noise) & (foreseen < 0)
        trust = np.fmax(self.trust, good * c.TRUST_GROWTH * self.stride)
        trust = np.where(self.rejected, c.BACKTRACK * self.stride, trust)
        self.trust = np.fmax(trust, c.LEAST_TRUST)

    def record(self, x: Floats, centre: Floats, gain: Floats, noise: Floats) -> None:
        """Go on to the iterates `x` and the `centre` of their probes, unless they were rejected."""
        self.base = np.where(self.rejected[..., None], self.base, x)
        self.anchor = np.where(self.rejected[..., None], self.anchor, centre)
        gain = np.where(self.rejected, 0, gain)
        clear = np.fmax(gain - c.DECISIVE * noise, 0)
        self.pace, self.gained = self.pace / 2 + clear, self.gained + clear
        self.excess = np.fmax(self.excess - gain, 0)

    def keep_best(self, noise: Floats) -> None:
        """Make the anchor the best, unless it is higher by more than the `noise` explains.

        Roughness is no excuse. It is part of the objective, and a steep wall can pass for it.
        """
        worse = self.excess > c.SIGNIFICANT * noise
        self.best = np.where(worse[..., None], self.best, self.anchor)
