"""The filters, the directions and the step, against closed forms and SciPy."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.domains.space import Space
from mpizo.methods.auto import ellipsoid
from mpizo.methods.auto.algebra import invert
from mpizo.methods.auto.blocks import Blocks
from mpizo.methods.auto.directions import Directions
from mpizo.methods.auto.evidence import Design, Evidence
from mpizo.methods.auto.full import Full
from mpizo.methods.auto.kronecker import Kronecker
from mpizo.methods.auto.model import Curvature
from mpizo.methods.auto.step import minimise
from mpizo.methods.auto.variances import NU, Variances

ONE = np.ones((1, 1))
examples = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.mark.parametrize("d", [1, 2, 5, 6, 17, 64])
def test_directions_are_orthonormal(d):
    rows, _ = Directions(3, d).at(7)
    np.testing.assert_allclose(rows @ rows.T, np.eye(d), atol=1e-12)


def fitted(form, f, d, steps):
    """Return a model that has seen exact values of f around 0."""
    model, variances = form(np.ones((1, 1, d))), Variances((1, 1), common=False)
    directions, zeros = Directions(0, d), np.zeros((1, 1, d))
    for t in range(steps):
        rows, lots = directions.at(t + 1) if t else (np.eye(d), np.ones(d))
        r = np.where(lots < 0.3, 2.0, 1.0) + zeros
        V = rows * r[..., None]
        design = Design(zeros, zeros, ONE < 0, ONE < 0, zeros, V, r, V)
        plus, minus, foreseen = f(V[0, 0]), f(-V[0, 0]), model.predict(design)
        evidence = Evidence(
            odd=(plus - minus) / 2 - foreseen.odd,
            even=(plus + minus) / 2 - foreseen.even,
            **dict.fromkeys(["odd_count", "even_count"], 2 + zeros),
            **dict.fromkeys(["own_odd", "own_even"], zeros),
            **dict.fromkeys(["rise", "value", "leads", "lost", "blocked", "working", "leak"]),
            centre_count=ONE,
            taken=None,
        )
        if t:
            variances.fitted[:], variances.fitted[..., NU] = 1e-12, 1e-8
            model.update(zeros, design, evidence, variances)
        else:
            variances.fitted[:] = 10
            model.begin(ONE > 0, r, evidence, variances, cold=ONE > 0)
    return model


@pytest.mark.parametrize(("form", "steps", "error"), [(Full, 40, 0.01), (Kronecker, 200, 0.1)])
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), d=st.integers(1, 7))
def test_a_filter_finds_each_term_of_a_quartic_in_any_frame(form, steps, error, seed, d):
    rng = np.random.default_rng(seed)
    g, b, x = rng.normal(size=(3, d))
    H = (root := rng.normal(size=(d, d))) + root.T

    def f(v):
        square = (v * v).sum(axis=1)
        return v @ g + (v @ H * v).sum(axis=1) / 2 + square * (v @ b) + 0.3 * square**2

    model = fitted(form, f, d, steps)
    found = np.concatenate([model.g, model.b, model.q], axis=None)
    np.testing.assert_allclose(found, [*g, *b, 0.3], atol=1e-3)
    model.reframe(ellipsoid.triangular(rng.normal(size=(1, 1, d, d)) + 3 * np.eye(d)))
    assert model.rise(x[None, None]).item() == pytest.approx(g @ x + x @ H @ x / 2, abs=error)


@examples
@given(st.integers(0, 10**6), st.integers(1, 6), st.floats(-1, 2))
def test_any_weights_average_ellipsoids_to_an_ellipsoid(seed, d, weight):
    roots = np.random.default_rng(seed).normal(size=(2, d, d))
    L = ellipsoid.triangular(roots)
    np.testing.assert_allclose(L @ L.mT, roots @ roots.mT, atol=1e-9)
    np.testing.assert_allclose(ellipsoid.decode(*ellipsoid.encode(L)), L, atol=1e-9)
    mixed = ellipsoid.decode(*(weight * a + (1 - weight) * b for a, b in ellipsoid.encode(L)))
    assert (np.diag(mixed) > 0).all()


@examples
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_thin_ellipsoids_in_one_valley_average_to_one_that_lies_in_it(seed, d):
    rng = np.random.default_rng(seed)
    across = rng.uniform(1, 2, d)
    squeeze = np.eye(d) - (1 - 1e-5) * np.outer(across, across) / (across @ across)
    L = ellipsoid.triangular(squeeze @ (np.eye(d) + 0.1 * rng.normal(size=(2, d, d))))
    mixed = ellipsoid.decode(*(part.mean(axis=0) for part in ellipsoid.encode(L)))
    assert np.linalg.norm(across @ mixed) < 1.5 * np.linalg.norm(across @ L, axis=1).max()


@examples
@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
def test_the_step_matches_scipy_in_a_box_or_in_the_trust_region(seed, d, boxed):
    rng = np.random.default_rng(seed)
    g, values = 3 * rng.normal(size=d), 10 ** rng.uniform(-1, 1, d)
    V = np.linalg.qr(rng.normal(size=(d, d)))[0]
    H, space = V * values @ V.T, Space(np.zeros(d), (-1, 1) if boxed else None, None)
    ball = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    limits = {"bounds": [(-1, 1)] * d} if boxed else {"constraints": ball}
    best = scipy.optimize.minimize(
        lambda x: g @ x + x @ H @ x / 2, 0 * g, tol=1e-13, method="SLSQP", **limits
    )

    curvature = Curvature(values[None, None], 0 * values[None, None], V[None, None])
    ball, g = ellipsoid.Ellipsoid(np.eye(d)[None, None]), g[None, None]
    x = minimise(Blocks(space), ball, curvature, 0 * g, g, ONE * (100 if boxed else 1))
    np.testing.assert_allclose(x[0, 0], best.x, atol=1e-3)


def test_one_singular_matrix_leaves_the_other_agents_inverses_alone():
    regular = np.array([[2.0, 1], [1, 3]])
    first, second = invert(np.array([regular, np.ones((2, 2))]))
    np.testing.assert_array_equal(first, np.linalg.inv(regular))
    np.testing.assert_allclose(second, 0.25)
