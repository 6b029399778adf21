"""The point nearest to the origin in a polyhedron that gains one half-space at a time."""

import numpy as np

from mpizo.basics.arrays import Floats

_DEPENDENT = 1e-14  # A unit normal this close to the active normals' span lies in it.


class Polyhedron:
    """The dual active-set method of Goldfarb and Idnani (1983), for the identity matrix.

    Adding or dropping a half-space costs O(k d) with k of them active, where a call to a
    non-negative least-squares solver would start afresh. Inactive half-spaces are forgotten.
    """

    def __init__(self, dim: int) -> None:
        self.labels: list[int] = []  # The caller's names for the active half-spaces.
        self.weights: Floats = np.empty(0)  # The nearest point is -weights @ their normals.
        self._basis: Floats = np.empty((0, dim))  # Orthonormal rows that span their normals.
        self._inverse: Floats = np.empty((0, 0))  # Turns basis coordinates into normals' weights.

    def guess(self, normals: Floats, depths: Floats, labels: list[int]) -> Floats:
        """Start from half-spaces that are likely to be active, and return the nearest point.

        The origin oversteps each by its depth along its unit normal. Wrong guesses are dropped.
        """
        columns, triangle = np.linalg.qr(normals.T)
        if not labels or np.abs(triangle.diagonal()).min() <= _DEPENDENT:
            return np.zeros(normals.shape[1])
        self.labels, self._basis, self._inverse = list(labels), columns.T, np.linalg.inv(triangle)
        while True:
            along = depths @ self._inverse
            self.weights = self._inverse @ along
            if self.weights.min(initial=0.0) >= 0:
                return -along @ self._basis
            depths = np.delete(depths, self.weights.argmin())
            self._drop(int(self.weights.argmin()))

    def settle(self, depths: Floats) -> Floats:
        """Return the move that undoes the rounding errors `depths` in the active half-spaces."""
        return np.asarray(-(depths @ self._inverse) @ self._basis)

    def cut(self, normal: Floats, depth: float, label: int = 0) -> Floats | None:
        """Add a half-space that the nearest point oversteps by `depth` along the unit `normal`.

        Return the move of the nearest point, or None if no point is left, which ends the use of
        this object.
        """
        weight, move = 0.0, np.zeros(normal.size)
        while True:
            along = self._basis @ normal
            across = normal - along @ self._basis
            again = self._basis @ across  # One pass of Gram-Schmidt loses orthogonality.
            across -= again @ self._basis
            rates = self._inverse @ (along + again)
            length = float(across @ across) ** 0.5
            full = depth / length**2 if length > _DEPENDENT else np.inf
            falling = (rates > _DEPENDENT).nonzero()[0]
            ratios = self.weights[falling] / rates[falling]
            step = min(full, ratios.min(initial=np.inf))
            if not step < np.inf:
                return None
            self.weights = np.maximum(self.weights - step * rates, 0.0)
            weight += step
            if length > _DEPENDENT:
                move -= step * across
                depth = max(depth - step * length**2, 0.0)
            if step == full:
                break
            self._drop(int(falling[ratios.argmin()]))
        inverse = np.zeros((rates.size + 1, rates.size + 1))
        inverse[:-1, :-1] = self._inverse
        inverse[:-1, -1], inverse[-1, -1] = -rates / length, 1 / length
        self._inverse = inverse
        self._basis = np.concatenate([self._basis, across[None] / length])
        self.weights = np.concatenate([self.weights, [weight]])
        self.labels.append(label)
        return move

    def _drop(self, index: int) -> None:
        # A reflection turns the direction that only this normal spans into the last basis row.
        mirror = self._inverse[index] / np.linalg.norm(self._inverse[index])
        mirror[-1] += np.copysign(1.0, mirror[-1])
        scaled = mirror[:-1] / abs(mirror[-1])
        keep = np.arange(mirror.size) != index
        inverse = self._inverse[keep]
        self._inverse = inverse[:, :-1] - (inverse @ mirror)[:, None] * scaled
        self._basis = self._basis[:-1] - scaled[:, None] * (mirror @ self._basis)
        self.weights = self.weights[keep]
        del self.labels[index]
