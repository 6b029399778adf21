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
    """Also has the `covariance` at the answer, and which variables flat directions link."""

    shared = (*Check.shared, "covariance", "linked")

    def __init__(self, context: Context, functions: Functions) -> None:
        super().__init__(context, functions)
        self.covariance = np.full((context.space.dim,) * 2, np.inf)
        self.linked = self.covariance < 0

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
        d, network, rows = len(self.x), self._context.network, []
        for surface, u, own, count in zip(
            surfaces, (self.x - base) / widths, widths, counts, strict=True
        ):
            (value, _, squares, _), units = surface.sums(u), np.outer(own, own)
            both = np.stack([squares - surface.bias[1:, 1:], surface.doubt[1:, 1:]]) / units
            rows.append(np.append([value, count], both))

        def decide(means: Floats) -> Floats:
            value = max(self.figures[0] if exact else means[0], 0)
            freedom = round(means[1] * network.outline.agents) - d
            variance = value / freedom if freedom > 0 else np.inf
            squares, doubt = means[2:].reshape(2, d, d)
            return np.append(*covariance(squares, doubt * (f.RESOLVED if exact else 1), variance))

        self.covariance, linked = network.agree(np.array(rows), decide, 2 * d * d).reshape(2, d, d)
        self.linked = linked > 0
