"""Gossip of several arrays in one message."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.network.base import Network


class Mixed(Stateful):
    """A part of Auto with state that gossip averages, so that disagreement dies out."""

    averaged: ClassVar[tuple[str, ...]] = ()
    averaged_in_log: ClassVar[tuple[str, ...]] = ()
    """Positive quantities, which negative weights must not take below 0."""


def mix(
    network: Network, t: int, arrays: Sequence[Floats | Bools], parts: Sequence[Mixed] = ()
) -> list[Floats]:
    """Return the mixed arrays, and average the parts' state in the same message."""
    if network.outline.agents == 1:
        return [np.asarray(array, np.float64) for array in arrays]
    slots = [(part, name, False) for part in parts for name in part.averaged]
    slots += [(part, name, True) for part in parts for name in part.averaged_in_log]
    state = [np.log(getattr(p, name)) if log else getattr(p, name) for p, name, log in slots]
    m, end, blocks = len(network.local), 0, []
    mixed = network.mix(t, np.concatenate([a.reshape(m, -1) for a in (*arrays, *state)], axis=1))
    for array in (*arrays, *state):
        start, end = end, end + array.size // m
        blocks.append(mixed[:, start:end].copy().reshape(array.shape))
    for (part, name, log), block in zip(slots, blocks[len(arrays) :], strict=True):
        setattr(part, name, np.exp(block) if log else block)
    return blocks[: len(arrays)]
