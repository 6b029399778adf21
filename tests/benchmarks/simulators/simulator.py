"""What a simulator is, and the helpers that let one function serve a query and a large sample.

`cost(x, rng, size, scenario)` takes `x` as a list of floats. With `size=()` it runs once on Python
floats, which is several times faster than NumPy, and with `size=(n,)` it runs n replications on
arrays. It must draw the same random numbers whatever `x` is, and must not change them in place.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

BLOCK = 4096  # replications run at once; their arrays fit in the processor's cache


@dataclass(frozen=True)
class Simulator:
    cost: Callable
    variables: tuple  # the lower bound, the start and the upper bound of each
    budget: int  # queries in all
    blocks: int  # the judge's sample in each scenario
    floor: float  # the least gap that this sample resolves
    scenarios: tuple = (None,)  # one that all agents share, or one for each of four

    @property
    def name(self):
        return self.cost.__name__


class Tape:
    """A generator that draws each array once, and then plays the same arrays back."""

    def __init__(self, seed):
        self.rng, self.arrays, self.position = np.random.default_rng(seed), [], 0

    def rewound(self):
        self.position = 0
        return self

    def __getattr__(self, method):
        def play(shape):
            if self.position == len(self.arrays):
                self.arrays.append(getattr(self.rng, method)(shape))
                self.arrays[-1].flags.writeable = False
            self.position += 1
            return self.arrays[self.position - 1]

        return play


class Sample:
    """Replications on common random numbers, in equal numbers from each scenario."""

    def __init__(self, simulator, stream, blocks):
        self.cost = simulator.cost
        self.tapes = [
            (scenario, [Tape([stream, index, block]) for block in range(blocks)])
            for index, scenario in enumerate(simulator.scenarios)
        ]

    def costs(self, x):
        """A row for each scenario, and a column for each replication."""
        x = np.asarray(x, float).tolist()
        rows = [
            [self.cost(x, tape.rewound(), (BLOCK,), scenario) for tape in tapes]
            for scenario, tapes in self.tapes
        ]
        return np.reshape(rows, (len(rows), -1))


def draws(method, size, *shape):
    """Nested rows of the given shape, whose entries are floats or arrays of replications."""
    drawn = method((*shape, *size))
    return drawn if size else drawn.tolist()


def _scalars(a, b):
    return type(a) is not np.ndarray and type(b) is not np.ndarray


def larger(a, b):
    return (a if a > b else b) if _scalars(a, b) else np.maximum(a, b)


def smaller(a, b):
    return (a if a < b else b) if _scalars(a, b) else np.minimum(a, b)


def clip(a, low, high):
    if type(a) is np.ndarray:
        return a.clip(low, high)
    return low if a < low else high if a > high else a


def exp(a):
    return np.exp(a) if type(a) is np.ndarray else math.exp(a)


def log(a):
    return np.log(a) if type(a) is np.ndarray else math.log(a)
