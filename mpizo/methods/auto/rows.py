"""Reductions along the last axis. On small arrays these are several times quicker than NumPy's."""

import numpy as np

from mpizo.basics.arrays import Floats


def total(a: Floats) -> Floats:
    sums: Floats = np.add.reduce(a, -1)
    return sums


def mean(a: Floats) -> Floats:
    return total(a) / int(a.shape[-1])


def norm(a: Floats) -> Floats:
    return np.sqrt(total(a * a))


def clip(a: Floats, least: Floats | float, most: Floats | float) -> Floats:
    """Clip, and turn NaN into `least`."""
    return np.asarray(np.fmin(np.fmax(a, least), most))
