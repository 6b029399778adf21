"""A positive definite matrix in a form that suits both few and many variables."""

import math
from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Bools, Floats

_FLATTEST = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Metric:
    """M = S^-1 R S^-1, with S = diag(scales) and R = I + basis diag(spectrum - 1) basis'.

    The basis has orthonormal columns: d of them for a full matrix, none for a diagonal one.
    The root L = S R^(-1/2) has L L' = M^-1. Being symmetric, R^(-1/2) keeps each whitened
    coordinate as close as it can be to one variable. Methods act on the last axis.
    """

    scales: Floats
    basis: Floats
    spectrum: Floats

    @classmethod
    def diagonal(cls, scales: Floats) -> "Metric":
        return cls(scales, np.empty((len(scales), 0)), np.empty(0))

    @classmethod
    def of(cls, matrix: Floats) -> "Metric":
        scales = 1 / np.sqrt(np.diag(matrix))
        spectrum, basis = np.linalg.eigh(matrix * scales * scales[:, None])
        return cls(scales, basis, np.maximum(spectrum, _FLATTEST))

    def _power(self, z: Floats, power: float) -> Floats:
        if not len(self.spectrum):
            return z
        return z + (z @ self.basis * (self.spectrum**power - 1)) @ self.basis.T

    def times(self, v: Floats) -> Floats:
        """Return M v."""
        return self._power(v / self.scales, 1) / self.scales

    def solve(self, g: Floats) -> Floats:
        """Return M^-1 g."""
        return self._power(g * self.scales, -1) * self.scales

    def expand(self, z: Floats) -> Floats:
        """Return L z: a whitened move as a move of the variables."""
        return self._power(z, -0.5) * self.scales

    def whiten(self, v: Floats) -> Floats:
        """Return L^-1 v, whose length is the M-norm of the move v."""
        return self._power(v / self.scales, 0.5)

    def contract(self, g: Floats) -> Floats:
        """Return L' g: a gradient in whitened coordinates."""
        return self._power(g * self.scales, -0.5)

    def release(self, z: Floats) -> Floats:
        """Undo `contract`."""
        return self._power(z, 0.5) / self.scales

    def norm(self, v: Floats) -> float:
        return float(np.linalg.norm(self.whiten(v)))

    def whiten_moments(self, moments: Floats) -> Floats:
        """Return second moments of moves, matrices or their diagonals, whitened and flattened."""
        if moments.ndim == 2:
            return moments / self.scales**2
        root = self.whiten(np.eye(len(self.scales)))
        return np.asarray(root.T @ moments @ root).reshape(len(moments), -1)

    def sizes(self, moments: Floats) -> Floats:
        """Return the root mean square M-norm of moves with these second moments."""
        if moments.ndim == 2:
            return np.asarray(np.sqrt(moments @ self.scales**-2))
        return np.asarray(
            np.sqrt((moments * self.times(np.eye(len(self.scales)))).sum(axis=(1, 2)))
        )

    def spread(self, variances: Floats) -> Floats:
        """Return the variance of each variable, given those of independent whitened coordinates."""
        bent = self.basis * (self.spectrum**-0.5 - 1)
        own = variances * (1 + 2 * (bent * self.basis).sum(axis=1))
        shared = (bent @ (self.basis.T * variances @ self.basis) * bent).sum(axis=1)
        return np.asarray(np.maximum(own + shared, 0) * self.scales**2)

    def damped(self, mu: float) -> "Metric":
        """Return M + mu S^-2."""
        return Metric(self.scales / math.sqrt(1 + mu), self.basis, (self.spectrum + mu) / (1 + mu))

    def softened(self, direction: Floats, factor: float) -> "Metric":
        """Return the metric with `factor` times less curvature along one direction."""
        if factor == 1:
            return self
        w = self.times(direction) * self.scales / self.norm(direction)
        q, r = np.linalg.qr(np.column_stack([self.basis, w]))
        shift, turn = np.linalg.eigh(r * np.append(self.spectrum - 1, 1 / factor - 1) @ r.T)
        return Metric(self.scales, q @ turn, np.maximum(1 + shift, _FLATTEST))

    def stride(self, v: Floats) -> float:
        """Return the length of a move with each variable in its own scale, ignoring valleys."""
        return float(np.linalg.norm(v / self.scales))

    def stride_of_unit(self) -> float:
        """Return the root mean square stride of a random move of norm 1."""
        return math.sqrt(1 + (1 / self.spectrum - 1).sum() / len(self.scales))

    def without(self, apart: Bools) -> "Metric":
        """Return the metric with the marked variables uncoupled from all others."""
        if not len(self.spectrum) or not apart.any():
            return self
        if apart.all():
            return Metric.diagonal(self.scales)
        q, r = np.linalg.qr(self.basis[~apart])
        shift, turn = np.linalg.eigh(r * (self.spectrum - 1) @ r.T)
        basis = np.zeros((len(apart), len(shift)))
        basis[~apart] = q @ turn
        return Metric(self.scales, basis, np.maximum(1 + shift, _FLATTEST))
