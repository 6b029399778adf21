"""Extrapolation to radius zero, against closed forms."""

import numpy as np
import pytest

from mpizo.methods.auto.bias import allocate, extrapolate
from mpizo.methods.auto.ledger import Rungs

RADII = np.array([0.25, 0.4, 0.64, 1.0])


def fit(values, noise, stiffness):
    unused = dict.fromkeys(("rungs", "noise", "gradients", "variances", "units", "worth"))
    rungs = Rungs(
        sizes=RADII,
        skews=np.zeros(4),
        stiffness=stiffness,
        measured=stiffness,
        unsure=np.full(4, 1e-6),
        **unused,
    )
    variances = np.outer((noise / RADII) ** 2, np.ones(values.shape[1]))
    errors = np.random.default_rng(0).normal(size=values.shape) * np.sqrt(variances)
    return extrapolate(rungs, values + errors, variances, RADII[1], cubic=0.5), variances


@pytest.mark.parametrize("d", [10, 100])
def test_with_no_bias_it_is_the_inverse_variance_mean_and_asks_for_the_widest(d):
    found, variances = fit(np.zeros((4, d)), 1e-4, np.ones(4))
    best = 1 / (1 / variances).sum(axis=0)
    assert np.mean(found.mean**2) < 2 * best.mean()
    assert 1 <= np.median(found.variances / best) < 3
    assert allocate(found, RADII, np.zeros(4), variances[:, 0], np.ones(4), 100).argmax() == 3


@pytest.mark.parametrize("d", [10, 100])
def test_the_bias_of_an_exponential_is_removed(d):
    # The central difference of exp(x) - x at 0 is sinh(h) / h - 1, where the slope is 0.
    bias = np.outer(np.sinh(RADII) / RADII - 1, np.ones(d))
    found, variances = fit(bias, 2e-4, 2 * (np.cosh(RADII) - 1) / RADII**2)
    best_single = (bias**2 + variances).min()
    assert np.mean(found.mean**2) < best_single / 30
    assert np.mean(np.abs(found.mean) < 1.96 * np.sqrt(found.variances)) >= 0.8
    assert allocate(found, RADII, np.zeros(4), variances[:, 0], np.ones(4), 100).argmax() < 2


def test_radii_that_agree_are_not_trusted_if_the_stiffness_falls_as_on_a_cone():
    on_a_cone, on_a_bowl = (fit(np.zeros((4, 10)), 1e-3, k)[0] for k in (1 / RADII, np.ones(4)))
    assert on_a_cone.variances.mean() > 3 * on_a_bowl.variances.mean()
