"""Auto as each agent runs it: probe, step and gossip by the plan, and pool the evidence."""

import numpy as np

from mpizo.arrays import Floats
from mpizo.methods.auto.epoch import Epoch
from mpizo.methods.auto.plan import MOST_RADII, Plan
from mpizo.methods.auto.probing import LEASH
from mpizo.methods.auto.tuner import Tuner
from mpizo.methods.auto.verdict import unpack_answer
from mpizo.methods.base import Answer, Context, Solver
from mpizo.state import Stateful
from mpizo.streams import Purpose, Stream


class AutoSolver(Solver):
    per_agent = ("_y", "_swaps", "_drifts", "_expected", "_order_sums", "_safe", "_level")
    shared = ("_packed", "_first")
    advice = "f seems to fall without limit: check that it has a minimum, or set bounds."

    def __init__(self, context: Context) -> None:
        self._context = context
        space, network = context.space, context.network
        m, d, agents = len(network.local), space.dim, network.outline.agents
        self.reach = 1e15 * (1 + float(np.abs(space.start).max()))
        self._tuner = Tuner(space, agents)
        self._orders = Stream(
            context.seed, Purpose.PROBES, network.local, agents, 2 * d + 2, _shuffled_pairs
        )
        self._agents = np.arange(m)[:, None]
        self._signs = np.tile([0.5, -0.5], d + 1)
        self._still = np.zeros((m, d))
        self._expected = np.zeros((m, d))
        self._order_sums = np.zeros((m, 3))
        self._safe = np.tile(space.start, (m, 1))
        self._level = np.zeros(m)
        self._begin(1, self._tuner.first_plan().pack())

    def parts(self) -> dict[str, Stateful]:
        return {"solver": self, **self._tuner.parts()}

    def _begin(self, t: int, packed: Floats) -> None:
        self._first, self._packed = t, packed
        self.restored()
        (m, d), length = self._still.shape, len(self._epoch.turns)
        self._y = np.zeros((m, length, 2 * d + 2))
        self._swaps = np.zeros((m, length), bool)
        self._drifts = np.zeros((m, MOST_RADII, d))

    def restored(self) -> None:
        context = self._context
        plan = Plan.unpack(self._packed, context.space.dim)
        self._epoch = epoch = Epoch(plan, context.space, context.seed, self._first)
        self._bias = _order_effect(self._order_sums)[:, None] * self._signs
        if plan.gain:
            lone = np.zeros(len(plan.anchor), bool)
            for probing in epoch.probings:
                lone[probing.lone] = True
            self._metric = plan.metric.without(lone)
            self._inverse = (
                self._metric.solve(np.diag(~lone * plan.gain)) if len(plan.spectrum) else None
            )
            self._leash = np.minimum(LEASH * epoch.room.near, plan.radii[0] * plan.scales) * ~lone

    def retune(self, t: int, x: Floats) -> Floats:
        if t - self._first < len(self._epoch.turns):
            return x
        reports, done = self._reports(t - 1), t - self._first

        def review(pooled: Floats) -> Floats:
            return self._tuner.review(t - 1, self._epoch.read(pooled, done)).pack()

        self._begin(t, self._context.network.agree(reports, review, len(self._packed)))
        self._expected = self._expected + self._epoch.plan.shift
        return np.tile(self._epoch.plan.anchor, (len(x), 1))

    def _reports(self, t: int) -> Floats:
        """Return each agent's evidence from this epoch's steps up to `t`."""
        reports, latest = [], self._expected
        for radius in range(len(self._epoch.probings)):
            steps = self._epoch.steps_at(radius, t + 1 - self._first)
            if len(steps):
                y = np.ascontiguousarray(self._y[:, steps].transpose(1, 0, 2))
                report, gradient, gaps = self._epoch.digest(radius, y, self._expected, self._level)
                reports += [report, self._drifts[:, radius]]
                latest = gradient if radius == 0 else latest
                # First minus second, with the correction that was in force put back.
                leads = np.where(self._swaps[:, steps], 1, -1) * gaps.T + 2 * self._bias[:, :1]
                seen = np.stack([~np.isnan(leads), leads, leads**2], axis=1)
                self._order_sums = self._order_sums * (1 - len(steps) / (t + 8)) + np.nansum(
                    seen, axis=2
                )
        self._expected = latest
        return np.hstack(reports)

    def estimate(self, t: int, x: Floats) -> Floats:
        epoch, k, d = self._epoch, t - self._first, x.shape[1]
        radius, turn = epoch.turns[k]
        probing = epoch.probings[radius]
        slots = self._orders.at(t).astype(np.intp)
        rows, multiples = epoch.rows[slots], epoch.multiples[radius][slots, None]

        def probes(agents: slice, pairs: slice) -> Floats:
            span = slice(2 * pairs.start, 2 * pairs.stop)
            points = probing.rows(turn, rows[agents, span])
            points *= multiples[agents, span]
            points += x[agents, None]
            return points

        oracle = self._context.oracle
        y = self._y[:, k]
        y[self._agents, slots] = oracle.query(t, self._safe, probes) - self._bias
        self._swaps[:, k] = slots.argmax(axis=1) % 2 == 0
        self._drifts[:, radius] += x - epoch.plan.anchor
        centre = y[:, d]
        if oracle.patchy:
            self._safe = np.where(np.isnan(centre)[:, None], self._safe, x)
            centre = np.where(np.isnan(centre), self._level, centre)
        else:
            self._safe = x
        self._level = self._level + (centre - self._level) / len(epoch.turns)
        self._x = x

        if radius or not epoch.plan.gain:
            return self._still
        slopes = (y[:, :d] - y[:, d + 1 : -1]) / 2
        # At the minimiser each agent's own gradient is far from zero. Only the surprise moves it.
        g = probing.gradients(slice(turn, turn + 1), slopes[None])[0] - self._expected
        return np.asarray(np.nan_to_num(g) if oracle.patchy else g)

    def step(self, t: int, g: Floats) -> Floats:
        if g is self._still:
            return g
        plan = self._epoch.plan
        if self._inverse is None:
            move = plan.gain * self._metric.solve(g)
        else:
            move = (g[:, None] @ self._inverse)[:, 0]
        offset = self._x - plan.anchor
        return np.asarray(np.minimum(np.maximum(move, offset - self._leash), offset + self._leash))

    def own_answers(self, t: int, x: Floats) -> Floats:
        return x

    def own_values(self) -> Floats:
        return self._level

    def conclude(self, t: int, x: Floats) -> Answer:
        d, done = x.shape[1], t + 1 - self._first
        if t == 0:
            return unpack_answer(self._tuner.verdict.pack())

        def last_review(pooled: Floats) -> Floats:
            self._tuner.review(t, self._epoch.read(pooled, done), last=True)
            return self._tuner.verdict.pack()

        return unpack_answer(self._context.network.agree(self._reports(t), last_review, 2 * d + 1))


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
