import numpy as np
import pytest
from scipy import stats

import mpizo
from mpizo import InputError, Noise
from mpizo.oracle.noise import NAMES, NoiseSource
from tests.runs import PAPER, Recorded

SIGMA, COUNT = 0.5, 100_000


def source(name, agents=range(2)):
    return NoiseSource(Noise(name, SIGMA), 0, agents, np.zeros(2))


def sample(name):
    return source(name).values(0, COUNT, np.array([[1.0, -1.0], [-1.0, -1.0]]))


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("gaussian", stats.norm(0, SIGMA)),
        ("uniform", stats.uniform(-SIGMA * 3**0.5, SIGMA * 12**0.5)),
        ("heavy-tailed", stats.t(3, 0, SIGMA / 3**0.5)),
    ],
)
def test_independent_models_follow_their_law(name, law):
    first, second = sample(name)
    assert law.std() == pytest.approx(SIGMA)
    assert stats.kstest(first, law.cdf).pvalue > 0.01
    for other in (second, np.roll(first, 1), np.roll(first, 1024)):
        assert abs(correlation(first, other)) < 0.015


@pytest.mark.parametrize("name", ["drift", "autocorrelated", "alternating", "adversary"])
def test_sigma_is_the_root_mean_square(name):
    assert np.mean(sample(name) ** 2) ** 0.5 == pytest.approx(SIGMA, rel=0.02)


def test_drift_is_a_slow_bias():
    values = sample("drift")[0]
    assert values.mean() == pytest.approx(SIGMA * (2 / 3) ** 0.5)
    np.testing.assert_allclose(values[:1001:500], [0, SIGMA * (8 / 3) ** 0.5, 0], atol=1e-12)


def test_autocorrelation_decays_geometrically_also_across_blocks():
    values = sample("autocorrelated")[0]
    for lag in (1, 5, 20):
        assert correlation(values[lag:], values[:-lag]) == pytest.approx(0.9**lag, abs=0.03)
    assert correlation(values[1024::1024], values[1023::1024]) > 0.8


def test_the_signed_models():
    assert (sample("alternating")[:, :4] / SIGMA).tolist() == [[1, -1, 1, -1]] * 2
    assert (sample("adversary")[:, :4] / SIGMA).tolist() == [[1, -1, -1, 1], [-1, 1, -1, 1]]


@pytest.mark.parametrize("name", NAMES)
def test_noise_depends_only_on_the_agent_and_the_number_of_the_query(name):
    alone, whole = source(name, range(1, 2)), sample(name)[1]
    for first, count in [(5000, 6), (1020, 4), (1022, 4), (0, 3000)]:
        part = alone.values(first, count, -np.ones((1, 2)))[0]
        np.testing.assert_array_equal(part, whole[first : first + count])


def test_noise_leaves_the_draws_of_the_method_alone():
    def radii(noise):
        f = Recorded(lambda x: 0.0)
        mpizo.simulate([f], 0, budget=40, method=PAPER["kernel"], noise=noise, seed=0)
        return np.diff(np.reshape(f.points, (-1, 2)))

    np.testing.assert_allclose(radii(Noise()), radii(None), atol=1e-12)


def test_bad_settings_are_named():
    with pytest.raises(InputError, match="Did you mean 'gaussian'"):
        Noise("gausian")
    with pytest.raises(InputError, match="sigma"):
        Noise(sigma=-1)
