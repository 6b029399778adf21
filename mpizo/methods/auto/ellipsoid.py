"""The ellipsoid that the probes lie on, x = centre + L z with |z| = 1.

It shapes the trust region too. Lengths in z are called whitened.
L is lower triangular, so agents with one ellipsoid have one L.
"""

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import diagonal, invert, norm, scaled, times, total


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
    diagonal(unit)[:] = np.maximum(diagonal(unit), 0.1 / c.MOST_ASPECT)
    return np.asarray(widths * unit)


def encode(L: Floats) -> list[Floats]:
    """Return L as a unit triangle and the logarithms of its columns' scales and of the widths.

    Even negative weights average these to an ellipsoid. The triangle enters linearly, so the mean
    of thin ellipsoids that lie in one valley lies in it too.
    """
    scales = diagonal(L)
    return [L / scales[..., None, :], np.log(scales), np.log(norm(L))]


def decode(unit: Floats, log_scales: Floats, log_widths: Floats) -> Floats:
    """Return the L of a mix. Unlike ellipsoids can average to a far wider one, which is shrunk."""
    L = unit * np.exp(log_scales)[..., None, :]
    return scaled(L, (np.exp(log_widths) / norm(L)).min(axis=-1))
