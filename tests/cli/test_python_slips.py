"""A newcomer's slips with a Python objective each get a message that names the fix."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import mpizo as package
from mpizo.engine.session import Session
from tests.cli.support import finished, refused, result

JOB = """budget = 30
seed = 1
[variables]
dose = {start = 5, lower = 1, upper = 20}
interval = {start = 2}
"""
TABLE = "group,clearance,size,n\nadult,4,1,1\nrenal,2,1,1\n"
FACTORY = "--factory own.py:make --scenarios groups.csv"


@pytest.fixture
def run(mpizo):
    def call(source, flags=FACTORY):
        Path("job.toml").write_text(JOB)
        Path("groups.csv").write_text(TABLE)
        Path("own.py").write_text(source)
        return mpizo(f"run job.toml --quiet {flags}")

    return call


@pytest.mark.parametrize(
    ("parameters", "mistaken"),
    [
        ("clearance, size", "clearance"),
        ("agent, Clearance=4", "Clearance"),
        ("dose, interval", "dose"),
        ("x, scenario", "x"),
        ("row, x", "row"),
    ],
)
def test_a_factory_that_would_take_a_number_for_data_is_refused(run, parameters, mistaken):
    refused(run(f"def make({parameters}): return sum"), f"its `{mistaken}`", "def make(scenario)")


@pytest.mark.parametrize(
    ("parameters", "given"),
    [
        ("i, n", "i=1, n=2"),
        ("rank, size", "rank=1, size=2"),
        ("group, groups", "group=1, groups=2"),
        ("row, total", "row=1, total=2"),
        ("group, scenario", "group=1, scenario="),
        ("*x", "1, 2"),
        ("agent, scenario", "agent=1, scenario={'group': 'renal', 'clearance': '2',"),
    ],
)
def test_the_check_shows_what_a_sound_factory_was_given(run, parameters, given):
    done = run(f"def make({parameters}): return sum", f"{FACTORY} --check")
    assert f"make({given}" in finished(done)


@pytest.mark.parametrize(
    ("parameters", "flags", "words"),
    [
        ("dose, interval", "", "`dose, interval = x`"),
        ("dose, interval", "--seeds common", "`def f(x, seed)`"),
        ("a, b", "", "x is one array"),
        ("x, mass, seed", "", "Nothing gives it mass. To set that for each scenario or agent"),
    ],
)
def test_an_objective_with_more_parameters_is_told_its_form(run, parameters, flags, words):
    refused(run(f"def f({parameters}): return 1", f"--objective own.py:f {flags}"), words)


@pytest.mark.parametrize("flags", ["", "--simulate 1", "--log-queries", "--check"])
def test_an_exception_shows_the_user_s_frames_the_scenario_and_the_point(run, flags):
    source = "def make(scenario): return lambda x: 1 // (scenario['group'] != 'renal')"
    done = run(source, f"{FACTORY} --out a {flags}")
    assert done.returncode == 1
    assert done.stderr.count('File "') == done.stderr.count("own.py") == 1
    assert "of the scenario renal, at dose = 5." in done.stderr
    assert "float('nan')" in done.stderr
    assert flags == "--check" or "scenario renal" in result("a")["message"]


def test_an_error_of_our_own_keeps_its_frames(run, monkeypatch):
    monkeypatch.setattr(Session, "_terms", lambda *_, **__: 1 // 0)
    assert "session.py" in run("def make(scenario): return sum").stderr


@pytest.mark.parametrize(
    ("made", "hint"),
    [
        ("lambda x: x['dose']", "x[0] is dose"),
        ("lambda x: x.interval", "x[0] is dose"),
        ("lambda x: x * scenario['clearance']", "cells are strings"),
        ("lambda x: 1.0 / scenario['clearance']", "cells are strings"),
        ("scenario['Clearance']", "no column 'Clearance'. Did you mean 'clearance'?"),
        ("lambda x: scenario['CL']", "are group, clearance, size, n."),
    ],
)
def test_a_common_slip_gets_a_hint_and_no_advice_to_hide_it(run, made, hint):
    said = run(f"def make(scenario): return {made}").stderr
    assert hint in said.splitlines()[-1]
    assert "float('nan')" not in said


def test_an_exception_in_the_callback_names_the_step():
    with pytest.raises(ZeroDivisionError) as caught:
        package.simulate([sum], [1], budget=50, seed=0, callback=lambda x: 1 // 0)
    assert caught.value.__notes__ == ["This happened in the callback, after step 1."]


def test_the_query_log_keeps_the_calls_before_an_exception(run):
    source = (
        "import os\ncalls = []\n"
        "def f(x):\n"
        "    calls.append(print('call'))\n"
        "    assert len(calls) <= 20 or os.path.exists('mended')\n"
        "    return (x ** 2).sum()\n"
    )
    flags = "--objective own.py:f --out a --log-queries --resume"
    done = run(source, flags)
    assert done.returncode == 1
    assert "holds every call so far" in done.stderr
    Path("mended").touch()
    assert finished(run(source, flags)).splitlines().count("call") == result("a")["nfev"] - 20


@pytest.mark.parametrize(
    ("every", "advice", "again"),
    [
        (600, "so start it again as before", ""),
        (0, "up to step 1. To go on from there, add --resume", "--resume --accept-edits"),
    ],
)
def test_an_exception_says_what_is_kept_and_that_advice_works(run, every, advice, again):
    source = "calls = []\ndef f(x):\n    calls.append(x)\n    {}\n    return (x ** 2).sum()\n"
    flags = f"--objective own.py:f --out a --checkpoint-every {every}"
    assert advice in run(source.format("assert len(calls) <= 8"), flags).stderr
    finished(run(source.format("pass"), f"{flags} {again}"))


@pytest.mark.parametrize("options", [{}, {"workers": map}])
def test_in_python_the_exception_itself_arrives_with_the_point_as_it_was_given(options):
    error, seen = LookupError("diverged"), []

    def f(x, seed):
        seen.append(f"agent 1, at {x.tolist()[0]!r}, with the seed {seed}.")
        x *= 1000
        if len(seen) == 4:
            raise error
        return x[0]

    options = options | {"bounds": (1, 9), "log": True, "seeds": "fresh"}
    with pytest.raises(LookupError) as caught:
        package.simulate([lambda x, seed: x[0], f], [2], budget=50, seed=0, **options)
    assert caught.value is error
    assert error.__notes__[0].replace("x[0] = ", "").endswith(seen[-1])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"scenarios": "a.csv"}, "one objective for each scenario"),
        ({"variables": ["a"]}, "entries of x0"),
        ({"out": "a"}, "checkpoint=FOLDER"),
        ({"lower": 0}, "bounds="),
        ({"callers": 2}, r"'callers'\.$"),
        ({"weights": [0.6, 0.4]}, "To weight the objectives"),
    ],
)
def test_a_job_file_s_key_in_python_is_told_its_counterpart(keywords, words):
    with pytest.raises((TypeError, package.InputError), match=words):
        package.simulate([sum, sum], [0], budget=50, **keywords)


def test_another_word_for_a_key_is_told_the_key(mpizo):
    Path("job.toml").write_text("limits = ['peak <= 3']")
    refused(mpizo("run job.toml"), "Did you mean 'constraints'?")


def test_a_checkpoint_from_python_has_no_report(mpizo, monkeypatch):
    package.simulate([lambda x: x[0] ** 2], [1], budget=20, checkpoint="saved")
    refused(mpizo("report saved"), "needs a run from the command line")
    monkeypatch.delattr(package, "report")  # As after a plain `import mpizo`.
    with pytest.raises(package.InputError, match="needs a run from the command line"):
        package.report.write_report(["saved"], "page.html")


def test_a_printed_fit_shows_the_uncertainty_from_the_data():
    data = np.array([1.0, 2.0, 3.0])
    fit = package.simulate([lambda x: x[0] - data], [0], budget=40, residuals=True, seed=0)
    assert f"stderr={fit.stderr!r} (from the run)" in str(fit)
    assert "sqrt(diag(covariance))=array([0.577" in str(fit)
    assert "from the" not in str(dataclasses.replace(fit, covariance=None))
