"""What a method has measured reaches the summary, the result file and the report."""

import re

import pytest

import mpizo as package
from tests.cli.support import KERNEL, finished, refused, result
from tests.report.support import report
from tests.runs import Checking

RUN = "run --simulate 3 --factory model.py:make --x0 4,4 --budget 400 --seed 0 --out a"


@pytest.fixture(autouse=True)
def _a_method_that_measures(monkeypatch):
    monkeypatch.setattr(package, "Auto", Checking)


def test_the_value_and_the_gain_come_with_their_errors(mpizo):
    summary = finished(mpizo(f"{RUN} --sigma 0.1"))
    record, page = result("a"), report("a")
    # The mean of |x - i|^2 over the agents is 58/3 at the start, and 4/3 at the best point.
    for label, key, true in (("value", "fun", 4 / 3), ("gain", "gain", 18)):
        ((value, margin),) = re.findall(rf"(?m)^{label} +(\S+) \+- (\S+)", summary)
        assert float(margin) == pytest.approx(record[f"{key}_stderr"], rel=0.05)
        assert float(value) == pytest.approx(record[key], abs=float(margin) / 10)
        assert float(value) == pytest.approx(true, abs=0.2)
        assert f"{value} \N{PLUS-MINUS SIGN} {margin}" in page.text
    assert list(map(float, page.row("0")[:2])) == pytest.approx([32, 2], abs=0.5)


def test_tol_ends_a_run_early_with_success(mpizo):
    assert "below tol = 0.0001" in finished(mpizo(f"{RUN} --tol 1e-4"))
    assert result("a")["nfev"] < 200
    assert result("a")["fun"] == pytest.approx(4 / 3, abs=3e-4)
    refused(mpizo(f"{RUN} --overwrite --tol 1e-4 {KERNEL}"), "tol")
