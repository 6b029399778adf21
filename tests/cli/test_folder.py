"""--out, --resume and --overwrite never lose work silently."""

import errno
import os
from pathlib import Path

import pytest

from mpizo.basics.files import holding
from mpizo.cli import execute
from mpizo.storage import records
from tests.cli.support import KERNEL, MODEL, contents, finished, refused, result

RUN = f"run --simulate 3 --factory model.py:make --x0 0,0 --sigma 0.1 {KERNEL}"


def test_resuming_starts_repeats_and_extends(mpizo):
    finished(mpizo(f"{RUN} --out a --resume"))
    first = Path("a/result.json").read_bytes()
    finished(mpizo("run --out a --resume"))
    assert Path("a/result.json").read_bytes() == first
    finished(mpizo("run a/job.toml --resume --budget 800"))
    finished(mpizo(f"{RUN} --out b --budget 800 --seed {result('a')['seed']}"))
    for name in ("result.json", "history.csv"):
        assert Path("a", name).read_bytes() == Path("b", name).read_bytes()


def test_the_time_limit_counts_from_the_start_of_the_process(mpizo, monkeypatch):
    monkeypatch.setattr(execute, "_process_age", lambda: 3600.0)
    done = mpizo(f"{RUN} --out a --max-time 1h --budget 1e9")
    assert done.returncode == result("a")["status"] == 75
    spent = result("a")["nfev"]
    assert spent > 0
    advice = done.stdout.partition("run again with")[2]
    finished(mpizo(f"run {advice} --budget {spent + 40}"))
    assert result("a")["nfev"] == spent + 40


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "--overwrite"),
        ("--resume --x0 1,1", "x0"),
        ("--resume --simulate 4", "number of agents"),
        ("--resume --budget 100", "at least"),
        ("--resume --accept-edits --factory other.py:make", "other.py"),
        ("--resume --factory gone.py:make", "does not exist"),
        ("--overwrite --graph rign", "ring"),
        ("--overwrite --factory model.py:gone", "gone"),
    ],
)
def test_a_refused_run_leaves_the_folder_alone(mpizo, flags, words):
    Path("other.py").write_text(MODEL)
    finished(mpizo(f"{RUN} --out a"))
    before = contents("a")
    refused(mpizo(f"{RUN} --out a {flags}"), words)
    assert contents("a") == before


def test_overwrite_replaces_the_run_and_nothing_else(mpizo):
    finished(mpizo(f"{RUN} --out a --checkpoint-every 0"))
    Path("a/notes.txt").write_text("mine")
    finished(mpizo(f"{RUN} --out a --overwrite --x0 1,2,3 --budget 60"))
    assert (len(result("a")["x"]), result("a")["nfev"]) == (3, 60)
    assert Path("a/notes.txt").exists()
    assert not Path("a/checkpoint.previous.npz").exists()


def test_two_jobs_cannot_share_a_folder(mpizo):
    with holding(Path("a")):
        refused(mpizo(f"{RUN} --out a --overwrite"), "Another job")


@pytest.mark.parametrize("edited", ["model.py", "helper.py"])
def test_edited_files_resume_only_on_request(mpizo, edited):
    Path("model.py").write_text(f"import helper\n{MODEL}")
    Path("helper.py").touch()
    finished(mpizo(f"{RUN} --out a"))
    Path(edited).write_text(Path(edited).read_text() + "# edited")
    refused(mpizo("run --out a --resume"), "--accept-edits")
    finished(mpizo("run --out a --resume --accept-edits --budget 800"))
    finished(mpizo("run --out a --resume"))


def test_any_agents_edited_input_is_noticed(mpizo):
    for agent in range(2):
        Path(f"site{agent}.txt").write_text("1\n")
    command = "--command 'awk -v x={x} \"END{print(x-$1)^2}\" site{agent}.txt'"
    finished(mpizo(f"run --simulate 2 {command} --x0 0 --budget 8 --out a"))
    Path("site1.txt").write_text("2\n")
    refused(mpizo("run --out a --resume --budget 16"), "--accept-edits")


def test_a_moved_project_or_run_resumes(mpizo):
    Path("old").mkdir()
    Path("model.py").rename("old/model.py")
    finished(mpizo(f"{RUN} --factory old/model.py:make --out old/a"))
    Path("old").rename("new")
    finished(mpizo("run --out new/a --resume --budget 800"))
    Path("new/a").rename("b")
    finished(mpizo("run --out b --resume --budget 1200"))
    assert result("b")["nfev"] == 1200


def test_a_users_job_file_in_the_folder_is_kept(mpizo):
    text = 'simulate = 2\nbudget = 200\nout = "."  # here\n'
    Path("job.toml").write_text(text)
    finished(mpizo("run job.toml --dim 3"))
    finished(mpizo("run --out . --resume"))
    assert Path("job.toml").read_text() == text
    assert records.read_run(Path()).job["seed"] == result(".")["seed"]


@pytest.mark.parametrize("source", ["raise OSError", "def make(i, n): return lambda x: 1e999"])
def test_a_failure_keeps_the_earlier_result(mpizo, source):
    finished(mpizo(f"{RUN} --out a"))
    earlier = Path("a/result.json").read_bytes()
    Path("model.py").write_text(source)
    for _ in range(2):
        assert mpizo("run --out a --resume --accept-edits --budget 800").returncode == 1
    assert result("a")["status"] == 1
    assert Path("a/result.previous.json").read_bytes() == earlier


def test_resuming_without_a_checkpoint_keeps_the_earlier_result(mpizo):
    finished(mpizo(f"{RUN} --out a"))
    earlier = Path("a/result.json").read_bytes()
    Path("a/checkpoint.npz").unlink()
    assert "starts anew" in mpizo(f"{RUN} --out a --resume").stderr
    assert Path("a/result.previous.json").read_bytes() == earlier


def test_a_full_disk_still_prints_the_whole_answer(mpizo, monkeypatch):
    flags = f"{RUN} --x0 0 --dim 30 --seed 0"
    finished(mpizo(f"{flags} --out a"))
    sync = os.fsync

    def fill_up(file):
        if Path("b/job.toml").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(file)

    monkeypatch.setattr(os, "fsync", fill_up)
    done = mpizo(f"{flags} --out b")
    assert done.returncode == 1
    assert "The disk is full" in done.stderr
    printed = [float(line.split()[2]) for line in done.stdout.splitlines() if " = " in line]
    assert printed == result("a")["x"]
    assert {path.name for path in Path("b").iterdir()} == {".lock", "job.toml"}
