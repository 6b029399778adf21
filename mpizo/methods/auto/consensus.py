"""The second mix of a step: the iterates, and with them all that the agents must agree on."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.network.base import Network


class Mixed(Stateful):
    """A part of Auto with state that gossip averages, so that disagreement dies out."""

    averaged: ClassVar[tuple[str, ...]] = ()
    averaged_in_log: ClassVar[tuple[str, ...]] = ()
    """Positive quantities, which negative weights must not take below 0."""


def mix(network: Network, t: int, u: Floats, parts: Sequence[Mixed]) -> Floats:
    """Return W u, and average the parts' state in the same message."""
    slots = [(part, name, False) for part in parts for name in part.averaged]
    slots += [(part, name, True) for part in parts for name in part.averaged_in_log]
    arrays = [np.log(getattr(p, name)) if log else getattr(p, name) for p, name, log in slots]
    mixed = network.mix(t, np.concatenate([a.reshape(len(u), -1) for a in (u, *arrays)], axis=1))
    end = u.shape[1]
    for (part, name, log), array in zip(slots, arrays, strict=True):
        start, end = end, end + array.size // len(u)
        block = mixed[:, start:end].copy().reshape(array.shape)
        setattr(part, name, np.exp(block) if log else block)
    return mixed[:, : u.shape[1]].copy()
