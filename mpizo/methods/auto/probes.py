"""A step's queries, and the first mix, which pools their values.

There are d pairs centre +- r L u, and one more pair at the centre. Each agent queries them in a
private random order, so that no noise can be correlated with a direction. Agents whose objectives
agree split the pairs among them, and so make more steps.
"""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.streams import Purpose, Stream, uniform
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.consensus import Mixed
from mpizo.methods.auto.frames import Frames
from mpizo.methods.auto.model import Evidence, Model
from mpizo.methods.auto.rows import mean, norm
from mpizo.methods.auto.variances import Variances
from mpizo.methods.base import Context

# After the odd and even values, a message has these columns.
_VALUE, _RISE, _CHANGE, _LEAD, _LEAD_SQUARED = range(-5, 0)
_SIDES = np.array([1.0, -1.0])


class Probes(Mixed):
    """Gathers the evidence.

    Attributes:
        level: the agent's own value at the anchor.
        tilt: its own gradient less the mean's, as gradient tracking estimates that.
        discord: how far the agents' values differ, over what noise would explain.
        tested: the probes' widths when that was last measured.
        flat: whether the last step found one value everywhere.
    """

    per_agent = ("level", "tilt", "discord", "tested", "flat")
    averaged = ("discord",)

    def __init__(self, context: Context, model: Model, frames: Frames, may_split: bool) -> None:
        self._context, self._model, self._frames = context, model, frames
        network, d = context.network, context.space.dim
        m, self._n = len(network.local), network.outline.agents
        self._orders = Stream(
            context.seed, Purpose.PROBES, network.local, self._n, 2 * d + 2, uniform
        )
        self._turns = np.arange(d + 1) - np.array(network.local)[:, None]
        self._each = np.arange(m)[:, None]
        rate = np.arccosh(1 / np.clip(network.outline.rho, c.ROUNDING, 1))
        leak = max(1 / np.cosh(min(network.gossip.rounds * rate, 100)), network.gossip.drop)
        self._tilt_decay = (1 - leak) ** c.TILT_DECAY
        # With common seeds an agent's pair is of no use without its own value at the centre.
        may_split = may_split and leak <= 2 * c.EPSILON and not context.oracle.common
        self._groups = min(self._n, c.MOST_GROUPS, d + 1) if may_split else 1
        self.level, self.tilt, self.discord = np.zeros(m), np.zeros((m, d)), np.ones(m)
        self.tested: Floats = np.ones((m, d))
        self.flat: Bools = np.zeros(m, bool)

    def _splits(self, t: int) -> Bools:
        if self._groups == 1 or t % c.RETEST == 0 or t >= c.LAST_SPLIT:
            return np.zeros(len(self.level), bool)
        wider = mean((self._model.widths() / self.tested) ** 2) > c.RETEST_GROWTH**2
        return np.asarray((self.discord < 1) & ~wider)

    def query(self, t: int, centre: Floats, anchor: Floats, revisit: Bools, r: Floats) -> Floats:
        """Return each pair's first and second value.

        The last pair is the centre twice, or the centre and the anchor where agents `revisit` that.
        """
        d, draws = r.shape[1], self._orders.at(t)
        self._split = self._splits(t)
        self._asked = asked = ~self._split[:, None] | ((self._turns + t) % self._groups == 0)
        self._plus_first = draws[:, d + 1 :] < 0.5
        order = (draws[:, : d + 1] - asked).argsort(axis=1)
        sides = np.where(self._plus_first[self._each, order, None], _SIDES, -_SIDES)
        multiples = sides * (r[self._each, order % d] * (order < d))[..., None]
        is_anchor = (sides < 0) & ((order == d) & revisit[:, None])[..., None]

        def points(agents: slice, pairs: slice) -> Floats:
            offsets = self._model.offsets(agents, order[agents, pairs] % d)[:, :, None]
            both = centre[agents, None, None] + offsets * multiples[agents, pairs, :, None]
            both = np.where(is_anchor[agents, pairs, :, None], anchor[agents, None, None], both)
            return both.reshape(len(both), -1, d)

        counts = None if asked.all() else 2 * asked.sum(axis=1)
        y = self._context.oracle.query(t, anchor, points, counts).reshape(len(r), -1, 2)
        return np.asarray(y[self._each, order.argsort(axis=1)])

    def pool(
        self, t: int, y: Floats, revisit: Bools, r: Floats, expected: Floats, variances: Variances
    ) -> Evidence:
        """Mix the values that `query` returned.

        Args:
            expected: the model's odd and even values. Only the differences from them are sent.
        """
        d, n, split, asked = r.shape[1], self._n, self._split, self._asked
        lead = np.where(revisit, np.nan, y[:, d, 0] - y[:, d, 1])
        y = y - variances.order_effect[:, None, None] * (_SIDES / 2)
        plus, minus = np.where(self._plus_first[..., None], y, y[..., ::-1]).transpose(2, 0, 1)
        again = np.where(revisit, np.nan, minus[:, d])
        self._own = own = (np.fmin(plus[:, d], again) + np.fmax(plus[:, d], again)) / 2
        change = np.where(revisit, minus[:, d] - self.level, np.nan)
        tilt = r * self._frames.along(self._model.whiten_slope(self.tilt)) if n > 1 else 0
        values = np.empty((len(r), 2 * d + 5))
        values[:, :d] = (plus - minus)[:, :d] / 2 - tilt
        values[:, d : 2 * d] = (plus + minus)[:, :d] / 2 - np.where(split, self.level, own)[:, None]
        values[:, : 2 * d] -= expected
        rise = own - self.level - np.where(np.isnan(change), 0, change)
        values[:, _VALUE:].T[:] = own, rise, change, lead, lead * lead

        known = ~np.isnan(values)
        blocked = asked[:, d] & np.isnan(own) & ~known[:, :d].any(axis=1)
        broken, size = asked[:, :d] & ~known[:, :d], values.shape[1]
        message = [np.where(known, values, 0), known, broken, blocked[:, None], self.tilt]
        mixed = n * self._context.network.mix(t, np.concatenate(message, axis=1))
        counts = np.where(mixed[:, size : 2 * size] > c.HEARD, mixed[:, size : 2 * size], 0)
        pooled = mixed[:, :size] / np.where(counts > 0, counts, np.inf)
        broken, blocked = mixed[:, 2 * size : -d - 1], mixed[:, -d - 1] > c.HEARD
        lost = np.where(broken > c.HEARD, broken / (broken + counts[:, :d]), 0)
        value, centre_count = pooled[:, _VALUE], counts[:, _VALUE] * (2 - revisit)
        pooled[:, d : 2 * d] -= (split * (value - self.level))[:, None]
        counts[:, d : 2 * d] *= (centre_count > 0)[:, None]

        squares, limit = pooled[:, : 2 * d] ** 2, c.OUTLIER**2 * t * d
        typical = np.sort(squares)[:, d - 1] + (expected * expected).max(axis=1) + variances.nu
        limits = np.where(self._frames.axes, np.inf, limit * (typical + variances.fitted.max(1)))
        wild = squares > limits[:, None]
        leads = np.concatenate([np.ones((len(r), 1)), pooled[:, _LEAD:]], axis=1)
        leads *= (counts[:, _LEAD] * (pooled[:, _LEAD_SQUARED] <= limits))[:, None]
        counts = counts[:, : 2 * d] * ~wild
        if n > 1:
            gaps = np.where(known[:, :d] & ~wild[:, :d], values[:, :d] - pooled[:, :d], 0)
            self._track(gaps / r, mixed[:, -d:] / n, calm=~(wild.any(axis=1) | self._frames.axes))
            self._gaps = mean((gaps + tilt) ** 2)
        y = pooled[:, : 2 * d] + expected
        return Evidence(
            r=r,
            y=np.where((counts > 0) & (np.abs(y) > c.ROUNDING * np.abs(value)[:, None]), y, 0),
            counts=counts,
            agents=np.maximum(mean(counts), 1),
            lost=np.maximum(lost, wild[:, :d]),
            value=value,
            centre_count=centre_count,
            rise=pooled[:, _RISE],
            change=pooled[:, _CHANGE],
            leads=leads,
            blocked=blocked | (split & (centre_count == 0)),
        )

    def _track(self, gaps: Floats, mean_tilt: Floats, calm: Bools) -> None:
        """Learn the tilt, which would leak through an inexact mix. The tilts keep a sum of 0."""
        seen = self._model.expand_slope(self._frames.combine(gaps))
        learnt = self.tilt + seen - self._tilt_decay * mean_tilt
        self.tilt = np.where(self._split[:, None], 0, np.where(calm[:, None], learnt, self.tilt))

    def settle(self, evidence: Evidence, accepted: Bools, variances: Variances) -> None:
        """Take note of the values at the anchor, once it is known where that is."""
        own = np.where(self._split, evidence.value, self._own)
        unknown = np.isnan(own) | (evidence.centre_count == 0)
        own = np.where(unknown, self.level + evidence.rise, own)
        self.level = np.where(accepted, own, self.level + evidence.change)
        self.flat = (norm(evidence.y) == 0) & (mean(evidence.counts) > 0)
        if self._groups == 1:
            return
        self._shared_level = np.where(accepted & ~unknown, evidence.value, self.level)
        slack = 1 + c.AGREE_F / np.sqrt(variances.leads[:, 0] + 1)
        noise = slack * variances.nu / 2 + (c.ROUNDING * evidence.value) ** 2 + c.TINY
        signal = mean(evidence.y**2)
        more = np.fmin(c.AGREE_SHARE**2, 4 * noise / evidence.value**2) * signal
        at_centre = np.where(unknown, 0, (self._own - evidence.value) ** 2) / noise
        discord = np.fmin((2 * self._gaps / (noise + more) + at_centre) / 3, c.MOST_DISCORD)
        discord = np.maximum(discord, c.DISCORD_MEMORY * self.discord)
        self.discord = np.where(self._split, self.discord, discord)
        self.tested = np.where(self._split[:, None], self.tested, self._model.widths())

    def prepare(self, t: int) -> None:
        """Agents that will split the pairs of step `t` measure from one level."""
        if self._groups > 1:
            self.level = np.where(self._splits(t), self._shared_level, self.level)
