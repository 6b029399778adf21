"""Random numbers as a function of the seed, the agent and the step.

No generator lives longer than one block of draws. A checkpoint therefore needs only the seed, and
an agent draws the same numbers whichever process holds it.
"""

import enum
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats

Draw: TypeAlias = Callable[["np.random.Generator", tuple[int, int]], Floats]


class Purpose(enum.IntEnum):
    """Keeps the streams apart. Stored runs depend on these values."""

    PROBES = 0
    NOISE = 1
    LINKS = 2
    FRAMES = 3
    PROGRAM = 4
    CHECK = 5
    SCOUTS = 16
    ROUNDING = 17
    RACE = 18
    EDGE = 19


def generator(seed: int, purpose: Purpose, *index: int) -> "np.random.Generator":
    """Return the generator for one purpose and index, independent of every other."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose), *index)))


def uniform(rng: "np.random.Generator", shape: tuple[int, int]) -> Floats:
    return rng.random(shape)


class Stream:
    """`width` numbers a step for each of some owners (agents or links), drawn in blocks."""

    def __init__(
        self, seed: int, purpose: Purpose, owners: Sequence[int], of: int, width: int, draw: Draw
    ) -> None:
        """`of` counts the owners on all processes, so that all cut their blocks alike."""
        self._seed, self._purpose, self._owners, self._draw = seed, purpose, owners, draw
        self._shape = (max(1, min(256, 2**23 // (max(of, 32) * width))), width)
        self._index = -1
        self._block = np.empty((self._shape[0], len(owners), width))

    def at(self, t: int) -> Floats:
        """Return the numbers of step `t`, one row an owner, valid until the next call."""
        index, row = divmod(t, self._shape[0])
        if index != self._index:
            self._index = index
            for i, owner in enumerate(self._owners):
                rng = generator(self._seed, self._purpose, owner, index)
                self._block[:, i] = self._draw(rng, self._shape)
        numbers: Floats = self._block[row]
        return numbers
