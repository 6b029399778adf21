"""The review of an epoch: from the pooled readings to the next plan.

A run first surveys the axes for the variables' scales. It then travels, with one radius that
follows the length of its moves, until they are lost in the noise. From there it refines, with
several radii and ever longer epochs.
"""

import math
from dataclasses import replace

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful, capture, restore
from mpizo.domains.space import Space
from mpizo.methods.auto.curvature import Secant
from mpizo.methods.auto.epoch import Readings
from mpizo.methods.auto.gauges import Gauges
from mpizo.methods.auto.ladder import RATIO, Ladder, plain_rung
from mpizo.methods.auto.ledger import Entry
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.model import Estimate, Model
from mpizo.methods.auto.newton import newton_point, trusted_point
from mpizo.methods.auto.pace import Pace
from mpizo.methods.auto.plan import FULL_DIM, Plan
from mpizo.methods.auto.probing import Room
from mpizo.methods.auto.survey import (
    BEND,
    FEW_AGENTS,
    FIRST_REACH,
    first_plan,
    first_widths,
    read_survey,
    revise_scales,
)
from mpizo.methods.auto.verdict import Standing, Verdict

_MOST_SURVEYS = 10
_NO_CEILING = 1000


class Tuner(Stateful):
    """Attributes:
    verdict: holds the anchor, which is the answer so far.
    """

    shared = (
        *("_widths", "_narrow", "_limits", "_surveyed", "_surveying"),
        *("_rungs", "_ceiling", "_refining"),
        *("_base", "_base_slope", "_base_value", "_gained", "_reach", "_unit", "_born"),
    )

    def __init__(self, space: Space, agents: int) -> None:
        self._space, self._agents, d = space, agents, space.dim
        self._widths = first_widths(space)
        self._narrow, self._limits = np.zeros(d), np.full(d, np.inf)
        self._reach = FIRST_REACH * self._widths
        self._unit = 0.0
        self._gauges = Gauges(agents)
        self._model = Model(self._widths, self._gauges)
        self._pace = Pace(d, longest=max(2, min(256, 2**22 // (agents * (2 * d + 2)))))
        self.verdict = Verdict(space.start)
        self._surveying, self._refining = True, False
        self._surveyed, self._ceiling = 0, _NO_CEILING
        self._rungs = np.zeros(1, int)
        # Where the last move began, and what was known there.
        self._base, self._base_slope, self._base_value = space.start, np.zeros(d), 0.0
        self._gained, self._born = 0.0, 0
        self._blank = capture(self.parts())

    def parts(self) -> dict[str, Stateful]:
        return {
            "tuner": self,
            "gauges": self._gauges,
            "pace": self._pace,
            "verdict": self.verdict,
            "ledger": self._model.ledger,
            "curvature": self._model.curvature,
            "model": self._model,
        }

    def review(self, t: int, readings: dict[int, Readings], *, last: bool = False) -> Plan:
        """Take in the readings, by radius, of the epoch that ended at step `t`."""
        anchor = self.verdict.x
        try:
            with np.errstate(all="raise", under="ignore"):
                return self._review(t - self._born, readings, last)
        except (ArithmeticError, np.linalg.LinAlgError):
            # Values that span hundreds of decades can overflow the model. The anchor is sound.
            restore(self.parts(), self._blank)
            self.verdict.x, self._born = anchor, t
            return first_plan(anchor, self._space, self._agents)

    def _review(self, t: int, readings: dict[int, Readings], last: bool) -> Plan:
        if not self._unit:
            sizes = np.sort(np.abs(readings[0].slopes[0]) + np.abs(readings[0].bends[0]))
            self._unit = float(sizes[len(sizes) // 2] or sizes[-1] or readings[0].magnitude or 1)
        readings = {radius: some.over(self._unit) for radius, some in readings.items()}
        if self._surveying:
            return self._review_survey(t, readings[0], last)
        model, gauges, pace = self._model, self._gauges, self._pace
        lead, first = int(self._rungs[0]), readings[0]
        if first.dead > 0.5:
            return self._retreat(0.3)
        if self._soared(float(np.median(first.values))):
            return self._retreat(0.0 if last else 0.15)
        usable = {
            int(self._rungs[r]): some for r, some in readings.items() if self._usable(r, some)
        }
        if lead not in usable:
            return self._plan([(self._ceiling, max(1, int(pace.length / 2)))])

        gauges.watch(first.values)
        value = float(first.values.mean())
        entries = [model.measure(t, rung, some) for rung, some in usable.items()]
        secant = model.secant(entries[0], same_rung=self._refining)
        moved = model.curvature.metric.norm(self.verdict.x - self._base) / model.size(entries[0])
        if (share := self._judge_move(entries[0], value, secant, moved)) < 1:
            return self._retreat(share)
        gauges.hear(usable.values(), 8 + self._refining * self._agents * t / 4)
        model.learn(entries, list(usable.values()), secant, moved)
        self._base_value = value
        if moved > 1 and not first.lost.any():
            self._ceiling += 1
        return self._advance(t, lead, entries[0], last)

    def _survey(self, widths: Floats) -> Plan:
        self._surveying = True
        return Plan.make(
            self.verdict.x, self._reach, Metric.diagonal(widths), [(1, 1)], survey=True
        )

    def _plan(
        self, steps: list[tuple[int, int]], gain: float = 0.0, shift: Floats | None = None
    ) -> Plan:
        self._surveying, self._rungs = False, np.array([rung for rung, _ in steps])
        radii = [(RATIO**rung, count) for rung, count in steps]
        shape = self._model.curvature.shape
        return Plan.make(
            self.verdict.x,
            self._reach,
            shape,
            radii,
            gain=gain / self._unit,
            shift=None if shift is None else shift * self._unit,
        )

    def _review_survey(self, t: int, some: Readings, last: bool) -> Plan:
        gauges, model = self._gauges, self._model
        if self._surveyed:
            scales = model.curvature.shape.scales
            model.curvature.stretch(revise_scales(some, scales, gauges.stiffness, gauges.noise))
            model.restored()
            self._surveyed = t
            return self._plan([(int(self._rungs[0]), 1)])
        gauges.hear([some], 16)
        if t == 1 and self._agents < FEW_AGENTS:
            gauges.blend(math.sqrt(np.mean(some.bends**2)) / 2, some.bends.size, 16)
            return self._survey(self._widths)
        asked = np.minimum(self._widths, self._limits)
        far = Room.around(self.verdict.x, self._reach, self._space).far
        survey = read_survey(some, asked, self._narrow, self._limits, far, gauges.noise)
        self._widths, self._narrow, self._limits = survey.widths, survey.narrow, survey.limits
        if not (survey.settled or last or t >= _MOST_SURVEYS):
            return self._survey(np.minimum(self._widths, self._limits))
        self._surveyed, self._base_value = t, float(some.values[0])
        # A variable with no effect would otherwise be probed, and sent, ever further.
        guess = first_widths(self._space)
        survey = replace(
            survey, widths=np.where(survey.inert, np.minimum(guess, survey.widths), survey.widths)
        )
        self._reach = 100 * np.maximum(survey.widths, guess)
        model.begin(t, some, survey)
        return self._advance(t, 0, None, last)

    def _soared(self, value: float) -> bool:
        """Return whether the last move went so far up a wall that its readings would mislead."""
        move, gauges = self.verdict.x - self._base, self._gauges
        scale = max(gauges.noise, gauges.wander) + abs(float(self._base_slope @ move))
        return bool(move.any()) and value - self._base_value > 1000 * scale

    def _usable(self, radius: int, some: Readings) -> bool:
        """Return whether probes stayed where the objective has values; else lower the ceiling."""
        if not self._gauges.overreached(some):
            return True
        self._ceiling = min(self._ceiling, int(self._rungs[radius]) - 1)
        return bool(some.lost.mean() < 0.05)

    def _judge_move(self, new: Entry, value: float, secant: Secant | None, moved: float) -> float:
        """Return the share of the last move to keep.

        Noise may drift, so a higher value alone does not undo a move unless it is far higher.
        """
        model, move = self._model, self.verdict.x - self._base
        before = float(self._base_slope @ move)
        after = float((new.gradient - model.normal * self._refining) @ move)
        unsure = math.sqrt(model.view.whiten(move) ** 2 @ model.variances(new))
        telling = before < -2 * unsure or (before < 0 and after > 5 * unsure)
        overshoot = after / -before if telling else 0.0
        rise, noise = value - self._base_value, max(self._gauges.noise, math.sqrt(new.scatter))
        worse = overshoot > 0.7 and after > 3 * unsure and rise > 3 * noise
        worse |= moved > 1 and rise > 30 * max(noise, self._gauges.wander) - before
        blur = math.sqrt(noise**2 + self._gauges.wander**2 + unsure**2)
        parabola = not self._refining and self._gauges.compare(rise, before, after, blur)
        # After overshooting along a parabola, the next move will come back by itself.
        if not worse or moved < 0.1 or (parabola and secant is not None and overshoot < 10):
            self._pace.rate(model.curvature.metric.stride(move), overshoot)
            return 1.0
        if secant is not None and overshoot < 10:
            model.curvature.learn([], secant.over(self._gauges.stiffness), 1, 1)
            model.restored()
        return min(max(-before / (2 * (rise - min(before, 0))), 0.2), 0.5)

    def _retreat(self, share: float) -> Plan:
        move, pace, lead = share * (self.verdict.x - self._base), self._pace, int(self._rungs[0])
        self.verdict.x = self._base + move
        self.verdict.standing = Standing.MOVING
        pace.retreat(self._model.curvature.metric.stride(move))
        if not self._refining and lead > plain_rung(self._gauges, len(move)):
            lead -= 1
        return self._plan([(lead, max(1, int(pace.length / 2)))])

    def _advance(self, t: int, lead: int, new: Entry | None, last: bool) -> Plan:
        """Move the anchor by a projected Newton step, and plan the next epoch."""
        model, pace, space, x = self._model, self._pace, self._space, self.verdict.x
        if self._refining:
            model.ledger.keep(since=t / 8, low=lead - 5, high=lead + 5)
        else:
            model.ledger.keep(since=t, low=lead, high=lead)
        plain = model.curvature.metric
        metric = plain.softened(pace.path, pace.boost)
        seen = model.estimate(x, metric, lead)
        g, stiffness, radius = seen.gradient, seen.stiffness, float(seen.rungs.sizes[seen.lead])

        target = newton_point(x, g, metric, space)
        normal = g + metric.times(target - x)
        held = (target <= space.floor) | (target >= space.ceiling)
        normal *= (
            held
            if space.boxlike
            else metric.norm(metric.solve(normal)) > 1e-9 * metric.norm(target - x)
        )
        probe = radius * model.view.stride_of_unit()
        if self._refining and not pace.swinging:
            pace.trust = max(pace.trust, 0.3 * probe)
        # No step will check the last move, so it is the most cautious.
        caution = 1 + (1 if last else 0.3) * model.doubt
        stakes = self._stakes(seen)
        error = float((seen.fit.variances if self._refining else seen.jitter) @ stakes)
        by_chance = error * (1.5 + 3 / math.sqrt(space.dim))
        wanted = model.view.norm(target - x) ** 2
        # On a slope the trust region may keep a move far shorter than the evidence would allow.
        reined = wanted > 100 * by_chance and metric.stride(target - x) > 2 * caution * pace.trust
        if self._refining and wanted < by_chance:
            caution *= pace.setback(error * stiffness)
        else:
            pace.sureness = math.inf
        target = trusted_point(
            x, g, metric, space, target, min(pace.trust, metric.stride(target - x) / caution)
        )
        move = target - x
        pace.trust = min(pace.trust, max(10 * metric.stride(move), 3 * probe))
        model.press(
            normal * stiffness,
            ((target <= space.floor) | (target >= space.ceiling)) & (normal != 0),
        )
        self._base, self._base_slope = x, (g - normal * self._refining) * stiffness
        self.verdict.x = target
        # Probes that stayed short beside the moves would not show the curvature along them.
        travelled = metric.stride(move) / math.sqrt(space.dim) * metric.scales
        self._reach = np.maximum(self._reach, 0.3 * travelled)

        free, distance = ~model.held, metric.norm(move)
        clear = reined or model.view.norm(move) ** 2 > by_chance
        if new is not None:
            fresh = g - normal + (new.gradient - seen.rungs.gradients[seen.lead]) / stiffness
            pace.follow(plain.contract(fresh * free), plain, int(free.sum()), self._refining)
        pace.moved(t, move, metric, clear, self._gauges.cubic)
        if self._refining:
            self._refining = not (clear and distance > 2 * radius and pace.drift > 0)
        elif new is not None and lead <= plain_rung(self._gauges, space.dim) + 2:
            self._refining = not clear or distance < 0.4 * radius or pace.length >= 3
        self._appraise(t, seen, metric, move, clear)
        return self._next_plan(t, lead, seen, metric, new)

    def _stakes(self, seen: Estimate) -> Floats:
        """Return each coordinate's weight in the error: none if it is held or its box is tiny."""
        spans = (self._space.ceiling - self._space.floor) / self._model.view.scales
        return np.asarray(
            np.minimum(np.minimum(spans, 1e100) ** 2 / seen.fit.variances, 1) * ~self._model.held
            + 1e-12
        )

    def _appraise(self, t: int, seen: Estimate, metric: Metric, move: Floats, clear: bool) -> None:
        """Say how sure the new anchor is."""
        model, pace, verdict = self._model, self._pace, self.verdict
        gain = seen.stiffness * metric.norm(move) ** 2
        self._gained = max(self._gained, gain)
        moving = clear or pace.drift > 2.5 or pace.boost > 4 or not self._refining
        unsure = (model.doubt + 0.02) * move**2 + (moving and self._refining) * np.minimum(
            pace.path**2, 100 * move**2
        )
        unsure += np.sort(seen.fit.variances)[len(move) // 2] * model.curvature.slack()
        inside = metric.without(model.held).spread(seen.fit.variances * ~model.held) + unsure
        # A held variable is unsure only as far as its slope might have the other sign.
        scales = model.view.scales
        margin = np.sqrt(seen.fit.variances) - np.abs(model.normal) * scales / seen.stiffness / 2
        verdict.stderr = np.where(model.held, np.maximum(margin, 0) * scales, np.sqrt(inside))
        verdict.stderr = np.minimum(verdict.stderr, (self._space.ceiling - self._space.floor) / 2)
        verdict.standing = Standing.SETTLED
        if moving and gain > 1e-12 * self._gained:
            verdict.standing = Standing.MOVING
        if t < 8:
            verdict.standing = Standing.UNTUNED

    def _next_plan(
        self, t: int, lead: int, seen: Estimate, metric: Metric, new: Entry | None
    ) -> Plan:
        model, pace, gauges, x = self._model, self._pace, self._gauges, self.verdict.x
        shape, move = model.curvature.shape, x - self._base
        ladder = Ladder(
            Room.around(x, self._reach, self._space), shape, gauges, lead, self._ceiling
        )
        if self._refining:
            count = max(2, round(pace.length))
            horizon = max(4 * count, 2 * t * (count > 3 and not pace.drifting))
            steps = ladder.for_refining(seen.rungs, seen.fit, self._stakes(seen), count, horizon)
        else:
            steps = [(ladder.for_travel(metric.norm(move), model.doubt), int(pace.length))]

        # Frames cannot see the diagonal among many variables, so surveys recur while it changes.
        if len(x) > FULL_DIM and t >= 2 * self._surveyed + 2 and (t < 40 or not self._refining):
            self._rungs = np.array([steps[0][0]])
            square = 2 * BEND * gauges.noise / gauges.stiffness + RATIO ** (2 * lead) / (
                100 * len(x)
            )
            return self._survey(shape.scales * math.sqrt(square))
        if new is None:
            return self._plan(steps)
        if not self._refining or steps[0][0] != lead or steps[0][1] == 1:
            return self._plan(steps, shift=seen.stiffness * metric.times(x - new.centre))
        expected = seen.rungs.gradients[seen.lead] + seen.stiffness * metric.times(move)
        gain = 1 / (seen.stiffness * (seen.rungs.worth[seen.lead] + steps[0][1]))
        return self._plan(steps, gain, expected - new.gradient)
