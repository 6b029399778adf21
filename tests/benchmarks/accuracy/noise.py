"""Seeded, stateful noise. Each kind has a root mean square of 1 before it is scaled."""

import numpy as np

from .problem import EVERYONE


def gaussian(rng, shape, count):
    return rng.standard_normal(shape)


def student(rng, shape, count):
    return rng.standard_t(3, shape) / np.sqrt(3)


def hostile(rng, shape, count):
    """A drifting bias and an alternating sign, alike on all agents, so no mean removes them."""
    drift = 0.95 * np.sin(count / 150)
    return drift + 0.68 * (1 - 2 * (count % 2)) + 0.3 * rng.standard_normal(shape)


NOISES = {noise.__name__: noise for noise in (gaussian, student, hostile)}


class Noisy:
    """One agent's noisy objective, or with `EVERYONE` the mean of all agents' noisy values.

    It maps points (m, d) to m values, or one point to a number, and counts them in `queries`.
    """

    def __init__(self, problem, noise, seed, agent=EVERYONE):
        self.problem, self.draw, self.agent = problem, NOISES[noise], agent
        # The leading constant keeps these streams apart from an optimiser's with the same seed.
        self.rng = np.random.default_rng([7919, seed, 0 if agent is EVERYONE else agent + 1])
        self.queries = 0

    def __call__(self, x):
        points, problem = np.atleast_2d(x), self.problem
        if (points < problem.lower).any() or (points > problem.upper).any():
            raise ValueError("a query lies outside the bounds")
        values = problem.f(points, self.agent)
        count = np.arange(self.queries, self.queries + len(points))
        self.queries += len(points)
        size = problem.sigma + problem.growth * np.abs(values)
        values = values + size * self.draw(self.rng, values.shape, count)
        if self.agent is EVERYONE:
            values = values.mean(axis=0)
        return values if np.ndim(x) == 2 else float(values[0])
