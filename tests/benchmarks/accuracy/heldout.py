"""Families kept for a last check. Do not read or run them while changing Auto.

Its present constants were tuned on these too, so for it they are no unseen test.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr
from sklearn import datasets

from .case import Case
from .problem import (
    build,
    centres_and_weights,
    quadratic,
    rotation,
    shards,
    standardised,
    unlike_hessians,
)


def springs(rng, d, n):
    """A chain of springs, weakly anchored: a tridiagonal Hessian with one soft mode."""
    links = np.diff(np.eye(d), axis=0).T
    hessians = links * rng.uniform(5, 40, (n, 1, d - 1)) @ links.T
    hessians += rng.uniform(0.05, 0.3, (n, 1, d)) * np.eye(d)
    return quadratic(rng, hessians, rng.uniform(-2, 2, d), sigma=0.7, box=None)


def partial_views(rng, d, n):
    """Each agent measures three directions and is flat along the rest."""
    views = rng.normal(size=(n, d, 3))
    return quadratic(rng, views @ views.transpose(0, 2, 1), rng.uniform(-3, 3, d), sigma=0.2)


def portfolio(rng, d, n):
    """Mean-variance holdings under a factor model, with no short sales and no upper limit."""
    loadings = rng.normal(0.5, 0.6, (d, 3)) + 0.2 * rng.normal(size=(n, d, 3))
    risk = loadings @ loadings.transpose(0, 2, 1) + rng.uniform(0.3, 1.2, (n, 1, d)) * np.eye(d)
    returns = rng.uniform(1, 6, d) + rng.normal(size=(n, 1, d))

    def f(x, i):
        return ((0.5 * x @ risk[i] - returns[i]) * x).sum(axis=-1)

    return build(rng, f, np.ones(d), sigma=0.4, box=(0, np.inf), quadratic=True)


def discus(rng, d, n):
    """Two stiff directions, rotated, in mixed units and far from the origin."""
    curvatures = np.where(np.arange(d) < 2, 2e3, 1.0)
    hessians = unlike_hessians(rng, n, rotation(rng, d) * np.sqrt(curvatures))
    problem = quadratic(rng, hessians, rng.uniform(97, 103, d), sigma=2.5, box=(95, 105))
    return problem.in_units(10 ** rng.uniform(-3, 3, d))


def wine_ridge(rng, d, n):
    """Least squares for a wine's proline on its other measurements; d <= 13."""
    features = standardised(datasets.load_wine().data)
    rows, target = shards(features[:, : d - 1], 3 * features[:, -1], n)

    def f(x, i):
        return ((x @ rows[i] - target[i]) ** 2).mean(axis=-1) + 0.05 * (x * x).sum(axis=-1)

    return build(rng, f, np.zeros(d), sigma=0.1, growth=0.05, quadratic=True)


def probit(rng, d, n):
    """Regularised probit regression of odd against even digits, on principal components."""
    images, digits = datasets.load_digits(return_X_y=True)
    centred = images[:480] - images[:480].mean(axis=0)
    axes = np.linalg.svd(centred, full_matrices=False)[2][: d - 1]
    axes *= np.sign(axes.sum(axis=1, keepdims=True))  # LAPACK builds differ in their signs
    rows, signs = shards(centred @ axes.T / 15, 2.0 * (digits[:480] % 2) - 1, n)
    rows = rows * signs

    def f(x, i):
        return -log_ndtr(x @ rows[i]).mean(axis=-1) + 0.005 * (x * x).sum(axis=-1)

    return build(rng, f, np.zeros(d), sigma=0.05, box=None)


def entropy(rng, d, n):
    """Relative entropy to each agent's prior, with penalties on three of its moments."""
    priors = rng.uniform(0.7, 5, d) * rng.lognormal(0, 0.4, (n, 1, d))
    moments = rng.uniform(0, 0.6, (n, d, 3))
    wanted = priors @ moments + rng.normal(size=(n, 1, 3))

    def f(x, i):
        penalty = ((x @ moments[i] - wanted[i]) ** 2).sum(axis=-1)
        return 3 * (x * np.log(x / priors[i]) - x).sum(axis=-1) + penalty

    return build(rng, f, np.full(d, 2.0), sigma=0.6, box=(0.01, 10))


def lot_sizes(rng, d, n):
    """Order quantities with a shared storage cost, in mixed units; some sit at their minimum."""
    ordering = np.geomspace(1, 60, d) * rng.uniform(0.5, 1.5, (n, 1, d))
    holding = rng.uniform(0.5, 1.5, (n, 1, d))

    def f(x, i):
        return (ordering[i] / x + holding[i] * x).sum(axis=-1) + 0.1 * x.sum(axis=-1) ** 1.5

    problem = build(rng, f, np.full(d, 3.0), sigma=0.4, box=(1.2, 11.2))
    return problem.in_units(10 ** rng.uniform(-2, 4, d))


def depot(rng, d, n):
    """The weighted distance to each agent's four customers: a cone with a rounded tip."""
    customers = rng.uniform(-2, 2, d) + 0.5 * rng.normal(size=(n, 1, 4, d))
    demand = rng.uniform(0.5, 2, (n, 1, 4))

    def f(x, i):
        squares = ((x[:, None] - customers[i]) ** 2).sum(axis=-1)
        return (demand[i] * np.sqrt(0.1 + squares)).sum(axis=-1)

    return build(rng, f, np.zeros(d), sigma=1.5, box=None)


def neuron(rng, d, n):
    """Squared error of a tanh response: non-convex, with plateaus far from the fit."""
    inputs = (rng.normal(size=(n, d, 40)) + 0.5 * rng.normal(size=(n, d, 1))) / np.sqrt(d)
    truth = rng.uniform(-1.2, 1.2, d)
    outputs = np.tanh(truth[None] @ inputs) + 0.2 * rng.normal(size=(n, 1, 40))

    def f(x, i):
        return ((np.tanh(x @ inputs[i]) - outputs[i]) ** 2).sum(axis=-1)

    return build(rng, f, truth, sigma=0.5)


def newsvendor(rng, d, n):
    """Stock against logistic demand; a shortage costs several times a surplus."""
    demand, price = centres_and_weights(rng, d, n, spread=0.5)
    shortage, spread = rng.uniform(2, 9, d), rng.uniform(0.3, 1, d)

    def f(x, i):
        z = x - demand[i]
        return (price[i] * (z + (1 + shortage) * spread * np.logaddexp(0, -z / spread))).sum(-1)

    return build(rng, f, np.zeros(d), sigma=1.0, growth=0.01)


HEADLINE = [
    Case(springs, "gaussian", 6),
    Case(springs, "hostile", 12),
    Case(partial_views, "student", 16),
    Case(portfolio, "hostile", 8),
    Case(discus, "student", 4),
    Case(wine_ridge, "gaussian", 6),
    Case(probit, "student", 8),
    Case(entropy, "hostile", 6),
    Case(lot_sizes, "gaussian", 4),
    Case(depot, "gaussian", 16),
    Case(neuron, "hostile", 8),
    Case(newsvendor, "student", 12),
]

SMALL = [
    *(replace(case, per_variable=50) for case in HEADLINE[::3]),
    *(replace(case, per_variable=200) for case in HEADLINE[2::3]),
]

SUITES = {"headline": HEADLINE, "small": SMALL}
