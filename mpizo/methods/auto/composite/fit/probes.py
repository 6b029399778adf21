"""A fit's queries. While it gains fast, a step renews only the slopes that are least known."""

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.fit import constants as f
from mpizo.methods.auto.composite.fit.samples import Residuals
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.auto.composite.probes import Probes
from mpizo.methods.auto.composite.samples import Samples
from mpizo.methods.base import Context


class FitProbes(Probes):
    """Limits and integers need whole designs, so they get no short ones.

    Attributes:
        directions: each agent's own, from that of the least known slope on.
        wanted: how many probes the next design should have.
        doubled: whether the present one's centre is queried twice.
    """

    per_agent = (*Probes.per_agent, "directions", "wanted", "doubled")

    def __init__(
        self, context: Context, functions: Functions, samples: Samples, residuals: Residuals
    ) -> None:
        super().__init__(context, functions, samples)
        m, d = len(self.steps), context.space.dim
        self._residuals, self.wanted = residuals, np.full(m, d)
        self.directions = np.tile(np.eye(d), (m, 1, 1))
        self.doubled = np.zeros(m, bool)
        self._short = functions.terms == 1 and not context.space.integer.any()

    def aim(self, doubts: Floats, ages: Floats) -> None:
        """Prepare for slopes with these covariances. Designs grow as gains stop standing out."""
        vectors = np.linalg.eigh(np.nan_to_num(doubts))[1]
        self.directions = np.ascontiguousarray(vectors.mT[:, ::-1])
        self.wanted = np.ceil(f.REFRESHED * doubts.shape[-1] * np.maximum(ages, 1)).astype(int)

    def _offsets(
        self, i: int, t: int, widths: Floats, axes: bool, exact: bool
    ) -> tuple[Floats, bool]:
        d, common = len(widths), self._context.oracle.common
        if not self._short or self.wanted[i] >= 2 * d:
            offsets, twice = super()._offsets(i, t, widths, axes, exact)
        else:
            signs = np.where(self._directions.at(t)[1] < 0.5, 1, -1)[:, None]
            offsets = np.diag(widths) if axes else self.directions[i] * signs * widths
            offsets = np.vstack([offsets, -offsets])[: d if axes else self.wanted[i]]
            every = c.RETEST if exact else f.REPEAT_EVERY if self.proofs[i] < 0 else 1
            twice = common or t % every == 0
        # Two queries with seeds of their own are one sample, whose scatter shows the noise.
        self.doubled[i] = twice and not common
        return offsets[: self._room(i) - 1 - twice], twice and common

    def _room(self, i: int) -> int:
        return max(int(self._context.oracle.room()[i]), 2)

    def _asked(self, i: int, exact: bool) -> Ints:
        """Every point tells the residuals' level, unless its seed is shared."""
        places = self._samples.places(i, self._samples.used[i])
        places = np.append(places[: int(self.doubled[i])], places)
        evenly = self._short and not self._context.oracle.common
        if self.steps[i] and (exact or (self.steps[i] % 2 and not evenly)):
            places = super()._asked(i, exact)
        return places[: self._room(i)]

    def _take(self, places: list[Ints], values: Floats) -> None:
        vectors = self._context.oracle.take_residuals()
        for i, own in enumerate(places):
            counts = self._samples.counts[i].copy()
            for k, place in enumerate(own.tolist()):
                if not np.isnan(values[i, k, 0]):
                    self._residuals.add(i, place, counts[place], vectors[i, k])
                    counts[place] += 1
        super()._take(places, values)
