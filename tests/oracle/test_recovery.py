"""A broken set-up ends early, and a bad start does not."""

import numpy as np
import pytest

import mpizo
from mpizo.domains.space import Space
from mpizo.oracle.gateway import Oracle, Terms
from mpizo.oracle.values import QueryError
from tests.runs import PAPER, Recorded, bowl, every_method


@every_method
@pytest.mark.parametrize("retries", [0, 1, 2, 50])
def test_what_has_never_worked_gets_8_calls_at_points_far_apart(method, retries):
    fs = [Recorded(lambda x: np.nan) for _ in range(3)]
    options = {"method": method, "retries": retries, "bounds": (-5, 5)}
    result = mpizo.simulate(fs, np.ones(20), budget=10**6, **options)
    assert (result.status, "never worked" in result.message) == (1, True)
    for f in fs:
        assert len(f.points) == result.nfev <= 8
        assert np.ptp(f.points, axis=0).min() > 5 > np.abs(f.points).max()


@pytest.mark.parametrize("hopeless", [False, True])
def test_one_agent_s_bad_luck_is_borne_unless_it_is_hopeless(hopeless):
    def late(x):
        if len(f.points) <= 10:
            raise QueryError("it crashed", hopeless=hopeless)
        return bowl(1)(x)

    f = Recorded(late)
    result = mpizo.simulate([bowl(1), f], [0, 0], budget=400, method=PAPER["kernel"], seed=0)
    assert (result.success, len(f.points) == 8) == (not hopeless, hopeless)


@pytest.mark.parametrize("bounds", [None, (-5, 5)])
def test_a_method_is_shown_a_way_out_of_a_failing_start(bounds):
    def f(x):
        return np.nan if x.sum() > 2.5 else 1.0

    x = np.array([[2.0, 2.0]])
    oracle = Oracle([f], range(1), Space(x[0], bounds, None), Terms(10**6, 2))
    for t in range(1, 9):
        assert np.isnan(oracle.query(t, x, lambda *_: x[:, None].repeat(2, axis=1))).all()
    assert (oracle.fault, f(oracle.working[0])) == ("", 1)
    stuck = mpizo.simulate([f], x[0], budget=10**6, method=mpizo.Kernel(1, radius=0.1))
    assert (stuck.status, "may be a better start" in stuck.message) == (1, True)
