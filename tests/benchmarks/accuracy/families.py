"""The development families: ten quadratic, then twelve that are not."""

import numpy as np
from sklearn import datasets

from .problem import (
    build,
    centres_and_weights,
    quadratic,
    rotation,
    shards,
    solve,
    standardised,
    unlike_hessians,
)


def _valley(rng, d, n, softest, stiffest):
    return unlike_hessians(rng, n, rotation(rng, d) * np.sqrt(np.geomspace(softest, stiffest, d)))


def _wild_units(rng, d):
    return rng.permutation(np.geomspace(1e-3, 1e4, d))


def bowl(rng, d, n):
    """Nearly round: the case that suits the peers' isotropic start."""
    return quadratic(rng, _valley(rng, d, n, 1, 3), rng.uniform(-2, 2, d), sigma=1.0)


def axis_1e4(rng, d, n):
    curvatures = rng.permutation(np.geomspace(0.1, 1e3, d)) * rng.uniform(0.4, 1.6, (n, 1, d))
    return quadratic(rng, curvatures * np.eye(d), rng.uniform(-2, 2, d), sigma=0.5)


def rotated_1e3(rng, d, n):
    return quadratic(rng, _valley(rng, d, n, 0.3, 300), rng.uniform(-2, 2, d), sigma=1.0)


def rotated_1e5(rng, d, n):
    hessians = _valley(rng, d, n, 0.1, 1e4)
    return quadratic(rng, hessians, rng.uniform(-2, 2, d), sigma=3.0, box=None)


def wild_quadratic(rng, d, n):
    problem = quadratic(rng, _valley(rng, d, n, 0.5, 10), rng.uniform(-2, 2, d), sigma=0.3)
    return problem.in_units(_wild_units(rng, d))


def saddles(rng, d, n):
    """Each agent has directions of negative curvature; only the mean is convex."""
    twist = rng.normal(size=(n, d, d)) * 2 / np.sqrt(d)
    twist = twist + twist.transpose(0, 2, 1)
    hessians = _valley(rng, d, n, 1, 5) + twist - twist.mean(axis=0)
    return quadratic(rng, hessians, rng.uniform(-2, 2, d), sigma=2.0)


def bound_quadratic(rng, d, n):
    """A third of the variables would go beyond the box, and are coupled to the rest."""
    target = rng.uniform(-2, 2, d)
    target[::3] = (rng.uniform(5.5, 7, d) * rng.choice([-1, 1], d))[::3]
    return quadratic(rng, _valley(rng, d, n, 0.5, 10), target, sigma=0.5)


def near_bound(rng, d, n):
    """Half of the variables are best 0.02 to 0.3 inside a bound."""
    target = rng.uniform(-2, 2, d)
    target[::2] = ((5 - np.geomspace(0.02, 0.3, d)) * rng.choice([-1, 1], d))[::2]
    return quadratic(rng, _valley(rng, d, n, 0.5, 10), target, sigma=0.5)


def relative_noise(rng, d, n):
    """The noise is a tenth of the value, so wide probes are paid for."""
    hessians = _valley(rng, d, n, 0.3, 10)
    return quadratic(rng, hessians, rng.uniform(-2, 2, d), sigma=0.1, growth=0.1, box=None)


def _diabetes(d, n):
    features, target = datasets.load_diabetes(return_X_y=True)
    return shards(standardised(features)[:, : d - 1], target / 25 - 4, n)


def least_squares(rng, d, n):
    """Ridge regression on the diabetes data, whose features are collinear; d <= 11."""
    rows, target = _diabetes(d, n)

    def f(x, i):
        return ((x @ rows[i] - target[i]) ** 2).mean(axis=-1) + 0.01 * (x * x).sum(axis=-1)

    return build(rng, f, np.zeros(d), sigma=0.2, box=None, quadratic=True)


def _skew(centres, weights):
    def f(x, i):
        z = x - centres[i]
        return (weights[i] * (np.exp(z) - z - 1)).sum(axis=-1)

    return f


def skewed(rng, d, n):
    return build(rng, _skew(*centres_and_weights(rng, d, n)), np.zeros(d), sigma=0.5)


def skewed_rotated(rng, d, n):
    centres, weights = centres_and_weights(rng, d, n)
    turn = rotation(rng, d) * np.geomspace(0.4, 1.2, d)
    skew = _skew(centres @ turn, 2 * weights)
    return build(rng, lambda x, i: skew(x @ turn, i), np.zeros(d), sigma=1.0, box=None)


def bound_skewed(rng, d, n):
    """Coupled, with lower bounds 0.5 above the free minimiser of a third of the variables."""
    centres, weights = centres_and_weights(rng, d, n)
    mix = np.eye(d) + 0.3 * rotation(rng, d)
    skew = _skew(0.7 * centres @ mix, weights)

    def f(x, i):
        return skew(0.7 * x @ mix, i)

    free = solve(f, np.zeros(d))
    lower = np.full(d, -5.0)
    lower[::3] = np.round(free[::3] + 0.5, 2)
    return build(rng, f, free, sigma=0.3, box=(lower, lower + 10))


def wild_log_cosh(rng, d, n):
    centres, weights = centres_and_weights(rng, d, n, spread=0.4)

    def f(x, i):
        z = 2 * (x - centres[i])
        return (weights[i] * (np.logaddexp(z, -z) - np.log(2))).sum(axis=-1)

    return build(rng, f, np.zeros(d), sigma=0.5).in_units(_wild_units(rng, d))


def quartic(rng, d, n):
    """Rotated; all curvature at the minimiser comes from the agents' disagreement."""
    centres, weights = centres_and_weights(rng, d, n, spread=0.5)
    turn = rotation(rng, d)

    def f(x, i):
        return (weights[i] * np.square(((x - centres[i]) @ turn) ** 2)).sum(axis=-1)

    return build(rng, f, np.zeros(d), sigma=3.0, growth=0.02)


def log_sum_exp(rng, d, n):
    """Each agent's soft maximum of 3 d planes of its own."""
    centres, _ = centres_and_weights(rng, d, n)
    planes = rng.normal(size=(n, d, 3 * d))

    def f(x, i):
        z = (x - centres[i]) @ planes[i]
        top = z.max(axis=-1)
        return top + np.log(np.exp(z - top[..., None]).sum(axis=-1))

    return build(rng, f, np.zeros(d), sigma=0.1, box=None)


def logistic(rng, d, n):
    """Regularised logistic regression on the breast cancer data; d <= 31."""
    features, target = datasets.load_breast_cancer(return_X_y=True)
    rows, signs = shards(standardised(features)[:, : d - 1], 2.0 * target - 1, n)
    rows = -rows * signs

    def f(x, i):
        return np.logaddexp(0, x @ rows[i]).mean(axis=-1) + 0.01 * (x * x).sum(axis=-1)

    return build(rng, f, np.zeros(d), sigma=0.05)


def poisson(rng, d, n):
    """Poisson regression of one cell's ink count on other cells, in the digits data; d <= 13."""
    counts = datasets.load_digits().data[:600]
    cells = [28, 35, 37, 44, 20, 27, 29, 43, 45, 52, 19, 21][: d - 1]
    rows, target = shards(counts[:, cells] / 16 - 0.5, counts[:, 36], n)

    def f(x, i):
        z = x @ rows[i]
        return (np.exp(z) - target[i] * z).mean(axis=-1)

    return build(rng, f, np.zeros(d), sigma=0.3, box=(-3, 3))


def robust(rng, d, n):
    """Pseudo-Huber regression on the diabetes data; d <= 11."""
    rows, target = _diabetes(d, n)

    def f(x, i):
        return np.sqrt(1 + (x @ rows[i] - target[i]) ** 2).mean(axis=-1)

    return build(rng, f, np.zeros(d), sigma=0.1, box=None)


def rosenbrock(rng, d, n):
    """The agents differ in wall and target; their mean is the classic function plus a constant."""
    walls, targets = rng.uniform(50, 150, (n, 1, d - 1)), rng.normal(0, 0.5, (n, 1, d - 1))
    walls *= 100 / walls.mean(axis=0)
    targets += 1 - targets.mean(axis=0)

    def f(x, i):
        head, tail = x[:, :-1], x[:, 1:]
        return (walls[i] * (tail - head**2) ** 2 + (targets[i] - head) ** 2).sum(axis=-1)

    return build(rng, f, np.ones(d), sigma=0.3, box=(-3, 3))


def queues(rng, d, n):
    """Service rates of M/M/1 queues: capacity plus waiting, with a pole just outside the box."""
    arrivals = rng.uniform(0.5, 0.95, (n, 1, d))
    prices = rng.uniform(0.5, 1.5, (n, 1, d))
    waiting = np.geomspace(1, 15, d) * rng.uniform(0.5, 1.5, (n, 1, d))

    def f(x, i):
        return (prices[i] * x + waiting[i] * arrivals[i] / (x - arrivals[i])).sum(axis=-1)

    return build(rng, f, np.full(d, 3.0), sigma=0.5, box=(1, 11))


def ripples(rng, d, n):
    """Ripples make each agent non-convex; what is left of them keeps the mean convex."""
    centres, weights = centres_and_weights(rng, d, n)
    phases = rng.uniform(0, 2 * np.pi, d)
    heights = rng.normal(size=(n, 1, d))
    heights += 0.15 * weights.mean(axis=0) - heights.mean(axis=0)

    def f(x, i):
        bowls = 0.5 * weights[i] * (x - centres[i]) ** 2
        return (bowls + heights[i] * np.sin(2 * x + phases)).sum(axis=-1)

    return build(rng, f, np.zeros(d), sigma=1.0)
