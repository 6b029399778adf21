"""A step's queries, and the first mix, which pools their values.

There are d pairs centre +- L v, and one more pair at the centre. Each agent queries them in a
private random order, so that no noise can be correlated with a direction. Agents whose objectives
agree split the pairs among them, and so make more steps.
"""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.streams import Purpose, Stream, uniform
from mpizo.methods.auto import consensus
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import mean, total
from mpizo.methods.auto.blocks import Blocks
from mpizo.methods.auto.evidence import Design, Evidence, Values
from mpizo.methods.base import Context

_SIDES = np.array([1.0, -1.0])
_TEST_VECTORS = 16
# After the odd and even values, a message has these columns.
_VALUE, _RISE, _LEAD, _LEAD_SQUARED = range(-4, 0)


class Probes(consensus.Mixed):
    """Gathers the evidence.

    Attributes:
        level: the agent's own value at the anchor.
        discord: how far the agents' values differ, over what noise would explain.
        travelled: 1 more than the sum of its whitened moves.
        outliers: how many of its values were left out as such.
        flat: whether each step so far has found one value everywhere.
        split: whether it queries only its share of this step's pairs.
    """

    per_agent = ("level", "discord", "travelled", "outliers", "flat")
    averaged = ("discord",)

    def __init__(self, context: Context, blocks: Blocks) -> None:
        self._context, self._blocks, network = context, blocks, context.network
        m, n, self._pairs = len(network.local), network.outline.agents, blocks.start.size
        width, agents = 2 * self._pairs + 2, np.array(network.local)[:, None]
        self._orders = Stream(context.seed, Purpose.PROBES, network.local, n, width, uniform)
        self._turns, self._each = np.arange(self._pairs + 1) - agents, np.arange(m)[:, None]
        # What a mix leaves of these vectors, which sum to 0, tells how many agents it pools.
        angles = 2 * np.pi / n * agents * np.unique(np.linspace(1, n - 1, _TEST_VECTORS).round())
        self._waves = np.cos(angles) + np.sin(angles)
        exact = max(network.contraction, network.gossip.drop) <= c.EPSILON
        # With common seeds an agent's pair is of no use without its own value at the centre.
        # The Kronecker filter needs every pair to be as good as the others.
        may_split = exact and not context.oracle.common and context.space.dim <= c.MOST_FULL
        self._groups = min(n, c.MOST_GROUPS, self._pairs + 1) if may_split else 1
        self.outliers, self.flat = np.zeros((m, 1), int), np.ones((m, 1), bool)
        self.level, (self.discord, self.travelled) = np.zeros((m, 1)), np.ones((2, m, 1))

    def query(self, t: int, design: Design, may_split: Bools) -> Floats:
        """Return the values on the plus and the minus side of each pair, and last the centre's."""
        d, k, draws, each = self._pairs, self._blocks.shape[1], self._orders.at(t), self._each
        self.split = may_split & (self.discord < 1) & (self._groups > 1 and t % c.RETEST > 0)
        self._asked = asked = ~self.split | ((self._turns + t) % self._groups == 0)
        self._plus_first = draws[:, d + 1 :] < 0.5
        order = (draws[:, : d + 1] - asked).argsort(axis=1)
        sides = np.where(self._plus_first[each, order, None], _SIDES, -_SIDES)
        is_anchor = (sides < 0) & ((order == d) & design.revisit)[..., None]
        sides *= (order < d)[..., None]
        blocks, rows = np.divmod(order % d, k)

        def points(agents: slice, pairs: slice) -> Floats:
            at, who = (agents, pairs), each[agents]
            ends = design.anchor[agents, None, None], design.centre[agents, None, None]
            both = np.where(is_anchor[at][..., None, None], *ends)
            offsets = design.offsets[who, blocks[at], rows[at]][:, :, None] * sides[at][..., None]
            both[who - agents.start, np.arange(both.shape[1]), :, blocks[at]] += offsets
            return self._blocks.join(both).reshape(len(both), -1, self._context.space.dim)

        counts = None if asked.all() else 2 * asked.sum(axis=1)
        y = self._context.oracle.query(t, self._blocks.join(design.anchor), points, counts)
        return np.asarray(y.reshape(len(y), -1, 2)[each, order.argsort(axis=1)])

    def pool(
        self,
        t: int,
        y: Floats,
        design: Design,
        expected: Values,
        order_effect: Floats,
        limit: Floats,
    ) -> Evidence:
        """Mix the values that `query` returned. One over `limit` from `expected` is lost."""
        network, shape, d = self._context.network, design.r.shape, self._pairs
        n, known_point = network.outline.agents, self._context.oracle.working
        values, failed = self._innovations(y, design, expected, order_effect, limit)
        known = ~np.isnan(values)
        # A centre that fails by chance has few failures around it.
        blocked = self._asked[:, d:] & ~known[:, _VALUE, None]
        blocked &= (
            total(mean(failed.astype(float))) >= c.BLOCKED * self._asked[:, :d].sum(axis=1)
        )[:, None]
        knows = blocked & ~np.isnan(known_point[:, :1])
        message = [np.where(known, values, 0), known, failed, blocked, knows]
        message += [np.where(knows, known_point, 0), self._waves]
        sums, shares, lost, stuck, knowing, working, waves = consensus.mix(network, t, message)

        heard, leak = c.HEARD / n, mean(waves * waves)[:, None]
        shares = np.where(shares > heard, shares, 0)
        pooled = sums / np.where(shares > 0, shares, np.inf)
        counts = 2 * shares * n / (1 + (n - 1) * leak)
        value, rise = pooled[:, _VALUE, None], pooled[:, _RISE, None]
        centre_count = counts[:, _VALUE, None] / (1 + design.revisit)
        pooled[:, d : 2 * d] -= self.split * rise
        counts[:, d : 2 * d] *= (centre_count > 0) & ~(self.split & (np.abs(rise) > limit))
        own = np.where(known & ~self.split, values - pooled, 0)
        self._own = np.where(self.split, value, values[:, _VALUE, None])
        # Negative weights can take their variance below 0, which would pass for no noise at all.
        squares = pooled[:, _LEAD_SQUARED]
        squares[:] = np.maximum(squares, 2 * pooled[:, _LEAD] ** 2 - squares)
        leads = np.concatenate([np.ones((len(y), 1)), pooled[:, _LEAD:]], axis=1)
        return Evidence(
            odd=pooled[:, :d].reshape(shape),
            even=pooled[:, d : 2 * d].reshape(shape),
            rise=rise,
            odd_count=counts[:, :d].reshape(shape),
            even_count=counts[:, d : 2 * d].reshape(shape),
            centre_count=centre_count,
            own_odd=own[:, :d].reshape(shape),
            own_even=own[:, d : 2 * d].reshape(shape),
            value=value,
            leads=(leads * counts[:, _LEAD, None] / 2)[:, None],
            lost=np.where(lost > heard, lost, 0).reshape(*shape, 2),
            blocked=stuck > heard,
            working=np.where(knowing > heard, working / knowing, np.nan),
            leak=leak,
            taken=(total(self._waves * (self._waves - waves)) / total(self._waves**2))[:, None],
        )

    def _innovations(
        self, y: Floats, design: Design, expected: Values, order_effect: Floats, limit: Floats
    ) -> tuple[Floats, Bools]:
        """Return the agent's row of values for the message, and which of its probes failed."""
        d, revisit, flat = self._pairs, design.revisit, y.reshape(len(y), -1)
        flat = np.fmax.reduce(flat, axis=1) == np.fmin.reduce(flat, axis=1)
        self.flat = self.flat & flat[:, None]
        lead = np.where(revisit, np.nan, y[:, d:, 0] - y[:, d:, 1])
        y = y - order_effect[..., None] * (_SIDES / 2)
        y = np.where(self._plus_first[..., None], y, y[..., ::-1])
        first, second = y[:, d:, 0], np.where(revisit, np.nan, y[:, d:, 1])
        centre = (np.fmin(first, second) + np.fmax(first, second)) / 2
        self.level = np.where(revisit & ~np.isnan(y[:, d:, 1]), y[:, d:, 1], self.level)
        spike = np.abs(lead) > limit
        centre[spike] = lead[spike] = np.nan

        plus, minus = y[:, :d, 0], y[:, :d, 1]
        odd = (plus - minus) / 2 - expected.odd.reshape(-1, d)
        even = (plus + minus) / 2 - np.where(self.split, self.level + expected.rise, centre)
        even -= expected.even.reshape(-1, d)
        wild = np.fmax(np.abs(odd), np.abs(even)) > limit
        # A wall lies on the higher side. Both sides of a pair are spoilt if neither stands out.
        sides = np.isnan(y[:, :d]) | wild[..., None] & ~(
            odd[..., None] * _SIDES < -limit[..., None]
        )
        odd[wild] = even[wild] = np.nan
        self.outliers += spike + wild.sum(axis=1, keepdims=True)
        rise = centre - self.level - expected.rise
        return np.hstack([odd, even, centre, rise, lead, lead * lead]), sides & self._asked[
            :, :d, None
        ]

    def settle(self, evidence: Evidence, accepted: Bools, rise: Floats) -> None:
        """Take note of the value at the anchor, once it is known where that is."""
        unknown = np.isnan(self._own) | (evidence.centre_count == 0)
        self.level = np.where(accepted, np.where(unknown, self.level + rise, self._own), self.level)

    def travel(self, stride: Floats) -> None:
        """Slopes that differ unseen make the values differ in step with the distance travelled."""
        if self._groups > 1:
            self.discord = self.discord * (1 + stride / self.travelled)
        self.travelled = self.travelled + stride

    def suspect(self, failed: Bools) -> None:
        """Note which short moves `failed`. Values of agents that differ unseen would cause that."""
        self.discord = self.discord + c.SUSPICION * (failed & self.split)

    def compare(self, evidence: Evidence, mean_model: Values, offset: Values, nu: Floats) -> None:
        """Test whether the agents' values agree, as far as the noise `nu` lets that be seen."""
        if self._groups == 1:
            return
        odd, even = mean_model.odd + evidence.odd, mean_model.even + evidence.even
        nu = nu + (c.ROUNDING * evidence.value) ** 2 + c.TINY
        # Noise that is a share of the value is larger at the probes than at the centre.
        more = np.fmin(c.EPSILON, nu / evidence.value**2) * mean(mean(odd**2 + even**2))[:, None]
        slopes = 2 * mean(mean((evidence.own_odd + offset.odd) ** 2))[:, None] / (nu + more)
        centres = 2 * np.nan_to_num(self._own - evidence.value) ** 2 / nu
        discord = np.fmin((2 * slopes + centres) / 3 / c.AGREE, 1 / c.EPSILON)
        self.discord = np.where(self.split, self.discord, discord)
