import numpy as np
import pytest

import mpizo
from tests.runs import PAPER, Recorded, assert_same, bowl, bowls, every_method

gap = bowl(np.array([1, -1]))


def test_every_column_equals_one_computed_from_the_queries():
    fs, steps = [Recorded(f) for f in bowls(5, [1, -1])], 601
    options = {"method": PAPER["kernel"], "graph": "path", "gap": gap, "seed": 0}
    result = mpizo.simulate(fs, [0, 0], budget=4 * steps, **options)
    history, t = result.history, result.history["step"].astype(int)
    assert (t[:3].tolist(), t[-1]) == ([1, 2, 3], steps)
    assert (np.diff(t) > 0).all()

    iterates = np.reshape([f.points for f in fs], (5, steps, 4, 2)).mean(axis=2)
    means = np.vstack([iterates.mean(axis=0), result.x_last])
    averages = means.cumsum(axis=0) / np.arange(1, steps + 2)[:, None]
    discrepancy = iterates.var(axis=0).sum(axis=1)
    np.testing.assert_allclose(history["discrepancy"][:-1], discrepancy[t[:-1]], rtol=1e-7)
    np.testing.assert_allclose(history["error"], gap(averages)[t], rtol=1e-7)
    np.testing.assert_allclose(history["regret"], gap(means).cumsum()[t], rtol=1e-9)
    np.testing.assert_array_equal(history["queries"], 4 * t)
    assert history["error"][-1] == gap(result.x)
    values = np.reshape([f.values for f in fs], (5, steps, 4))
    assert history["fun"][0] == pytest.approx(values[:, 0].mean())
    assert history["fun"][-1] == pytest.approx(values[:, -60:].mean(), rel=0.03)


def test_rows_grow_with_the_logarithm_of_the_steps():
    method = PAPER["kiefer-wolfowitz"]
    few, many = (
        mpizo.simulate([sum], 0, bounds=None, budget=2 * steps, method=method).history
        for steps in (1000, 10_000)
    )
    assert list(many) == ["step", "queries", "fun", "discrepancy"]
    assert len(many["step"]) - len(few["step"]) == pytest.approx(np.log(10) / np.log(1.05), abs=2)


@every_method
def test_watching_a_run_does_not_change_it(method, tmp_path):
    def run(**options):
        return mpizo.simulate(bowls(3, [1, -1]), [0, 0], budget=240, method=method, **options)

    watched = run(gap=gap, callback=id, checkpoint=tmp_path, checkpoint_every=0, seed=0)
    assert_same(watched, run(gap=gap, seed=0))
    assert watched.x.tolist() == run(seed=0).x.tolist()


def test_a_gap_given_only_on_resuming_invents_no_past(tmp_path):
    options = {"method": PAPER["kernel"], "checkpoint": tmp_path}
    mpizo.simulate([gap], [0, 0], budget=40, **options)
    history = mpizo.simulate([gap], [0, 0], budget=80, gap=gap, **options).history
    assert np.isnan(history["error"]).tolist() == [True] * 10 + [False] * 10
    assert np.isnan(history["regret"]).all()
