"""Read a method's gradient estimate off a run that hardly moves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpizo.api import simulate
from mpizo.basics.arrays import Floats
from mpizo.methods.paper import Kernel, KernelTwoPoint
from mpizo.oracle.noise import Noise

_CREEP = 1e-30


def mean_estimate(
    f: Callable[[Floats], Floats],
    x: Floats,
    method: Kernel | KernelTwoPoint,
    queries: int,
    seed: int,
    noise: Noise | None = None,
) -> Floats:
    """Return the mean of the method's estimates of f's gradient at `x`, from so many queries."""
    # The run starts at 0, where floats are dense enough to add up such small steps exactly.
    result = simulate(
        [lambda offsets: f(x + offsets)],
        np.zeros(len(x)),
        budget=queries,
        method=replace(method, step=_CREEP),
        noise=noise,
        seed=seed,
        vectorized=True,
    )
    return -result.x_last / (_CREEP * result.nit)
