"""The example of a new method, as the first release's documentation gave it."""

from dataclasses import dataclass

import numpy as np

import mpizo
from mpizo.methods.base import Answer, Method, Solver
from mpizo.streams import Purpose, Stream


@dataclass(frozen=True)
class SignDescent(Method):
    def _cost(self, dim):
        return 2

    def _start(self, context):
        return SignSolver(context)


class SignSolver(Solver):
    per_agent = ("values",)  # What a checkpoint stores.
    reach, advice = 1e10, "Set bounds."

    def __init__(self, context):
        self.context, network, d = context, context.network, context.space.dim
        self.values = np.zeros(len(network.local))

        def draw(rng, shape):
            return np.eye(d)[rng.integers(d, size=shape[0])] * rng.choice([-1, 1], (shape[0], 1))

        agents = network.outline.agents
        self.axes = Stream(context.seed, Purpose.PROBES, network.local, agents, d, draw)

    def estimate(self, t, x):
        v = self.axes.at(t)

        def probes(agents, pairs):
            return np.stack([x + v / 10, x - v / 10], axis=1)[agents]

        y = np.nan_to_num(self.context.oracle.query(t, x, probes))
        self.values = y.mean(axis=1)
        return np.sign(y[:, :1] - y[:, 1:]) * v

    def step(self, t, g):
        return g / t

    def own_answers(self, t, x):
        return x

    def own_values(self):
        return self.values

    def conclude(self, t, x):
        return Answer(self.context.network.mean(x))


objectives = [lambda x: np.sum((x - 1) ** 2)] * 3
print(mpizo.simulate(objectives, [0, 0], budget=4000, method=SignDescent(), seed=0).x.round(1))
