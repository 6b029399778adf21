"""The answer as the last review leaves it, and the warnings that go with it."""

import enum

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.methods.base import Answer


class Standing(enum.IntEnum):
    SETTLED = 0
    UNTUNED = 1
    MOVING = 2


_WARNINGS = {
    Standing.UNTUNED: (
        "The budget was too small to finish tuning, so x may be far from the minimiser and "
        "stderr is a rough guess. Give a larger budget."
    ),
    Standing.MOVING: (
        "The run was still moving when it ended, so x may be further from the minimiser than "
        "stderr suggests. Give a larger budget."
    ),
}


class Verdict(Stateful):
    shared = ("x", "stderr", "standing")

    def __init__(self, start: Floats) -> None:
        self.x = start
        self.stderr = np.full(len(start), np.inf)
        self.standing: int = Standing.UNTUNED

    def pack(self) -> Floats:
        return np.concatenate([self.x, self.stderr, [self.standing]])


def unpack_answer(vector: Floats) -> Answer:
    """Return the answer for a packed verdict."""
    x, stderr = np.split(vector[:-1], 2)
    standing = Standing(int(vector[-1]))
    return Answer(x, stderr, (_WARNINGS[standing],) if standing else ())
