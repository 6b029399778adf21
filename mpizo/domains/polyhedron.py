"""The point nearest to the origin in a polyhedron that gains one half-space at a time."""

import numpy as np

from mpizo.arrays import Floats

_DEPENDENT = 1e-14  # A unit normal this close to the active normals' span lies in it.


class Polyhedron:
    """The dual active-set method of Goldfarb and Idnani (1983), for the identity matrix.

    Adding or dropping a half-space costs O(k d) with k of them active, where a call to a
    non-negative least-squares solver would start afresh. Inactive half-spaces are forgotten.
    """

    def __init__(self, dim: int) -> None:
        self.nearest: Floats = np.zeros(dim)
        self._weights: Floats = np.empty(0)  # nearest = -weights @ active normals
        self._basis: Floats = np.empty((0, dim))  # Orthonormal rows that span the active normals.
        self._inverse: Floats = np.empty((0, 0))  # Turns basis coordinates into normals' weights.

    def cut(self, normal: Floats, depth: float) -> bool:
        """Add the half-space that `nearest` oversteps by `depth` along the unit `normal`.

        Return False if that leaves no point, after which the object is of no further use.
        """
        weight = 0.0
        while True:
            along = self._basis @ normal
            across = normal - along @ self._basis
            again = self._basis @ across  # One pass of Gram-Schmidt loses orthogonality.
            across -= again @ self._basis
            rates = self._inverse @ (along + again)
            length = float(np.sqrt(across @ across))
            full = depth / length**2 if length > _DEPENDENT else np.inf
            falling = np.flatnonzero(rates > _DEPENDENT)
            ratios = self._weights[falling] / rates[falling]
            step = min(full, ratios.min(initial=np.inf))
            if not step < np.inf:
                return False
            self._weights = np.maximum(self._weights - step * rates, 0.0)
            weight += step
            if length > _DEPENDENT:
                self.nearest = self.nearest - step * across
                depth = max(depth - step * length**2, 0.0)
            if step == full:
                break
            self._drop(int(falling[ratios.argmin()]))
        inverse = np.zeros((rates.size + 1, rates.size + 1))
        inverse[:-1, :-1] = self._inverse
        inverse[:-1, -1], inverse[-1, -1] = -rates / length, 1 / length
        self._inverse = inverse
        self._basis = np.concatenate([self._basis, across[None] / length])
        self._weights = np.append(self._weights, weight)
        return True

    def _drop(self, index: int) -> None:
        # A reflection turns the direction that only this normal spans into the last basis row.
        mirror = self._inverse[index] / np.linalg.norm(self._inverse[index])
        mirror[-1] += np.copysign(1.0, mirror[-1])
        scaled = mirror[:-1] / abs(mirror[-1])
        keep = np.arange(mirror.size) != index
        inverse = self._inverse[keep]
        self._inverse = inverse[:, :-1] - (inverse @ mirror)[:, None] * scaled
        self._basis = self._basis[:-1] - scaled[:, None] * (mirror @ self._basis)
        self._weights = self._weights[keep]
