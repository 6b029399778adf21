"""SimOpt's (s, S) inventory model, with the demand and the lead time of one warehouse."""

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.models.sscont import SSCont


def make(scenario):
    model = SSCont({name: float(scenario[name]) for name in ("demand_mean", "lead_mean")})

    def daily_cost(x, seed):
        reorder_at, order_size = x
        model.factors.update(s=reorder_at, S=reorder_at + order_size)
        # Demand and lead times have a stream each, so that one seed gives the same demand
        # whenever the orders are placed.
        states = np.random.default_rng(seed).integers(1, 2**31, size=(2, 6)).tolist()
        model.before_replicate([MRG32k3a(tuple(state)) for state in states])
        costs, _ = model.replicate()
        return sum(costs[f"avg_{kind}_costs"] for kind in ("backorder", "order", "holding"))

    return daily_cost
