"""The random offsets that round integer variables without bias."""

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.basics.streams import Purpose, generator
from mpizo.oracle.seeds import leaders


class Rounding:
    """The two queries of a pair are rounded alike, and so are all that share a seed.

    A variable that is the same in both then adds no noise to their difference.
    """

    def __init__(self, seed: int, agents: range, integers: int) -> None:
        self._seed, self._agents, self._integers = seed, agents, integers

    def begin(self, number: int, count: int, groups: Ints | None, *, common: bool) -> None:
        """Get ready for a batch whose first query has this `number`."""
        m, shape = len(self._agents), (2, self._integers)
        if not common:
            self._places = np.tile(np.arange(count) // 2, (m, 1))
        elif groups is None:
            self._places = np.zeros((m, count), np.int64)
        else:
            self._places = np.array([leaders(labels) for labels in groups])
        rngs = (generator(self._seed, Purpose.ROUNDING, agent, number) for agent in self._agents)
        self._lines = np.array([rng.random(shape) for rng in rngs])

    def offsets(self, agents: slice, pairs: slice) -> Floats:
        """Return one for each agent, query and integer variable, uniform on [0, 1)."""
        # Points of a random line modulo 1 are independent in pairs, and take no table to look up.
        lines = self._lines[agents]
        places = self._places[agents, 2 * pairs.start : 2 * pairs.stop, None]
        offsets = (lines[:, :1] + places * lines[:, 1:]) % 1
        # The margin keeps a whole number whole, though its logarithm was rounded.
        return np.asarray(np.clip(offsets, 1e-6, 1 - 1e-6))
