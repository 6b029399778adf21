"""Linear algebra on stacks of small vectors and matrices."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats


def total(a: Floats) -> Floats:
    """Sum along the last axis. On small arrays this is several times quicker than `np.sum`."""
    sums: Floats = np.add.reduce(a, -1)
    return sums


def mean(a: Floats) -> Floats:
    return total(a) / int(a.shape[-1])


def norm(a: Floats) -> Floats:
    return np.sqrt(total(a * a))


def clip(a: Floats, least: Floats | float, most: Floats | float) -> Floats:
    """Clip, and turn NaN into `least`."""
    return np.asarray(np.fmin(np.fmax(a, least), most))


def times(matrix: Floats, vector: Floats) -> Floats:
    return (matrix @ vector[..., None])[..., 0]


def outer(a: Floats | Bools, b: Floats | Bools) -> Floats:
    return np.multiply(a[..., None], b[..., None, :], dtype=np.float64)


def scaled(matrix: Floats, factor: Floats) -> Floats:
    return matrix * factor[..., None, None]


def diagonal(matrix: Floats) -> Floats:
    """Return a view of the diagonals that can be written to."""
    return np.asarray(np.einsum("...ii->...i", matrix))


def invert(matrix: Floats) -> Floats:
    """Invert each matrix. One that rounding has made singular gets its pseudo-inverse."""
    try:
        return np.asarray(np.linalg.inv(matrix), np.float64)
    except np.linalg.LinAlgError:
        if matrix.ndim > 2:
            return np.stack([invert(one) for one in matrix])
        return np.asarray(np.linalg.pinv(np.where(np.isfinite(matrix), matrix, 0)), np.float64)
