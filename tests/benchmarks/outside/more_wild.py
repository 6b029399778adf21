"""The 53 least-squares problems of Moré and Wild, as optimagic has them."""

import math
from functools import cache

import numpy as np

EXTRA = "brown_almost_linear_medium"  # optimagic's own addition, with 100 variables
# Families with several minimisers, by symmetry or otherwise, or whose listed one is only local.
NOT_UNIQUE = ("box", "brown_almost", "chebyquad", "freudenstein", "heart", "linear_rank", "osborne")


def watson(x):
    powers = (np.arange(1, 30) / 29)[:, None] ** np.arange(len(x))
    slopes = powers[:, :-1] @ (np.arange(1, len(x)) * x[1:])
    return np.concatenate([slopes - (powers @ x) ** 2 - 1, [x[0], x[1] - x[0] ** 2 - 1]])


def mancino(x):
    index = np.arange(1, len(x) + 1)
    v = np.sqrt(x[:, None] ** 2 + index[:, None] / index)
    waves = np.sin(np.log(v)) ** 5 + np.cos(np.log(v)) ** 5
    return 1400 * x + (index - 50) ** 3 + (v * waves).sum(axis=1)


# optimagic's loops for these two would take four fifths of the time of the whole set.
FASTER = {"watson": watson, "mancino": mancino}


class Problem:
    def __init__(self, name, entry):
        self.residuals = FASTER.get(name.split("_")[0], entry["fun"])
        self.x0 = np.array(entry["start_x"], float)
        self.start_value, self.best_value = self(self.x0), float(entry["solution_criterion"])
        unique = not name.startswith(NOT_UNIQUE)
        self.minimiser = np.array(entry["solution_x"], float) if unique else None

    def __call__(self, x):
        """The sum of squares, or infinity where it overflows or is undefined."""
        with np.errstate(all="ignore"):
            residuals = self.residuals(np.asarray(x, float))
            value = float(residuals @ residuals)
        return value if math.isfinite(value) else math.inf


@cache
def problems():
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    return {name: Problem(name, e) for name, e in MORE_WILD_PROBLEMS.items() if name != EXTRA}
