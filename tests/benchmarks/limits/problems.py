"""Problems with limits that others wrote: CUTEst through optiprofiler, and bbob-constrained.

`python -m tests.benchmarks.limits.problems` finds their minima again, and rewrites known.json.
"""

import json
import warnings
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np
from scipy import optimize

KNOWN = Path(__file__).with_name("known.json")

# Hock and Schittkowski's, with up to 10 variables. Those with odd numbers serve tuning.
_HS = [6, 7, 10, 11, 12, 14, 15, 18, 19, 21, 22, 23, 24, 26, 27, 28, 29, 30, 31, 32, 34, 35, 36]
_HS += [37, 39, 40, 42, 43, 44, 46, 47, 48, 56, 60, 61, 62, 63, 65, 66, 71, 73, 74, 75, 76, 77]
_HS += [78, 79, 80, 81, 83, 86, 93, 100, 104, 106, 107, 113]
TUNING = [f"HS{k}" for k in _HS if k % 2]
TUNING += ["BT11", "CB2", "MADSEN", "TWOBARS", "bbob-f2-d5", "bbob-f14-d3", "bbob-f21-d5"]
TUNING += ["HS64", "HS72", "CANTILVR"]  # They have poles at their bounds.
UNSEEN = [f"HS{k}" for k in _HS if k % 2 == 0]
UNSEEN += ["SVANBERG", "ZECEVIC4", "bbob-f3-d3", "bbob-f8-d5", "bbob-f15-d2", "bbob-f38-d5"]


def _cutest(name):
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    p = s2mpj_load(name)

    def evaluate(x):
        below, equal = (
            np.append(p.aub @ x - p.bub, p.cub(x)),
            np.append(p.aeq @ x - p.beq, p.ceq(x)),
        )
        return p.fun(x), below, equal

    return evaluate, np.clip(p.x0, p.xl, p.xu), p.xl, p.xu


def _bbob(name):
    import cocoex

    _, function, d = name.split("-")
    options = f"function_indices:{function[1:]} dimensions:{d[1:]} instance_indices:1"
    suite = cocoex.Suite("bbob-constrained", "", options)
    p = suite[0]

    def evaluate(x, alive=suite):
        return p(x), p.constraint(x), np.zeros(0)

    return evaluate, np.array(p.initial_solution), p.lower_bounds.copy(), p.upper_bounds.copy()


@dataclass(frozen=True)
class Problem:
    """Each limit is divided by its change over a move of the minimiser's own size, or of 1."""

    name: str

    @cached_property
    def _source(self):
        return (_bbob if self.name.startswith("bbob") else _cutest)(self.name)

    x0 = property(lambda self: self._source[1])
    lower = property(lambda self: self._source[2])
    upper = property(lambda self: self._source[3])

    @cached_property
    def equality(self):
        _, below, equal = self._source[0](self.x0)
        return np.arange(len(below) + len(equal)) >= len(below)

    @cached_property
    def known(self):
        return json.loads(KNOWN.read_text())[self.name]

    def raw(self, x):
        """The cost, then each limit's excess."""
        return _raw(self, np.asarray(x, float).tobytes())

    def values(self, x):
        return self.raw(x) / [1, *self.known["scales"]]

    @property
    def unit(self):
        """What a cost's excess is relative to."""
        return max(abs(self.known["cost"]), 1.0)

    def violations(self, x):
        excess = self.values(x)[1:]
        return np.where(self.equality, np.abs(excess), excess)

    def error(self, x):
        """The larger of the cost's relative excess and the worst relative violation."""
        x = np.clip(x, self.lower, self.upper)
        error = np.max([(self.raw(x)[0] - self.known["cost"]) / self.unit, *self.violations(x), 0])
        return float(np.fmin(error, 1e3))

    def constraints(self, values):
        """SciPy's, on a function that returns the cost and then the limits."""
        return [
            {"type": kind, "fun": lambda x, rows=rows: -values(x)[1:][rows]}
            for kind, rows in (("ineq", ~self.equality), ("eq", self.equality))
            if rows.any()
        ]

    def search(self):
        """Return the entry of known.json: the best feasible end of SLSQP and of COBYQA."""
        options = {"bounds": optimize.Bounds(self.lower, self.upper)}
        options["constraints"] = self.constraints(self.raw)

        def cost(x):
            return self.raw(x)[0]

        def polish(x):
            limits = {"maxiter": 300, "ftol": 1e-14}
            return optimize.minimize(
                cost, x, method="SLSQP", jac="3-point", options=limits, **options
            ).x

        rough = optimize.minimize(
            cost, self.x0, method="COBYQA", options={"maxfev": 400}, **options
        )
        found = []
        for x in (polish(self.x0), polish(rough.x), rough.x):
            steps = np.diag(1e-6 * np.maximum(np.abs(x), 1))
            slopes = np.array([self.raw(x + h) - self.raw(x - h) for h in steps])[:, 1:] / 2e-6
            scales = np.maximum(np.linalg.norm(slopes, axis=0), np.abs(self.raw(x)[1:]))
            scales = np.where(scales > 1e-6, scales, 1)
            excess = self.raw(x)[1:] / scales
            if np.where(self.equality, np.abs(excess), excess).max() < 1e-7:
                found.append({"cost": cost(x), "scales": [float(f"{s:.3g}") for s in scales]})
        return min(found, key=lambda entry: entry["cost"])


@lru_cache(maxsize=4096)  # All agents query the same points, and CUTEst's are slow in Python.
def _raw(problem, x):
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return np.hstack(problem._source[0](np.frombuffer(x).copy())).astype(float)


problem = cache(Problem)

if __name__ == "__main__":
    lines = (
        f"{json.dumps(name)}: {json.dumps(Problem(name).search())}" for name in TUNING + UNSEEN
    )
    KNOWN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
