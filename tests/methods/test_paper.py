import numpy as np
import pytest

import mpizo
from mpizo import InputError, Kernel, KernelTwoPoint, KieferWolfowitz, Noise, TwoPoint
from mpizo.problems import make_problem
from tests.runs import Recorded, bowl, bowls, every_method


@pytest.mark.parametrize("noise", ["alternating", "adversary"])
def test_kernel_converges_under_noise_that_defeats_kiefer_wolfowitz(noise):
    def error(method, steps):
        options = {"method": method, "noise": Noise(noise, 0.3), "vectorized": True, "seed": 0}
        result = mpizo.simulate(bowls(4, [1, -1]), [0, 0], budget=4 * steps, **options)
        return np.linalg.norm(result.x - [1, -1])

    assert error(Kernel(2), 3000) < min(0.08, error(Kernel(2), 30))
    assert error(KieferWolfowitz(2), 3000) > max(1, error(KieferWolfowitz(2), 30))


@every_method
@pytest.mark.parametrize("name", ["nonconvex", "smooth"])
def test_problems_of_known_minimum(method, name):
    problem = make_problem(name, 2, 4)
    result = mpizo.simulate(
        map(problem.objective, range(4)),
        problem.x0,
        budget=4000,
        method=method,
        bounds=problem.bounds,
        noise=Noise("gaussian", 0.1),
        vectorized=True,
        seed=0,
    )
    assert result.success
    assert problem.gap(result.x) < 0.03 * problem.gap(problem.x0)


def test_schedules_are_numbers_or_functions_and_scale_widens_the_radius():
    f = Recorded(bowl(0))
    method = KieferWolfowitz(1, step=0.25, radius=lambda t: 1 / t, scale=3)
    mpizo.simulate([f], 8, budget=6, method=method)
    assert np.ravel(f.points).tolist() == [8 + 3, 8 - 3, 4 + 1.5, 4 - 1.5, 2 + 1, 2 - 1]


@pytest.mark.parametrize("size", [1, 1e9])
def test_two_point_works_without_noise(size):
    method = TwoPoint(2, L=2, sigma=0)
    result = mpizo.simulate([bowl(size)], 1.5 * size, budget=100, method=method, seed=0)
    np.testing.assert_allclose(result.x, size, rtol=1e-8)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Kernel(0), "alpha must be .* above 0"),
        (lambda: Kernel("1"), "alpha"),
        (lambda: Kernel(1, beta=1.5), "beta must be .* at least 2"),
        (lambda: KernelTwoPoint(1, beta=101), "beta must be at most 100"),
        (lambda: Kernel(1, averaging="weigthed"), "Did you mean 'weighted'"),
        (lambda: Kernel(1, radius=0), "radius"),
        (lambda: KieferWolfowitz(1, step=np.nan), "step"),
        (lambda: TwoPoint(1, L=0, sigma=1), "L must"),
        (lambda: TwoPoint(1, L=1, sigma=-1), "sigma"),
        (lambda: Kernel(1, radius=lambda t: 5 - t), r"radius\(5\)"),
        (lambda: Kernel(1, step=lambda t: None), r"step\(1\)"),
    ],
)
def test_bad_settings_are_named(make, words):
    with pytest.raises(InputError, match=words):
        mpizo.simulate([bowl(0)], 1, budget=20, method=make())
