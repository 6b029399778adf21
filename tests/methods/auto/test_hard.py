"""Kinds of problem on which a noisy local method is tempted to give a wrong answer."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.special

import mpizo

pytestmark = pytest.mark.filterwarnings("error")


def runs(draw, x0, agents, budget, seeds=3, **options):
    """Yield a result for each seed. `draw` takes a point and the agent's generator."""
    for seed in range(seeds):
        rngs = [np.random.default_rng([seed, agent]) for agent in range(agents)]
        objectives = [lambda x, rng=rng: draw(x, rng) for rng in rngs]
        yield mpizo.simulate(objectives, x0, budget=budget, seed=seed, **options)


def additive(f, sigma):
    return lambda x, rng: f(x) + sigma * rng.normal()


def relative(f):
    return lambda x, rng: f(x) * (1 + 0.01 * rng.normal())


def bowl(x):
    return 3 * (x[0] + 1) ** 2 + (x[1] - 1.5) ** 2


def banana(x):
    return (x[0] - 1) ** 2 + 80 * (x[1] - x[0] ** 2) ** 2


def test_skewed_noise_does_not_move_the_minimiser():
    # A newsvendor with exponential demand of mean 2 buys 2 log(price / cost).
    def loss(x, rng):
        return x[0] - 1.3 * min(x[0], rng.exponential(2))

    for result in runs(loss, [1.5], 4, 1500, seeds=2, bounds=(0, 8)):
        assert abs(result.x[0] - 2 * np.log(1.3)) < min(0.07, 3 * result.stderr[0])


def test_noise_that_grows_with_x_does_not_draw_the_probes_away():
    def cost(x, rng):
        assert x.max() < 1000
        return x @ rng.exponential(size=3) + np.sum(2 / x)

    for result in runs(cost, [9, 9, 9], 1, 3000, bounds=(0.01, None)):
        assert np.sum(result.x + 2 / result.x) < 1.25 * 6 * np.sqrt(2)


def test_probes_keep_to_the_size_of_the_start_where_noise_hides_the_bend():
    def well(x, rng):
        assert np.abs(x).max() < 5000
        return rng.normal() - 0.3 * np.exp(-np.sum((x - 50) ** 2) / 200)

    assert all(result.warnings for result in runs(well, [45, 55], 1, 600))


@pytest.mark.parametrize(
    ("f", "x0", "budget", "goal"),
    [
        (banana, [-10, 8], 700, 1e-2),
        (lambda x: 2 + 500 * (np.arange(1, 6) @ x) ** 2, [1] * 5, 200, 2.1),
        (lambda x: np.sum(np.cumsum(x) ** 4), [20, -5, 15, 10], 125, 10),
        (lambda x: [1, 5, 20] @ np.round(x - [2, -3, 4]) ** 2, [0, 0, 0], 500, 6),
    ],
    ids=["long valley", "flat directions", "few steps", "staircase"],
)
def test_relative_noise(f, x0, budget, goal):
    assert np.median([f(result.x) for result in runs(relative(f), x0, 4, budget)]) <= goal


def test_steep_one_sided_walls():
    def f(x):
        z = x - [1, -2, 3]
        return z @ z + 1e4 * np.sum(np.maximum(z, 0) ** 2)

    for result in runs(additive(f, 1), [0, 0, 0], 4, 600, bounds=(-5, 5)):
        assert f(result.x) < 2


@pytest.mark.parametrize("penalty", [9999, 1e10])
@pytest.mark.parametrize(
    ("fails", "x0"),
    [(lambda x, rng: rng.random() < 0.1, [1, 0]), (lambda x, rng: x.sum() > 2, [1.2, 1.2])],
    ids=["at random", "at the start"],
)
def test_a_penalty_counts_as_a_failure(penalty, fails, x0):
    def wrapped(x, rng):
        return penalty if fails(x, rng) else bowl(x) + 0.01 * rng.normal()

    for result in runs(wrapped, x0, 3, 500, seeds=2, bounds=(-5, 5)):
        np.testing.assert_allclose(result.x, [-1, 1.5], atol=0.02)
        assert "penalty" in result.message


def test_the_answer_stays_out_of_a_penalty_region_that_holds_the_minimiser():
    def wrapped(x, rng):
        return 1000 if x[1] - x[0] > 2 else bowl(x) + 0.01 * rng.normal()

    for result in runs(wrapped, [1, 0], 3, 500, bounds=(-5, 5)):
        assert result.x[1] - result.x[0] <= 2
        assert bowl(result.x) < 0.3  # The least on the edge is 0.1875.


@pytest.mark.parametrize("f", [lambda x: np.cos(x).sum(), lambda x: np.cos(x[0]) - np.cos(x[1])])
def test_a_start_at_a_maximum_or_a_saddle_is_left(f):
    for result in runs(additive(f, 0), [0, 0], 2, 400, seeds=2, bounds=(-4, 4)):
        assert f(result.x) == pytest.approx(-2, abs=1e-4)


def test_common_seeds_cancel_noise_that_would_hide_the_slope():
    def f(x, seed):
        return bowl(x) + 100 * np.random.default_rng(seed).normal()

    common, fresh = (
        bowl(mpizo.simulate([f] * 2, [2, 3], budget=200, seeds=seeds, seed=0).x)
        for seeds in ("common", "fresh")
    )
    assert common < 1e-8 < 1e-2 < fresh


@pytest.mark.parametrize("bound", [10, 40])
def test_generous_bounds_do_not_carry_the_probes_over_a_dip(bound):
    def dip(x):
        return -np.exp(-np.sum((x - [1, -1, 0.5]) ** 2) / 2)

    results = runs(additive(dip, 0.15), [2, -0.2, -0.3], 4, 100, seeds=6, bounds=(-bound, bound))
    assert max(dip(result.x) for result in results) < -0.9


def test_a_run_on_coin_flips_leaves_its_start():
    def lost(x):
        return 0.2 + 0.6 * np.tanh(np.sum((x - [1, -2, 0]) ** 2) / 10)

    def games(x, rng):
        return rng.binomial(4, lost(x)) / 4

    results = runs(games, [2.5, -0.5, 1.5], 4, 400, seeds=5, bounds=(-5, 5))
    assert max(lost(result.x) for result in results) < 0.23


def test_a_rare_large_cost_counts_in_full():
    def risk(x):
        return 0.5 * scipy.special.expit(4 * (x.sum() - 3))

    def mean(x):
        return np.sum((x - 2) ** 2) + 30 * risk(x)

    def cost(x, rng):
        return np.sum((x - 2) ** 2) + 30 * (rng.random() < risk(x)) + 0.05 * rng.normal()

    best = scipy.optimize.minimize(mean, [0, 0])
    for result in runs(cost, [0, 0], 4, 2000, bounds=(-5, 5)):
        assert mean(result.x) - best.fun < 0.03 * (mean(np.zeros(2)) - best.fun)
        assert (np.abs(result.x - best.x) < 3 * result.stderr).all()


def test_a_kink_with_no_noise_is_found():
    def worst(x):
        return np.abs(np.cumsum(x - 1)).max()

    for result in runs(additive(worst, 0), [4, -2, 3], 4, 250, bounds=(-5, 5)):
        assert worst(result.x) < 1e-4


@pytest.mark.parametrize(("early", "late"), [(0.002, 1), (1, 0.002)])
def test_the_quiet_half_of_a_run_decides_its_answer(early, late):
    def site(rng, count):
        return lambda x: bowl(x) + (early if next(count) < 300 else late) * rng.normal()

    for seed in range(3):
        sites = [site(np.random.default_rng([seed, i]), itertools.count()) for i in range(4)]
        assert bowl(mpizo.simulate(sites, [3, -1], budget=600, bounds=(-5, 5), seed=seed).x) < 1e-5


@pytest.mark.parametrize("failure", [np.nan, 1e6])
@pytest.mark.parametrize(
    ("x0", "edge", "best"),
    [([3, 3], 2, [1, 1]), ([-3, -2], 0.4, [0.4, 1])],
    ids=["at the start", "on the way"],
)
def test_a_region_where_one_agent_fails_is_left_or_skirted(failure, x0, edge, best):
    def site(centre):
        return lambda x: failure if centre < 0 and x[0] > edge else np.sum((x - centre) ** 2)

    result = mpizo.simulate(list(map(site, [-3, 2, 4])), x0, budget=800, bounds=(-5, 5), seed=0)
    assert result.success
    assert result.x[0] <= edge
    np.testing.assert_allclose(result.x, best, atol=0.05)


def test_the_first_common_seed_does_not_outweigh_the_others():
    def loss(x, seed):
        return abs(x[0] - np.random.default_rng(seed).exponential())

    options = {"budget": 800, "bounds": (0, None), "seeds": "common"}
    answers = [mpizo.simulate([loss], [0], seed=seed, **options).x[0] for seed in range(5)]
    # The median of 200 draws has a standard error of 0.07.
    assert np.median(np.abs(answers - np.log(2))) < 0.1


@pytest.mark.parametrize("bend", [lambda x: 0.01 / (x + 1e-3), lambda x: 0.1 * np.exp(1 - 10 * x)])
def test_a_minimum_between_a_bound_and_the_first_probes_is_found(bend):
    # From afar f is a straight slope down to the bound. Both bends put its minimum near 0.1.
    def f(x):
        return np.sum(x + bend(x))

    least = scipy.optimize.minimize_scalar(f, bounds=(0, 1)).fun
    for result in runs(additive(f, 0.3), [3, 3], 4, 400, bounds=(0, None)):
        assert f(result.x) - 2 * least < 0.04


def test_a_long_run_stays_in_a_valley_that_is_flat_in_all_directions_but_one():
    def misfit(x):  # Only one combination of the variables can be told from the data.
        return 8 + 1e4 * (x @ np.arange(1, 6) - 3) ** 2

    for result in runs(relative(misfit), [10] * 5, 4, 2000, seeds=2):
        assert misfit(result.x) < 8.001
        assert np.abs(result.x).max() < 1e5
