"""Sums over the agents, by gossip alone."""

import math

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto import consensus
from mpizo.methods.auto.composite import constants as c
from mpizo.network.base import Network

_MIXES_A_STEP = 2**32


class Averages:
    """Repeats the network's mix until next to no disagreement is left.

    The count follows from the graph alone. A limit that only one agent knows must reach all
    before they move, or they would cross it.
    """

    def __init__(self, network: Network) -> None:
        self._network, self.agents, gossip = network, network.outline.agents, network.gossip
        # Links that drop slow the mix more than in proportion, as its polynomial assumes them up.
        left = 1 - (1 - network.contraction) * (1 - gossip.drop) ** 2
        rate = math.log(min(max(left, c.DISAGREEMENT), 1 - c.ROUNDING))
        needed = math.ceil(math.log(c.DISAGREEMENT) / rate)
        self.repeats = max(1, min(needed, c.MOST_EXCHANGES // gossip.rounds))
        self.suffices = self.repeats >= needed / 2
        self._number = 0

    def begin(self, t: int) -> None:
        """Number the mixes from the step, since each draws anew which links are down."""
        self._number = t * _MIXES_A_STEP

    def mean(self, *arrays: Floats | Bools) -> list[Floats]:
        """Return each agent's view of the means of these arrays, which have a row for each."""
        m = len(arrays[0])
        rows = np.concatenate([array.reshape(m, -1) for array in arrays], axis=1, dtype=np.float64)
        for _ in range(self.repeats if self.agents > 1 else 0):
            self._number += 1
            consensus.mix_rows(self._network, self._number, rows)
        means, end = [], 0
        for array in arrays:
            start, end = end, end + array.size // m
            means.append(rows[:, start:end].copy().reshape(array.shape))
        return means

    def anyone(self, flags: Bools) -> Bools:
        """Tell for each flag whether any agent has it set."""
        return self.mean(flags)[0] > 0.5 / self.agents
