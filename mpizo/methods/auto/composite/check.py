"""The answer: a last step that keeps a margin to the limits, and a measurement there.

This is the only part that takes exact means over all agents.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto import answer
from mpizo.methods.auto.algebra import norm, total
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.auto.composite.record import Record
from mpizo.methods.auto.composite.regression import Quadratics
from mpizo.methods.auto.composite.step import Proposal
from mpizo.methods.base import Answer, Context, Standing


@dataclass(frozen=True, eq=False)
class Finish:
    """The last models around the `base`, their multipliers, and what makes a point of them."""

    models: Quadratics
    multipliers: Floats
    base: Floats
    widths: Floats
    scale: Floats
    propose: Callable[[Quadratics, Floats], Proposal]
    stderr: Callable[[Quadratics, Proposal, Floats, Floats], Floats]

    @np.errstate(all="ignore")
    def inside(self, shift: Floats) -> Proposal:
        """Return the best point if each function is higher than its model by `shift`."""
        return self.propose(replace(self.models, c=self.models.c + shift), self.multipliers)

    def near(self, x: Floats) -> "Finish":
        """Return it with the distance from `x` as the cost, so that a correction stays small."""
        g, H = self.models.g.copy(), self.models.H.copy()
        g[:, 0], H[:, 0] = (self.base - x) / self.widths, np.eye(len(x))
        return replace(self, models=replace(self.models, g=g, H=H), multipliers=0 * self.models.c)


@dataclass(frozen=True, eq=False)
class _Measured:
    """What queries at `x` have shown. The cost is infinite if some agent had no value.

    Attributes:
        y: each function's values, by agent and query.
        values, errors: their means, those of the shared ones over all agents.
        own: each agent's own cost.
        excess: the largest violation of a limit, over what its error and tolerance allow.
        inside: whether all limits held even with no allowance for errors.
    """

    x: Floats
    y: Floats
    values: Floats
    errors: Floats
    broken: Bools
    own: Floats
    cost: float
    cost_error: float
    excess: float
    inside: bool

    def beats(self, other: "_Measured") -> bool:
        """Tell whether this is clearly the better answer."""
        if np.isinf(self.cost) or np.isinf(other.cost):
            return self.cost < other.cost
        if max(self.excess, other.excess) > 1:
            return self.excess * (1 if self.excess <= 1 else c.DECISIVE) < other.excess
        error = float(np.hypot(self.cost_error, other.cost_error))
        return self.cost < other.cost - c.SIGNIFICANT * error


class Check(Stateful):
    """What the check found.

    Attributes:
        step: the step after which it was made, or -1.
        figures: the cost at the answer and its error, and the same for the gain over the start.
        fruitless: whether the start kept the limits, and no gain over it stands out.
        retreated: whether the last step broke a limit, and the answer costs clearly more than it.
        own: each agent's cost at the start and at the answer.
        standing: the arrays of a `Standing`, by function.
    """

    shared: ClassVar[tuple[str, ...]] = ("step", "x", "figures", "stderr", "fruitless", "retreated")
    per_agent = ("own", "standing")

    def __init__(self, context: Context, functions: Functions) -> None:
        self._context, self._functions, (m, p) = context, functions, functions.weights.shape
        self.step, self.x, self.figures = -1, context.space.start, np.full(4, np.nan)
        self.stderr = np.full(context.space.dim, np.inf)
        self.fruitless = self.retreated = False
        self.own, self.standing = np.full((m, 2), np.nan), np.zeros((m, 4, p))

    def run(self, t: int, finish: Finish, record: Record, exact: bool, count: int) -> None:
        """Choose among the last step, corrections to it and the `record`, in `count` queries."""
        if count < 2:
            return
        network, models = self._context.network, finish.models
        self._t, self._left, self._noise = t, count - count % 2, models.noise
        # A variable may have ended far smaller than its scale, which a distant start has set.
        sizes = np.clip(np.abs(finish.base), c.FIRST_RADIUS * finish.scale, finish.scale)
        slopes = norm(models.g * (sizes / finish.widths)[:, None])
        equality, tolerance = self._functions.equality, c.TOLERANCE * slopes + c.TINY
        self._tolerance = np.where(equality, tolerance, c.TINY)  # At first, an inequality has none.
        self._quiet = np.sqrt(models.noise) <= tolerance + c.ROUNDING * np.abs(models.c)
        trial, few = (
            (2, 2) if exact else (max(2, self._left // 8 * 2), max(2, self._left // 16 * 2))
        )

        kept = float(network.highest(record.cost.max(keepdims=True))[0])
        proposal, best = self._approach(finish, tolerance / 4, trial, exact and kept < np.inf)
        aimed = best.cost
        # An output with few digits may never meet an equality more closely than this.
        self._tolerance = tolerance + c.SIGNIFICANT * np.sqrt(models.rough) * equality
        best = self._assess(best.x, best.y)
        slack = c.SIGNIFICANT * best.cost_error + c.NEGLIGIBLE * abs(kept)
        # The record keeps no margin, and may break a noisy limit unseen. That makes it cheaper.
        leeway = (c.MARGIN + c.DECISIVE) * np.sqrt(models.variance(0 * finish.base)) * ~self._quiet
        saved = total(self._functions.limits * np.abs(proposal.multipliers) * leeway)
        slack += 0 if exact else float(network.mean(saved[:, None])[0])
        doubtful = best.excess > 1 or best.cost > kept + slack
        if doubtful and self._left:
            earlier = self._measure(self._agreed(record.x), min(trial, self._left))
            best = earlier if earlier.beats(best) else best
        if exact:
            best = self._towards(finish, best, few)
        first = self._context.space.snap(self._context.space.start[None])[0]
        # Some programs fail at scattered points, and work right beside them.
        for tries in range(1, c.CORRECTIONS * (kept < np.inf)):
            if np.isinf(best.cost) and self._left >= trial + few:
                beside = record.x + tries * c.TOLERANCE * (first - record.x)
                best = self._measure(self._agreed(beside), trial)
        start = self._measure(first, few) if self._left >= few else None
        if self._left and not exact:
            best = self._measure(best.x, self._left, best.y)

        if start is not None and start.inside and start.beats(best):
            best = start

        with np.errstate(all="ignore"):
            stderr = finish.stderr(models, proposal, finish.base, finish.widths)
        self.step, self.x = t, best.x
        self.stderr = network.mean(np.hypot(stderr, proposal.x - best.x))
        self.figures = np.array([best.cost, best.cost_error, np.nan, np.nan])
        self.own = np.column_stack([np.nan * best.own if start is None else start.own, best.own])
        if start is not None:
            self.figures[2:] = start.cost - best.cost, np.hypot(start.cost_error, best.cost_error)
        gain, error = self.figures[2:]
        self.fruitless = bool(start is not None and start.inside and gain <= c.DECISIVE * error)
        self.retreated = bool(best.cost - aimed > c.UNFINISHED * abs(gain) + c.SIGNIFICANT * error)
        limits = self._functions.limits > 0
        binding = (np.abs(proposal.forces) > c.BINDING) & limits
        if best.excess > 1:  # Limits that conflict push far harder than any that holds the cost.
            pushes = np.abs(proposal.multipliers) * slopes * limits
            binding &= pushes > c.CONFLICTING * network.highest(np.array([pushes.max()]))[0]
        prices = proposal.multipliers * binding
        self.standing = np.stack([best.values, best.broken, prices, binding], axis=1)

    def _approach(
        self, finish: Finish, least: Floats, trial: int, can_bisect: bool
    ) -> tuple[Proposal, _Measured]:
        """Step to the safe side, and correct the step for as long as a limit is found broken.

        Two queries tell whether a limit with no noise holds, so its margin starts far smaller.
        If the models see no way back within their reach, the queries are better spent on bisection.
        """
        functions, models = self._functions, finish.models
        sided = functions.sided
        quiet, least = self._quiet, least * sided
        margins = c.MARGIN * np.sqrt(finish.inside(0 * models.c).variances) * sided
        margins *= np.where(quiet, c.EXACT_MARGIN, 1) * ~functions.known
        count = 2 if self._anyone(quiet & (functions.limits > 0) & ~functions.known) else trial
        proposal = self._within_known(finish, margins + least)
        best = latest = self._measure(self._agreed(proposal.x), count)
        for _ in range(c.CORRECTIONS):
            if latest.excess <= 1 or np.isinf(latest.cost) or self._left < 2 * count:
                break
            miss = latest.values - models.at((latest.x - finish.base) / finish.widths)[0]
            miss *= (np.abs(miss) > c.DECISIVE * latest.errors) & ~functions.known
            # A limit that holds may lie on its floor, far above what its model has for it.
            miss *= (miss < 0) | (functions.violation(latest.values) > 0)
            margins *= np.where(quiet, c.SIGNIFICANT, 1)
            margins = np.maximum(margins, c.OVERSHOOT * latest.values * (quiet & sided))
            nearby = finish if functions.worst else finish.near(latest.x)
            again = self._within_known(nearby, miss + margins + least)
            left = functions.violation(again.values - margins) - latest.values / 2
            if can_bisect and self._anyone((left > 0) & latest.broken & ~functions.equality):
                break
            latest = self._measure(self._agreed(again.x), count)
            best = latest if latest.excess < best.excess else best
        return proposal, best

    def _towards(self, finish: Finish, best: _Measured, spare: int) -> _Measured:
        """With no noise, bisect the way from a feasible point to a base that is clearly cheaper."""
        end = self._agreed(finish.base)
        if best.excess > 1 or self._left < spare + 4 or self._functions.equality.any():
            return best
        cheap = self._measure(end, 2)
        while self._left >= spare + 2 and cheap.cost < best.cost - c.NEGLIGIBLE * abs(best.cost):
            if cheap.excess <= 1:
                return cheap
            middle = self._measure(
                self._agreed(np.tile((best.x + cheap.x) / 2, (len(best.y), 1))), 2
            )
            best, cheap = (middle, cheap) if middle.beats(best) else (best, middle)
        return best

    def _within_known(self, finish: Finish, shift: Floats) -> Proposal:
        """Like `Finish.inside`, but a limit on the variables alone is met by its own formula."""
        functions, proposal, miss = self._functions, finish.inside(shift), np.zeros(shift.shape)
        for _ in range(c.CORRECTIONS * functions.known.any()):
            foreseen = finish.models.at((proposal.x - finish.base) / finish.widths)[0]
            miss[:, functions.known] = functions.known_at(proposal.x) - foreseen[:, functions.known]
            proposal = finish.inside(shift + np.nan_to_num(miss))
        return proposal

    def _anyone(self, marked: Bools) -> bool:
        return bool(self._context.network.highest(np.array([marked.any()], float))[0])

    def _agreed(self, points: Floats) -> Floats:
        space = self._context.space
        return self._context.network.agree(
            points, lambda mean: space.snap(space.project(mean[None]))[0], space.dim
        )

    def _measure(self, x: Floats, count: int, earlier: Floats | None = None) -> _Measured:
        """Query `x` so many times, and pool the values with any `earlier` ones."""
        y = self._repeat(x, count)
        return self._assess(x, y if earlier is None else np.concatenate([earlier, y], axis=1))

    def _repeat(self, x: Floats, count: int) -> Floats:
        self._t, self._left = self._t + 1, self._left - count
        return self._functions.of(self._context.oracle.repeat(self._t, x, count))

    def _assess(self, x: Floats, y: Floats) -> _Measured:
        network, functions = self._context.network, self._functions
        k, n, known = functions.shared, network.outline.agents, ~np.isnan(y)
        counts, highest = known.sum(axis=1), np.nan_to_num(np.fmax.reduce(y, axis=1))
        away = np.where(known, y - highest[:, None], 0)  # Equal values then have no error at all.
        shift = away.cumsum(axis=1)[:, -1] / np.maximum(counts, 1)
        squares = (np.where(known, away - shift[:, None], 0) ** 2).cumsum(axis=1)[:, -1]
        # The run's estimate steadies that of few values, unless they show that it is far too large.
        most = (
            squares
            / np.maximum(counts - 1, 1)
            * (1 + c.PRIOR_FREEDOM / np.maximum(counts - 1, 1)) ** 2
        )
        prior = c.PRIOR_FREEDOM * np.minimum(self._noise * np.where(functions.is_own, 1, n), most)
        variances = (squares + prior) / (counts - 1 + c.PRIOR_FREEDOM) / np.maximum(counts, 1)
        values = highest + shift
        own = np.where(counts[:, 0] > 0, values[:, 0], np.nan)
        pooled = network.mean(np.hstack([values[:, :k], variances[:, :k] / n, counts[:, :1] == 0]))
        values[:, :k], variances[:, :k] = pooled[:k], pooled[k:-1]

        errors = np.sqrt(variances)
        # The more limits lie within reach of the noise, the further chance takes one of them.
        near = functions.limits * ((values > -c.DECISIVE * errors) | functions.equality)
        chances = 2 * np.log(max(network.mean(total(near)[:, None])[0], 1))
        scores = np.sqrt(np.where(functions.equality, c.UNEQUAL, c.BROKEN) ** 2 + chances)
        allowed = scores * errors + self._tolerance
        excess = functions.violation(values) / allowed * (functions.limits > 0)
        costs = np.where(functions.weights * functions.levelled > 0, values, -np.inf)
        over = (functions.violation(values) > self._tolerance) & (functions.limits > 0)
        most, cost, out = network.highest(
            np.array([excess.max(), costs.max(), over.any()])
        ).tolist()
        if functions.worst:
            error = network.highest(np.array([np.where(costs == cost, errors, 0).max()]))[0]
        else:
            cost, error = float(pooled[0]), np.sqrt(pooled[k])
        cost = np.inf if pooled[-1] else cost
        return _Measured(x, y, values, errors, excess > 1, own, cost, float(error), most, not out)

    def conclude(self, t: int, base: Floats, stderr: Floats, doubts: list[str]) -> Answer:
        """Return the answer of the check after step `t`, or the `base` if none was made."""
        if self.step != t:
            return Answer(self._context.space.snap(base[None])[0], stderr, tuple(doubts))
        fun, fun_stderr, gain, gain_stderr = self.figures.tolist()
        if np.isinf(fun):
            return Answer(self.x, self.stderr, fault=answer.NO_VALUE)
        if self.retreated and answer.MOVING not in doubts:
            doubts = [*doubts, answer.MOVING]
        if self.fruitless:
            doubts = [answer.NO_GAIN if gain_stderr else answer.NONE_BETTER, *doubts]
        excess, broken, prices, binding = (
            self._functions.by_limit(figure)[..., 1:] for figure in self.standing.swapaxes(0, 1)
        )
        return Answer(
            self.x,
            self.stderr,
            tuple(doubts),
            fun=fun,
            fun_stderr=fun_stderr,
            gain=gain if np.isfinite(gain) else None,
            gain_stderr=gain_stderr if np.isfinite(gain) else None,
            start_values=self.own[:, 0],
            answer_values=self.own[:, 1],
            standing=Standing(excess, broken > 0, prices, binding > 0),
        )
