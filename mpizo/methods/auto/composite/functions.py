"""The functions that an agent models: its cost, and each limit's excess in each scenario."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.base import Context


class Functions:
    """Their order is the cost, then the shared limits, then the others by scenario.

    A limit on the mean or on the variables alone is shared: the agents average their models of
    it, and each has a copy of its multiplier. For the worst case, each scenario's cost is one
    more limit, which keeps it below a level that is minimised.

    Attributes:
        shared: how many come before those that are an agent's own.
        term, scenario: which of a query's terms each one is, where 0 is the cost, and of which
            of the agent's scenarios.
        equality, sided, levelled: which are equalities, inequalities, and costs below the level.
        known: which depend on the variables alone.
        weights: by agent, what turns a mean over the agents into a sum over the limits. It is 0
            for the cost, and for a scenario that an agent lacks.
        limits, in_sums: the same without the costs below the level, and with 1 for the cost.
    """

    def __init__(self, context: Context) -> None:
        assert context.goal is not None
        goal, deal, network = context.goal, context.deal, context.network
        hands = [deal.hands[agent] if deal else [agent] for agent in network.local]
        self.held, self.terms = len(deal.hands[0]) if deal else 1, 1 + len(goal.limits)
        shared = [k for k, limit in enumerate(goal.limits, 1) if limit.on_mean or limit.known]
        own = [k for k in range(not goal.worst, self.terms) if k not in shared]
        self.shared, self.worst = 1 + len(shared), goal.worst
        self.term = np.array([0, *shared, *own * self.held])
        self.scenario = np.append(np.zeros(self.shared, int), np.arange(self.held).repeat(len(own)))
        self.equality = np.array([False, *(limit.equality for limit in goal.limits)])[self.term]
        self.sided = (self.term > 0) & ~self.equality
        self.known = np.array([False, *(limit.known for limit in goal.limits)])[self.term]
        self._goal, self._space = goal, context.space
        self.is_own = np.arange(len(self.term)) >= self.shared
        self.levelled = self.is_own & (self.term == 0)
        present = self.scenario < np.array([len(hand) for hand in hands])[:, None]
        self.weights = np.where(self.is_own, float(network.outline.agents), 1.0) * present
        self.in_sums = self.weights.copy()
        self.weights[:, 0] = 0
        self.limits = self.weights * ~self.levelled

        self._shares = np.zeros((len(hands), 1, self.held, 1))
        for i, hand in enumerate(hands):
            weights = np.array([deal.weights[row] if deal else 1.0 for row in hand])
            self._shares[i, 0, : len(hand), 0] = context.oracle.shares[i] * weights / weights.sum()

    def of(self, rows: Floats) -> Floats:
        """Return their values, from the gateway's rows."""
        terms = rows[..., 1:].reshape(*rows.shape[:2], self.held, self.terms)
        values: Floats = terms[..., self.scenario, self.term]
        means = (terms[..., self.term[1 : self.shared]] * self._shares).cumsum(axis=2)[:, :, -1]
        values[..., 0], values[..., 1 : self.shared] = rows[..., 0], means
        return values

    def known_at(self, x: Floats) -> Floats:
        """Return the values of the `known` ones at each agent's point. That takes no query."""
        limits = [self._goal.limits[k - 1] for k in self.term[self.known]]
        with np.errstate(all="ignore"):
            scopes = map(self._goal.variables_at, self._space.present(x))
            return np.array([[limit.excess(scope) for limit in limits] for scope in scopes])

    def violation(self, values: Floats) -> Floats:
        return np.where(self.equality, np.abs(values), np.maximum(values, 0))

    def by_limit(self, values: Floats | Bools) -> Floats:
        """Arrange a figure of each by agent, scenario and term; NaN where there is none."""
        table = np.full((len(values), self.held, self.terms), np.nan)
        table[:, :, self.term[1 : self.shared]] = values[:, None, 1 : self.shared]
        own = np.where(self.weights > 0, values, np.nan)[:, self.is_own]
        table[:, self.scenario[self.is_own], self.term[self.is_own]] = own
        return table
