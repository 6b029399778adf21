"""A step's queries. They repeat one design until the solver asks for the next."""

from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.state import Stateful
from mpizo.basics.streams import Purpose, Stream, uniform
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.auto.composite.samples import Samples
from mpizo.methods.auto.directions import Directions
from mpizo.methods.base import Context


class Probes(Stateful):
    """A design is the centre, twice, and d pairs around it. With no noise, half of that will do.

    Attributes:
        steps: how many have queried the present design. At 0, the next step lays a new one.
        proofs: how often the centre's values were the same when repeated; -1 once they were not.
        lost, failed: the share of the design's probes that gave no value, and whether its centre
            gave none.
    """

    per_agent: ClassVar[tuple[str, ...]] = ("steps", "proofs", "lost", "failed")

    def __init__(self, context: Context, functions: Functions, samples: Samples) -> None:
        self._context, self._functions, self._samples = context, functions, samples
        network, d = context.network, context.space.dim
        self._directions, self._length = Directions(context.seed, d), 2 * d + 2
        owners = network.local, network.outline.agents
        self._orders = Stream(context.seed, Purpose.PROBES, *owners, self._length, uniform)
        self.steps, self.proofs = np.zeros((2, len(network.local)), int)
        self.lost, self.failed = np.zeros(len(self.steps)), np.zeros(len(self.steps), bool)

    def query(
        self, t: int, base: Floats, centre: Floats, widths: Floats, axes: Bools, exact: Bools
    ) -> None:
        """Add a step's values to the samples. New designs lie along the `axes` or at random.

        If many fail, the gateway tries the `base` to tell whether the objective still works.
        """
        samples, m = self._samples, len(centre)
        for i in np.flatnonzero(self.steps == 0).tolist():
            offsets, twice = self._offsets(i, t, widths[i], bool(axes[i]), bool(exact[i]))
            samples.lay(i, self._design(centre[i], offsets, twice))
        # Each agent has an order of its own, so that no noise can be correlated with a point.
        draws, places = self._orders.at(t), np.zeros((m, self._length), int)
        asked = [self._asked(i, bool(exact[i])) for i in range(m)]
        for i, own in enumerate(asked):
            places[i, : len(own)] = own[draws[i, : len(own)].argsort()]
        points = np.take_along_axis(samples.points, places[..., None], axis=1)
        is_first = places == (samples.first % samples.counts.shape[1])[:, None]

        def probes(agents: slice, pairs: slice) -> Floats:
            return points[agents, 2 * pairs.start : 2 * pairs.stop].copy()

        counts, groups = np.array(list(map(len, asked))), is_first * (1 + np.arange(self._length))
        values = self._functions.of(self._context.oracle.ask(t, base, probes, counts, groups))
        self._take([own[:count] for own, count in zip(places, counts, strict=True)], values)
        self.steps = self.steps + 1

    def _take(self, places: list[Ints], values: Floats) -> None:
        for i, own in enumerate(places):
            self._samples.add(i, own, values[i, : len(own)])
            self._samples.screen(i, self._functions.equality)
            self._review(i)

    def _asked(self, i: int, exact: bool) -> Ints:
        """A limit's level counts for more than its slope, so half the repeats are of the centre."""
        places = self._samples.places(i, self._samples.used[i])
        if self.steps[i] == 0 or (self.steps[i] % 2 == 0 and not exact):
            return places
        return places[:1].repeat(2 if exact else self._length)

    def _review(self, i: int) -> None:
        samples = self._samples
        places = samples.places(i, samples.used[i])
        worked = samples.counts[i, places] > 0
        central = (samples.points[i, places] == samples.points[i, places[0]]).all(axis=1)
        self.lost[i], self.failed[i] = 1 - worked.mean(), not (worked & central).any()
        if samples.counts[i, twins := places[worked & central]].sum() > 1:
            samples.compare(i, twins)
            self.proofs[i] = -1 if samples.noisy[i].any() else self.proofs[i] + 1

    def _offsets(
        self, i: int, t: int, widths: Floats, axes: bool, exact: bool
    ) -> tuple[Floats, bool]:
        """Return the probes' offsets, and whether the centre is queried twice."""
        offsets, d = np.diag(widths), len(widths)
        if not axes:  # An integer's entries are stretched, or they would all be rounded to 0.
            stretch = np.where(self._context.space.integer, 1 / self._directions.peak, 1)
            offsets = self._directions.at(t)[0] * widths * stretch
        if exact and not axes:
            twice = d % 2 == 0 or t % c.RETEST == 0
            return np.vstack([offsets, -offsets[: twice * (d % 2)]]), twice
        return np.vstack([offsets, -offsets]), True

    def _design(self, centre: Floats, offsets: Floats, twice: bool) -> Floats:
        space = self._context.space
        # An entry that would cross a bound goes to the other side, and to another distance.
        share = np.where(space.integer, 1, c.ROOM)
        low, high = share * (space.lower - centre), share * (space.upper - centre)
        folded = -offsets * np.where(space.integer, 2, c.FOLD)
        offsets = np.clip(np.where((offsets < low) | (offsets > high), folded, offsets), low, high)
        points = np.vstack([np.tile(centre, (1 + twice, 1)), centre + offsets])
        return space.snap(np.clip(points, space.lower, space.upper))
