"""The smoothing kernels."""

import math

import numpy as np

from mpizo.basics.arrays import Floats

HIGHEST_BETA = 100


def kernel(beta: float, r: Floats) -> Floats:
    """Return K(r), where E[r K(r)] = 1 and E[r^j K(r)] = 0 for j = 0, 2, ..., l.

    Here r is uniform on [-1, 1], l is the largest integer below beta, and
    K = sum over m <= l of (2m + 1) P_m'(0) P_m, with the Legendre polynomials P_m.
    """
    order = math.ceil(beta) - 1
    if order < 3:
        return 3 * r
    from numpy.polynomial.legendre import legval

    coefficients, slope = [0.0] * (order + 1), 1.0
    for m in range(1, order + 1, 2):
        coefficients[m] = (2 * m + 1) * slope
        slope *= -(m + 2) / (m + 1)
    return np.asarray(legval(r, coefficients), dtype=np.float64)
