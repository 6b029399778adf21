"""A fit's queries. While it gains fast, a step renews only the slopes that are least known."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.methods.auto.algebra import outer
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.fit import constants as f
from mpizo.methods.auto.composite.fit.samples import Residuals
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.auto.composite.probes import Probes
from mpizo.methods.auto.composite.region import is_guessed
from mpizo.methods.auto.composite.samples import Samples
from mpizo.methods.base import Context


class FitProbes(Probes):
    """Limits and integers need whole designs, so they get no short ones.

    Attributes:
        directions: those of the next probes, from that of the least known slope on.
        wanted: how many probes the next design should have.
        doubled: whether the present one's centre is queried twice.
        barren: whether it has given no value at all.
        silent: the variables whose last probe moved no other, and changed nothing.
    """

    per_agent = (*Probes.per_agent, "directions", "wanted", "doubled", "barren", "silent")

    def __init__(
        self, context: Context, functions: Functions, samples: Samples, residuals: Residuals
    ) -> None:
        super().__init__(context, functions, samples)
        m, d = len(self.steps), context.space.dim
        self._residuals, self.wanted = residuals, np.full(m, d)
        self.directions = np.tile(np.eye(d), (m, 1, 1))
        self.doubled, self.barren = np.zeros((2, m), bool)
        self.silent = np.zeros((m, d), bool)
        self._short = functions.terms == 1 and not context.space.integer.any()

    def aim(self, doubts: Floats, idle: Bools, ages: Floats) -> None:
        """Prepare for slopes with these covariances. Designs grow as gains stop standing out.

        An `idle` variable is probed by itself, so that any effect of its own would show.
        """
        coupled = outer(~idle, ~idle) + np.eye(idle.shape[1]) * idle[:, None]
        rows = np.linalg.eigh(np.nan_to_num(doubts) * coupled)[1].mT[:, ::-1]
        self.directions = np.ascontiguousarray(rows * (np.abs(rows) > c.TOLERANCE))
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
            if exact and t % f.NEAR_EVERY == 0:
                offsets[-1] *= f.NEAR
            # An agent that repeated more often than the others would end the run for them.
            unproven = 0 <= self.proofs[i] < c.PROOFS
            every = 1 if unproven else c.RETEST if exact else f.REPEAT_EVERY
            twice = common or t % every == 0
        # Two queries with seeds of their own are one sample, whose scatter shows the noise.
        self.doubled[i] = twice and not common
        return offsets[: self._room(i) - 1 - twice], twice and common

    def _room(self, i: int) -> int:
        return max(int(self._context.oracle.room()[i]), 2)

    def _asked(self, i: int, exact: bool) -> Ints:
        places = super()._asked(i, exact)
        if self.doubled[i] and len(np.unique(places)) > 1:
            places = np.append(places[0], places)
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

    def _review(self, i: int) -> None:
        if self._samples.first[i] == 0:
            self._screen_first(i)
        before, earlier = self.lost[i], min(self._samples.first[i], f.REMEMBERED)
        super()._review(i)
        self.barren[i], new = self.lost[i] == 1, self._samples.used[i]
        self.lost[i] = (earlier * before + new * self.lost[i]) / (earlier + new)
        self._note_silence(i)

    def _screen_first(self, i: int) -> None:
        """Drop a first probe that has met a wall because a start of 0 tells no size.

        It then counts as failed, so its variable is narrowed. No earlier values can show a wall.
        """
        samples, space = self._samples, self._context.space
        places = samples.places(i, samples.used[i])
        places = places[samples.counts[i, places] > 0]
        guessed = samples.points[i, places][:, is_guessed(space) & ~space.integer].any(axis=1)
        costs = samples.means[i, places, 0]
        if usual := costs[~guessed].max(initial=0):
            samples.counts[i, places[costs > f.WALL * usual]] = 0

    def _note_silence(self, i: int) -> None:
        samples = self._samples
        places = samples.places(i, samples.used[i])
        moved = samples.points[i, places] != samples.points[i, places[0]]
        worked, costs = samples.counts[i, places] > 0, samples.means[i, places, 0]
        centres = costs[worked & ~moved.any(axis=1)]
        unchanged = (moved.sum(axis=1) == 1) & np.isin(costs, centres)
        probed, changed = (moved[worked & some].any(axis=0) for some in (worked, ~unchanged))
        self.silent[i] = (self.silent[i] | probed) & ~changed
