"""The development cases, by suite."""

from dataclasses import replace

from . import families as fam
from .case import Case

# Twelve quadratic cases and twelve others, with each noise four times in either half.
HEADLINE = [
    Case(fam.bowl, "gaussian", 8),
    Case(fam.bowl, "hostile", 16),
    Case(fam.axis_1e4, "student", 4),
    Case(fam.rotated_1e3, "gaussian", 16),
    Case(fam.rotated_1e3, "hostile", 8),
    Case(fam.rotated_1e5, "student", 6),
    Case(fam.wild_quadratic, "hostile", 4),
    Case(fam.saddles, "student", 12),
    Case(fam.bound_quadratic, "gaussian", 8),
    Case(fam.near_bound, "student", 6),
    Case(fam.relative_noise, "gaussian", 4),
    Case(fam.least_squares, "hostile", 8),
    Case(fam.skewed, "gaussian", 8),
    Case(fam.skewed_rotated, "hostile", 6),
    Case(fam.bound_skewed, "student", 4),
    Case(fam.wild_log_cosh, "student", 8),
    Case(fam.quartic, "gaussian", 12),
    Case(fam.log_sum_exp, "hostile", 8),
    Case(fam.logistic, "gaussian", 8),
    Case(fam.poisson, "student", 6),
    Case(fam.robust, "hostile", 4),
    Case(fam.rosenbrock, "gaussian", 4),
    Case(fam.queues, "student", 16),
    Case(fam.ripples, "hostile", 12),
]

SMALL = [
    *(replace(case, per_variable=50) for case in HEADLINE[::2]),
    *(replace(case, per_variable=200) for case in HEADLINE[1::2]),
]

DIMS = [
    Case(fam.bowl, "student", 4, d=2, per_variable=50),
    Case(fam.skewed, "hostile", 8, d=2, per_variable=50),
    Case(fam.bound_quadratic, "hostile", 4, d=2, per_variable=500),
    Case(fam.queues, "gaussian", 4, d=2, per_variable=500),
    Case(fam.rotated_1e3, "gaussian", 16, d=2, per_variable=2000),
    Case(fam.rosenbrock, "student", 8, d=2, per_variable=2000),
    Case(fam.wild_quadratic, "student", 8, d=30, per_variable=50),
    Case(fam.logistic, "gaussian", 4, d=30, per_variable=200),
    Case(fam.rotated_1e3, "hostile", 4, d=30, per_variable=500),
    Case(fam.skewed_rotated, "gaussian", 4, d=30, per_variable=2000),
    Case(fam.bowl, "gaussian", 4, d=200, per_variable=50),
    Case(fam.wild_log_cosh, "hostile", 4, d=200, per_variable=50),
    Case(fam.skewed, "student", 4, d=200, per_variable=200),
    Case(fam.rotated_1e3, "gaussian", 4, d=200, per_variable=100),
]

SUITES = {"headline": HEADLINE, "small": SMALL, "dims": DIMS}


def find(text):
    """The one development case whose name contains `text`."""
    found = [case for cases in SUITES.values() for case in cases if text in case.name]
    if len(found) != 1:
        raise LookupError(f"{text!r} must match one case, not {[case.name for case in found]}")
    return found[0]
