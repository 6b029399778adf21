"""Flags give the run that the same settings give in Python, and bad ones are refused."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo as package
from mpizo import Kernel, KernelTwoPoint, KieferWolfowitz, Noise, TwoPoint, simulate
from mpizo.cli.options import OPTIONS, flag
from mpizo.cli.values import SECONDS, VECTOR
from mpizo.problems import NAMES, make_problem
from mpizo.storage.records import read_run
from tests.cli.support import KERNEL, finished, refused, result

OWN = "run --simulate 4 --factory model.py:make --x0 -1,0,2 --budget 300 --seed 0"
TWO_POINT = "--method two-point --alpha 2 --L 3 --sigma 0.5"


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("", {}),
        ("--lower -5 --upper 1,none,inf", {"bounds": [(-5, 1), (-5, None), (-5, None)]}),
        ("--lower -1e308,0,-3 --upper 9,0,9", {"bounds": [(None, 9), (0, 0), (-3, 9)]}),
        ("--sigma 0.5", {"noise": Noise("gaussian", 0.5)}),
        ("--noise Heavy_Tailed", {"noise": Noise("heavy-tailed", 1)}),
        (TWO_POINT, {"method": TwoPoint(2, 3, 0.5)}),
        (
            f"{TWO_POINT} --noise uniform",
            {"method": TwoPoint(2, 3, 0.5), "noise": Noise("uniform", 0.5)},
        ),
        (
            "--method kernel --alpha 2 --beta 4 --averaging weighted --scale 0.1",
            {"method": Kernel(2, 4, "weighted", scale=0.1)},
        ),
        (
            "--method kernel-two-point --alpha 2 --step 0.01 --radius 0.2",
            {"method": KernelTwoPoint(2, step=0.01, radius=0.2)},
        ),
        ("--method kiefer-wolfowitz --alpha 2", {"method": KieferWolfowitz(2)}),
        ("--graph ring --gamma 2", {"graph": "ring", "weights": "paper:2"}),
        ("--graph path --rounds 3", {"graph": "path", "rounds": 3}),
        ("--drop 0.3 --vectorized --retries 0", {"drop": 0.3, "vectorized": True, "retries": 0}),
    ],
)
def test_flags_and_their_resolved_job_equal_python(mpizo, flags, keywords):
    objectives = [lambda x, i=i: ((x - i) ** 2).sum(axis=-1) for i in range(4)]
    expected = simulate(objectives, [-1, 0, 2], budget=300, seed=0, **keywords)
    finished(mpizo(f"{OWN} {flags} --out a"))
    finished(mpizo("run a/job.toml --out b"))
    assert result("a")["x"] == expected.x.tolist()
    assert result("a")["x_local"] == expected.x_local.tolist()
    assert result("b") == result("a")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--budgte 5", "--budget"),
        ("--budget", "requires an argument"),
        ("--budget many", "--budget must be a whole number"),
        ("--budget 2.5", "whole number"),
        ("--budget 1 --method kernel --alpha 1", "at least 6"),
        ("--out --resume", "--out needs a value"),
        ("--x0 1,,2", "separated by commas"),
        ("--x0 1,nan", "x[1]"),
        ("--lower 0,3,0 --upper 2", "x[1]"),
        ("--lower 0,0", "--x0 has 3, but --lower has 2"),
        ("--dim 5", "--dim is 5, but --x0 has 3"),
        ("--x0 0 --dim 1e12", "at most 1,000,000"),
        ("--simulate 0", "--simulate"),
        ("--problem smooth", "not both"),
        ("--method kernal", "Did you mean 'kernel'"),
        ("--method kernel", "needs --alpha"),
        ("--method two-point --alpha 1", "needs --L and --sigma"),
        ("--method kiefer-wolfowitz --alpha 1 --beta 3", "Remove --beta"),
        ("--method kernel --alpha 1 --lipschitz 3", "Remove --L"),
        ("--averaging weighted", "It is for: kernel"),
        ("--weights metropolis --gamma 2", "Remove --gamma"),
        ("--noise none --sigma 1", "Remove --sigma"),
        ("--noise gausian", "Did you mean 'gaussian'"),
        ("--sigma -1", "--sigma"),
        ("--timeout 0", "timeout"),
        ("--graph rign", "Did you mean 'ring'"),
        ("--graph gone.gml", "does not exist"),
        ("--max-time 10:30", "HH:MM:SS"),
        ("--max-time 0", "--max-time"),
        ("--resume", "--out"),
        ("--out a --accept-edits", "--resume"),
        ("--out a --resume --overwrite", "Choose one"),
        ("--out model.py", "is a file"),
        ("--out model.py/a", "Cannot write"),
    ],
)
def test_bad_flags_are_refused(mpizo, flags, words):
    refused(mpizo(f"{OWN} {flags}"), words)


def test_a_start_is_needed_and_a_single_one_is_repeated(mpizo):
    refused(mpizo("run --simulate 1 --objective model.py:f"), "--x0")
    flags = f"--x0 -2 --dim 3 {KERNEL} --seed 0 --out a"
    finished(mpizo(f"run --simulate 1 --objective model.py:f {flags}"))
    assert result("a")["x"] == pytest.approx([1, 1, 1], abs=0.5)


@pytest.mark.parametrize("name", NAMES)
def test_a_built_in_problem_brings_its_constants_and_its_error(mpizo, tmp_path, name):
    flags = "--dim 3 --method two-point --sigma 0.1 --budget 100 --seed 1 --out a"
    summary = finished(mpizo(f"run --simulate 2 --problem {name} {flags}"))
    problem, run = make_problem(name, 3, 2), read_run(tmp_path / "a")
    expected = simulate(
        map(problem.objective, range(2)),
        problem.x0,
        budget=100,
        method=TwoPoint(problem.alpha, problem.L, 0.1),
        bounds=problem.bounds,
        domain=problem.domain,
        noise=Noise("gaussian", 0.1),
        seed=1,
        vectorized=True,
    )
    np.testing.assert_array_equal(run.result.x, expected.x)
    assert run.result.history["error"][-1] == problem.gap(expected.x)
    assert f"true error   {problem.gap(expected.x):.3g}" in summary


def test_the_error_is_unknown_on_another_feasible_set(mpizo):
    assert "true error" not in finished(mpizo("run --simulate 2 --budget 200 --upper 0"))
    assert "true error" in finished(mpizo("run --simulate 2 --budget 200 --upper 3 --x0 1"))


def test_the_summary_cuts_a_long_vector(mpizo):
    summary = finished(mpizo(f"run --simulate 2 --dim 100 {KERNEL}"))
    assert "90 more" in summary
    assert len(summary.splitlines()) < 25


def test_help_version_and_unknown_commands(mpizo):
    text = finished(mpizo("run -h"))
    assert all(flag(key) in text for key in OPTIONS)
    assert all(name in finished(mpizo("--help")) for name in ("run", "graph", "report", "study"))
    assert finished(mpizo("--version")) == f"mpizo {package.__version__}\n"
    refused(mpizo("rnu"), "Did you mean 'run'")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1e2", 100),
        ("90s", 90),
        ("10m", 600),
        ("1.5H", 5400),
        ("1h30m", 5400),
        ("48:00:07", 172807),
    ],
)
def test_times(text, seconds):
    assert SECONDS.from_flag("--max-time", text) == seconds


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.floats(-math.inf, math.inf), min_size=1), st.sampled_from([",", ", "]))
def test_vectors_keep_every_bit(numbers, comma):
    assert VECTOR.from_flag("--x0", comma.join(map(repr, numbers))) == numbers
