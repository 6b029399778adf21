"""--check: what it shows, and that it runs nothing else."""

import re
import tempfile
from pathlib import Path

import pytest

from tests.cli.support import KERNEL, contents, finished, refused
from tests.mpi.launch import run

JOB = """
command = "sh model.sh"
template = "model.sh.in"
scenarios = "sites.csv"
budget = 200_000
out = "a"
[variables]
gain = { start = 9, upper = 2 }
"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch, mpizo):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    Path("job.toml").write_text(JOB)
    Path("sites.csv").write_text("site,load\nnorth,1\nsouth,3\n")


@pytest.mark.parametrize(
    ("noise", "said"),
    [
        ("{seed}", "yes: the same seed gave the same value"),
        ("$$", "no; it is given no seed"),
        ("$$'{seed}'", "no: the same seed gave"),
        ("0 # {seed}", "yes, but other seeds gave that value too"),
    ],
)
def test_it_shows_each_agents_call_and_whether_it_repeats(mpizo, noise, said):
    Path("model.sh.in").write_text(f"echo {{gain}}; sleep 0.02; echo {{load}}.00000000{noise}")
    shown = finished(mpizo("run job.toml --check"))
    assert shown.count(said) == 2
    assert re.findall(r"agent \d \((\w+)\)", shown) == ["north", "south"]
    assert re.findall(r"value +(\d+)", shown) == ["1", "3"]
    assert "The mean value at the start is 2." in shown
    assert re.search(r"200,000 calls an agent will take about [\d.]+ hours in one process", shown)
    for path in re.findall(r"filled in +(\S+)", shown):
        assert Path(path).read_text().startswith("echo 2.0;")
    assert shown.count("filled in") == 2
    assert not Path("a").exists()


def test_it_fails_with_the_cause_if_one_agent_does(mpizo):
    Path("model.sh.in").write_text("[ {load} = 1 ] && echo {gain} || echo no such load")
    done = mpizo("run job.toml --check")
    assert done.returncode == 1
    assert "'no such load'" in done.stdout
    assert "1 of 2 agents failed" in done.stdout
    refused(mpizo("run job.toml --check --budget 1"), "budget")


def test_it_leaves_a_run_alone_and_calls_python_objectives_too(mpizo):
    line = f"run --simulate 3 --factory model.py:make --vectorized --x0 2 {KERNEL} --out a"
    finished(mpizo(line))
    before = contents(".")
    assert re.findall(r"value +(\d+)", finished(mpizo(f"{line} --check"))) == ["4", "1", "0"]
    assert contents(".") == before


def test_workers_shorten_the_forecast(mpizo):
    Path("model.sh.in").write_text("sleep 0.05; echo {gain}")
    shown = finished(mpizo("run job.toml --check --workers 4 --budget 2000000"))
    calls = sum(
        float(size) / (1000 if unit == "ms" else 1)
        for size, unit in re.findall(r"time +(\S+) (m?s) a call", shown)
    )
    hours = float(re.findall(r"at least (\S+) hours in one process", shown)[0])
    assert hours == pytest.approx(2e6 * calls / 4 / 3600, rel=0.1)


def test_a_python_objective_is_tried_with_its_time_limit_and_workers(mpizo):
    Path("slow.py").write_text(
        "import threading, time\n"
        "lock = threading.Lock()\n"
        "def hangs(x): time.sleep(300)\n"
        "def locks(x): return float(lock.locked())\n"
    )
    done = mpizo("run --objective slow.py:hangs --x0 1 --check --timeout 0.1")
    assert done.returncode == 1
    assert "timed out after 0.1 s" in done.stdout
    refused(mpizo("run --objective slow.py:locks --x0 1 --check --workers 2"), "worker process")


def test_it_needs_no_mpi_and_speaks_once_under_a_launcher(tmp_path):
    flags = ["-m", "mpizo.run", "--factory", "model.py:make", "--x0", 2, "--check"]
    assert "agent 0" in finished(run(None, *flags, env={"MPI4PY_LIBMPI": "/no/libmpi.so"}))
    assert re.findall(r"agent (\d)", finished(run(2, *flags))) == ["0", "1"]
