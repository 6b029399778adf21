"""One epoch's probes and readings, against the derivatives of a known quadratic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.domains.space import Space
from mpizo.methods.auto.epoch import Epoch
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.plan import FULL_DIM, Plan


def lay_out(rng, d, *, survey=False, steps=6):
    """Return an epoch whose anchor is on, next to or far from its bounds, and the quadratic."""
    factor = rng.normal(size=(d, d)) / np.sqrt(d) + 2 * np.eye(d)
    hessian, gradient = factor.T @ factor, rng.normal(size=d)
    anchor = rng.choice([-1, -0.999, -0.9, 0, 0.3, 1], d)
    diagonal = Metric.diagonal(np.diag(hessian) ** -0.5)
    metric = diagonal if survey or d > FULL_DIM else Metric.of(hessian)
    radius = 10 ** rng.uniform(-2, 1)
    plan = Plan.make(anchor, np.full(d, 1e3), metric, [(radius, steps)], survey=survey)
    return Epoch(plan, Space(anchor, (-1, 1), None), 0, 1), hessian, gradient


def offsets(epoch):
    rows = [epoch.probings[0].rows(turn, epoch.rows) for _, turn in epoch.turns]
    return np.array(rows) * epoch.multiples[0][:, None]


def read(epoch, y):
    d = len(epoch.plan.anchor)
    report = epoch.digest(0, y[:, None], np.zeros((1, d)), np.zeros(1))[0][0]
    return epoch.read(np.append(report, np.zeros(d)), len(y))[0]


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 5, 6, 13, 33, 70]), st.booleans())
def test_probes_stay_in_bounds_and_give_a_quadratics_derivatives_exactly(seed, d, survey):
    epoch, hessian, gradient = lay_out(np.random.default_rng(seed), d, survey=survey)
    v = offsets(epoch)
    assert np.abs(epoch.plan.anchor + v).max() <= 1
    bends = (v @ hessian * v).sum(axis=2)
    readings = read(epoch, 7 + v @ gradient + bends / 2)
    np.testing.assert_allclose(readings.gradients(), np.tile(gradient, (6, 1)), atol=1e-6)
    np.testing.assert_allclose(readings.bends, bends[:, :d], atol=1e-9)
    np.testing.assert_allclose(readings.values, 7)


@pytest.mark.parametrize("d", [4, 12, 40])
def test_the_stated_variance_and_noise_match_a_simulation(d):
    rng = np.random.default_rng(d)
    epoch = lay_out(rng, d, steps=2000)[0]
    readings, metric = read(epoch, rng.normal(size=(2000, 2 * d + 2))), epoch.plan.metric
    ratios = metric.contract(readings.gradients()).var(axis=0) / readings.probing.variances(
        8, metric
    )
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
    assert readings.jitter == pytest.approx(2 / np.sqrt(np.pi), rel=0.1)


def test_a_spike_or_a_lost_value_barely_moves_the_gradient():
    rng = np.random.default_rng(0)
    plan = Plan.make(np.zeros(8), np.full(8, 1e3), Metric.diagonal(np.ones(8)), [(1, 40)])
    epoch, gradient = Epoch(plan, Space(np.zeros(8), None, None), 0, 1), rng.normal(size=8)
    y = offsets(epoch) @ gradient + rng.normal(0, 0.01, (40, 18))
    y[3, 2], y[5, 8], y[7, 12] = 1e9, -1e9, np.nan
    readings = read(epoch, y)
    np.testing.assert_allclose(readings.gradients().mean(axis=0), gradient, atol=0.005)
    assert readings.lost.sum() * 40 == pytest.approx(2)
    assert readings.centre_lost * 40 == pytest.approx(1)
