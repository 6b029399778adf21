"""Workers, time limits and the query log, as the command line sets them up."""

import os
import random
import signal
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest

from tests.cli.support import finished, refused, result
from tests.mpi.launch import Job
from tests.programs.processes import wait_for, working_in

FLAGS = "--x0 0,0,0 --method kernel --alpha 2 --budget 60 --seed 0"
# It notes its call, and passes the value through a file with a fixed name. It stalls once the calls
# outnumber those that calls.log.most allows, so that a run cannot end before a test has killed it.
MODEL = """
echo {site} {seed} {x} >> "$1"
awk 'BEGIN { printf "%.17g", ({x[0]} - {centre})^2 + ({x[1]})^2 + {seed} % 3 }' > cost.txt
sleep 0.01
[ ! -e "$1.most" ] || [ $(wc -l < "$1") -le $(cat "$1.most") ] || sleep 300
"""


@pytest.fixture
def job(mpizo, tmp_path):
    Path("model.sh.in").write_text(MODEL)
    Path("sites.csv").write_text("site,centre\nnorth,1\nsouth,3\n")
    command = f"sh model.sh {tmp_path}/calls.log"
    Path("job.toml").write_text(
        f'command = "{command}"\ntemplate = "model.sh.in"\noutput = "cost.txt"\n'
        'scenarios = "sites.csv"\n'
    )
    return f"job.toml {FLAGS}"


def folders(out):
    return {path.name for path in Path(out, "work").iterdir()}


def test_any_number_of_workers_gives_one_answer(mpizo, job, monkeypatch):
    finished(mpizo(f"run {job} --out one"))
    finished(mpizo(f"run {job} --workers 3 --out flag"))
    monkeypatch.setenv("MPIZO_WORKERS", "3")
    finished(mpizo(f"run {job} --out offered"))
    finished(mpizo(f"run {job} --workers 1 --out declined"))
    assert result("flag") == result("offered") == result("one")
    assert folders("one") == folders("declined") == {"agent-0", "agent-1"}
    assert all("agent-0-worker-2" in folders(out) for out in ("flag", "offered"))
    assert "workers" not in Path("offered/job.toml").read_text().replace(str(Path.cwd()), "")
    monkeypatch.setenv("MPIZO_WORKERS", "many")
    refused(mpizo(f"run {job}"), "MPIZO_WORKERS")


def test_a_column_gives_one_rank_more_and_may_change_on_resuming(mpizo, job):
    finished(mpizo(f"run {job} --out one"))
    finished(mpizo(f"run {job} --budget 30 --out a"))
    Path("sites.csv").write_text("site,centre,workers\nnorth,1,\nsouth,3,2\n")
    with Job(2, "-m", "mpizo.run", *job.split(), "--out", "a", "--resume") as ranks:
        finished(ranks.finish())
    assert folders("a") == {"agent-0", "agent-1", "agent-1-worker-1"}
    assert result("a")["x"] == result("one")["x"]


def test_a_python_objective_gets_workers_and_a_time_limit(mpizo):
    Path("slow.py").write_text(
        "import os, time\n"
        "def f(x):\n"
        "    if not os.path.exists('hung'):\n"
        "        open('hung', 'w').close()\n"
        "        time.sleep(300)\n"
        "    return float(((x - 1) ** 2).sum())\n"
    )
    finished(mpizo(f"run --simulate 1 --objective slow.py:f {FLAGS} --timeout 2 --out a"))
    assert result("a")["failures"] == 1
    finished(mpizo(f"run --simulate 2 --objective slow.py:f {FLAGS} --out b"))
    finished(mpizo(f"run --simulate 2 --objective slow.py:f {FLAGS} --workers 2 --out c"))
    assert result("b") == result("c")


def test_the_log_is_kept_for_commands_unless_declined(mpizo, job):
    python = f"run --simulate 1 --objective model.py:f {FLAGS}"
    lines = [f"run {job}", f"run {job} --no-log-queries", python, f"{python} --log-queries"]
    for line, logged in zip(lines, (True, False, False, True), strict=True):
        finished(mpizo(f"{line} --budget 12 --out a --overwrite"))
        assert Path("a/queries/agent-0.csv").exists() == logged
    refused(mpizo(f"{python} --log-queries"), "--out")


@pytest.mark.parametrize(("ranks", "workers"), [(None, 1), (None, 3), (2, 2)])
def test_a_job_killed_at_random_repeats_only_the_calls_in_flight(mpizo, job, ranks, workers):
    calls = Path("calls.log")
    finished(mpizo(f"run {job} --out unbroken"))
    expected = calls.read_text().splitlines()
    calls.write_text("")
    flags = ["-m", "mpizo.run", *job.split(), "--workers", workers, "--out", "a", "--resume"]
    rng, most = random.Random(workers), Path("calls.log.most")
    moments = [rng.randrange(1, 40), rng.randrange(60, 100)]
    for moment in moments:
        most.write_text(str(moment + 10))
        with Job(ranks, *flags) as running:
            running.until(lambda n=moment: calls.read_text().count("\n") >= n)
            for pid, text in working_in(Path.cwd()).items():
                if "mpizo.run" in text and "mpiexec" not in text:
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
            assert running.finish().returncode != 0
        wait_for(lambda: not working_in(Path.cwd()), "the programs to end", 20)
    most.unlink()
    finished(mpizo(f"run {job} --out a --resume"))
    made = Counter(calls.read_text().splitlines())
    assert result("a") == result("unbroken")
    assert made.keys() == set(expected)
    assert made.total() - len(expected) <= len(moments) * workers * (ranks or 1)


def test_a_job_that_never_worked_can_be_mended_and_run_again(mpizo, job):
    done = mpizo("run job.toml --x0 0,0,0 --pattern 'cost = (.*)' --out a")
    assert done.returncode == 1
    assert "matches the pattern" in done.stderr
    assert "+-" not in done.stdout
    assert len(Path("calls.log").read_text().splitlines()) <= 2 * 8
    finished(mpizo(f"run {job} --out a"))
    assert result("a")["failures"] == 0
    refused(mpizo(f"run {job} --out a"), "already holds a run")
