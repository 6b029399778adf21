"""Auto as each agent runs it. docs/auto.md has the equations."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats, State
from mpizo.basics.state import Stateful, capture
from mpizo.methods.auto import answer, consensus
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.check import Check, Choice
from mpizo.methods.auto.dense import Dense, coefficients
from mpizo.methods.auto.diagonal import Diagonal
from mpizo.methods.auto.frames import Frames
from mpizo.methods.auto.model import Curvature, Evidence, Model
from mpizo.methods.auto.moves import Moves
from mpizo.methods.auto.probes import Probes
from mpizo.methods.auto.radius import Radius
from mpizo.methods.auto.rows import mean, norm, total
from mpizo.methods.auto.step import minimise
from mpizo.methods.auto.survey import Survey
from mpizo.methods.auto.variances import Variances
from mpizo.methods.base import Answer, Context, Solver

_MIXED = ("model", "variances", "survey", "probes", "moves", "radius")


class AutoSolver(Solver):
    advice = "f seems to fall without limit: check that it has a minimum, or set bounds."

    def __init__(self, context: Context) -> None:
        self._context, space, network = context, context.space, context.network
        m, d, n = len(network.local), space.dim, network.outline.agents
        self.reach = 1e15 * (1 + float(np.abs(space.start).max()))
        self._frames = frames = Frames(context.seed, d)
        dense = d <= c.MOST_DENSE and n * coefficients(d) ** 2 <= c.DENSE_NUMBERS
        self.model: Model = (Dense if dense else Diagonal)(frames, m, d)
        self.variances, self.survey = Variances(m, d, context.oracle.common), Survey(space, m)
        self.probes = Probes(context, self.model, frames, may_split=dense)
        self.moves, self.check = Moves(space.start, m), Check(context)
        self.radius = Radius(space, self.model, self.variances, self.survey, frames.peak)
        self._widths: Floats = np.tile(self.survey.first, (m, 1))
        self.radius.reset(np.ones(m, bool), self._widths)

    def parts(self) -> dict[str, Stateful]:
        return {f"auto.{name}": getattr(self, name) for name in (*_MIXED, "check")}

    def upgrade(self, state: State, version: int) -> State:
        """Version 1 had another model. The run keeps its point, and surveys around that again."""
        if version > 1:
            return state
        x, moves = state["agent.run.x"], self.moves
        moves.base, moves.anchor, moves.best, moves.trail = x, x, x, x
        self.probes.level = state["agent.solver._level"]
        self.check.inherited = state["shared.verdict.stderr"]
        self.survey.size = np.maximum(self.survey.size, np.abs(x))
        self.radius.reset(np.ones(len(x), bool), np.ones(x.shape) * state["shared.tuner._widths"])
        return state | capture(self.parts())

    def estimate(self, t: int, x: Floats) -> Floats:
        model, moves, surveying = self.model, self.moves, self.survey.active > 0.5
        self._frames.draw(t, surveying)
        centre = self.radius.centre(x)
        # The anchor is queried again where its old value cannot be compared with a new one.
        revisit = ((moves.rejected > 0.5) | self.variances.common) & ~surveying
        with np.errstate(all="ignore"):
            bounded = self._context.space.bounded
            r = model.lay_out(c.ROOM * self.radius.room(centre) if bounded else None)
            s = np.where(surveying[:, None], 0, model.whiten(centre - moves.anchor))
            expected = model.predict(s, r)
        values = self.probes.query(t, centre, moves.anchor, revisit, r)
        with np.errstate(all="ignore"):
            evidence = self.probes.pool(t, values, revisit, r, expected, self.variances)
            self._learn(x, centre, s, revisit, evidence)
            self._x, self._evidence, self._due = x, evidence, self.radius.due(t, evidence)
            if self._due.any():
                model.regularise(self._due, self.variances)
            # While b is unresolved, the slope at the probes' radius is the better estimate.
            doubt = total(model.doubts[:, : x.shape[1]])
            smooth = c.SMOOTH * doubt / (doubt + total(model.b * model.b))
            g = model.g + model.times_h(model.whiten(moves.base - moves.anchor))
            return g + smooth[:, None] * model.b

    def _learn(
        self, x: Floats, centre: Floats, s: Floats, revisit: Bools, evidence: Evidence
    ) -> None:
        """Judge the move `s`, and take in the values around its end."""
        model, moves, variances = self.model, self.moves, self.variances
        surveying, length = self._frames.axes, norm(s)
        evidence.rise = np.where(surveying, 0, evidence.rise)

        def noise() -> Floats:
            error = np.sqrt(variances.of_rise(evidence.centre_count, length))
            return np.asarray(error + c.ROUNDING * np.abs(evidence.value))

        variances.measure(evidence.leads, -evidence.rise / noise())
        variances.remeasure(revisit, evidence.change)
        accepted = moves.judge(model, s, evidence, error := noise())
        moves.record(accepted, x, centre, evidence, error)
        moves.rejected = np.where(accepted | surveying, 0.0, 1.0)
        self.probes.settle(evidence, accepted, variances)
        if surveying.any():
            self._begin(surveying, evidence)
        # Values around a distant point that was rejected say little about the anchor.
        useful = accepted | (length <= 1)
        evidence.counts *= useful[:, None]
        evidence.lost *= useful[:, None]
        model.update(s * useful[:, None], evidence, variances, useful & ~surveying)
        if (back := useful & ~accepted).any():
            model.shift(-s * back[:, None])
        overflowed = ~np.isfinite(total(model.theta + model.doubts) + total(variances.fitted))
        if overflowed.any():
            self._widths = np.where(overflowed[:, None], self.survey.first, self._widths)
            model.reset(overflowed, self._widths)
            variances.forget(overflowed)
            self.survey.active[overflowed], self.probes.tilt[overflowed] = 1, 0

    def _begin(self, who: Bools, evidence: Evidence) -> None:
        """Start the model of agents that have probed the axes, which may yet be probed again."""
        d, moves, working = evidence.r.shape[1], self.moves, self._context.oracle.working
        self._widths = self.survey.judge(who, self.model.widths(), evidence, self.variances.nu)
        signal = mean(evidence.y[:, d:] ** 2 + c.H_SPREAD * evidence.y[:, :d] ** 2)
        self.variances.guess(who, signal, self._context.network.outline.agents)
        self.model.set_prior(who, evidence, self.variances)
        moves.trust[who] = c.FIRST_TRUST
        stranded = who & evidence.blocked & ~np.isnan(working[:, 0])
        if stranded.any():
            moves.base[stranded] = self._context.space.project(working[stranded])

    @np.errstate(all="ignore")
    def step(self, t: int, g: Floats) -> Floats:
        model, moves, waiting = self.model, self.moves, self.survey.active > 0.5
        curvature = model.curvature()
        g = g + self._lean(curvature, g)
        x, held = minimise(self._context.space, model, curvature, moves.base, g, moves.trust)
        x, moves.held = np.where(waiting[:, None], moves.base, x), held.astype(np.float64)
        moves.stride = stride = norm(model.whiten(x - moves.base))
        if self._due.any():
            self.radius.adapt(self._due, curvature, self._evidence, moves.anchor, x, stride)
            moves.stride = norm(model.whiten(x - moves.base))
            moves.trust = moves.trust * np.where(stride > 0, moves.stride / stride, 1)
        if waiting.any():
            self.radius.reset(waiting, self._widths)
        return self._x - x

    def _lean(self, curvature: Curvature, g: Floats) -> Floats | float:
        """Return a slope along the directions that curve downwards, as a saddle has none."""
        falling = curvature.values < -c.DECISIVE * curvature.errors
        falling &= (self.moves.held < 0.5)[:, None]
        if not falling.any():
            return 0.0
        shared = self._frames.rows(slice(None), np.zeros((len(g), 1), int))[:, 0]
        lean = curvature.outward(falling * curvature.values * curvature.inward(shared))
        return np.where(total(lean * g)[:, None] < 0, -lean, lean)

    @np.errstate(all="ignore")
    def mix(self, t: int, u: Floats) -> Floats:
        space, network, moves = self._context.space, self._context.network, self.moves
        if network.outline.agents == 1:
            return u
        x = consensus.mix(network, t, u, [getattr(self, name) for name in _MIXED])
        self.model.restored()
        if network.overshoots:
            moves.base = space.project(moves.base)
            moves.anchor = np.clip(moves.anchor, space.lower, space.upper)
        return x

    def observe(self, t: int, x: Floats) -> None:
        self.probes.prepare(t + 1)
        share = np.minimum(1, c.TRAIL / (1 + self.variances.age))
        self.moves.trail = self.moves.trail + (x - self.moves.trail) * share[:, None]

    def own_answers(self, t: int, x: Floats) -> Floats:
        refuted = self.check.step == t and self.check.choice != Choice.LAST
        return np.tile(self.check.x, (len(x), 1)) if refuted else self.moves.base

    def own_values(self) -> Floats:
        return self.probes.level

    def remaining(self) -> Floats:
        found = answer.assess(
            self._context.space, self.model, self.variances, self.moves, self.moves.base
        )
        unknown = found.unresolved | (self.survey.active > 0.5)
        return np.where(unknown, np.inf, found.gap + self.moves.pace)

    def verify(self, t: int, x: Floats, count: int) -> None:
        # Where H is unresolved the iterates wander, and their average is the better guess.
        model, curvature = self.model, self.model.curvature()
        doubts = c.AVERAGE * curvature.errors**2
        share = doubts / (doubts + np.maximum(curvature.values, 0) ** 2 + c.TINY)
        way = curvature.outward(share * curvature.inward(model.whiten(self.moves.trail - x)))
        space, near = self._context.space, c.EPSILON * model.widths()
        on_bound = np.minimum(x - space.floor, space.ceiling - x) <= near
        x = np.where(on_bound, x, x + model.expand(way))
        # Anchors come so close to the edge of a failing region that their mean may lie beyond it.
        best, start = self.moves.best, space.start
        best = best + c.EPSILON * self.moves.wary[:, None] * (start - best)
        self.check.run(t, x, best, self.variances.nu, count)

    def conclude(self, t: int, x: Floats) -> Answer:
        space, network, moves = self._context.space, self._context.network, self.moves
        found, surveying = (
            answer.assess(space, self.model, self.variances, moves, x),
            self.survey.active > 0.5,
        )
        inherited = (self.survey.steps == 0) & np.isfinite(self.check.inherited).all()
        moving = (self.variances.age < c.SETTLED) & (moves.pace > c.NEGLIGIBLE * moves.gained)
        flags = {
            answer.CONSTANT: self.probes.flat,
            answer.UNTUNED: surveying | (t - self.survey.steps < c.LEAST_STEPS),
            answer.MOVING: moving,
            answer.UNRESOLVED: found.unresolved,
        }
        variances = np.where(surveying[:, None], np.inf, found.variances)
        variances = np.where(inherited[:, None], self.check.inherited**2, variances)
        means = network.mean(
            np.column_stack([*(f & ~inherited for f in flags.values()), variances])
        )
        doubts = [text for text, share in zip(flags, means, strict=False) if share >= 0.5]
        # With no final check, the answer is a centre that has been queried: the first agent's.
        first = moves.anchor[0] if 0 in network.local else np.full(space.dim, -np.inf)
        queried = space.project(network.highest(first)[None])[0]
        return answer.conclude(self.check, t, queried, np.sqrt(means[len(flags) :]), doubts)
