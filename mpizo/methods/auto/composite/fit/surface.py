"""One agent's quadratic model of its residuals, and what follows from it for their sum of squares.

Around the base, in probe radii u,

    r(u) = r + J u + H[u, u] / 2

All residuals share the kriging weights of `regression.py`, so H is a sum over the sampled points
and is never formed. The errors of r and J come from the same values. Their product would therefore
have a bias, which depends on how the noise changes with x, and is taken off.
"""

from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.methods.auto.algebra import diagonal, total
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.fit import constants as f
from mpizo.methods.auto.composite.regression import (
    CUBIC,
    DIAGONAL,
    FAR,
    FULL,
    NOISE,
    OFFSET,
    QUARTIC,
    RELATIVE,
    ROUGH,
    TILT,
    Data,
    Quadratics,
    System,
)

_FREE_LEVEL = 1e3  # On the variance of a shared seed's level, which then says next to nothing.


@dataclass(frozen=True, eq=False)
class Surface:
    """The model. Its rows are those of `Residuals.compressed`.

    Attributes:
        z, weights, along_axes: row k of H is the sum of weights[k, n] z[n] z[n]', plus the diagonal
            along_axes[k].
        bias, doubt: the covariance of r and J, summed over the rows: from noise, and in all.
        alignment: the variance of the sum of squares, over that of the residuals.
    """

    r: Floats
    J: Floats
    z: Floats
    weights: Floats
    along_axes: Floats
    bias: Floats
    doubt: Floats
    alignment: float

    def at(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the residuals and their slopes."""
        turn = (self.weights * (self.z @ u)) @ self.z + self.along_axes * u
        return self.r + (self.J + turn / 2) @ u, self.J + turn

    def slopes(self) -> Floats:
        """Return the squared length of each of J's columns, less what the noise adds."""
        return total(self.J.T**2) - diagonal(self.bias)[1:]

    def sums(self, u: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return r'r, J'r, J'J and r'H. The first two are free of bias."""
        (r, J), tilt = self.at(u), self.bias[0, 1:]
        bends = self.z.T @ (self.z * (r @ self.weights)[:, None])
        diagonal(bends)[:] += r @ self.along_axes
        return np.asarray(r @ r - self.bias[0, 0] - 2 * tilt @ u), r @ J - tilt, J.T @ J, bends


def fit(
    data: Data, sizes: Floats, count: int, common: bool, noisy: bool
) -> tuple[Surface, Quadratics, Floats]:
    """Return the model of `count` residuals, that of their sum of squares, and the new `sizes`."""
    system = _Pooled(data, common)
    a = system.learn(sizes)
    if common:
        system.separate(a)
    return *system.surface(a[0], max(count, 1), noisy), system.sizes(a)


class _Pooled(System):
    def _noise_variances(self, before: Floats, likelier: Floats) -> Floats:
        """Heed only repeats. Misfit that passed for noise would widen the probes, and so grow."""
        data, repeated = self._data, self._data.counts > 1
        if self._common:
            return likelier
        if not repeated.any():
            return before
        levels, squares = self._scatter[0, RELATIVE], data.squares[0] / self.unit.item() ** 2
        return _split_noise(levels[repeated], squares[repeated], data.counts[repeated] - 1)[None]

    def separate(self, a: Floats) -> None:
        """Let queries that share a seed tell only differences.

        That seed's errors in r and in J go together, and nothing shows by how much.
        """
        self._seeds = self._kernels[[OFFSET, TILT]]
        self._kernels[OFFSET] *= np.where((self._seeds[0] > 0).sum(axis=1) > 1, _FREE_LEVEL, 1)
        self.solve(a)

    def surface(self, a: Floats, count: int, noisy: bool) -> tuple[Surface, Quadratics]:
        z, unit, (n, d) = self._data.z, self.unit.item(), self._data.z.shape
        alpha, inverse = self._alpha, self._inverse[0]
        r, J = self._reference + self._linear[:, 0] * unit, self._linear[:, 1:] * unit
        weights, doubt = inverse[n:, :n], -inverse[n:, n:] * unit**2
        bias = weights @ self._noise(a) @ weights.T * unit**2 * noisy
        # What the fit leaves shows how the errors go together across the residuals.
        left = alpha / np.sqrt(np.abs(diagonal(inverse)[:n]) + c.TINY)
        slopes = np.column_stack([r, J])
        shown, prior = slopes.T @ left, c.PRIOR_FREEDOM
        along = (shown @ shown.T + prior * slopes.T @ slopes / count) / (np.sum(left**2) + prior)
        alignment = 4 * along[0, 0] + 2 * abs(doubt[0, 0]) / count
        along_axes = a[DIAGONAL] * unit * (alpha @ (z * z)) / 2
        along_axes += 2 * c.TRACE * a[FULL] * unit * (alpha @ total(z * z))[:, None]
        surface = Surface(r, J, z, a[FULL] * unit * alpha, along_axes, bias, doubt, alignment)

        value, slope, squares, bends = surface.sums(np.zeros(d))
        covariance = alignment * doubt
        covariance[1:, 1:] += 4 * along[1:, 1:] * abs(doubt[0, 0])
        noise = a[NOISE] + a[RELATIVE] * (r @ r) / unit**2 + self._common * a[OFFSET]
        cost = Quadratics(
            c=value[None],
            g=2 * slope[None],
            H=2 * (squares - bias[1:, 1:] + bends)[None],
            covariance=covariance[None],
            bend=np.array([2 * np.trace(bias[1:, 1:]) / d]) ** 2,
            misfit=np.array([alignment * unit**2 * total(a[[CUBIC, QUARTIC, FAR]])]),
            noise=np.array([alignment * unit**2 * (noise + a[ROUGH] * (c.ROUGH if noisy else 1))]),
            rough=np.array([alignment * unit**2 * a[ROUGH] * (not noisy)]),
        )
        return surface, cost

    def _noise(self, a: Floats) -> Floats:
        """Return the covariance of the points' means. Each one's own values show its variance."""
        data, n = self._data, len(self._data.z)
        usual = a[NOISE:] @ self._whites[0, 1:]
        if self._common:
            return np.asarray(np.diag(usual) + np.tensordot(a[[OFFSET, TILT]], self._seeds, 1))
        shown = usual + usual**2 * (total(self._alpha.T**2) - diagonal(self._inverse[0])[:n])
        scatter = data.squares[0] / self.unit.item() ** 2
        return np.diag((np.abs(shown) + scatter / data.counts) / data.counts)


def _split_noise(levels: Floats, squares: Floats, freedom: Floats) -> Floats:
    """Return the posterior means of a and b, if a query's variance is a + b * level.

    The points have these `squares` of deviations. The prior is flat in the logarithm of a / b, the
    level at which both kinds of noise are equal, up to where the points could not tell.
    """
    levels = levels + c.ROUNDING**2
    ratios = np.geomspace(levels.min() / f.BEYOND, levels.max() * f.BEYOND, f.RATIOS)
    shapes = levels + ratios[:, None]
    b = total(squares / shapes) / freedom.sum()
    deviance = freedom.sum() * np.log(b + c.TINY) + np.log(shapes) @ freedom
    weights = np.exp((deviance.min() - deviance) / 2)
    return np.asarray(np.stack([b * ratios, b]) @ weights / weights.sum())
