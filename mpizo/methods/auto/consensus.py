"""Gossip of several arrays at once."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.network.base import Network

_LONGEST = 2**17  # Numbers in a message. A rank keeps a buffer of that size for each neighbour.


class Mixed(Stateful):
    """A part of Auto with state that gossip averages, so that disagreement dies out."""

    averaged: ClassVar[tuple[str, ...]] = ()
    averaged_in_log: ClassVar[tuple[str, ...]] = ()
    """Positive quantities, which negative weights must not take below 0."""


def mix(
    network: Network, t: int, arrays: Sequence[Floats | Bools], parts: Sequence[Mixed] = ()
) -> list[Floats]:
    """Return the mixed arrays, and average the parts' state with them."""
    if network.outline.agents == 1:
        return [np.asarray(array, np.float64) for array in arrays]
    slots = [(part, name, False) for part in parts for name in part.averaged]
    slots += [(part, name, True) for part in parts for name in part.averaged_in_log]
    state = [np.log(getattr(p, name)) if log else getattr(p, name) for p, name, log in slots]
    m, end, blocks = len(network.local), 0, []
    mixed = np.concatenate([a.reshape(m, -1) for a in (*arrays, *state)], axis=1, dtype=np.float64)
    mix_rows(network, t, mixed)
    for array in (*arrays, *state):
        start, end = end, end + array.size // m
        blocks.append(mixed[:, start:end].copy().reshape(array.shape))
    for (part, name, log), block in zip(slots, blocks[len(arrays) :], strict=True):
        setattr(part, name, np.exp(block) if log else block)
    return blocks[: len(arrays)]


def mix_rows(network: Network, t: int, rows: Floats) -> None:
    """Mix the agents' rows in place, in messages of a bounded length."""
    for first in range(0, rows.shape[1], _LONGEST):
        piece = rows[:, first : first + _LONGEST]
        piece[:] = network.mix(t, np.ascontiguousarray(piece))
