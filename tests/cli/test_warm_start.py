"""--warm-start matches variables by name."""

from pathlib import Path

import pytest

from tests.cli.support import finished, refused, result

BEST = {"a": 2, "b": 500, "c": -3, "new": 0.04}


def job(**variables):
    terms = " + ".join(f"(x[{j}] / {BEST.get(n, 1)} - 1) ** 2" for j, n in enumerate(variables))
    Path("model.py").write_text(f"def f(x): return {terms}")
    lines = "".join(f"{name} = {{ {fields} }}\n" for name, fields in variables.items())
    Path("job.toml").write_text(f'objective = "model.py:f"\nseed = 0\n[variables]\n{lines}')


def test_variables_may_be_added_removed_reordered_and_bounded(mpizo):
    job(a="start = 1", b="start = 9, log = true", c="start = 1")
    finished(mpizo("run job.toml --budget 400 --out a"))
    job(new="start = 0.01", b="start = 1, log = true", a="start = 0, upper = 1.5")
    finished(mpizo("run job.toml --budget 150 --out a --overwrite --warm-start a"))
    found = result("a")
    assert found["x"] == pytest.approx([0.04, 500, 1.5], rel=1e-2)
    assert found["gain"] == pytest.approx(0.75**2, rel=1e-2)  # Only the new one had far to go.
    job(other="start = 0")
    refused(mpizo("run job.toml --warm-start a"), "new, b", "none of")
