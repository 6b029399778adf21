"""Jobs whose objective is an external program of 7 variables, timed as whole commands."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from mpizo.storage.queries import read_log
from tests.mpi import launch

DIM = 7
# Takes its seconds of sleep, then the variables.
_SLEEPER = """sleep $1 &
shift
echo "$@" | awk '{ for (j = 1; j <= NF; j++) sum += ($j - j / 10) ^ 2; printf "%.17g", sum }'
wait
"""
_FLAGS = {"Kernel": ("--method", "kernel", "--alpha", 2), "Auto": ()}
_TRIVIAL = ("printf", "%s\\n")


def _timed(folder, ranks, *arguments):
    start = time.perf_counter()
    done = launch.run(ranks, *arguments, cwd=folder, seconds=1800)
    if done.returncode:
        sys.exit(f"{done.args} failed:\n{done.stderr}")
    return time.perf_counter() - start


def _job(folder, ranks, method, budget, *flags):
    """Return the seconds and the answer of one job."""
    out = Path(folder, f"run-{time.monotonic_ns()}")
    flags += ("--dim", DIM, "--lower", -2, "--upper", 2, "--seed", 0, "--budget", budget)
    seconds = _timed(folder, ranks, "-m", "mpizo.run", *flags, *_FLAGS[method], "--out", out)
    return seconds, json.loads((out / "result.json").read_text())["x"]


def sleepers(folder, method, budget, ranks):
    """Run a job with a rank for each pair (seconds a call, workers)."""
    Path(folder, "sleeper.sh").write_text(_SLEEPER)
    rows = [f"rank{i},{pause},{workers}\n" for i, (pause, workers) in enumerate(ranks)]
    Path(folder, "ranks.csv").write_text("".join(["name,pause,workers\n", *rows]))
    flags = ("--command", "sh sleeper.sh {pause} {x}", "--scenarios", "ranks.csv")
    return _job(folder, len(ranks), method, budget, *flags)


def trivial_calls(folder):
    """Return, by contender, a function that times so many calls of a program, one at a time."""

    def alone(calls):
        start = time.perf_counter()
        for _ in range(calls):
            subprocess.run([*_TRIVIAL, *["0.5"] * DIM], capture_output=True, check=True)
        return time.perf_counter() - start

    def ours(method):
        command = ("--command", "{} '{}' {{x}}".format(*_TRIVIAL))
        return lambda calls: _job(folder, None, method, calls, *command)[0]

    def libensemble(calls):
        return _timed(folder, None, "-m", "tests.benchmarks.speed.ensemble", calls, DIM, *_TRIVIAL)

    return {"alone": alone, "libEnsemble": libensemble} | {name: ours(name) for name in _FLAGS}


def model_calls(folder):
    """Like `trivial_calls`, in a model of 2,000 files and 1 GB. The program rewrites two."""
    model = Path(folder, "model")
    for number in range(2000):
        (model / str(number // 100)).mkdir(parents=True, exist_ok=True)
        (model / str(number // 100) / str(number)).write_bytes(os.urandom(500_000))
    (model / "solve.sh").write_text("cat 2/200 > 0/0; cat 2/200 > 1/100; echo $1")

    def alone(calls):
        start = time.perf_counter()
        for _ in range(calls):
            subprocess.run(["sh", "solve.sh", "1"], cwd=model, capture_output=True, check=True)
        return time.perf_counter() - start

    def ours(calls):
        """Sum the log's times, since that of the first copy varies by more than all of them."""
        out = Path(folder, f"run-{time.monotonic_ns()}")
        flags = ("--command", "sh solve.sh {x}", "--model", model, "--x0", 1, "--lower", 0)
        flags += (*_FLAGS["Kernel"], "--budget", calls + 1, "--out", out)
        _timed(folder, None, "-m", "mpizo.run", *flags)
        return read_log(out, 0)["seconds"][1:].sum()

    return {"alone": alone, "mpizo": ours}
