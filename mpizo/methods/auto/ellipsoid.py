"""The ellipsoid that the probes lie on, x = centre + L z with |z| = 1.

It shapes the trust region too. Lengths in z are called whitened.
L is lower triangular, so agents with one ellipsoid have one L.
"""

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import diagonal, invert, norm, times, total


class Ellipsoid:
    """`widths` are its half-widths along the variables."""

    def __init__(self, L: Floats) -> None:
        self.L, self.widths = L, norm(L)
        self.inverse = invert(L / self.widths[..., None]) / self.widths[..., None, :]

    def expand(self, z: Floats) -> Floats:
        return times(self.L, z)

    def whiten(self, move: Floats) -> Floats:
        return times(self.inverse, move)

    def expand_slope(self, g: Floats) -> Floats:
        return times(self.inverse.mT, g)

    def whiten_slope(self, slope: Floats) -> Floats:
        return times(self.L.mT, slope)

    def slope_variances(self, covariance: Floats) -> Floats:
        """Return the variance along each variable of a whitened slope with this covariance."""
        return np.abs(total(self.inverse.mT @ covariance * self.inverse.mT))


def triangular(root: Floats) -> Floats:
    """Return the L of the same ellipsoid as `root`, but never so thin that rounding would show."""
    widths = norm(root)[..., None]
    unit = np.asarray(np.linalg.qr((root / widths).mT, "r")).mT
    unit = unit * np.where(diagonal(unit) < 0, -1, 1)[..., None, :]
    diagonal(unit)[:] = np.maximum(diagonal(unit), c.LEAST_AXIS)
    return np.asarray(widths * unit)


def encode(L: Floats) -> list[Floats]:
    """Return L in log-Cholesky form, in which even negative weights average to an ellipsoid."""
    widths = norm(L)
    unit = L / widths[..., None]
    diagonal(unit)[:] = np.log(diagonal(unit))
    return [np.log(widths), unit]


def decode(log_widths: Floats, unit: Floats) -> Floats:
    diagonal(unit)[:] = np.exp(diagonal(unit))
    return np.asarray(unit * (np.exp(log_widths) / norm(unit))[..., None])
