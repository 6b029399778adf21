"""From the models to the next trial point: the subproblem's units, and its integers."""

from dataclasses import dataclass, replace

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.domains.space import Space
from mpizo.methods.auto.algebra import diagonal, invert, mean, norm, scaled, times, total
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.averages import Averages
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.auto.composite.regression import Quadratics
from mpizo.methods.auto.composite.subproblem import Solution, Subproblem, solve


@dataclass(frozen=True, eq=False)
class Proposal:
    """A trial point. Arrays have a row for each agent, and those of functions are in their units.

    Attributes:
        multipliers: how much the cost falls for each unit by which a limit is relaxed.
        forces: the same, with each function divided by its span, so that limits compare.
        stiffness: how fast a multiplier grows as its limit is exceeded.
        values, variances: what the models foresee there.
        spans: how much each function changes over the trust region.
        heeded: which limits depend on x, as far as is known.
    """

    x: Floats
    multipliers: Floats
    forces: Floats
    stiffness: Floats
    values: Floats
    variances: Floats
    spans: Floats
    heeded: Bools


class Stepper:
    def __init__(self, space: Space, functions: Functions, averages: Averages) -> None:
        self._space, self._functions, self._averages = space, functions, averages

    def propose(
        self,
        models: Quadratics,
        base: Floats,
        widths: Floats,
        reach: Floats,
        earlier: Floats,
        blind: Bools,
        lost: Bools,
    ) -> Proposal:
        """Return the best point within `reach` of `base`, given the `earlier` multipliers.

        A `blind` limit is broken and shows no slope. While any agent has one, all are `lost`, and
        must not follow the cost on.
        """
        space, functions, d = self._space, self._functions, base.shape[1]
        ends = space.floor, space.ceiling
        lower, upper = (np.clip((end - base) / reach, -1, 1) for end in ends)
        problem, spans, doubt = self._quadratics(models, reach / widths)
        if functions.worst:
            problem, spans, room = self._with_level(problem, spans, earlier)
            lower, upper = np.hstack([lower, -room]), np.hstack([upper, room])
        heeded = problem.weights > 0
        problem.weights[blind & ~functions.levelled] = 0
        problem = self._normalised(problem, spans, d)
        problem = self._with_prior(problem, doubt / spans**2, earlier * spans / spans[:, :1])
        problem.g[lost, 0] *= functions.worst
        problem.H[lost, 0, :d, :d] = np.eye(d)
        solution = solve(problem, lower, upper, self._averages)
        if space.integer.any():
            solution = self._dive(problem, solution, lower, upper, base, reach)

        x = base + reach * solution.u[:, :d]
        for end in ends:  # The barrier stops just short of a bound.
            x = np.where(np.abs(x - end) < c.TOLERANCE * reach, end, x)
        x = space.snap(space.project(np.where(np.isfinite(x), x, base)))
        forces, z, ratios = (
            np.nan_to_num(solution.multipliers),
            (x - base) / widths,
            spans[:, :1] / spans,
        )
        stiffness = np.nan_to_num(solution.stiffness) * ratios / spans
        multipliers = forces * ratios
        multipliers[:, 0] = not functions.worst
        return Proposal(
            x, multipliers, forces, stiffness, models.at(z)[0], models.variance(z), spans, heeded
        )

    def _quadratics(self, models: Quadratics, stretch: Floats) -> tuple[Subproblem, Floats, Floats]:
        """Return the models over the trust region, their spans, and their slopes' variance."""
        functions, limits = self._functions, self._functions.term > 0
        g = models.g * stretch[:, None]
        H = models.H * stretch[:, None, None] * stretch[:, None, :, None]
        doubt = total(np.abs(diagonal(models.covariance)[..., 1:]) * stretch[:, None] ** 2)
        spans = norm(g) + np.sqrt(doubt) + np.sqrt(mean(total(H * H))) / 2 + c.TINY
        spans += np.abs(models.c) * np.where(limits, 1 / c.PENALTY, c.ROUNDING)
        # Exact values need no damping: there a rejected step soon shows how far H holds.
        bend = np.minimum(models.bend, models.noise + models.rough)
        damping = c.DAMPING * np.sqrt(bend) * mean(stretch**2)[:, None]
        errors = np.sqrt(models.variance(0 * stretch))
        # An output that is only noise must not turn an equality that always holds into a wall.
        idle = functions.equality & ~models.varies() & (np.abs(models.c) < 2 * c.DECISIVE * errors)
        idle |= ~(g.any(axis=-1) | H.any(axis=(-1, -2)))
        weights = functions.weights * ~idle
        problem = Subproblem(
            models.c, g, H, damping, errors, 0 * errors, weights, functions.equality
        )
        return problem, spans, doubt

    def _with_level(
        self, problem: Subproblem, spans: Floats, earlier: Floats
    ) -> tuple[Subproblem, Floats, Floats]:
        """Make the worst case's level a last variable, and the cost. Also return its bound."""
        functions, averages = self._functions, self._averages
        costs, d = functions.weights * functions.levelled, problem.g.shape[-1]
        shares = costs * (np.abs(earlier) + c.BINDING)
        sums = shares, shares * problem.c, shares * spans, costs * spans
        whole, level, span, widest = averages.mean(*(total(one)[:, None] for one in sums))
        values, span = problem.c - level / whole * functions.levelled, span / whole
        (above,) = averages.mean(total(costs * np.maximum(values, 0))[:, None])
        column = span * np.where(functions.levelled, -1, functions.term == 0)
        others = np.arange(len(functions.term)) > 0
        problem = replace(
            problem,
            c=values,
            g=np.concatenate([problem.g * others[:, None], column[..., None]], axis=-1),
            H=np.pad(problem.H * others[:, None, None], [(0, 0), (0, 0), (0, 1), (0, 1)]),
            damping=problem.damping * others,
            weights=np.where(functions.levelled, functions.weights, problem.weights),
        )
        return problem, np.where(functions.term == 0, span, spans), (above + d * widest) / span

    def _normalised(self, problem: Subproblem, spans: Floats, d: int) -> Subproblem:
        """Divide each function by its span, so that no unit matters."""
        values = problem.c / spans * (np.arange(spans.shape[1]) > 0)
        g, H = problem.g / spans[..., None], scaled(problem.H, 1 / spans)
        # A limit that is out of reach would only add its barrier.
        highest = values + total(np.abs(g[..., :d])) + total(total(np.abs(H))) / 2
        matters = (highest >= 0) | problem.equality | self._functions.levelled
        damping, give = problem.damping / spans, problem.give / spans
        return replace(
            problem,
            c=values,
            g=g,
            H=H,
            damping=damping,
            give=give,
            weights=problem.weights * matters,
        )

    def _with_prior(self, problem: Subproblem, doubt: Floats, forces: Floats) -> Subproblem:
        """Let each limit give way by about its error, for a push that differs from its last.

        A violation that may be noise is then not mended at any price, and none is left once the
        `forces` are steady. Several scenarios may have the same equality, with models that differ
        by their errors. To meet them all exactly would use up a variable for each. So equalities
        expect only the least forces that push as the last ones did.
        """
        g, weights = problem.g, problem.weights * problem.equality
        if problem.equality.any():
            M, push, blur = self._averages.mean(
                g.mT @ (g * weights[..., None]),
                times(g.mT, weights * forces),
                total(weights * doubt),
            )
            diagonal(M)[:] += c.SIGNIFICANT * np.abs(blur[:, None]) + c.TOLERANCE
            forces = np.where(problem.equality, times(g, times(invert(M), push)), forces)
        return replace(problem, prior=forces, give=problem.give / np.maximum(np.abs(forces), 1))

    def _dive(
        self,
        problem: Subproblem,
        found: Solution,
        lower: Floats,
        upper: Floats,
        base: Floats,
        reach: Floats,
    ) -> Solution:
        """Make the integers whole in turn, each on the side where the rest then do better."""
        space, d = self._space, base.shape[1]
        for j in np.flatnonzero(space.integer).tolist():
            x, sides, merits = base + reach * found.u[:, :d], [], []
            for shift in (-0.499, 0.499):
                whole = space.snap(x, np.full((len(x), int(space.integer.sum())), shift))
                u, ends = ((whole - base) / reach)[:, j], (lower.copy(), upper.copy())
                ends[0][:, j] = ends[1][:, j] = np.where(np.abs(u) <= 1, u, 0)
                solution = solve(problem, *ends, self._averages)
                values = problem.at(solution.u)[0]
                broken = total(problem.weights * self._functions.violation(values))
                merits += self._averages.mean(values[:, :1] + c.PENALTY * broken[:, None])
                sides.append((*ends, *vars(solution).values()))
            chosen = (np.where(merits[0] <= merits[1], a, b) for a, b in zip(*sides, strict=True))
            lower, upper, *parts = chosen
            found = Solution(*parts)
        return found

    def stderr(
        self, models: Quadratics, proposal: Proposal, base: Floats, widths: Floats
    ) -> Floats:
        """Carry the errors of the slopes and the levels to the trial point, and add the step."""
        space, functions, x = self._space, self._functions, proposal.x
        forces, springs = (
            functions.in_sums * one for one in (proposal.multipliers, proposal.stiffness)
        )
        slopes = models.at((x - base) / widths)[1]
        pull = times(slopes.mT, forces)
        if functions.worst:  # Only the differences between the costs hold x.
            (usual,) = self._averages.mean(times(slopes.mT, forces * functions.levelled))
            slopes = slopes - usual[:, None] * functions.levelled[:, None]
        shares, levels = forces * proposal.multipliers, models.variance(0 * x)
        M = scaled(models.H, forces).sum(axis=1) + slopes.mT @ (slopes * springs[..., None])
        V = scaled(models.covariance[..., 1:, 1:], shares).sum(axis=1)
        V += slopes.mT @ (slopes * (springs * proposal.stiffness * levels)[..., None])
        M, V, bend, pull = self._averages.mean(M, V, total(shares * models.bend), pull)

        inside = (space.floor < x) & (x < space.ceiling)
        free = inside & ~space.integer
        if space.integer.any():
            # An integer is sure unless the errors reach past its rounding, and hide which way it
            # is pulled. If it is not, the variables that would follow it are less sure too.
            spread, response = _spread(M, V, bend, inside)
            spread, step = np.sqrt(spread) * widths, np.abs(times(response, pull)) * widths
            free |= inside & (c.SIGNIFICANT * spread > 0.5) & (step < 0.5 + c.DECISIVE * spread)
        variances = _spread(M, V, bend, free)[0] * widths**2 + (x - base) ** 2
        furthest = np.maximum(x - space.floor, space.ceiling - x) / c.DECISIVE
        return np.asarray(np.fmin(np.sqrt(variances), furthest))


def _spread(M: Floats, V: Floats, bend: Floats, free: Bools) -> tuple[Floats, Floats]:
    """Return the variances of the `free` variables, and how those respond to a slope.

    The curvature is `M`, with the variance `bend`, and the slopes have the covariance `V`.
    """
    both, error = free[:, None] & free[..., None], np.sqrt(np.abs(bend))[:, None]
    values, axes = np.linalg.eigh(np.nan_to_num(M * both))
    least = error / 4 + c.ROUNDING * np.abs(values).max(axis=1, keepdims=True) + c.TINY
    response = (axes / np.maximum(values - error, least)[:, None]) @ axes.mT * both
    return np.abs(diagonal(response @ V @ response)), response
