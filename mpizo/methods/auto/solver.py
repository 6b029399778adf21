"""Auto as each agent runs it: probe, step and gossip by the plan, and pool the evidence."""

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.basics.streams import Purpose, Stream
from mpizo.methods.auto.epoch import Epoch
from mpizo.methods.auto.plan import Plan
from mpizo.methods.auto.probing import LEASH
from mpizo.methods.auto.survey import first_plan
from mpizo.methods.auto.verdict import unpack_answer
from mpizo.methods.base import Answer, Context, Solver


class AutoSolver(Solver):
    per_agent = ("_y", "_offsets", "_expected", "_order_sums", "_safe", "_level")
    shared = ("_packed", "_first", "_done")
    advice = "f seems to fall without limit: check that it has a minimum, or set bounds."

    def __init__(self, context: Context) -> None:
        self._context = context
        space, network = context.space, context.network
        m, d, agents = len(network.local), space.dim, network.outline.agents
        self.reach = 1e15 * (1 + float(np.abs(space.start).max()))
        self._tuner = None
        if network.outline.hub in network.local:
            from mpizo.methods.auto.tuner import Tuner

            self._tuner = Tuner(space, agents)
        self._orders = Stream(
            context.seed, Purpose.PROBES, network.local, agents, 2 * d + 2, _shuffled_pairs
        )
        self._still = np.zeros((m, d))
        self._expected = np.zeros((m, d))
        self._order_sums = np.zeros((m, 3))
        self._safe = np.tile(space.start, (m, 1))
        self._level = np.zeros(m)
        self._begin(1, first_plan(space.start, space, agents).pack())

    def parts(self) -> dict[str, Stateful]:
        return {"solver": self, **(self._tuner.parts() if self._tuner else {})}

    def _begin(self, t: int, packed: Floats) -> None:
        self._first, self._packed, self._done = t, packed, 0
        self.restored()
        (m, d), length = self._still.shape, len(self._epoch.turns)
        self._y, self._offsets = np.zeros((m, length, 2 * d + 2)), np.zeros((m, length, d))

    def restored(self) -> None:
        """Lay out the epoch that the plan asks for."""
        context, (m, d) = self._context, self._still.shape
        plan = Plan.unpack(self._packed, d)
        self._epoch = epoch = Epoch(plan, context.space, context.seed, self._first)
        self._anchor = plan.anchor[None]
        self._bias = _order_effect(self._order_sums)[:, None] * np.tile([0.5, -0.5], d + 1)
        steps = range(self._first, self._first + len(epoch.turns))
        # By step and agent: the slot of each query, and where each slot's value will be found.
        self._slots = np.array([self._orders.at(t).astype(np.intp) for t in steps])
        self._places = self._slots.argsort(axis=2) + (2 * d + 2) * np.arange(m)[:, None]
        if plan.gain:
            free = np.ones(d, bool)
            for probing in epoch.probings:
                free[probing.lone] = False
            self._gains = (plan.gain * plan.scales**2)[None]
            if len(plan.spectrum):
                self._gains = plan.metric.without(~free).solve(np.diag(plan.gain * free))
            leash = np.minimum(LEASH * epoch.room.near, plan.radii[0] * plan.scales)
            self._leash = (leash * free)[None]

    def retune(self, t: int, x: Floats) -> Floats:
        if self._done < len(self._epoch.turns):
            return x
        reports = self._reports(t - 1)

        def review(pooled: Floats) -> Floats:
            assert self._tuner is not None
            return self._tuner.review(t - 1, self._epoch.read(pooled, self._done)).pack()

        self._begin(t, self._context.network.agree(reports, review, len(self._packed)))
        self._expected = self._expected + self._epoch.plan.shift
        return np.tile(self._epoch.plan.anchor, (len(x), 1))

    def _reports(self, t: int) -> Floats:
        """Return each agent's evidence from this epoch's steps up to `t`."""
        reports, latest, self._level = [], self._expected, self.own_values()
        for radius in range(len(self._epoch.probings)):
            steps = self._epoch.steps_at(radius, self._done)
            if len(steps):
                y = np.ascontiguousarray(self._y[:, steps].transpose(1, 0, 2))
                report, gradient, gaps = self._epoch.digest(radius, y, self._expected, self._level)
                reports += [report, np.add.accumulate(self._offsets[:, steps], axis=1)[:, -1]]
                latest = gradient if radius == 0 else latest
                # First minus second, with the correction that was in force put back.
                places = self._places[steps]
                leads = (
                    (places[..., self._still.shape[1]] - places[..., -1]) * gaps
                ).T + 2 * self._bias[:, :1]
                seen = np.stack([~np.isnan(leads), leads, leads**2], axis=1)
                self._order_sums = self._order_sums * (1 - len(steps) / (t + 8)) + np.nansum(
                    seen, axis=2
                )
        self._expected = latest
        return np.hstack(reports)

    def estimate(self, t: int, x: Floats) -> Floats:
        epoch, k, d = self._epoch, self._done, x.shape[1]
        radius, turn = epoch.turns[k]
        probing, slots = epoch.probings[radius], self._slots[k]
        rows, multiples = epoch.rows.take(slots), epoch.multiples[radius].take(slots)[..., None]

        def probes(agents: slice, pairs: slice) -> Floats:
            span = slice(2 * pairs.start, 2 * pairs.stop)
            points = probing.rows(turn, rows[agents, span])
            points *= multiples[agents, span]
            points += x[agents, None]
            return points

        oracle = self._context.oracle
        y = (oracle.query(t, self._safe, probes) - self._bias).take(self._places[k])
        self._y[:, k], self._offsets[:, k] = y, (offset := x - self._anchor)
        self._safe = np.where(np.isnan(y[:, d, None]), self._safe, x) if oracle.patchy else x
        self._offset, self._done = offset, k + 1
        if radius or not epoch.plan.gain:
            return self._still
        # At the minimiser each agent's own gradient is far from zero. Only the surprise moves it.
        differences = (y[:, :d] - y[:, d + 1 : -1])[None]
        g = probing.gradients(slice(turn, turn + 1), differences)[0] / 2 - self._expected
        return np.asarray(np.nan_to_num(g) if oracle.patchy else g)

    def step(self, t: int, g: Floats) -> Floats:
        if g is self._still:
            return g
        # The probes were fitted to the bounds around the anchor, so the iterate must stay near it.
        move = (g[:, None] @ self._gains)[:, 0] if len(self._gains) > 1 else g * self._gains
        return np.asarray(
            np.minimum(np.maximum(move, self._offset - self._leash), self._offset + self._leash)
        )

    def own_answers(self, t: int, x: Floats) -> Floats:
        return x

    def own_values(self) -> Floats:
        centres = self._y[:, : self._done, self._still.shape[1]]
        known = ~np.isnan(centres)
        if not known.any():
            return self._level
        totals, counts = (
            np.add.accumulate(np.where(known, centres, 0), axis=1)[:, -1],
            known.sum(axis=1),
        )
        return np.asarray(np.where(counts, totals / np.maximum(counts, 1), self._level))

    def conclude(self, t: int, x: Floats) -> Answer:
        def last_review(pooled: Floats) -> Floats:
            assert self._tuner is not None
            if t:
                self._tuner.review(t, self._epoch.read(pooled, self._done), last=True)
            return self._tuner.verdict.pack()

        reports = self._reports(t) if t else x
        return unpack_answer(self._context.network.agree(reports, last_review, 2 * x.shape[1] + 1))


def _shuffled_pairs(rng: "np.random.Generator", shape: tuple[int, int]) -> Floats:
    """Return each step's slots in the agent's private order: pairs shuffled, and each flipped."""
    steps, pairs = shape[0], shape[1] // 2
    order = np.argsort(rng.random((steps, pairs)), axis=1)
    flips = rng.integers(0, 2, (steps, pairs))
    slots = np.stack([order + pairs * flips, order + pairs * (1 - flips)], axis=2)
    return slots.reshape(shape).astype(np.float64)


def _order_effect(sums: Floats) -> Floats:
    """Return how much more the first query of a pair returns than the second, where that is clear.

    The random order already keeps such noise from biasing a slope. Taking it off removes its
    variance too.
    """
    count = np.maximum(sums[:, 0], 1)
    mean = sums[:, 1] / count
    error = (sums[:, 2] / count - mean**2) / np.maximum(count - 1, 1)
    clear = (count > 2) & (mean**2 > error * (4 + 40 / count))
    return np.where(clear, mean, 0.0)
