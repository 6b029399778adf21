"""Loading the user's code, and telling bad input from a failed run."""

import sys
from pathlib import Path

import pytest

from tests.cli.support import KERNEL, finished, refused, result

RUN = f"run --simulate 2 --x0 0,0 {KERNEL}"
PROGRAM = "import sys\nprint(sum((float(v) - 1) ** 2 for v in sys.argv[1:]))\n"


@pytest.mark.parametrize("name", ["fit", "random"])
def test_a_file_has_siblings_dataclasses_and_no_arguments(mpizo, name):
    Path("src").mkdir()
    Path("src/constants.py").write_text("CENTRE = 3")
    Path(f"src/{name}.py").write_text(
        "from __future__ import annotations\n"
        "import argparse, dataclasses, constants\n"
        "argparse.ArgumentParser().parse_args()\n"
        "@dataclasses.dataclass\n"
        "class Model:\n"
        "    centre: float\n"
        "    def loss(self, x): return ((x - self.centre) ** 2).sum()\n"
        "model = Model(constants.CENTRE)\n"
        "if __name__ == '__main__': raise SystemExit\n"
    )
    finished(mpizo(f"{RUN} --objective src/{name}.py:model.loss --seed 0 --out a"))
    assert result("a")["x"] == pytest.approx([3, 3], abs=0.5)
    assert hasattr(sys.modules["random"], "shuffle")


def test_a_module_is_found_in_this_folder_and_again_from_another(mpizo, monkeypatch):
    Path("lab").mkdir()
    Path("lab/__init__.py").touch()
    Path("model.py").rename("lab/model.py")
    finished(mpizo(f"{RUN} --factory lab.model:make --out a"))
    monkeypatch.chdir("a")
    finished(mpizo("run job.toml --out b"))
    assert result("b") == result(".")
    Path("../lab/model.py").write_text("make = None")
    refused(mpizo("run job.toml --resume"), "--accept-edits")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--objective gone.py:f", "does not exist"),
        ("--objective gone.deeper:f", "no module 'gone.deeper'"),
        ("--objective model.py", "FILE.py:NAME"),
        ("--factory model.py:maek", "Did you mean 'make'"),
        ("--objective model.py:np", "must be a function"),
        ("--objective model.py:make", "--factory names"),
        ("--factory model.py:f", "--objective names"),
        ("--factory operator:add", "It must return f(x)"),
        ("--command 'gone {x}'", "gone"),
        ("--command 'echo {x}' --vectorized", "Remove --vectorized"),
    ],
)
def test_a_wrong_name_is_bad_input_and_leaves_no_folder(mpizo, flags, words):
    refused(mpizo(f"{RUN} {flags} --out runs/a"), words)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    "source",
    [
        "raise SystemExit(0)",
        "import not_installed",
        "def make(:",
        "import mpizo; mpizo.Ball(radius=-1)",
        "def make(i, n): raise SystemExit(0)",
        "def make(i, n): open('gone.csv')",
        "import sys\ndef make(i, n): return lambda x: sys.exit(0)",
        "def make(i, n): return lambda x: 1 / 0",
    ],
)
@pytest.mark.parametrize("target", ["broken.py", "broken"])
def test_code_that_raises_or_exits_is_a_failed_run(mpizo, source, target):
    Path("broken.py").write_text(source)
    done = mpizo(f"{RUN} --factory {target}:make --out a")
    assert done.returncode == result("a")["status"] == 1
    assert all(word in done.stderr for word in ("rank 0", "Traceback", "broken.py"))
    finished(mpizo(f"{RUN} --factory model.py:make --out a"))  # There was nothing to lose.


def test_a_value_that_is_no_number_is_bad_input(mpizo):
    Path("wrong.py").write_text("def f(x): return x")
    refused(mpizo(f"{RUN} --objective wrong.py:f --out a"), "shape (2,)")
    assert result("a")["status"] == 2


def test_an_objective_that_is_always_nan_fails(mpizo):
    Path("void.py").write_text("def f(x): return float('nan')")
    done = mpizo(f"{RUN} --objective void.py:f --out a")
    assert done.returncode == 1
    assert "NaN" in done.stderr
    assert result("a")["fun"] is None
    assert result("a")["success"] is False


def test_a_command_starts_its_paths_at_the_job_file(mpizo, monkeypatch):
    Path("project").mkdir()
    Path("project/program.py").write_text(PROGRAM)
    Path("project/job.toml").write_text(f"command = '{sys.executable} -IS program.py {{x}}'")
    flags = f"{RUN} --budget 8 --seed 0"
    finished(mpizo(f"{flags} project/job.toml --timeout 1m --out a --budget 9"))
    finished(mpizo(f"{flags} --objective model.py:f --out b"))
    # The program makes one more call, for the files at the answer.
    message = result("b")["message"].replace("8 queries", "9 queries")
    assert result("a") == result("b") | {"nfev": 9, "message": message}
    assert Path("a/work/agent-1").is_dir()
    monkeypatch.chdir("b")
    finished(mpizo("run ../a/job.toml"))
    Path("../project/program.py").write_text(PROGRAM + "\n")
    refused(mpizo("run --out ../a --resume"), "--accept-edits")


def test_seeds_reach_a_python_objective_and_a_command_alike(mpizo):
    Path("noisy.py").write_text("def f(x, seed): return (x[0] - 1) * (x[0] - 1) + seed % 7")
    script = 'BEGIN { printf "%.17g", ({x} - 1) * ({x} - 1) + {seed} % 7 }'
    Path("f.awk.in").write_text(script)
    flags = "run --simulate 2 --x0 0 --method kernel --alpha 2 --budget 41 --seed 0"
    for mode in ("common", "fresh"):
        finished(mpizo(f"{flags} --objective noisy.py:f --seeds {mode} --out {mode}"))
        command = "--command 'awk -f f.awk' --template f.awk.in"
        finished(mpizo(f"{flags} {command} --seeds {mode} --out program-{mode}"))
        assert result(mode)["x"] == result(f"program-{mode}")["x"]
    assert result("common")["x"] != result("fresh")["x"]
    refused(mpizo(f"{flags} --objective noisy.py:f"), "add --seeds")
    refused(mpizo(f"{flags} --objective model.py:f --seeds fresh"), "must take the seed")
    refused(mpizo(f"{flags} --command 'echo {{x}}' --seeds common"), "Add {seed}")
    refused(mpizo(f"{flags} --seeds common"), "Remove --seeds")


@pytest.mark.parametrize("start", ["0,0", "1,1"])
def test_a_run_with_no_noise_shows_no_margins_and_blames_no_noise(mpizo, start):
    line = f"run --simulate 1 --objective model.py:f --x0 {start} --budget 300 --seed 0"
    summary = finished(mpizo(line))
    assert "+-" not in summary
    assert "left out" not in summary
    assert summary.count("noise") == summary.count("with no noise") == 1
