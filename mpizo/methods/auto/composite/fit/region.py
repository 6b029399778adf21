"""A fit's trust region: a ball, in units in which no variable changes the residuals far more."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto.algebra import norm
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.averages import Averages
from mpizo.methods.auto.composite.fit import constants as f
from mpizo.methods.auto.composite.region import Region
from mpizo.methods.base import Context


class FitRegion(Region):
    _least_radius, _growth, _backtrack = f.LEAST_RADIUS, f.GROWTH, f.BACKTRACK

    def __init__(self, context: Context, averages: Averages) -> None:
        super().__init__(context, averages)
        self.radius[:] = f.FIRST_RADIUS

    def stride(self, move: Floats) -> Floats:
        return norm(move / self.scale)[:, None]

    def enlarge(self, faint: Bools) -> None:
        """Where the widest probes show too little, a variable with no known size may be larger."""
        grows = faint & self._unknown & (self.radius >= c.MOST_RADIUS)
        self.size = np.minimum(self.size * np.where(grows, c.WIDEN, 1), self._largest)

    def even_out(self, slopes: Floats, x: Floats, who: Bools) -> None:
        """Narrow the variables that have more effect than the median one.

        `slopes` are the lengths of J's columns. A start of 0 tells no size, so such a variable may
        also be widened, and changes by more in a step.
        """
        size = np.minimum(np.maximum(self.size, np.abs(x) * ~self._log), self._largest)
        effects = slopes * size + c.TINY
        known = ~self._unknown if not self._unknown.all() else self._unknown
        usual = np.exp(np.median(np.log(effects[:, known]), axis=1, keepdims=True))
        usual = np.maximum(usual, f.EVEN * effects[:, known].max(axis=1, keepdims=True))
        widest = np.where(slopes.any(axis=1, keepdims=True), usual / effects / f.FAINT, np.inf)
        widened = self._unknown & (widest > 1)
        narrowed = np.minimum(usual / effects, 1) ** np.where(self._unknown, 1, f.EVENNESS)
        wanted = np.where(widened, widest, narrowed)
        wanted = np.minimum(wanted, self._largest / size)
        most = np.where(self._unknown, f.RESCALE_UNKNOWN, f.RESCALE)
        shape = np.clip(wanted, self.shape / most, self.shape * np.minimum(most, c.UNEVEN))
        self.shape = np.where(who[:, None], shape, self.shape)
        self.size = np.where(who[:, None], size, self.size)
