"""The estimates themselves: the paper's Lemmas 1 and 2, and their correction at hard bounds."""

import numpy as np
import pytest
from scipy.integrate import quad

import mpizo
from mpizo.methods.kernels import kernel
from mpizo.oracle.noise import NAMES

TINY = 1e-11


def estimates(f, x, method, count, **options):
    """Return `count` estimates at `x`, read off steps too short to move it."""
    trail = [np.array(x, dtype=float)]
    budget = count * method._cost(len(x))
    options |= {"callback": trail.append, "vectorized": True, "seed": 0}
    mpizo.simulate([f], x, budget=budget, method=method, **options)
    return -np.diff(trail, axis=0) / TINY


def moment(function):
    return quad(function, -1, 1, limit=200)[0] / 2


@pytest.mark.parametrize("beta", [2, 3, 4, 5])
@pytest.mark.parametrize("h", [1, 0.5])
def test_lemma_1_bounds_the_bias(beta, h):
    # At 0 this is Hoelder of order beta with L = 1, and no smoother. It has an odd term of every
    # lower order for the kernel to cancel.
    def f(x):
        return (np.sign(x) * np.abs(x) ** beta + (beta > 3) * 2 * x**3).sum(axis=1)

    g = estimates(f, [0, 0], mpizo.Kernel(1, beta, step=TINY, radius=h), 2500)
    bias, spread = g.mean(axis=0), 4 * g.std(axis=0) / len(g) ** 0.5
    exact = h ** (beta - 1) * moment(lambda r: np.sign(r) * abs(r) ** beta * kernel(beta, r))
    kappa = moment(lambda r: abs(r) ** beta * abs(kernel(beta, r)))
    assert (np.abs(bias - exact) < spread).all()
    assert np.linalg.norm(np.maximum(np.abs(bias) - spread, 0)) <= kappa * 2**0.5 * h ** (beta - 1)


@pytest.mark.parametrize("noise", NAMES)
def test_lemma_2_bounds_the_second_moment_and_no_noise_adds_bias(noise):
    slope, curvature, sigma, h, kappa, d = np.array([0.5, -0.3, 0.2]), 2, 0.5, 0.25, 3, 3
    g = estimates(
        lambda x: x @ slope + curvature / 2 * (x * x).sum(axis=1),
        [0, 0, 0],
        mpizo.Kernel(1, step=TINY, radius=h),
        1500,
        noise=mpizo.Noise(noise, sigma),
    )
    square = (g * g).sum(axis=1).mean()
    assert square <= 1.5 * d * kappa * (sigma**2 / h**2 + 0.75 * (curvature * h) ** 2) + (
        9 * kappa * slope @ slope
    )
    if noise == "gaussian":
        exact = 9 / 5 * slope @ slope + d * kappa * sigma**2 / (2 * h**2)
        assert square == pytest.approx(exact, rel=0.12)
    assert (np.abs(g.mean(axis=0) - slope) < 4 * g.std(axis=0) / len(g) ** 0.5).all()


HESSIAN, SLOPE = np.array([[4.0, 1.0], [1.0, 2.0]]), np.array([0.3, -0.4])


def quadratic(x):
    return ((x @ HESSIAN / 2 + SLOPE) * x).sum(axis=1)


@pytest.mark.parametrize(
    "bounds", [[(0, 9), (-9, 0)], [(-0.1, None), (None, 0.3)], [(-0.01, 0.05), (-9, 9)]]
)
def test_estimates_on_or_near_a_bound_are_unbiased_for_a_quadratic(bounds):
    fixed = mpizo.KieferWolfowitz(1, step=TINY, radius=0.5)
    # A start on a bound would be projected back there, which hides the step.
    x = [1e-7, -1e-7]
    g = estimates(quadratic, x, fixed, 4, bounds=bounds)
    np.testing.assert_allclose(g.mean(axis=0), SLOPE, atol=1e-5)
    for method in (
        mpizo.Kernel(1, step=TINY, radius=0.5),
        mpizo.TwoPoint(1, 1, 1, step=TINY, radius=0.5),
    ):
        cycles = estimates(quadratic, x, method, 2000, bounds=bounds).reshape(-1, 4, 2).mean(axis=1)
        spread = 4 * cycles.std(axis=0) / len(cycles) ** 0.5
        assert (np.abs(cycles.mean(axis=0) - SLOPE) < spread).all()
