"""Tell when a fit with no noise is over, so that it need not spend its budget."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.fit import constants as f


class Convergence(Stateful):
    """Waits for several steps in a row in which the model foresees no gain.

    Attributes:
        steps: how many there have been.
        error: that of a gain at the first of them.
    """

    per_agent = ("steps", "error")

    def __init__(self, m: int) -> None:
        self.steps, self.error = np.zeros(m, int), np.zeros(m)

    @property
    def reached(self) -> Bools:
        return self.steps >= f.FINAL_STEPS

    def note(
        self,
        sound: Bools,
        hoped: Floats,
        error: Floats,
        least: Floats,
        stride: Floats,
        trust: Floats,
    ) -> None:
        """Take in a step, for agents whose values and models are `sound`.

        Args:
            hoped, error: the gain that is foreseen, and how much rounding could hide.
            least: a gain that is too small to matter.
            stride, trust: the step's length, and the most that it could be.
        """
        negligible, shortest = hoped <= least, 2 * c.LEAST_RADIUS
        stalled = sound & (negligible | (hoped <= c.DECISIVE * error) | (trust <= shortest))
        # A short step that the trust region holds back proves nothing: a longer one might gain.
        held = (2 * stride > trust) & (shortest < stride) & (stride < f.FIRST_RADIUS)
        # Rounding stays as it is. An error that keeps falling was misfit, and hides further gains.
        anew = (self.steps == 0) | (~negligible & (2 * error < self.error))
        self.steps = np.where(anew, 1, self.steps + ~held) * stalled
        self.error = np.where(anew, error, self.error)
