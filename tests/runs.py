"""Methods, objectives and comparisons that the tests of whole runs share."""

import dataclasses
import math
import zlib

import numpy as np
import pytest

import mpizo
from mpizo.methods.base import Answer, Method, Solver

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


@dataclasses.dataclass(frozen=True)
class Checking(Method):
    """A plain descent with all that the engine offers a method beyond the paper's needs."""

    reserve: int = 24
    _estimates_error = True

    def _cost(self, dim):
        return 2 * dim

    def _reserve(self, dim, budget):
        return self.reserve

    def _start(self, context):
        return CheckingSolver(context)


class CheckingSolver(Solver):
    per_agent = ("values", "slopes", "measured")
    reach, advice = 1e10, "Set bounds."

    def __init__(self, context):
        self.context, m = context, len(context.network.local)
        self.values, self.measured = np.zeros(m), np.full((m, 2), np.nan)
        self.slopes = np.ones((m, context.space.dim + 1))

    def estimate(self, t, x):
        offsets = np.kron(np.eye(x.shape[1]), [[0.5], [-0.5]])
        y = self.context.oracle.query(
            t, x, lambda some, pairs: x[some, None] + offsets[2 * pairs.start : 2 * pairs.stop]
        )
        g = np.nan_to_num(y[:, ::2] - y[:, 1::2])
        self.values = np.nan_to_num(y).mean(axis=1)
        self.slopes = self.context.network.mix(t, np.column_stack([g, self.values]))
        return g

    def step(self, t, g):
        return g / 8

    def remaining(self):
        return (self.slopes[:, :-1] ** 2).sum(axis=1) / 4

    def verify(self, t, x, count):
        ends = np.stack([self.context.space.start, self.context.network.mean(x)])
        pairs, batches = count // 4, []

        def probes(some, span):
            return np.tile(ends, (some.stop - some.start, span.stop - span.start, 1))

        groups = np.tile(np.arange(pairs).repeat(2), (len(x), 1))
        for later in (1, 2):
            batches.append(self.context.oracle.query(t + later, x, probes, 2 * pairs, groups))
        if pairs:
            self.measured = np.hstack(batches).reshape(len(x), -1, 2).mean(axis=1)

    def own_answers(self, t, x):
        return x

    def own_values(self):
        return self.values

    def conclude(self, t, x):
        network = self.context.network
        start, end = network.mean(self.measured).tolist()
        if math.isnan(start - end):
            return Answer(network.mean(x))
        own = {"start_values": self.measured[:, 0], "answer_values": self.measured[:, 1]}
        errors = {"fun_stderr": 0.25, "gain_stderr": 0.5}
        return Answer(network.mean(x), fun=end, gain=start - end, **errors, **own)


@dataclasses.dataclass(frozen=True)
class Uneven(Checking):
    """Agent i probes i + 1 axes, then i + 2, and so on. Values travel with the iterates."""

    def _start(self, context):
        return UnevenSolver(context)


class UnevenSolver(CheckingSolver):
    def estimate(self, t, x):
        offsets = np.kron(np.eye(x.shape[1]), [[0.5], [-0.5]])
        counts = 2 + 2 * ((t - 1 + np.array(self.context.network.local)) % x.shape[1])

        def probes(some, pairs):
            return x[some, None] + offsets[2 * pairs.start : 2 * pairs.stop]

        y = self.context.oracle.query(t, x, probes, counts)
        assert np.isnan(y[np.arange(len(offsets)) >= counts[:, None]]).all()
        self.values = np.nan_to_num(y).mean(axis=1)
        return np.nan_to_num(y[:, ::2] - y[:, 1::2])

    def mix(self, t, u):
        mixed = self.context.network.mix(t, np.column_stack([u, self.values]))
        self.values = mixed[:, -1]
        return mixed[:, :-1]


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


def site(agent):
    """Return named outputs. With `LIMITS`, agent 0 binds at (1, 1) with a multiplier of 1 / 2."""
    return lambda x: {
        "cost": -x[0] - x[1],
        "load": x @ x / (1 + agent),
        "tilt": x[0] - x[1] + agent,
    }


LIMITS = {"x0": [2, 0.5], "constraints": ["load <= 2"]}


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
        self._f, self.points, self.values, self.seeds = f, [], [], []

    def __call__(self, x, *seed):
        self.points.append(x.copy())
        self.seeds += seed
        self.values.append(self._f(x, *seed))
        return self.values[-1]


def drive(optimizer, f, batches=math.inf):
    """Answer an optimizer's queries until it is done, or for so many batches."""
    while batches > 0 and not optimizer.done:
        points, seeds = optimizer.ask(), optimizer.seeds
        optimizer.tell(list(map(f, points) if seeds is None else map(f, points, seeds.tolist())))
        batches -= 1
    return optimizer


def seeded(f):
    """Return `f` with noise that its seed decides."""
    return lambda x, seed: f(x) + seed % 1009 / 1e4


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
    for table in ("history", "outputs", "outputs_stderr"):
        mine, theirs = pairs.pop(table)
        assert mine.keys() == theirs.keys()
        pairs |= {f"{table} {name}": (mine[name], theirs[name]) for name in mine}
    for name, (a, b) in pairs.items():
        if name in skip:
            continue
        if isinstance(b, np.ndarray | float):
            np.testing.assert_allclose(a, b, tolerance, tolerance, err_msg=name, strict=True)
        else:
            assert a == b, name


_FIELDS = dataclasses.fields(mpizo.Result)


TIMES = np.linspace(0, 8, 40)
FIT = {"x0": [1.0, 1.0, 0.0], "residuals": True}


def decay(t, height, rate, base):
    return height * np.exp(-rate * t) + base


MEASURED = decay(TIMES, 3, 0.6, 0.5) + 0.02 * np.random.default_rng(7).normal(size=len(TIMES))


def gauge(agent, agents):
    """An agent's residuals of a decay. The agents hold unlike numbers of them."""
    rows = np.random.default_rng(agents).integers(agents, size=len(TIMES)) == agent
    return lambda x: decay(TIMES[rows], *x[:3]) - MEASURED[rows]
