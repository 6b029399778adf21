"""The solver of runs with limits, with a cost that is the sum of squares of modelled residuals."""

from collections import Counter
from dataclasses import replace

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto.algebra import diagonal, total
from mpizo.methods.auto.answer import MOVING, UNTUNED
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.fit import constants as f
from mpizo.methods.auto.composite.fit.check import FitCheck
from mpizo.methods.auto.composite.fit.convergence import Convergence
from mpizo.methods.auto.composite.fit.covariance import confounded
from mpizo.methods.auto.composite.fit.edge import Edge
from mpizo.methods.auto.composite.fit.models import FitModels
from mpizo.methods.auto.composite.fit.probes import FitProbes
from mpizo.methods.auto.composite.fit.region import FitRegion
from mpizo.methods.auto.composite.fit.samples import Residuals
from mpizo.methods.auto.composite.fit.step import correction_gain, minimise
from mpizo.methods.auto.composite.fit.surface import Surface
from mpizo.methods.auto.composite.regression import Quadratics
from mpizo.methods.auto.composite.solver import CompositeSolver
from mpizo.methods.auto.composite.step import Proposal
from mpizo.methods.base import Answer, Context

_HIDDEN = (
    "Noise or rounding hides how the residuals depend on some variables, so the data may leave "
    "those more open than the covariance says. Give a larger budget, common seeds or more digits."
)


class FitSolver(CompositeSolver):
    """It takes shorter steps than its parent, and ends early where there is no noise.

    Attributes:
        correction: what a short step from the base would gain.
    """

    per_agent = (*CompositeSolver.per_agent, "correction")
    finishes, shortest, _every_step = True, 2, f.EVERY_STEP
    probes: FitProbes
    models: FitModels
    region: FitRegion
    check: FitCheck

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        functions, averages, samples = self._functions, self._averages, self.samples
        self.residuals, self.convergence = (
            Residuals(*samples.counts.shape),
            Convergence(len(self.age)),
        )
        self.correction = np.zeros(len(self.age))
        self._free = functions.terms == 1 and not context.space.integer.any()  # Of limits, too.
        self.edge = Edge(context.seed, *self.base.shape)
        self.probes = FitProbes(context, functions, samples, self.residuals)
        self.models = FitModels(samples, self.residuals, averages, functions, context.oracle.common)
        self.region, self.check = FitRegion(context, averages), FitCheck(context, functions)

    def parts(self) -> dict[str, Stateful]:
        own = "residuals", "convergence", "edge"
        return super().parts() | {f"fit.{name}": getattr(self, name) for name in own}

    def estimate(self, t: int, x: Floats) -> Floats:
        g = super().estimate(t, x)
        if self._solving:
            self.edge.note(t, self._refused)
        return g

    @property
    def _surfaces(self) -> list[Surface]:
        return list(self.models.surfaces.values())

    def _judge(self, models: Quadratics, failed: Bools) -> Bools:
        """A centre that fails among probes that work is an accident, not a bad move."""
        stride = self.region.stride(self.centre - self.base)
        self._idle = ~self._averages.anyone(~self.probes.silent) | self._oversized
        accident = failed & ~self._blocked & ~self._averages.anyone(self.probes.barren)
        # A move along a curved valley ends on its wall. Both ends count as corrected for that.
        self.values, self.hoped = (
            self.values - self.correction[:, None],
            self.hoped - self.correction,
        )
        corrected = models.c - self._correction(self.centre, stride)[:, None]
        rejected = super()._judge(replace(models, c=corrected), failed)
        self._refused = rejected & failed
        trust = np.where(accident, f.ACCIDENT, c.BACKTRACK)[:, None] * stride + c.LEAST_RADIUS
        self.region.trust = np.where(self._refused[:, None], trust, self.region.trust)
        # A longer move may show a gain that rounding hides, and gets further along an edge.
        extend = ~rejected & ((self.convergence.steps > 0) | (self.edge.steps > 0))
        # But it must not run off along a direction with no effect, away from the model's points.
        useful = np.where(self.edge.steps[:, None] > 0, stride, np.minimum(stride, f.FIRST_RADIUS))
        longer = np.maximum(self.region.trust, c.GROWTH * useful)
        self.region.trust = np.where(extend[:, None], longer, self.region.trust)
        return rejected

    def _correction(self, x: Floats, stride: Floats) -> Floats:
        """Return what a step far shorter than the `stride` would gain, by the models around `x`."""
        if not self._free:
            return np.zeros(len(x))
        reach = f.CORRECTION * stride * self.region.scale / self._widths + c.ROUNDING
        gain = correction_gain(self._surfaces, reach, *self._room(x), self._averages)
        return np.where(self.exact, gain, 0)

    def _room(self, x: Floats) -> tuple[Floats, Floats]:
        """Return how far down and up each variable may go from `x`, in probe radii."""
        space = self._context.space
        return (space.floor - x) / self._widths, (space.ceiling - x) / self._widths

    def _propose(self, models: Quadratics, earlier: Floats) -> Proposal:
        """Take the minimiser of the residuals' models, unless it breaks a limit's."""
        space, base, widths = self._context.space, self.base, self._widths
        reach = self.region.reach(base, self._rejected)
        if self._free:
            nothing, ones = 0 * models.c, np.ones(models.c.shape)
            bound = Proposal(base, ones, ones, nothing, nothing, nothing, ones, nothing > 0)
        else:
            box = np.where(space.integer, reach, reach / np.sqrt(space.dim))
            bound = self._stepper.propose(
                models, base, widths, box, earlier, self._blind, self._lost
            )
        if space.integer.any():
            return bound

        lower, upper = self._room(base)
        # A variable with no effect would follow the model's errors, as far as it may.
        low, high = (np.where(self._idle | self.edge.held, 0, end) for end in (lower, upper))
        unit = np.minimum(reach, self.region.scale) / widths
        u, gain = minimise(self._surfaces, reach / widths, unit, low, high, self._averages)
        x = np.where(
            u <= lower, space.floor, np.where(u >= upper, space.ceiling, base + u * widths)
        )
        values, costs = models.at(u)[0], 0 * models.c + (self._functions.term == 0)
        values[:, 0] = models.c[:, 0] - gain
        free = Proposal(
            x, costs, costs, 0 * costs, values, models.variance(u), bound.spans, bound.heeded
        )
        if self._functions.terms == 1:
            return free
        broken = self._breaks(self._functions.violation(values) > 0)[:, None]
        pairs = zip(vars(bound).values(), vars(free).values(), strict=True)
        return Proposal(*(np.where(broken, *pair) for pair in pairs))

    def _changes(self) -> Floats:
        """Return the square of the residuals' change over a radius, in the cost's units."""
        own = np.array([s.alignment * total(s.slopes()) for s in self._surfaces])
        return np.asarray(np.maximum(self._averages.mean(own)[0], 0) / self._averages.agents)

    def _signals(self) -> Floats:
        """With no noise, probes keep beyond the root of the rounding, as in finite differences."""
        signals, radius = super()._signals(), self.region.radius[:, 0]
        signals[:, 0] = self._changes() * np.where(self.exact, radius**2 / f.CLEARANCE, 1)
        return signals

    def _rescale(self, x: Floats, who: Bools) -> None:
        own = np.array([(s.slopes(), diagonal(s.bias)[1:]) for s in self._surfaces])
        doubts = np.array([s.doubt[1:, 1:] for s in self._surfaces])
        own, common = self._averages.mean(own, doubts)
        squares, noise = own.swapaxes(0, 1)
        slopes = np.sqrt(np.maximum(squares, np.abs(noise) / c.DECISIVE**2)) / self._widths
        self.region.enlarge(who[:, None] & (squares < f.FAINT * noise))
        who = who & (total(squares) >= total(noise))
        before = self.region.shape
        self.region.even_out(slopes * ~self._idle, x, who)
        self.models.sizes[(before > f.RESCALE**2 * self.region.shape).any(axis=1)] = 0
        # With no noise all agents probe alike. Else their models would err in unlike ways, and the
        # differences would pass for slopes along the directions that the data determine least.
        doubts = np.where(self.exact[:, None, None], common, doubts)
        self.probes.aim(doubts, self._idle, self.age * ~self.exact)
        self.probes.wanted[self.edge.failures > f.STUCK] = 1  # They would fail with their centre.

    def _take_stock(self, proposal: Proposal, hoped: Floats, error: Floats) -> None:
        super()._take_stock(proposal, hoped, error)
        record, region, cost = self.record, self.region, np.abs(self.values[:, 0])
        stride = region.stride(proposal.x - self.base)
        self.correction = self._correction(self.base, stride)
        # Roughness that is no rounding may be a model that has yet to be learnt.
        changes = self._changes() * self._averages.agents / region.radius[:, 0] ** 2
        sound = self.exact & (self._fitted.rough[:, 0] < f.ROUNDED**2 * changes)
        self.convergence.note(
            sound & np.isfinite(record.left) & (self.edge.steps == 0),
            hoped,
            error,
            f.SETTLED * (cost + f.SETTLED * record.first),
            stride[:, 0],
            region.trust[:, 0],
        )
        # The covariance rests on the misfit that is left, however much a far start has lost.
        notable = c.UNFINISHED * cost + f.SETTLED * record.first + c.SIGNIFICANT * error
        moving = record.moving | (record.pace + hoped > notable)
        record.moving = moving & (self.convergence.steps == 0)

    def remaining(self) -> Floats:
        return np.where(self.convergence.reached, 0, super().remaining() + c.TINY)

    def _strays(self) -> Bools:
        """Tell where the base may lie on a valley's wall, so that the record is the answer."""
        return np.asarray(self.exact & np.isfinite(self.record.cost) & self._free)

    def own_answers(self, t: int, x: Floats) -> Floats:
        strays = self._strays() & (self.check.step != t)
        return np.where(strays[:, None], self.record.x, super().own_answers(t, x))

    def own_values(self) -> Floats:
        return np.maximum(np.where(self._strays(), self.record.cost, super().own_values()), 0)

    def _check(self, t: int, exact: bool, count: int) -> None:
        super()._check(t, exact, count)
        if self.check.step == t:
            counts = self.residuals.lengths / self._copies()
            widths = np.where(self._idle, np.inf, self._widths)
            self.check.find_covariance(self._surfaces, self.base, widths, counts, exact)

    def _copies(self) -> list[int]:
        """Return how many agents hold the same data as each of these."""
        deal, local = self._context.deal, self._context.network.local
        if deal is None:
            return [1] * len(local)
        holders = Counter(hand[0] for hand in deal.hands)
        return [holders[deal.hands[agent][0]] for agent in local]

    def conclude(self, t: int, x: Floats) -> Answer:
        answer, check, space = super().conclude(t, x), self.check, self._context.space
        if check.step != t or answer.fun is None:
            return answer
        sizes = np.where(space.log[space.free], 1, np.abs(check.x))
        settled = not {MOVING, UNTUNED} & set(answer.warnings)  # Else J'J is not the best fit's.
        return replace(
            answer,
            warnings=answer.warnings + (_HIDDEN,) * (check.understated and settled),
            fun=max(answer.fun, 0),
            stderr=np.where(check.linked.diagonal(), np.inf, check.stderr),
            covariance=check.covariance,
            confounded=confounded(check.covariance, check.linked, sizes) if settled else (),
        )
