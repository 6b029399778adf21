"""Fits from the command line: --residuals and --observations."""

import shutil
from pathlib import Path

import pytest

from mpizo.cli.job import gather_job
from mpizo.cli.plan import Plan
from tests.cli.support import finished, refused, result
from tests.mpi import launch

DECAY = """BEGIN {
    print "Decay 1.0"; print "time level"
    for (t = 0; t <= 4; t++) printf "%d %.12g\\n", t, start * a * exp(-k * t)
    print "peak is", start * a
}"""
JOB = """
command = "awk -v a={a} -v k={k} -v start={start} -f decay.awk"
scenarios = "sites.csv"
observations = "data/{site}.csv"
budget = 80
seed = 0

[variables]
a = { start = 1 }
k = { start = 0.2 }
"""
LINE = """--command "awk 'BEGIN { print {x[0]} - 1, {x[1]} - 2, {x[0]} + {x[1]} - 3 }'" --x0 0,0"""


@pytest.fixture
def job(mpizo):
    """The levels are those of a = 2 and k = log 2."""
    Path("job/data").mkdir(parents=True)
    Path("job/decay.awk").write_text(DECAY)
    Path("job/sites.csv").write_text("site,start\nnorth,8\nsouth,16\n")
    Path("job/data/north.csv").write_text("time,level\n0,16\n1,8\n2,NA\n3,2\n")
    Path("job/data/south.csv").write_text("Time;Level;Level_sd\n1;16;0,5\n4;2;0,25\n")
    Path("job/job.toml").write_text(JOB)
    return Path("job/job.toml")


def test_a_fit_needs_no_code_and_its_resolved_job_repeats_it(mpizo, job):
    done = mpizo(f"run {job} --out job/a")
    finished(done)
    assert "1 missing value of level in north.csv" in done.stderr
    assert result("job/a")["x"] == pytest.approx([2, 0.693147], rel=1e-4)
    shutil.move("job", "moved")
    finished(mpizo("run moved/a/job.toml --out b"))
    assert result("b")["x"] == result("moved/a")["x"]


def test_outputs_and_limits_work_beside_observations(mpizo, job):
    job.write_text(JOB + "[outputs]\npeak = 'peak is (\\S+)'\n")
    finished(mpizo(f"run {job} --constraint 'peak <= 24' --budget 150 --out a"))
    assert result("a")["x"][0] == pytest.approx(1.5, rel=1e-2)


def test_a_resumed_run_compares_the_measurements_and_not_their_spelling(mpizo, job):
    job.write_text('model = "."\n' + JOB)
    finished(mpizo(f"run {job} --budget 20 --out a"))
    Path("job/data/north.csv").write_text("time\tlevel\r\n0\t16.0\r\n1\t8\r\n3\t2\r\n")
    finished(mpizo(f"run {job} --resume --budget 30 --out a"))
    Path("job/data/north.csv").write_text("time,level\n0,17\n1,8\n3,2\n")
    refused(mpizo(f"run {job} --resume --budget 40 --out a"), "north.csv", "--accept-edits")


def test_the_check_shows_each_scenarios_residuals(mpizo, job):
    north, south = finished(mpizo(f"run {job} --check")).split("agent 1")
    assert "3, with a root mean square of 4.89" in north
    assert "level at time 0 on line 2" in north
    assert "8 simulated, 16 measured" in north
    assert "2, with a root mean square" in south
    assert "none seen" in south


def test_the_check_sees_noise_that_leaves_the_sum_of_squares_alone(mpizo):
    Path("flip.py").write_text(
        "import itertools\nsigns = itertools.cycle([1, -1])\n"
        "def f(x):\n    return (x + 1) * next(signs)\n"
    )
    shown = finished(mpizo("run --objective flip.py:f --residuals --x0 0,0 --check"))
    assert "1.15 in a residual" in shown
    assert "no; it is given no seed" in shown


def test_the_check_refuses_a_length_that_changes(mpizo):
    Path("grow.py").write_text("r = []\ndef f(x):\n    r.append(x[0])\n    return r\n")
    refused(mpizo("run --objective grow.py:f --residuals --x0 1 --check"), "must stay the same")


def test_a_program_may_print_its_residuals(mpizo):
    finished(mpizo(f"run --simulate 1 --residuals {LINE} --budget 40 --seed 0 --out a"))
    assert result("a")["x"] == pytest.approx([1, 2], abs=1e-4)


@pytest.mark.parametrize(
    ("top", "outputs"),
    [("pattern = 'r=(\\S+)'", ""), ("", "residuals = 'r=(\\S+)'")],
)
def test_a_pattern_gives_residuals_beside_outputs(mpizo, top, outputs):
    Path("job.toml").write_text(
        f'command = "echo r={{x}} r=4 top=7"\nresiduals = true\nx0 = 3\n{top}\n'
        f"[outputs]\ntop = 'top=(\\S+)'\n{outputs}\n"
    )
    shown = finished(mpizo("run job.toml --check"))
    assert "top = 7" in shown
    assert "25 (the sum of squares)" in shown


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--observations job/data/{stie}.csv", "Did you mean 'site'"),
        ("--observations job/data/{k}.csv", "changes from query to query"),
        ("--observations job/data/{agent}.csv", "0.csv does not exist"),
        ("--pattern x", "Remove --pattern"),
        ("--maximize", "leave out maximize"),
        ("--factory model.py:make --observations a.csv", "for the files of a --command"),
    ],
)
def test_bad_settings(mpizo, job, flags, words):
    refused(mpizo(f"run {job} {flags}"), words)


def test_a_built_in_problem_has_no_residuals(mpizo):
    refused(mpizo("run --simulate 2 --residuals"), "Remove --residuals")


def test_a_bad_table_is_refused_before_any_query(mpizo, job):
    Path("job/data/south.csv").write_text("time,level\n1,16\n2,-9999\n")
    refused(mpizo(f"run {job} --out a"), "south.csv", "line 3", "-9999")
    assert not Path("a").exists()


@pytest.mark.parametrize(
    ("table", "words"),
    [("time,level\n1,16\n5,1\n", "time 5 on line 3"), ("time,lvl\n1,16\n", "Did you mean 'level'")],
)
def test_what_the_first_query_cannot_pair_is_bad_input(mpizo, job, table, words):
    Path("job/data/south.csv").write_text(table)
    refused(mpizo(f"run {job} --quiet"), "In its first call", "south.csv", words)


def test_measurements_that_count_twice_draw_a_warning(mpizo, job):
    done = mpizo(f"run {job} --observations job/data/north.csv --check")
    assert "2 scenarios have the same measurements" in done.stderr


def test_one_table_for_all_sites_gives_the_fit_of_a_file_for_each(mpizo, job):
    Path("all.csv").write_text(
        "site,time,level,level_sd\n"
        "north,0,16,1\nSouth,1,16,0.5\nnorth,1,8,1\neast,1,7,1\nnorth,3,2,1\nsouth,4,2,0.25\n"
    )
    finished(mpizo(f"run {job} --out apart"))
    done = mpizo(f"run {job} --observations all.csv --out together")
    finished(done)
    assert result("together")["x"] == result("apart")["x"]
    assert "skipped 1 row from line 5, whose site is that of no scenario (east)" in done.stderr
    assert [warning[-7:] for warning in result("together")["warnings"]] == ["(east)."]


def test_a_cell_may_hold_a_whole_path(mpizo, job):
    north = Path("job/data/north.csv").absolute()
    Path("job/sites.csv").write_text(f"site,start,file\nn,8,{north}\ns,16,data/south.csv\n")
    job.write_text(JOB.replace("data/{site}.csv", "{file}"))
    plan = Plan(gather_job(str(job), {}), 2)
    assert [len(plan.observations(row)) for row in (0, 1)] == [3, 2]


def test_each_rank_reads_only_its_own_table(mpizo, job, tmp_path):
    """Each rank has a folder `site` of its own, as if on another machine."""
    for rank, name in enumerate(["north", "south"]):
        Path(f"site{rank}").mkdir()
        shutil.move(f"job/data/{name}.csv", f"site{rank}")
    Path("start.py").write_text(
        "import os\nfrom mpi4py import MPI\nfrom mpizo.cli import main\n"
        "os.chdir(f'site{MPI.COMM_WORLD.rank}')\nmain()\n"
    )
    words = ["run", str(job.absolute()), "--observations", "{site}.csv", "--out", tmp_path / "a"]
    done = launch.run(2, "start.py", *map(str, words), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert result("a")["x"] == pytest.approx([2, 0.693147], rel=1e-4)
