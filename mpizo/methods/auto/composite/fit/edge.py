"""Get past the edge of a region in which queries fail, by moving only some of the variables."""

import numpy as np

from mpizo.basics.arrays import Bools
from mpizo.basics.state import Stateful
from mpizo.basics.streams import Purpose, generator
from mpizo.methods.auto.composite.fit import constants as f


class Edge(Stateful):
    """Shorter steps towards an edge only end on it. Half the variables may well lead along it.

    Attributes:
        failures: a fading count of the trial points that failed.
        held: the variables that the next step leaves alone.
        steps: how many more will do so.
    """

    per_agent = ("failures", "held", "steps")

    def __init__(self, seed: int, m: int, d: int) -> None:
        self._seed, self.held = seed, np.zeros((m, d), bool)
        self.failures, self.steps = np.zeros(m), np.zeros(m, int)

    def note(self, t: int, failed: Bools) -> None:
        """Take in whether step `t`'s trial point has failed. All agents draw the same half."""
        self.failures = f.EDGE_FADE * self.failures + failed
        stuck, d = failed & (self.failures > f.STUCK), self.held.shape[1]
        self.steps = np.where(stuck, f.SLIDES, np.maximum(self.steps - 1, 0))
        if stuck.any():
            self.held[stuck] = generator(self._seed, Purpose.EDGE, t).permutation(d) < d // 2
        self.held &= (self.steps > 0)[:, None]
