"""The examples in docs/examples, run as their page says and checked against another solver."""

import runpy

import numpy as np
from scipy.optimize import least_squares
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from mpizo.storage.records import read_run
from tests.mpi.launch import ROOT, run

EXAMPLES = ROOT / "docs/examples"


def answer(out, ranks, name, *flags):
    done = run(ranks, "-m", "mpizo.run", EXAMPLES / name / "job.toml", "--out", out, *flags)
    assert done.returncode == 0, done.stderr
    return read_run(out).result.x


def test_the_sensors_find_the_least_squares_position(tmp_path):
    model = runpy.run_path(EXAMPLES / "sensors/sensors.py")
    positions, ranges = zip(*(model["sensor"](i, 8) for i in range(8)), strict=True)
    best = least_squares(lambda x: np.linalg.norm(x - positions, axis=1) - ranges, [0, 0]).x
    assert np.linalg.norm(answer(tmp_path, 8, "sensors") - best) < 0.05
    assert np.linalg.norm(best - model["SOURCE"]) < 0.2


def test_uneven_shares_give_the_model_of_the_pooled_data(tmp_path):
    features, labels = load_breast_cancer(return_X_y=True)
    features = scale(features)
    fit = LogisticRegression(C=1 / (0.1 * len(labels)), fit_intercept=False, tol=1e-10)
    best = fit.fit(features, labels).coef_[0]

    def loss(w):
        return np.logaddexp(0, (1 - 2 * labels) * (features @ w)).mean() + 0.05 * w @ w

    found = answer(tmp_path, None, "logistic", "--simulate", 16)
    assert loss(found) - loss(best) < 0.02 * (loss(0 * best) - loss(best))
