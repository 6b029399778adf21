"""Which queries share a seed."""

import numpy as np
import pytest

import mpizo
from tests.runs import PAPER, Recorded, assert_same, bowl, every_method, stop_at

F = bowl(1)


def noisy(x, seed):
    return F(x) + np.random.default_rng(seed).normal()


def run(objectives, method=PAPER["kernel"], **options):
    return mpizo.simulate(objectives, [0, 0], budget=120, method=method, seed=0, **options)


@pytest.mark.parametrize(("seeds", "each"), [("common", 1), ("fresh", 4)])
def test_steps_and_agents_never_share_one(seeds, each):
    fs = [Recorded(noisy) for _ in range(3)]
    run(fs, seeds=seeds)
    assert all(type(seed) is int and 0 <= seed < 2**31 for f in fs for seed in f.seeds)
    steps = np.reshape([f.seeds for f in fs], (-1, 4))
    assert {len(set(step)) for step in steps} == {each}
    assert len(np.unique(steps)) == each * len(steps)


def test_common_seeds_cancel_additive_noise():
    assert run([noisy] * 2, seeds="common").x == pytest.approx(run([F] * 2).x, abs=1e-9)


@every_method
@pytest.mark.parametrize("seeds", ["common", "fresh"])
def test_vectorized_and_resumed_runs_get_the_same_seeds(method, seeds, tmp_path):
    def one(x, seed):
        return np.nan if seed % 11 == 0 else noisy(x, seed)

    def rows(points, given):
        assert given.dtype.kind == "i"
        return [one(x, seed) for x, seed in zip(points, given.tolist(), strict=True)]

    options = {"seeds": seeds, "vectorized": True, "checkpoint": tmp_path}
    run([rows] * 2, method, callback=stop_at(2), **options)
    assert_same(run([rows] * 2, method, **options), run([one] * 2, method, seeds=seeds))
    with pytest.raises(mpizo.InputError, match="seeds was"):
        run([F] * 2, method, checkpoint=tmp_path)


@pytest.mark.parametrize(("seeds", "distinct"), [("common", 1), ("fresh", 3)])
def test_a_retry_keeps_its_seed_only_where_the_value_is_paired(seeds, distinct):
    f = Recorded(lambda x, seed: np.nan if 5 <= len(f.points) <= 6 else F(x))
    run([f], seeds=seeds)
    assert len(set(f.seeds[4:7])) == distinct


def test_an_unknown_mode_is_refused():
    with pytest.raises(mpizo.InputError, match="Did you mean 'common'"):
        run([noisy], seeds="comon")
