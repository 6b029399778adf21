"""From a method's points to the objective's: within the hard bounds, in the user's units."""

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.domains.space import Space
from mpizo.oracle.batch import Batch, Terms
from mpizo.oracle.rounding import Rounding


class Admission:
    def __init__(
        self, space: Space, terms: Terms, agents: range, usual: tuple[slice, slice]
    ) -> None:
        """`usual` has the agents and pairs of the first chunk of a whole step."""
        self._space, self._common, self._rounding = space, terms.seeds == "common", None
        if space.integer.any():
            self._rounding = Rounding(terms.seed, agents, int(space.integer.sum()))
        # NumPy clips several times faster against bounds of the points' own shape.
        shape = (usual[0].stop, 2 * usual[1].stop) if space.bounded else (0, 0)
        self._lower = np.full((*shape, space.dim), space.lower)
        self._upper = np.full((*shape, space.dim), space.upper)

    def begin(self, batch: Batch, groups: Ints | None) -> None:
        if self._rounding is not None:
            self._rounding.begin(batch.number, batch.count, groups, common=self._common)

    def admit(self, points: Floats, agents: slice, pairs: slice) -> Floats:
        """Return the points as the objective gets them. Only rounding error is clipped here."""
        space = self._space
        if space.bounded:
            whole = points.shape == self._lower.shape
            np.maximum(points, self._lower if whole else space.lower, out=points)
            np.minimum(points, self._upper if whole else space.upper, out=points)
        if self._rounding is None:
            return space.realise(points)
        return space.realise(points, self._rounding.offsets(agents, pairs))
