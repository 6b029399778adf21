"""The outside benchmarks measure what they claim to."""

import math

import numpy as np
import pytest

from tests.benchmarks import store
from tests.benchmarks.outside import more_wild, table
from tests.benchmarks.outside.closed_forms import CLOSED_FORMS
from tests.benchmarks.outside.score import CRASH_RATIO, Run, Score, score
from tests.benchmarks.outside.simulator import SEARCH_STREAM
from tests.benchmarks.outside.suites import cases, find


@pytest.fixture(autouse=True)
def _bench(tmp_path, monkeypatch):
    for package in ("simopt", "mrg32k3a_core", "optimagic", "cma"):
        pytest.importorskip(package)
    monkeypatch.setattr(store, "FOLDER", tmp_path)


def test_more_wild_agrees_with_optimagic_and_survives_overflow():
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    assert len(cases("more-wild")) == 53 * 2 * 2
    for name, problem in more_wild.problems().items():
        x = problem.x0 + np.linspace(0.1, 0.2, len(problem.x0))
        assert problem(x) == pytest.approx(np.sum(MORE_WILD_PROBLEMS[name]["fun"](x) ** 2))
        assert not math.isnan(problem(np.full_like(x, 1e200)))


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_closed_form_is_the_simulators_mean(name):
    case = find(name)
    x = case.minimiser + 1
    costs = case.simulator.costs(x, SEARCH_STREAM, range(5000))
    exact = case.value(x)[0]
    assert abs(costs.mean() - exact) < 4 * costs.std() / math.sqrt(len(costs))
    for step in np.vstack([np.eye(case.d), -np.eye(case.d)]):
        assert case.value(case.minimiser + 0.01 * step)[0] > case.best_value


def test_the_judge_agrees_with_a_plain_mean_on_another_stream():
    case = find("FIXEDSAN-1")
    assert case.gap(case.x0) == 1
    assert case.gap(case.judge.best["x"]) == case.floor
    value, stderr = case.value(np.full(case.d, 2.0))
    costs = case.simulator.costs(np.full(case.d, 2.0), SEARCH_STREAM, range(3000))
    assert abs(costs.mean() - value) < 4 * math.hypot(stderr, costs.std() / math.sqrt(len(costs)))


def test_only_a_common_seed_repeats_the_noise():
    case = find("SSCONT-1")
    f, g = case.objective(0, 0), case.objective(0, 1)
    assert f(case.x0, 7) == f(case.x0, 7)
    assert len({f(case.x0), f(case.x0), g(case.x0), f(case.x0, 7), f(case.x0, 8)}) == 5


@pytest.mark.parametrize("name", ["EXAMPLE-1", "rosenbrock_good_start/additive/100"])
def test_a_case_is_scored_against_its_stored_peers(name):
    case = find(name)
    assert case.best_peer_gap() is None
    case.run_peer(case.peers[0], 0)
    scored = score(case, [0], agents=4)
    assert not scored.runs[0].crash
    assert scored.ratio == scored.gap / case.best_peer_gap()
    assert case.best_peer_gap() < 1


def test_the_summary_hides_neither_crashes_nor_silent_losses():
    runs = [Run(0, 1.05), Run(1, 3, warned=True), Run(2, 2), Run(3, 1, crash="ValueError")]
    row = table.summary_row("", [Score("case", runs, {"peer": 1.0}, 0)])
    assert (row["worse (silent)"], row["by a tenth (silent)"]) == ("3 (2)", "2 (1)")
    assert (row["crashes"], float(row["ratio"])) == (1, CRASH_RATIO)
