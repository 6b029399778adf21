"""Each agent's models of its functions. Those of the shared ones are averaged over the agents."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto.algebra import norm
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite import exact, regression
from mpizo.methods.auto.composite.averages import Averages
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.auto.composite.regression import Data, Quadratics
from mpizo.methods.auto.composite.samples import Samples

_VARIANCES = ("bend", "misfit", "noise", "rough")
_LESSENED = ("covariance", "bend", "noise")  # In a mean of the agents' independent errors.


class Models(Stateful):
    """Fits the samples.

    Attributes:
        sizes: for each agent and function, the roots of the variances that its last fit found.
    """

    per_agent = ("sizes",)

    def __init__(
        self, samples: Samples, averages: Averages, functions: Functions, common: bool
    ) -> None:
        self._samples, self._averages, self._common = samples, averages, common
        self._shared, self._sided = functions.shared, functions.sided
        m, _, p = samples.means.shape
        self.sizes = np.zeros((m, p, len(regression.DEGREES)))
        self._own: dict[int, Quadratics] = {}
        self._threads = ThreadpoolController()

    def fit(self, origin: Floats, widths: Floats, who: Bools | None = None) -> Quadratics:
        """Return the models around `origin`. Agents that are not among `who` keep their last."""
        # With more threads LAPACK would round differently, and ranks have fewer than `simulate`.
        with self._threads.limit(limits=1, user_api="blas"):
            for i in range(len(origin)) if who is None else np.flatnonzero(who).tolist():
                self._own[i] = self._fit(i, origin[i], widths[i])
        return self._pooled(joined(np.stack, self._own.values()))

    def _fit(self, i: int, origin: Floats, widths: Floats) -> Quadratics:
        return self._fit_each(i, self._samples.around(i, origin, widths))

    def _fit_each(self, i: int, data: Data, first: int = 0) -> Quadratics:
        """Fit the functions from the `first` on."""
        data = self._read_exact(i, data)
        unknown = ~self.sizes[i].any(axis=1) & (np.arange(len(data.means)) >= first)
        self.sizes[i, unknown] = regression.first_guess(data)[unknown]
        fits, most = [], max(1, c.BATCH_ENTRIES // len(data.z) ** 2)
        for start in range(first, len(data.means), most):
            some = slice(start, start + most)
            part = data.of(some)
            models, sizes = regression.fit(part, self.sizes[i, some], self._common)
            # What has been constant so far gets a new guess once it varies.
            self.sizes[i, some] = sizes * (np.ptp(part.means, axis=1) > 0)[:, None]
            fits.append(models)
        return joined(np.concatenate, fits)

    def _read_exact(self, i: int, data: Data) -> Data:
        """Note the floors and the digits of the functions whose repeats have all agreed."""
        first_design = self._samples.first[i] == 0  # Its round offsets would pass for few digits.
        quiet = ~self._samples.noisy[i] & ~first_design
        censored = exact.censored(data.means, data.z) & (quiet & self._sided)[:, None]
        # With too few values off the floor, a function that is flat nearby is taken to stay so.
        varied, nearby = exact.are_varied(data.means), norm(data.z) <= c.DECISIVE
        flat = (censored | ~nearby).all(axis=1) & censored.any(axis=1) & ~varied
        means = np.where(flat[:, None], data.means.min(axis=1, keepdims=True), data.means)
        steps = exact.rounding_steps(means) * quiet
        return replace(data, means=means, censored=censored & varied[:, None], steps=steps)

    def _pooled(self, own: Quadratics) -> Quadratics:
        k, arrays = self._shared, vars(own)
        means = self._averages.mean(*(array[:, :k] for array in arrays.values()))
        for (name, array), mean in zip(arrays.items(), means, strict=True):
            mean = np.abs(mean) if name in _VARIANCES else mean
            array[:, :k] = mean / self._averages.agents if name in _LESSENED else mean
        return own

    def rescale(self, factor: Floats) -> None:
        """Follow a change of the radius."""
        self.sizes = self.sizes * factor[..., None] ** regression.DEGREES


def joined(join: Callable[[Sequence[Floats]], Floats], models: Iterable[Quadratics]) -> Quadratics:
    return Quadratics(*map(join, zip(*(vars(own).values() for own in models), strict=True)))
