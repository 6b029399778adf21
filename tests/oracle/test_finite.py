"""No objective is given a point that is not finite, whatever a method asks for."""

import dataclasses

import numpy as np
import pytest

import mpizo
from tests.runs import Checking, CheckingSolver, Recorded, bowl


@dataclasses.dataclass(frozen=True)
class Overflowing(Checking):
    """A descent whose probes are spoilt from the third step on."""

    spoil: float = np.nan

    def _start(self, context):
        solver = CheckingSolver(context)
        estimate = solver.estimate
        solver.estimate = lambda t, x: estimate(t, x + (self.spoil if t > 2 else 0))
        return solver


@pytest.mark.parametrize("spoil", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("agents", [1, 3])
@pytest.mark.parametrize("way", ["one by one", "vectorized", "workers"])
def test_the_run_ends_before_such_a_point(spoil, agents, way):
    objectives = [Recorded(bowl(np.ones(2))) for _ in range(agents)]
    options = {"vectorized": {"vectorized": True}, "workers": {"workers": map}}.get(way, {})
    method = Overflowing(spoil=spoil)
    result = mpizo.simulate(objectives, [0, 0], budget=200, method=method, seed=0, **options)
    assert result.status == 1
    assert "step 3 went beyond all finite numbers" in result.message
    assert result.nfev == 8
    for f in objectives:
        assert np.isfinite(np.vstack(f.points)).all()
        assert len(np.vstack(f.points)) == 8
