import numpy as np
import pytest
from scipy import optimize

import mpizo
from tests.runs import PAPER, Checking, assert_same

OPTIONS = {"budget": 400, "seed": 0}


def f(x, centre=1.0, floor=0.0):
    return np.sum((x - centre) ** 2) + floor


def run(options=OPTIONS, **keywords):
    return optimize.minimize(f, [0, 0], method=mpizo.scipy_method, options=options, **keywords)


@pytest.mark.parametrize("bounds", [[(None, 2), (-1, 5)], optimize.Bounds([-np.inf, -1], [2, 5])])
def test_it_makes_the_run_of_minimize_with_args_and_bounds(bounds):
    result = run(args=(3, 7), bounds=bounds)
    assert isinstance(result, optimize.OptimizeResult)
    assert "success: True" in repr(result)
    assert result.x == pytest.approx([2, 3], abs=1e-2)
    expected = mpizo.minimize(lambda x: f(x, 3, 7), [0, 0], bounds=bounds, **OPTIONS)
    assert_same(mpizo.Result(**result), expected)


def test_options_of_other_methods_are_honoured_or_ignored_with_a_warning(capsys):
    with pytest.warns(optimize.OptimizeWarning, match="ignores xatol"):
        result = run({"maxfev": 400, "seed": 0, "disp": True, "xatol": 1e-3})
    assert result.x.tolist() == run().x.tolist()
    assert capsys.readouterr().out == result.message + "\n"


def test_tol_ends_the_run():
    result = run(OPTIONS | {"method": Checking()}, tol=1e-3)
    assert result.success
    assert result.nfev < 200
    assert 1e-4 < f(result.x) < 1e-3


def test_both_kinds_of_callback():
    def stop(intermediate_result):
        assert isinstance(intermediate_result, optimize.OptimizeResult)
        if intermediate_result["nit"] == 3:
            raise StopIteration

    options, seen = OPTIONS | {"method": PAPER["kernel"]}, []
    stopped = run(options, callback=stop)
    assert (stopped.nit, stopped.success) == (3, False)
    assert run(options, callback=seen.append).nit == len(seen)
    assert (seen[2] == stopped.x_last).all()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"jac": lambda x: x}, "jac"),
        ({"hess": optimize.BFGS()}, "hess"),
        ({"options": {"maxiter": 5}}, "budget"),
    ],
)
def test_what_it_cannot_honour_is_refused(keywords, words):
    with pytest.raises(mpizo.InputError, match=words):
        run(**keywords)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, most: most - x @ x, "args": (0.5,)},
        [
            {"type": "eq", "fun": lambda x: [x[0] - 2 * x[1]]},
            {"type": "ineq", "fun": lambda x: 1 - x},
        ],
        optimize.LinearConstraint([[1, 1], [1, -1]], [-np.inf, 0.5], [1, 2]),
        optimize.NonlinearConstraint(lambda x: np.exp(x).sum(), 1, 4),
    ],
)
def test_constraints_give_the_answer_of_slsqp(constraints):
    best = optimize.minimize(f, [0, 0], method="SLSQP", constraints=constraints, tol=1e-12)
    result = run({"budget": 120, "seed": 0}, constraints=constraints)
    np.testing.assert_allclose(result.x, best.x, atol=1e-4)
    assert "feasible: True" in repr(result)
