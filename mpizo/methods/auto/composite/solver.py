"""A trust-region method on fitted models of the cost and the limits, as each agent runs it."""

from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful, capture, restore
from mpizo.methods.auto import answer
from mpizo.methods.auto.algebra import mean, total
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.averages import Averages
from mpizo.methods.auto.composite.check import Check, Finish
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.auto.composite.merit import Merit
from mpizo.methods.auto.composite.models import Models
from mpizo.methods.auto.composite.probes import Probes
from mpizo.methods.auto.composite.record import Record
from mpizo.methods.auto.composite.region import Region
from mpizo.methods.auto.composite.regression import Quadratics
from mpizo.methods.auto.composite.samples import Samples
from mpizo.methods.auto.composite.step import Proposal, Stepper
from mpizo.methods.base import Answer, Context, Solver

_PARTS = ("samples", "probes", "models", "merit", "region", "record")
_SLOW = (
    "Gossip was too slow for the agents to agree on each step, so x may be inaccurate. Give more "
    "rounds, or leave that setting out."
)


class CompositeSolver(Solver):
    """Every agent makes every decision itself, from averages that gossip has brought it.

    Attributes:
        base, centre: the last point that was accepted, and that of the present design.
        values, variances, noise: each function's model at the base, and one query's variance.
        hoped: the gain in merit that was foreseen for the centre; NaN once that has been judged.
        age: the steps since the merit last changed by much more than its error.
        exact: whether no output of any agent has noise.
        solves: how many subproblems have been solved.
    """

    per_agent: ClassVar[tuple[str, ...]] = (
        "base",
        "centre",
        "values",
        "variances",
        "noise",
        "hoped",
        "age",
        "exact",
        "solves",
        "stderr",
    )
    advice = "f seems to fall without limit: check that it has a minimum, or set bounds."
    measures, _every_step = True, c.EVERY_STEP

    def __init__(self, context: Context) -> None:
        space, m = context.space, len(context.network.local)
        self._context, self.reach = context, 1e15 * (1 + float(np.abs(space.start).max()))
        self._averages = averages = Averages(context.network)
        self._functions = functions = Functions(context)
        self._stepper = Stepper(space, functions, averages)
        self.base, self.centre = np.tile(space.snap(space.start[None]), (2, m, 1))
        self.values, self.variances, self.noise = np.zeros((3, *functions.weights.shape))
        self.hoped, self.stderr = np.full(m, np.nan), np.full(self.base.shape, np.inf)
        self.age, self.exact, self.solves = np.zeros(m), np.zeros(m, bool), np.zeros(m, int)
        self.samples = Samples(m, space.dim, len(functions.term))
        self.probes = Probes(context, functions, self.samples)
        self.models = Models(self.samples, averages, functions, context.oracle.common)
        self.merit, self.region = Merit(functions, averages), Region(context, averages)
        self.record, self.check = Record(self.base), Check(context, functions)

    def parts(self) -> dict[str, Stateful]:
        return {"composite": self} | {
            f"composite.{n}": getattr(self, n) for n in (*_PARTS, "check")
        }

    def estimate(self, t: int, x: Floats) -> Floats:
        self._x, self._solving = x, t <= self._every_step or t % c.SPACING == 0
        self._widths = self.region.widths(self.centre)
        self.probes.query(t, self.base, self.centre, self._widths, self.solves == 0, self.exact)
        self.age = self.age + 1
        if not self._solving:
            return np.zeros(x.shape)
        self._averages.begin(t)
        self._learn()
        return np.nan_to_num(self._fitted.g[:, 0] / self._widths)

    @np.errstate(all="ignore")
    def _learn(self) -> None:
        """Accept or undo the move to the centre, and fit the models around the base."""
        probes = self.probes
        flags = probes.lost > c.BLOCKED, probes.failed, probes.proofs < c.PROOFS
        raised = self._averages.anyone(np.column_stack([*flags, self.samples.unseen()]))
        self._blocked, failed, noisy = raised[:, : len(flags)].T
        self._oversized = self.region.oversized(raised[:, len(flags) :])
        self._stranded, self.exact = failed & self._blocked & (self.solves == 0), ~noisy
        self._rejected = self._judge(self.models.fit(self.centre, self._widths), failed)
        self.base = np.where(self._rejected[:, None], self.base, self.centre)
        self._fitted = self.models.fit(self.base, self._widths, self._rejected)
        self.values, self.variances = self._fitted.c, self._fitted.variance(0 * self.base)
        self.noise = self._fitted.noise
        self._blind = self._blind_limits()
        self._lost = self._breaks(self._blind)

    def _blind_limits(self) -> Bools:
        """Return which are clearly broken, and vary around the base only by their noise."""
        functions, k, spread = self._functions, self._functions.shared, self.samples.spread()
        spread[:, :k] = self._averages.mean(spread[:, :k])[0] / np.sqrt(self._averages.agents)
        flat = (spread <= 2 * c.SIGNIFICANT * np.sqrt(self.noise)) & ~self._fitted.varies()
        broken = functions.violation(self.values) > c.SIGNIFICANT * np.sqrt(self.variances)
        return np.asarray(broken & flat & ~self._rejected[:, None])

    def _breaks(self, marked: Bools) -> Bools:
        """Tell whether any limit of any agent is `marked`."""
        return self._averages.anyone((marked & (self._functions.limits > 0)).max(axis=1))

    def _judge(self, models: Quadratics, failed: Bools) -> Bools:
        """Return which moves to undo, given the models around their ends."""
        functions, move = self._functions, self.centre - self.base
        variances = self.variances + models.variance(0 * move)
        gain, error = self.merit.gain(self.values, models.c, variances)
        # No gain in cost excuses a move that breaks a limit by more than its model's whole change,
        # or to where the limit is too flat to lead back.
        worse = functions.violation(models.c) - functions.violation(self.values)
        slopes = total(np.abs(models.g / self._widths[:, None]) * self.region.scale[:, None])
        allowed = np.minimum(c.MENDABLE * slopes * self.region.stride(move), self.merit.spans)
        # A fit that such a move has upset would excuse it with its own large errors.
        doubts = np.minimum(variances, 2 * self.variances + self.noise)
        astray = self._breaks(worse > allowed + c.SIGNIFICANT * np.sqrt(doubts))
        moved = ~np.isnan(self.hoped)
        rejected: Bools = moved & (failed | astray | ~(gain >= -c.DECISIVE * error))
        self.region.judge(move, self.hoped, gain, error, rejected)
        change = np.fmin(np.abs(gain) / error, 1 / c.TOLERANCE) * (moved & ~rejected)
        self.age, self.hoped = self.age / (1 + (change / c.FORGET) ** 2), np.full(len(move), np.nan)
        return rejected

    def _propose(self, models: Quadratics, earlier: Floats) -> Proposal:
        reach = self.region.reach(self.base, self._rejected)
        return self._stepper.propose(
            models, self.base, self._widths, reach, earlier, self._blind, self._lost
        )

    @np.errstate(all="ignore")
    def step(self, t: int, g: Floats) -> Floats:
        if not self._solving:
            return g
        models, merit, region = self._fitted, self.merit, self.region
        proposal = self._propose(models, merit.multipliers)
        merit.follow(proposal, models)
        hoped, error = merit.gain(self.values, proposal.values, self.variances)
        self._take_stock(proposal, hoped, error)
        self.stderr = self._stepper.stderr(models, proposal, self.base, self._widths)

        # A design is repeated for longer as the run settles, so that a fit holds most queries.
        anew = self._rejected | self.exact | (hoped > c.FORGET * error)
        anew |= self._oversized.any(axis=1)
        anew |= self.probes.steps >= c.REPEATS * self.age
        x, jumps = self._way_out(proposal.x)
        moving, shares = anew & ~jumps, merit.lagrangian * merit.multipliers
        move, counts = x - self.base, 1 + c.REPEATS * self.age / 2
        scale = region.scale
        self._rescale(x, moving)
        region.narrow(self._oversized, scale)
        self.models.rescale(
            region.adapt(
                models, self._signals(), shares, move, counts, self._blocked, self._lost, moving
            )
        )
        self.centre = np.where((anew | jumps)[:, None], x, self.centre)
        self.hoped = np.where(moving, np.nan_to_num(hoped), np.nan)
        self.probes.steps = self.probes.steps * ~(anew | jumps)
        self.solves = self.solves + ~self._stranded
        return np.asarray(self._x - x)

    def _signals(self) -> Floats:
        return total(self._fitted.g**2) + mean(total(self._fitted.H**2)) / 4

    def _rescale(self, x: Floats, who: Bools) -> None:
        self.region.rescale(self._fitted, self.merit.lagrangian, x, self._lost, who)

    def _way_out(self, x: Floats) -> tuple[Floats, Bools]:
        """Return where to go on, and whether that is a jump which the models have no say in.

        If objectives fail at the start and around it, that is where they have worked. If a broken
        limit shows no slope, it is the best point that kept the limits.
        """
        working = self._context.oracle.working
        knows = (self.probes.failed & ~np.isnan(working[:, 0]))[:, None]
        ways, count = self._averages.mean(np.where(knows, working - self.base, 0), knows)
        way = ways / np.maximum(count, 0.5 / self._averages.agents)
        back = self._lost & np.isfinite(self.record.cost)
        x = np.where(back[:, None], self.record.x, x)
        self.region.trust = np.where(back[:, None], self.region.radius, self.region.trust)
        self.record.cost = np.where(back, np.inf, self.record.cost)  # It must prove itself again.
        return np.where(self._stranded[:, None], self.base + way, x), self._stranded | back

    def _take_stock(self, proposal: Proposal, hoped: Floats, error: Floats) -> None:
        """Offer the base to the record. Exact values need no model for that."""
        functions, exact, k = self._functions, self.exact, self._functions.shared
        queried = self.samples.nearest(self.base)
        queried[:, :k] = self._averages.mean(queried[:, :k])[0]
        values = np.where(exact[:, None], queried, self.values)
        allowed = c.DECISIVE * np.sqrt(self.variances) * (~exact[:, None] | functions.equality)
        allowed += c.TOLERANCE * proposal.spans / self.region.trust
        feasible = ~self._breaks(functions.violation(values) > allowed) & ~self._stranded
        cost = self.merit.cost(values[:, None])[:, 0]
        self.record.note(self.base, cost, error * ~exact, feasible, hoped)

    def mix(self, t: int, u: Floats) -> Floats:
        if not self._solving:
            return self._context.network.mix(t, u)
        space = self._context.space
        u, base, centre, self.age = self._averages.mean(u, self.base, self.centre, self.age)
        self.base, self.centre = (space.snap(space.project(x)) for x in (base, centre))
        self.region.mix()
        return u

    def own_answers(self, t: int, x: Floats) -> Floats:
        return np.asarray(np.tile(self.check.x, (len(x), 1)) if self.check.step == t else self.base)

    def own_values(self) -> Floats:
        return np.asarray(self.merit.level if self._functions.worst else self.values[:, 0])

    def excess(self) -> Floats:
        values = np.where(self._functions.equality, np.abs(self.values), self.values)
        return np.asarray(np.fmax.reduce(self._functions.by_limit(values), axis=1)[:, 1:])

    def remaining(self) -> Floats:
        return np.asarray(self.record.left)

    def verify(self, t: int, x: Floats, count: int) -> None:
        steps = {
            name: self.parts()[name] for name in ("composite", *map("composite.{}".format, _PARTS))
        }
        before, queried = capture(steps), self.probes.steps > 0
        self._averages.begin(t + 1)
        self.centre = np.where(queried[:, None], self.centre, self.base)
        self.hoped, self.probes.failed = (
            np.where(queried, self.hoped, np.nan),
            self.probes.failed & queried,
        )
        self._widths = self.region.widths(self.centre)
        self._learn()
        # However small the trust region has become, the margins must be within reach.
        self.region.trust = np.maximum(
            self.region.trust, np.maximum(self.region.radius, c.LAST_TRUST)
        )
        noisy = self._context.network.highest(np.array([float(not self.exact.all())]))[0]
        self._check(t, not noisy, count)
        restore(steps, before)

    def _check(self, t: int, exact: bool, count: int) -> None:
        finish = Finish(
            self._fitted,
            self.merit.multipliers,
            self.base,
            self._widths,
            self.region.scale,
            self._propose,
            self._stepper.stderr,
        )
        self.check.run(t, finish, self.record, exact, count)

    def conclude(self, t: int, x: Floats) -> Answer:
        flags = self.solves < c.LEAST_SOLVES, self.record.moving
        own = np.column_stack([*flags, self.own_answers(t, x), self.stderr])
        means = self._context.network.mean(own)
        doubts = [
            text
            for text, share in zip((answer.UNTUNED, answer.MOVING), means, strict=False)
            if share > 0.5
        ]
        base, stderr = np.split(means[2:], 2)
        return self.check.conclude(
            t, base, stderr, doubts[:1] + [_SLOW] * (not self._averages.suffices)
        )
