"""The studies' instruments, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mpizo import Kernel, KernelTwoPoint, Noise
from mpizo.study.borderline import ALPHA, LIPSCHITZ, SIGMA, Borderline
from mpizo.study.curves import summarise
from mpizo.study.design import Measure, Point
from mpizo.study.gradients import mean_estimate

MEASURE = Measure("error", "queries", {"a": -1})
X = np.array([10.0, 100.0, 1000.0])


def curve(table):
    rows = zip(X, table, strict=True)
    return summarise(Point(MEASURE, "a", x, value) for x, row in rows for value in row)[0]


@given(st.floats(-3, 3), st.lists(st.floats(0.1, 10), min_size=2, max_size=5))
def test_a_power_law_has_its_slope_whatever_each_trials_factor(power, factors):
    assert curve(np.outer(X**power, factors)).slope == pytest.approx([power] * 3, abs=1e-9)


def test_the_slope_and_the_interval_of_a_mean_are_scipys():
    table = np.random.default_rng(0).normal(100, 1, (3, 8)) / X[:, None]
    found = curve(table)
    fit = stats.linregress(np.log(X), np.log(table.mean(axis=1)))
    assert found.slope.value == pytest.approx(fit.slope)
    limits = stats.ttest_1samp(table[0], 0).confidence_interval()
    assert found.means[10][1:] == pytest.approx(limits, rel=1e-4)


def test_the_slopes_interval_covers_the_truth_95_times_in_100():
    tables = np.random.default_rng(0).gamma(4, size=(1000, 3, 12)) / X[:, None]
    slopes = [curve(table).slope for table in tables]
    assert np.mean([low < -1 < high for _, low, high in slopes]) == pytest.approx(0.95, abs=0.02)


def test_one_trial_has_no_interval():
    assert curve(1 / X[:, None]).slope == pytest.approx((-1, math.nan, math.nan), nan_ok=True)


@pytest.mark.parametrize("beta", [2, 3, 5])
def test_the_problem_has_the_stated_curvature(beta):
    x = np.linspace(-0.25, 0.25, 501)
    curvature = np.diff(Borderline(beta, 1).value(x[:, None]), 2) / 1e-6
    assert (curvature.min(), curvature.max()) == pytest.approx((ALPHA, LIPSCHITZ), abs=0.02)


# c E[r^beta sign(r)^(beta - 1) K(r)]
@pytest.mark.parametrize(("beta", "factor"), [(2, 3 / 8), (3, 2 / 5), (5, -16 / 21)])
def test_the_problems_bias_has_the_order_that_beta_allows(beta, factor):
    f, h = Borderline(beta, 1).value, 0.1
    bias = mean_estimate(f, np.zeros(1), Kernel(1, beta, radius=h), 8000, seed=0)
    assert bias == pytest.approx(factor * h ** (beta - 1), rel=0.3 if beta == 5 else 0.06)


def test_a_runs_error_is_the_predicted_bias_and_variance():
    steps, dim = 1500, 64
    problem, method = Borderline(3, dim), Kernel(ALPHA, 3, "weighted")
    x = np.array([problem.solve(method, 2 * dim * steps, seed).x for seed in range(8)])
    # The bias 0.4 t^(-1/3) over the curvature of 2, and the cubic's pull on iterates of variance
    # 1.5 sigma^2 t^(-2/3), both averaged with weight t.
    pull = 1.5 * SIGMA**2 * 1.5 * steps ** (-2 / 3)
    assert x.mean() == pytest.approx(-0.2 * 1.2 * steps ** (-1 / 3) - pull, rel=0.2)
    # An estimate's variance 3 sigma^2 t^(1/3) / 2 over the curvature squared, likewise.
    assert x.var() == pytest.approx(3 * SIGMA**2 / 8 * 1.2 * steps ** (-2 / 3), rel=0.2)


@pytest.mark.parametrize("method", [Kernel, KernelTwoPoint])
def test_both_estimators_have_one_variance_a_query(method):
    dim, h, queries = 100, 0.5, 2000
    estimates = [
        mean_estimate(
            lambda x: np.zeros(len(x)), np.ones(dim), method(1, radius=h), queries, seed, Noise()
        )
        for seed in range(5)
    ]
    variance = np.square(estimates).sum(axis=1).mean()
    assert queries * variance == pytest.approx(3 * dim**2 / h**2, rel=0.3)
