"""The filter, the frames and the step, against closed forms and SciPy."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.domains.space import Space
from mpizo.methods.auto.dense import Dense, _invert
from mpizo.methods.auto.frames import Frames
from mpizo.methods.auto.model import Curvature, Evidence
from mpizo.methods.auto.step import minimise
from mpizo.methods.auto.variances import Variances

ALL, NONE = np.ones(1, bool), np.zeros(1, bool)
examples = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.mark.parametrize("d", [1, 2, 5, 6, 17, 64])
def test_frames_are_orthonormal_however_they_are_applied(d):
    frames, z = Frames(3, d), np.cos(np.arange(d))[None]
    frames.draw(7, NONE)
    (rows,) = frames.rows(slice(None), np.arange(d)[None])
    np.testing.assert_allclose(rows @ rows.T, np.eye(d), atol=1e-12)
    np.testing.assert_allclose(frames.along(z), z @ rows.T, atol=1e-12)
    np.testing.assert_allclose(frames.combine(z), z @ rows, atol=1e-12)


def fitted(f, d, steps=40):
    """Return a model that has seen exact values of f around 0."""
    frames, variances, s = Frames(0, d), Variances(1, d, common=False), np.zeros((1, d))
    model = Dense(frames, 1, d)
    variances.fitted[:] = 1e-12
    model.P[0], variances.fitted[:, 0] = 100 * np.eye(len(model.P[0])), 1e-8
    for t in range(1, steps):
        frames.draw(t, NONE)
        r = model.lay_out(None)
        model.predict(s, r)
        (v,) = model.offsets(slice(None), np.arange(d)[None]) * r[..., None]
        y = np.hstack([(f(v) - f(-v)) / 2, (f(v) + f(-v)) / 2 - f(0 * v)])[None]
        unused = dict.fromkeys(["lost", "value", "rise", "change", "leads", "blocked"])
        counts = {"counts": 1 + 0 * y, "agents": np.ones(1), "centre_count": np.ones(1)}
        model.update(s, Evidence(r=r, y=y, **counts, **unused), variances, NONE)
    return model


@examples
@given(st.integers(0, 10**6), st.integers(1, 7))
def test_the_filter_finds_each_term_of_a_quartic_and_keeps_it_through_a_reshape(seed, d):
    rng = np.random.default_rng(seed)
    g, b, z = rng.normal(size=(3, d))
    H = (root := rng.normal(size=(d, d))) + root.T

    def f(v):
        square = (v * v).sum(axis=1)
        return v @ g + (v @ H * v).sum(axis=1) / 2 + square * (v @ b) + 0.3 * square**2

    model = fitted(f, d)
    np.testing.assert_allclose([*model.g[0], *model.b[0], *model.q], [*g, *b, 0.3], atol=1e-3)
    factors, zeros = rng.uniform(0.5, 2, (1, d)), np.zeros((1, d))
    model.reshape(ALL, model.curvature(), factors, zeros, (zeros, zeros + 1.5))
    slopes = model.expand_slope(model.g + model.times_h(model.whiten(z[None])))
    np.testing.assert_allclose(slopes[0], g + H @ z, atol=1e-2)
    assert (model.widths() < 1.5 + 0.2).all()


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

    curvature = Curvature(values[None], 0 * values[None], V[None])
    trust = np.array([100.0 if boxed else 1.0])
    x, _ = minimise(space, Dense(Frames(0, d), 1, d), curvature, 0 * g[None], g[None], trust)
    np.testing.assert_allclose(x[0], best.x, atol=1e-3)


def test_one_singular_matrix_leaves_the_other_agents_inverses_alone():
    regular = np.array([[2.0, 1], [1, 3]])
    first, second = _invert(np.array([regular, np.ones((2, 2))]))
    np.testing.assert_array_equal(first, np.linalg.inv(regular))
    np.testing.assert_allclose(second, 0.25)
