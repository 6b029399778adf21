"""The random offsets that round integer variables without bias."""

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.basics.streams import Purpose, generator
from mpizo.oracle.batch import Batch, Terms
from mpizo.oracle.seeds import leaders


class Rounding:
    """The offsets of one batch, for so many `integers`.

    The two queries of a pair are rounded alike, and so are all that share a seed. A variable that
    is the same in both then adds no noise to their difference.
    """

    def __init__(
        self, terms: Terms, agents: range, integers: int, batch: Batch, groups: Ints | None
    ) -> None:
        if terms.seeds != "common":
            self._places = np.tile(np.arange(batch.length) // 2, (len(agents), 1))
        elif groups is None:
            self._places = np.zeros((len(agents), batch.length), np.int64)
        else:
            self._places = np.array([leaders(labels) for labels in groups])
        rngs = (generator(terms.seed, Purpose.ROUNDING, agent, batch.number) for agent in agents)
        self._lines = np.array([rng.random((2, integers)) for rng in rngs])

    def __call__(self, agents: slice, pairs: slice) -> Floats:
        """Return one for each agent, query and integer variable, uniform on [0, 1)."""
        # Points of a random line modulo 1 are independent in pairs, and take no table to look up.
        lines = self._lines[agents]
        places = self._places[agents, 2 * pairs.start : 2 * pairs.stop, None]
        offsets = (lines[:, :1] + places * lines[:, 1:]) % 1
        # The margin keeps a whole number whole, though its logarithm was rounded.
        return np.asarray(np.clip(offsets, 1e-6, 1 - 1e-6))
