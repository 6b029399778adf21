import copy
import json
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

import mpizo
from mpizo.adapters.gest import Generator
from tests.runs import PAPER, assert_same, flaky, seeded

KERNEL = {"budget": 40, "method": PAPER["kernel"], "seed": 0}


def vocs(**changes):
    fields = {"variables": {"a": [-2, 4], "b": [0, 1]}, "objectives": {"y": "MINIMIZE"}}
    return VOCS(**fields | changes)


def test_results_in_any_order_and_grouping_make_the_run_of_minimize():
    variables = {"a": ContinuousVariable(domain=[-2, 4], default_value=3), "n": {1, 2, 3, 4}}
    problem = vocs(variables=variables, objectives={"y": "MAXIMIZE"}, constants={"top": 7})
    options = {"budget": 300, "seed": 0, "seeds": "common"}
    f = seeded(flaky(lambda x: 7 - (x[0] - 1) ** 2 - (x[1] - 3) ** 2, 0.05))
    generator = copy.deepcopy(Generator(problem, **options))
    while not generator.done:
        points = generator.suggest(1) + generator.suggest()
        assert generator.suggest() == []
        for point in reversed(points):
            assert (type(point["n"]), point["top"]) == (int, 7)
            value = f(np.array([point["a"], point["n"]]), point["seed"])
            generator.ingest([point | {"y": None if math.isnan(value) else value}])
    options |= {"bounds": [(-2, 4), (1, 4)], "integrality": [False, True], "maximize": True}
    assert_same(generator.result(), mpizo.minimize(f, [3, 2], **options), skip=["variables"])
    assert generator.result().variables == ("a", "n")
    assert generator.suggest() == []
    copies = generator.suggest(2)
    assert [[point["a"], point["n"]] for point in copies] == [generator.result().x.tolist()] * 2
    generator.ingest([point | {"y": 0} for point in copies])


def test_constraints_are_limits_and_observables_are_measured():
    limits = {"a + b": ["LESS_THAN", 1.5], "b.2": ["BOUNDS", 0.2, 1.6], "g": ["GREATER_THAN", -9]}
    problem = vocs(objectives={"yield": "MAXIMIZE"}, constraints=limits, observables=["seen"])
    generator = Generator(problem, budget=100, seed=0)
    while not generator.done:
        for point in generator.suggest():
            a, b = point["a"], point["b"]
            outputs = {"yield": a + 2 * b, "a + b": a + b, "b.2": 2 * b, "g": a, "seen": a * b}
            generator.ingest([point | outputs])
    result = generator.result()
    np.testing.assert_allclose(result.x, [0.7, 0.8], atol=1e-6)
    assert result.feasible
    assert result.outputs["seen"] == pytest.approx(0.56, abs=1e-5)


def test_a_number_of_points_is_met_exactly_or_refused():
    with pytest.raises(ValueError, match="1 points are ready, not 4"):
        Generator(vocs(), **KERNEL).suggest(4)
    assert len(Generator(vocs(), exact=False, **KERNEL).suggest(4)) == 1


def test_unusable_results_are_refused_and_change_nothing():
    generator = Generator(vocs(), **KERNEL)
    generator.ingest([generator.suggest(1)[0] | {"y": 1}])
    good, bad = (point | {"y": 1} for point in generator.suggest(2))
    for result in (good, *(bad | {"_id": n} for n in (0, 3, 99)), bad | {"y": "high"}):
        with pytest.raises(ValueError, match=r"_id|needs a number"):
            generator.ingest([good, result])
    generator.ingest([good, bad, generator.suggest(1)[0] | {"y": 1}])
    generator.finalize()
    assert (generator.result().nit, generator.result().status) == (1, 75)


def finish(generator, spoil=lambda result: result):
    while not generator.done:
        generator.ingest([spoil(p | {"y": p["a"] ** 2 + p["b"]}) for p in generator.suggest()])
    return generator.result()


def test_points_from_elsewhere_are_passed_over():
    generator = Generator(vocs(), **KERNEL)
    generator.ingest([{"a": 0, "b": 0, "y": -9}, {"a": 1, "b": 0, "y": -9, "_id": None}])
    assert_same(finish(generator), finish(Generator(vocs(), **KERNEL)))


@pytest.mark.parametrize(
    ("number", "trial"),
    [(0, {"_status": "FAILED"}), (5, {}), (5, {"y": 0, "_ignored": True})],
)
def test_a_failed_trial_is_one_failed_query(number, trial):
    def spoil(result):
        return trial | {"_id": number} if result["_id"] == number else result

    result = finish(Generator(vocs(), **KERNEL), spoil)
    assert (result.success, result.failures) == (True, 1)


def test_a_misspelt_objective_is_refused_at_once():
    generator = Generator(vocs(), **KERNEL)
    with pytest.raises(ValueError, match="needs a number for 'y'"):
        generator.ingest([point | {"Y": 1} for point in generator.suggest()])


def test_a_seed_that_the_vocs_declares_is_the_points_own(monkeypatch):
    generator = Generator(vocs(constants={"seed": 0}), seeds="fresh", **KERNEL)
    seeds = []
    finish(generator, lambda result: seeds.append(result["seed"]) or result)
    assert len(set(seeds)) == KERNEL["budget"]
    monkeypatch.setitem(sys.modules, "libensemble", None)
    with pytest.warns(UserWarning, match="constants="):
        Generator(vocs(), seeds="fresh", **KERNEL)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"objectives": {"y": "MINIMIZE", "z": "MINIMIZE"}}, "one objective"),
        ({"objectives": {"y": "EXPLORE"}}, "one objective"),
        ({"variables": {"a": {1, 2, 4}}}, "cannot vary a"),
        ({"variables": {"a": {"red", "blue"}}}, "cannot vary a"),
        ({"variables": {"a": "CONTEXTUAL"}}, "cannot vary a"),
        ({"variables": {"a": ContinuousVariable(domain=[0, 1], dtype=(float, 3))}}, "cannot vary"),
        ({"variables": {"a": [0, math.inf]}}, "default_value"),
    ],
)
def test_what_it_cannot_honour_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        Generator(vocs(**changes), **KERNEL)


def test_the_documented_libensemble_script_makes_the_run_of_minimize(tmp_path):
    page = (Path(__file__).parents[2] / "docs/adapters.md").read_text()
    (script,) = re.findall(r"```python\n([^`]*libensemble[^`]*)```", page)
    (tmp_path / "drive.py").write_text(script + "    print(generator.result().x.tolist())\n")
    done = subprocess.run(
        [sys.executable, "drive.py"], cwd=tmp_path, capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stderr
    options = {"bounds": [(-3, 3), (-2, 2)], "budget": 200, "seed": 0}
    expected = mpizo.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 0.5) ** 2, [0, 0], **options)
    assert json.loads(done.stdout.splitlines()[-1]) == expected.x.tolist()
