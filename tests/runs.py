"""Methods, objectives and comparisons that the tests of whole runs share."""

import dataclasses
import math
import zlib

import numpy as np
import pytest

import mpizo

PAPER = {
    "kernel": mpizo.Kernel(2),
    "kernel-weighted": mpizo.Kernel(2, beta=4, averaging="weighted"),
    "two-point": mpizo.TwoPoint(2, L=4, sigma=0.1),
    "kernel-two-point": mpizo.KernelTwoPoint(2),
    "kiefer-wolfowitz": mpizo.KieferWolfowitz(2),
}
METHODS = PAPER | {"auto": mpizo.Auto()}

paper_methods = pytest.mark.parametrize("method", PAPER.values(), ids=PAPER)
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def cost(method, dim):
    """Return the queries of one step."""
    return method._cost(dim)


def bowls(agents, optimum):
    """Return unlike quadratics whose mean is |x - optimum|^2 plus a constant."""
    optimum = np.asarray(optimum, dtype=float)
    offsets = np.cos(np.outer(np.arange(agents) + 1, np.arange(len(optimum)) + 1))
    return [bowl(centre) for centre in optimum + (offsets - offsets.mean(axis=0)) / 2]


def bowl(centre):
    return lambda x: np.add.reduce((x - centre) ** 2, axis=-1)


def flaky(f, share):
    """Return `f`, but NaN at a share of all points. It has no state, so a run can be resumed."""
    return lambda x: math.nan if zlib.crc32(x.tobytes()) < share * 2**32 else f(x)


def unreliable(f, share, seed=0):
    """Return `f`, but NaN at a share of all calls, so that a retry can succeed."""
    rng = np.random.default_rng(seed)
    return lambda x: math.nan if rng.random() < share else f(x)


class Recorded:
    """An objective that keeps its points and values."""

    def __init__(self, f):
        self._f, self.points, self.values = f, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self._f(x))
        return self.values[-1]


def stop_at(step):
    """Return a callback that stops the run after `step`."""
    return lambda intermediate_result: intermediate_result.nit >= step


def irregular(agents):
    """Return a path with a few chords, whose degrees and tree depths differ."""
    import networkx

    graph = networkx.path_graph(agents)
    graph.add_edges_from((i, j) for i, j in [(1, 3), (1, 4), (2, 9), (9, 14), (6, 9)] if j < agents)
    return graph


def assert_same(actual, expected, tolerance=0.0, skip=()):
    """Compare two results field by field, exactly unless there is a tolerance."""
    pairs = {f.name: (vars(actual)[f.name], vars(expected)[f.name]) for f in _FIELDS}
    mine, theirs = pairs.pop("history")
    assert mine.keys() == theirs.keys()
    pairs |= {f"history {name}": (mine[name], theirs[name]) for name in mine}
    for name, (a, b) in pairs.items():
        if name in skip:
            continue
        if isinstance(b, np.ndarray | float):
            np.testing.assert_allclose(a, b, tolerance, tolerance, err_msg=name, strict=True)
        else:
            assert a == b, name


_FIELDS = dataclasses.fields(mpizo.Result)
