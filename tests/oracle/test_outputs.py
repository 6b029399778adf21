"""Named outputs and the cost's formula, with every method and every way of calling."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import mpizo
from mpizo import InputError
from tests.runs import LIMITS, PAPER, Recorded, assert_same, drive, every_method, site, stop_at

COST = "a + 2 * b + x[1]**2"


def parts(x):
    return {"a": (x[..., 0] - 1) ** 2, "b": x[..., 0] ** 2, "note": "fine"}


def run(f=parts, **options):
    return mpizo.simulate([f] * 2, [2, 1], **{"budget": 400, "seed": 0, "cost": COST, **options})


@every_method
def test_the_formula_is_minimised_and_the_outputs_are_measured_there(method):
    seen = Recorded(parts)
    result = run(seen, method=method, budget=3000, bounds=(-3, 3))
    np.testing.assert_allclose(result.x, [1 / 3, 0], atol=0.15)
    assert list(result.outputs) == ["a", "b"]
    assert result.outputs["b"].tolist() == [result.x[0] ** 2] * 2
    assert result.outputs_stderr["b"].tolist() == [0, 0]
    assert result.feasible is None
    assert len(seen.points) <= 2 * 3000


@every_method
def test_by_default_the_output_named_cost_counts(method):
    def f(x):
        return {"cost": x @ x, "twice": 2 * x[0]}

    result = run(f, cost=None, method=method)
    assert result.outputs["twice"].tolist() == [2 * result.x[0]] * 2
    assert_same(run(f, cost="cost", method=method), result)


def test_the_standard_errors_of_outputs_are_those_of_their_noise():
    rng = np.random.default_rng(0)
    results = [
        run(lambda x: parts(x) | {"c": 5 + rng.normal()}, seed=seed, budget=300)
        for seed in range(8)
    ]
    scores = np.ravel([(r.outputs["c"] - 5) / r.outputs_stderr["c"] for r in results])
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 2


@pytest.mark.parametrize("method", [PAPER["kernel"], mpizo.Auto()], ids=["kernel", "auto"])
@pytest.mark.parametrize("limits", [[], ["b <= 0.04"]], ids=["free", "limited"])
def test_every_way_of_calling_gives_the_same_run(method, limits, tmp_path):
    options = {"method": mpizo.Auto() if limits else method, "constraints": limits, "budget": 120}
    expected = run(**options)
    assert_same(run(vectorized=True, **options), expected)
    assert_same(run(workers=map, **options), expected)
    assert run(checkpoint=tmp_path, callback=stop_at(5), **options).outputs == {}
    for _ in range(2):  # The second time, the run has already finished.
        assert_same(run(checkpoint=tmp_path, **options), expected, skip=("warnings", "message"))
    alone = {"x0": [2, 1], "seed": 0, "cost": COST, **options}
    assert_same(drive(mpizo.Optimizer(**alone), parts).result(), mpizo.minimize(parts, **alone))


def test_outputs_come_back_from_worker_processes():
    options = {"budget": 60, "seed": 0, **LIMITS}
    sites = [site(0), site(1)]
    assert_same(mpizo.simulate(sites, workers=2, **options), mpizo.simulate(sites, **options))


def test_a_process_for_each_batch_is_told_each_point_once(tmp_path):
    options, seen = {"budget": 80, "seed": 0, **LIMITS}, Recorded(site(0))
    while not (optimizer := mpizo.Optimizer(checkpoint=tmp_path, **options)).done:
        outputs = list(map(seen, optimizer.ask()))
        optimizer.tell({name: [one[name] for one in outputs] for name in outputs[0]})
    result, expected = optimizer.result(), mpizo.minimize(site(0), **options)
    assert_same(result, expected, skip=("warnings", "message"))
    assert len(seen.points) == expected.nfev


@pytest.mark.parametrize("spoilt", [{"a": 1.0}, {"a": 1.0, "b": np.nan}, {"a": 1, "b": "?"}, 1e10])
def test_an_output_that_is_missing_later_fails_that_query(spoilt):
    calls = itertools.count()
    result = run(lambda x: spoilt if next(calls) == 20 else parts(x))
    assert (result.success, result.failures) == (True, 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cost": "a + bb"}, "character 5: 'bb' is unknown. Did you mean 'b'"),
        ({"constraints": "A <= 1"}, "limit 1, at character 1: 'A' is unknown. Did you mean 'a'"),
        ({"cost": None}, "No output is named cost.* gives a, b"),
        ({"cost": "note"}, "'note' is unknown"),
    ],
)
def test_an_output_that_the_first_query_lacks_is_bad_input(options, words):
    seen = Recorded(parts)
    with pytest.raises(InputError, match=words):
        run(seen, **options)
    assert len(seen.points) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cost": 3}, "cost must be a formula"),
        ({"cost": "x[2]"}, r"the last variable is x\[1\]"),
        ({"cost": "mean(a)"}, "the mean is taken anyway"),
        ({"constraints": ["1 <= 2"]}, "only numbers"),
        ({"constraints": ["mean(a) <= b"]}, "b differs between scenarios"),
        ({"constraints": ["mean(a) / mean(b) <= 1"]}, "multiply out"),
        ({"constraints": ["1 / mean(b) <= 1"]}, "added or scaled"),
        ({"constraints": ["sqrt(mean(b)) <= 1"]}, "added or scaled"),
        ({"constraints": ["a <= 1"] * 1001}, "the most is 1,000"),
        ({"constraints": [3]}, r"constraints\[0\] must be a text like"),
        ({"constraints": optimize.LinearConstraint([1, 1, 1], 0, 1)}, "3 columns for 2"),
        ({"constraints": optimize.NonlinearConstraint(sum, 2, 1)}, "leaves no value"),
        ({"constraints": optimize.NonlinearConstraint(sum, 0, 1, keep_feasible=True)}, "bounds"),
        ({"constraints": "a <= 1", "domain": mpizo.Ball()}, "domain can only be a box"),
        ({"constraints": "a <= 1", "method": PAPER["kernel"]}, "as domain"),
        ({"aggregate": "worst", "method": PAPER["kernel"]}, "only the mean"),
        ({"aggregate": "worse"}, "Did you mean 'worst'"),
    ],
)
def test_bad_settings_cost_no_query(options, words):
    with pytest.raises(InputError, match=words):
        run(lambda x: pytest.fail("queried"), **options)


def test_too_many_variables_for_limits_are_refused_at_once():
    with pytest.raises(InputError, match="there can be 500 variables, not 600"):
        mpizo.simulate([sum], np.zeros(600), budget=10**6, constraints="x[0] <= 1")


@pytest.mark.parametrize(
    "change", [{"cost": "a"}, {"constraints": "a <= 1"}, {"aggregate": "worst"}]
)
def test_a_checkpoint_of_another_goal_is_refused(change, tmp_path):
    run(checkpoint=tmp_path, budget=40)
    assert run(checkpoint=tmp_path, budget=60, cost=COST.replace(" ", "")).success
    with pytest.raises(InputError, match=f"another run: {next(iter(change))} was"):
        run(checkpoint=tmp_path, **change)
