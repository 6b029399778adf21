"""A fit's final check. It measures the sum of squares of the mean residuals, not the mean sum."""

from collections.abc import Sequence

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.methods.auto.composite.check import Check
from mpizo.methods.auto.composite.fit import constants as f
from mpizo.methods.auto.composite.fit.covariance import covariance
from mpizo.methods.auto.composite.fit.surface import Surface
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.base import Context
from mpizo.oracle.residuals import sum_of_squares, without_noise


class FitCheck(Check):
    """Also finds the `covariance` at the answer.

    Attributes:
        linked: which variables share a direction that has no effect.
        understated: whether noise has hidden some direction, whose variance may thus be larger.
    """

    shared = (*Check.shared, "covariance", "linked", "understated")

    def __init__(self, context: Context, functions: Functions) -> None:
        super().__init__(context, functions)
        self.covariance = np.full((context.space.dim,) * 2, np.inf)
        self.linked, self.understated = self.covariance < 0, False

    def _repeat(self, x: Floats, count: int) -> Floats:
        parts = []
        for done in range(0, count, f.REPEATS_AT_ONCE):
            parts.append(y := super()._repeat(x, min(count - done, f.REPEATS_AT_ONCE)))
            vectors = self._context.oracle.take_residuals()
            for i, costs in enumerate(y[..., 0]):
                if own := [vectors[i, k] for k in np.flatnonzero(~np.isnan(costs)).tolist()]:
                    usual = sum(map(sum_of_squares, own)) / len(own)
                    mean = own[0] + sum(vector - own[0] for vector in own) / len(own)
                    costs -= usual - without_noise(usual, mean, len(own))
        return np.concatenate(parts, axis=1)

    def find_covariance(
        self,
        surfaces: Sequence[Surface],
        base: Floats,
        widths: Floats,
        counts: Floats | Ints,
        exact: bool,
    ) -> None:
        """Do so from the models around the `base`, of residuals that `counts` has by agent."""
        d, network = len(self.x), self._context.network
        rows = list(map(_sums, surfaces, (self.x - base) / widths, widths, counts))

        def decide(means: Floats) -> Floats:
            (value, value_doubt, count, signal, noise), matrices = np.split(means, [5])
            squares, doubt = matrices.reshape(2, d, d)
            # A misfit that the noise hides is not known to be 0.
            error = np.sqrt(abs(value_doubt) / network.outline.agents)
            value = self.figures[0] if exact else max(value, error)
            freedom = round(count * network.outline.agents) - d
            variance, faint = value / freedom if freedom > 0 else np.inf, noise > f.LOUD * signal
            margin = 1 if faint else f.RESOLVED_EXACT if exact else f.RESOLVED
            found = covariance(squares, margin * doubt, variance, faint)
            return np.concatenate(found, axis=None)

        agreed = network.agree(np.array(rows), decide, 2 * d * d + 1)
        self.covariance, linked = agreed[:-1].reshape(2, d, d)
        self.linked, self.understated = linked > 0, bool(agreed[-1])


def _sums(surface: Surface, u: Floats, widths: Floats, count: float) -> Floats:
    """Return an agent's part of all that `find_covariance` averages."""
    value, _, squares, _ = surface.sums(u)
    squares, doubt = squares - surface.bias[1:, 1:], surface.doubt[1:, 1:]
    figures = [float(value), surface.alignment * surface.doubt[0, 0], count]
    figures += [np.trace(squares), np.trace(doubt) / len(u)]
    return np.append(figures, np.stack([squares, doubt]) / np.outer(widths, widths))
