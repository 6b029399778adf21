"""The metric and the projected Newton step, against dense algebra and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from mpizo.domains.space import Space
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.newton import newton_point, trusted_point

cases = given(st.integers(0, 10**6), st.integers(1, 9), st.integers(0, 9))


def draw(seed, d, rank):
    rng, rank = np.random.default_rng(seed), min(rank, d)
    basis = np.linalg.qr(rng.normal(size=(d, d)))[0][:, :rank]
    metric = Metric(10 ** rng.uniform(-2, 2, d), basis, 10 ** rng.uniform(-2, 2, rank))
    inner = np.eye(d) + basis @ np.diag(metric.spectrum - 1) @ basis.T
    return rng, metric, inner / np.outer(metric.scales, metric.scales)


def dense(metric):
    return metric.times(np.eye(len(metric.scales)))


def same(actual, expected, scales):
    units = np.outer(scales, scales)
    np.testing.assert_allclose(actual * units, expected * units, atol=1e-8)


@cases
def test_products_and_roots_match_the_dense_matrix(seed, d, rank):
    rng, metric, matrix = draw(seed, d, rank)
    v, variances = rng.normal(size=d) * metric.scales, rng.uniform(0, 2, d)
    root = metric.expand(np.eye(d)).T
    same(dense(metric), matrix, metric.scales)
    same(dense(Metric.of(matrix)), matrix, metric.scales)
    np.testing.assert_allclose(root.T @ matrix @ root, np.eye(d), atol=1e-8)
    np.testing.assert_allclose(metric.solve(matrix @ v), v, rtol=1e-6)
    np.testing.assert_allclose(root @ metric.whiten(v), v, rtol=1e-6)
    np.testing.assert_allclose(metric.release(metric.contract(matrix @ v)), matrix @ v, rtol=1e-6)
    np.testing.assert_allclose(metric.spread(variances), root**2 @ variances, rtol=1e-6)
    assert metric.norm(v) ** 2 == pytest.approx(v @ matrix @ v)
    assert metric.sizes(np.outer(v, v)[None])[0] == pytest.approx(metric.norm(v))


@cases
def test_derived_metrics_match_the_dense_matrix(seed, d, rank):
    rng, metric, matrix = draw(seed, d, rank)
    apart, v = rng.random(d) < 0.4, rng.normal(size=d) * metric.scales
    uncoupled = np.where(apart | apart[:, None], np.diag(metric.scales**-2), matrix)
    same(dense(metric.without(apart)), uncoupled, metric.scales)
    same(dense(metric.damped(3)), matrix + np.diag(3 / metric.scales**2), metric.scales)
    assert v @ dense(metric.softened(v, 5)) @ v == pytest.approx(v @ matrix @ v / 5)


@cases
def test_the_step_in_a_box_is_scipys_bounded_least_squares(seed, d, rank):
    rng, metric, matrix = draw(seed, d, rank)
    high = metric.scales * rng.uniform(0.1, 2, d)
    x = high * np.clip(rng.uniform(-1.5, 1.5, d), -1, 1)
    g = 3 * metric.release(rng.normal(size=d))
    space = Space(x, np.column_stack([-high, high]), None)

    def model(y):
        return g @ (y - x) + (y - x) @ matrix @ (y - x) / 2

    factor = np.linalg.cholesky(matrix).T * high
    target = (x - np.linalg.solve(matrix, g)) / high
    best = high * lsq_linear(factor, factor @ target, (-1, 1), method="bvls", tol=1e-14).x
    found = newton_point(x, g, metric, space)
    assert (np.abs(found) <= high).all()
    assert model(found) == pytest.approx(model(best), rel=1e-7, abs=1e-10)

    trust = metric.stride(found - x) / 5
    damped = trusted_point(x, g, metric, space, found, trust)
    assert metric.stride(damped - x) <= 1.2 * trust
    assert model(damped) < 0 or trust == 0
