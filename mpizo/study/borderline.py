"""A problem that is exactly as smooth as beta says, so that the paper's rates can show."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mpizo.api import simulate
from mpizo.basics.arrays import Floats
from mpizo.domains import Box
from mpizo.methods.base import Method
from mpizo.oracle.noise import Noise
from mpizo.result import Result

ALPHA = 1.0
LIPSCHITZ = 3.0
SIGMA = 0.5  # At this level the squared bias and the variance are of one size for each beta.
_EDGE = 0.25


@dataclass(frozen=True)
class Borderline:
    """f = sum x_j^2 + c sign(x_j) |x_j|^beta on [-1/4, 1/4]^d, with its minimum of 0 at 0.

    A central difference there has a bias of exactly the order h^(beta - 1), which Lemma 1 allows.
    On a smoother function the bias falls faster, and only the noise would be put to the test.
    c keeps the curvature between `ALPHA` and `LIPSCHITZ`.

    Attributes:
        slope, bend: the most slope and curvature that an agent adds to f; both cancel in the mean.
            With opposite signs, the agents' disagreement pulls their mean the same way as the
            estimator's bias. With equal signs a poor network would hide that bias.
    """

    beta: float
    dim: int
    agents: int = 1
    slope: float = 0.0
    bend: float = 0.0

    def value(self, x: Floats, share: float = 0.0) -> Floats:
        """Return f over the last axis, or the f_i with this share of the slope and bend."""
        c = _EDGE ** (2 - self.beta) / (self.beta * (self.beta - 1))
        odd = np.abs(x) ** (self.beta - 1)
        values: Floats = np.vecdot(
            x, (1 + share * self.bend / 2) * x + c * odd + share * self.slope
        )
        return values

    def gap(self, x: Floats) -> float:
        return float(self.value(x))

    def solve(self, method: Method, budget: int, seed: int, **options: Any) -> Result:
        """Run from a corner, with Gaussian noise."""
        # One wave round the ranks is the pattern that a ring evens out most slowly.
        shares = np.cos(2 * np.pi * np.arange(self.agents) / self.agents)
        return simulate(
            [partial(self.value, share=share * (self.agents > 1)) for share in shares.tolist()],
            np.full(self.dim, _EDGE),
            budget=budget,
            method=method,
            domain=Box(-_EDGE, _EDGE),
            noise=Noise("gaussian", SIGMA),
            seed=seed,
            vectorized=True,
            **options,
        )
