"""Logarithmic and integer variables, and maximising, from flags and job files."""

from pathlib import Path

import numpy as np
import pytest

from mpizo import Kernel, simulate
from mpizo.storage.queries import read_log
from tests.cli.support import finished, refused, result

JOB = """
command = "awk -f profit.awk"
template = "profit.awk.in"
maximize = true
simulate = 1
budget = 200
seed = 0
[variables]
ohms = { start = 10, lower = 1, upper = 1e6, log = true }
servers = { start = 2, lower = 1, upper = 20, integer = true }
"""
PROFIT = """BEGIN {
    if ("{servers}" !~ /^[0-9]+$/) exit 1
    printf "%.17g", 50 - log({ohms} / 4700)^2 - ({servers} - 7.2)^2
}"""


def test_a_program_is_given_its_own_units_and_maximised(mpizo):
    Path("job.toml").write_text(JOB)
    Path("profit.awk.in").write_text(PROFIT)
    summary = finished(mpizo("run job.toml --out a"))
    record = result("a")
    assert record["x"] == [pytest.approx(4700, rel=0.1), 7]
    assert (record["fun"], record["failures"]) == (pytest.approx(49.96, abs=0.5), 0)
    assert "servers =  7\n" in summary
    log = read_log(Path("a"), 0)
    ohms, servers = log["x"].T
    expected = 50 - np.log(ohms / 4700) ** 2 - (servers - 7.2) ** 2
    np.testing.assert_allclose(log["value"], expected)
    finished(mpizo("run a/job.toml --out b"))
    assert result("b") == record


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--log true", {"log": True}),
        ("--log 1,0 --integer false,True", {"log": [True, False], "integrality": [False, True]}),
    ],
)
def test_flags_equal_python(mpizo, flags, keywords):
    common = "--x0 3,5 --lower 0.5 --upper 9 --method kernel --alpha 2 --budget 100 --seed 0"
    finished(mpizo(f"run --simulate 2 --objective model.py:f {common} {flags} --out a"))
    finished(mpizo("run a/job.toml --out b"))
    options = {"bounds": [(0.5, 9)] * 2, "method": Kernel(2), "budget": 100, "seed": 0}
    expected = simulate([lambda x: ((x - 1) ** 2).sum()] * 2, [3, 5], **options, **keywords)
    assert result("a")["x"] == result("b")["x"] == expected.x.tolist()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("lower = 1, upper = 1e6", "lower = 0", "ohms"),
        ("log = true", 'log = "true"', "Leave out the quotes"),
        ("log = true", "log = 10", "true or false"),
        ("integer = true", "integr = true", "Did you mean 'integer'"),
        ("seed = 0", "log = [true, false]", "Remove log"),
        ("integer = true }", 'integer = true }\n[domain]\ntype = "ball"', "domain"),
        ("seed = 0", r'pattern = "cost (\S+)"', "single quotes"),
        ("seed = 0", r'pattern = "\bcost (.*)"', "single quotes"),
        ('"profit.awk.in"', '["profit.awk.in", 3]', "a list of files"),
        ('"profit.awk.in"', '"profit.in"', "does not exist"),
        ('command = "awk -f profit.awk"', 'objective = "model.py:f"', "job file's template"),
    ],
)
def test_what_cannot_work_is_refused(mpizo, old, new, words):
    Path("job.toml").write_text(JOB.replace(old, new))
    Path("profit.awk.in").write_text(PROFIT)
    refused(mpizo("run job.toml"), words)
