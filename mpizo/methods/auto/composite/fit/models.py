"""Each agent's models in a fit, where that of the cost follows from those of the residuals."""

from dataclasses import replace

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.methods.auto.composite import regression
from mpizo.methods.auto.composite.averages import Averages
from mpizo.methods.auto.composite.fit import constants as f
from mpizo.methods.auto.composite.fit import surface
from mpizo.methods.auto.composite.fit.samples import Residuals
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.auto.composite.models import Models, joined
from mpizo.methods.auto.composite.regression import Data, Quadratics
from mpizo.methods.auto.composite.samples import Samples


class FitModels(Models):
    """Also keeps each agent's latest `surfaces`."""

    def __init__(
        self,
        samples: Samples,
        residuals: Residuals,
        averages: Averages,
        functions: Functions,
        common: bool,
    ) -> None:
        super().__init__(samples, averages, functions, common)
        self._residuals = residuals
        self.surfaces: dict[int, surface.Surface] = {}

    def _fit(self, i: int, origin: Floats, widths: Floats) -> Quadratics:
        noisy = bool(self._samples.noisy[i, 0])
        data = self._vector(i, origin, widths, None if noisy else f.NEAREST * (len(origin) + 1))
        if not (sizes := self.sizes[i, :1]).any():
            sizes = regression.first_guess(self._vector(i, origin, widths, len(origin) + 2))
        count = int(self._residuals.lengths[i])
        self.surfaces[i], cost, sizes = surface.fit(data, sizes, count, self._common, noisy)
        self.sizes[i, :1] = sizes * np.ptp(data.means, axis=1).any()
        if self.sizes.shape[1] == 1:
            return cost
        limits = self._fit_each(i, self._samples.around(i, origin, widths), first=1)
        return joined(np.concatenate, [cost, limits])

    def _vector(self, i: int, origin: Floats, widths: Floats, most: int | None) -> Data:
        """Return the residuals near `origin`, from the nearest point outwards."""
        samples, residuals = self._samples, self._residuals
        at, z = samples.near(i, origin, widths)
        order = (far := (z * z).sum(axis=1)).argsort(kind="stable")
        if most is not None:
            # As a run converges its centres crowd together, and must not displace the probes.
            crowd = np.flatnonzero(far[order] < f.CROWDED**2)[f.MOST_CROWDED :]
            order = np.delete(order, crowd)[:most]
        at, z = at[order], z[order]
        if not len(at):  # The cost's stand-in, one 0 at the origin, serves for the residuals too.
            stand_in = samples.around(i, origin, widths)
            return replace(stand_in.of(slice(1)), pooled=True)
        means, squares = residuals.compressed(i, at), residuals.squares[i, at][None]
        counts, blocks = samples.counts[i, at], samples.blocks[i, at]
        return Data(z, counts, blocks, means, squares, squares < 0, np.zeros(1), pooled=True)
