"""From a method's points to the objective's: within the hard bounds, in the user's units."""

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.space import Space
from mpizo.oracle.batch import Batch


class Admission:
    def __init__(self, space: Space, usual: tuple[slice, slice]) -> None:
        """`usual` has the agents and pairs of the first chunk of a whole step."""
        self._space = space
        # NumPy clips several times faster against bounds of the points' own shape.
        shape = (usual[0].stop, 2 * usual[1].stop) if space.bounded else (0, 0)
        self._lower = np.full((*shape, space.dim), space.lower)
        self._upper = np.full((*shape, space.dim), space.upper)

    def admit(self, batch: Batch, points: Floats, agents: slice, pairs: slice) -> Floats:
        """Return the points as the objective gets them. Only rounding error is clipped here."""
        space = self._space
        if space.bounded:
            whole = points.shape == self._lower.shape
            np.maximum(points, self._lower if whole else space.lower, out=points)
            np.minimum(points, self._upper if whole else space.upper, out=points)
        return space.realise(points, 0.5 if batch.offsets is None else batch.offsets(agents, pairs))
