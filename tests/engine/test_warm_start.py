"""A run that begins where another has ended."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ortho_group

import mpizo
from tests.runs import PAPER, Recorded, assert_same, bowls

FORMATS = Path(__file__).parents[1] / "formats"


def valley(seed, shift=0.0, d=8):
    """Return a skewed bowl with a condition number of 10,000 and a least value of 0."""
    rng = np.random.default_rng(seed)
    axes = ortho_group.rvs(d, random_state=rng) * np.geomspace(1, 100, d)[:, None]
    centre = rng.uniform(1, 3, d) + shift * rng.normal(size=d)

    def f(x):
        z = axes @ (x - centre)
        return z @ z + np.sum(np.logaddexp(z + np.log(2), -2 * z) - np.log(3))

    return f


@pytest.mark.parametrize(("agents", "noise"), [(1, None), (3, mpizo.Noise("gaussian", 0.001))])
@pytest.mark.parametrize("seed", range(2))
def test_after_a_small_shift_it_has_a_tenth_of_a_cold_starts_gap(tmp_path, agents, noise, seed):
    options, f = {"noise": noise, "seed": seed}, valley(seed, 0.03)
    first = mpizo.simulate(
        [valley(seed)] * agents, np.zeros(8), budget=1500, checkpoint=tmp_path, **options
    )
    cold = mpizo.simulate([f] * agents, first.x, budget=100, **options)
    warm = mpizo.simulate([f] * agents, np.zeros(8), budget=100, warm_start=tmp_path, **options)
    assert f(warm.x) < f(cold.x) / 10


def test_it_resumes_exactly_when_the_earlier_run_is_gone(tmp_path):
    def run(**options):
        options = {"budget": 300, "noise": mpizo.Noise(), "seed": 0} | options
        return mpizo.simulate(bowls(2, [1, -1, 2]), [0, 0, 0], bounds=(-3, 1.5), **options)

    mpizo.simulate(bowls(3, [1, -1, 2]), [0, 0, 0], budget=300, checkpoint=tmp_path / "old")
    unbroken = run(warm_start=tmp_path / "old")
    run(warm_start=tmp_path / "old", checkpoint=tmp_path / "new", callback=lambda x: True)
    shutil.rmtree(tmp_path / "old")
    assert_same(run(warm_start=tmp_path / "old", checkpoint=tmp_path / "new"), unbroken)


@pytest.mark.parametrize("method", [mpizo.Auto(), PAPER["kernel"]], ids=["auto", "kernel"])
@pytest.mark.parametrize("sample", ["v1-auto", "v2-auto", "v3-auto", "v2-kernel"])
def test_any_stored_checkpoint_gives_its_point(tmp_path, sample, method):
    shutil.copy(FORMATS / f"checkpoints/{sample}.npz", tmp_path / "checkpoint.npz")
    f = Recorded(bowls(1, [1, -1, 0])[0])
    options = {"method": method, "bounds": [(None, None), (None, None), (0.5, 0.5)]}
    mpizo.simulate([f], [9, 9, 0.5], budget=30, warm_start=tmp_path, seed=0, **options)
    np.testing.assert_allclose(np.mean(f.points[:6], axis=0), [1, -1, 0.5], atol=0.3)


def test_a_folder_with_no_run_is_refused(tmp_path):
    for folder in tmp_path, tmp_path / "missing", 3:
        with pytest.raises(mpizo.InputError, match="folder of an earlier run"):
            mpizo.simulate([sum], [0], budget=30, warm_start=folder)
