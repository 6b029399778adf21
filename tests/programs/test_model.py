"""A model folder: private copies, restored between queries, and the files at the answer."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.programs import model
from mpizo.programs.answer import folder_names
from mpizo.programs.model import Copy, Model
from tests.cli.support import contents, finished, refused, result

JOB = """
model = "pond"
template = ["pond/fluid/params.in", "pond/solid/params.in"]
budget = 80
seed = 0
out = "a"
[variables]
u = { start = 4 }
v = { start = 0 }
"""
# It spoils its own inputs, and would give a wrong value if it met anything of an earlier query.
SOLVE = """#!/bin/sh
set -e
[ ! -e scratch ]
read u < fluid/params; read v < solid/params; read best < data/best
awk -v u=$u -v v=$v -v best=$best 'BEGIN { printf "%.12g\\n", (u - best)^2 + (v - 3)^2 }' > report
echo 99 > data/best; rm -r fluid; mkdir -p scratch/deep; echo $u > scratch/deep/u
cat report
"""


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        Path(name).chmod(0o755 if text.startswith("#!") else 0o644)


@pytest.fixture
def pond(mpizo):
    write({"job.toml": JOB, "pond/solve": SOLVE, "pond/data/best": "1\n", "pond/report": "0\n"})
    write({"pond/fluid/params.in": "{u}\n", "pond/solid/params.in": "{v}\n"})
    write({"pond/solid/params": "7\n", "beside.sh": "sh $1"})
    return lambda command, flags="": mpizo(f"run job.toml --command '{command}' {flags}")


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("./solve", ""),
        ("solve", "--simulate 2 --workers 2"),
        ("pond/solve", ""),
        ('sh -c "cd pond && sh solve"', ""),
        ("sh beside.sh {top}/pond/solve", ""),
    ],
)
def test_each_query_sees_the_folder_as_the_user_left_it(pond, command, flags):
    before = contents("pond")
    finished(pond(command.replace("{top}", str(Path.cwd())), flags))
    assert result("a")["x"] == pytest.approx([1, 3], abs=1e-4)
    assert (result("a")["failures"], result("a")["warnings"]) == (0, [])
    assert contents("pond") == before
    assert not list(Path("a/work").iterdir())


def test_the_answer_has_the_filled_inputs_and_what_the_program_wrote(pond):
    assert "a/answer" in finished(pond("./solve"))
    answer, (u, v) = Path("a/answer/agent-0"), result("a")["x"]
    assert float((answer / "solid/params").read_text()) == v
    assert float((answer / "scratch/deep/u").read_text()) == u
    assert (answer / "report").read_text() == (answer / "stdout.txt").read_text()
    assert not (answer / "solve").exists()
    calls = Path("a/queries/agent-0.csv").read_text().splitlines()[1:]
    assert len(calls) == result("a")["nfev"] <= 80
    finished(pond("./solve", "--resume"))
    assert Path("a/queries/agent-0.csv").read_text().splitlines()[1:] == calls
    assert pond("./solve", "--resume --budget 99999 --max-time 0.001").returncode == 75
    assert not answer.exists()


def test_the_job_and_its_runs_may_lie_within_the_model(pond, mpizo):
    write({"pond/job.toml": 'command = "./solve"' + JOB.replace("pond/", "").replace("pond", ".")})
    finished(mpizo("run pond/job.toml"))
    finished(mpizo("run pond/job.toml --out pond/b"))
    write({"pond/job.toml": Path("pond/job.toml").read_text().replace("80", "99")})
    write({"pond/slurm-12.out": ""})
    finished(mpizo("run pond/job.toml --resume"))
    assert result("pond/a")["x"] == pytest.approx([1, 3], abs=1e-4)
    assert not result("pond/a")["warnings"]


def test_a_virtual_environment_in_the_model_is_used_and_not_copied(pond):
    write({"pond/env/pyvenv.cfg": "", "pond/env/bin/run": "#!/bin/sh\n[ ! -e env ] && ./solve"})
    finished(pond("pond/env/bin/run"))


def test_an_edit_to_any_of_its_files_is_noticed_on_resuming(pond):
    finished(pond("./solve"))
    write({"pond/data/best": "2\n"})
    refused(pond("./solve", "--resume --budget 99"), "data/best", "--accept-edits", "--warm-start")
    finished(pond("./solve", "--resume --budget 99 --accept-edits"))


def test_a_program_that_writes_into_the_users_folder_is_pointed_out(pond):
    write({"pond/solve": SOLVE + f"echo 1 > {Path.cwd()}/pond/report"})
    assert "pond/report changed during the run" in finished(pond("./solve"))


def test_check_shows_the_filled_files_and_leaves_no_copy(pond, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(Path.cwd()))
    write({"pond/solve": SOLVE.replace("rm -r fluid; ", "")})
    shown = finished(pond("./solve", "--check"))
    (deck,) = Path().glob("mpizo-check-*/*/fluid/params")
    assert (deck.read_text(), str(deck) in shown) == ("4.0\n", True)
    assert not list(Path().glob("mpizo-check-*/*/solve"))


def test_what_cannot_be_a_model_is_refused(pond, monkeypatch):
    refused(pond("./solve", "--model lake"), "lake, which is no folder")
    refused(pond("./solve", "--out ."), "lies in the --out folder")
    monkeypatch.setattr(model, "MOST_ENTRIES", 3)
    refused(pond("./solve"), "over 3 files")


def tree(top):
    return {
        str(path.relative_to(top)): (path.lstat().st_mode, path.is_file() and path.read_bytes())
        for path in top.rglob("*")
    }


MISCHIEF = {
    "rewrite": lambda path: path.write_text("b" * path.stat().st_size),
    "hide": lambda path: [t := path.stat(), path.write_text("b"), os.utime(path, ns=t[-2:])],
    "remove": model.remove,
    "chmod": lambda path: path.chmod(0o500),
    "folder": lambda path: [model.remove(path), (path / "new").mkdir(parents=True)],
    "link": lambda path: [model.remove(path), path.symlink_to(path.parent)],
    "add": lambda path: path.with_name("new").touch(),
}
NAMES = ["top", "in", "in/one", "in/most", "in/most/two", "link"]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from(list(MISCHIEF)), st.sampled_from(NAMES)), max_size=4))
def test_whatever_a_program_does_is_undone(tmp_path_factory, deeds):
    top = tmp_path_factory.mktemp("model")
    write({top / "own" / name: "a" for name in ("top", "in/one", "in/most/two", "safe")})
    (top / "own/link").symlink_to(top / "own/in/one")
    before, copy = tree(top / "own"), Copy(top / "copy", Model(top / "own"), ())
    untouched = (top / "copy/safe").stat().st_ctime_ns
    copy.prepare(thorough=False)
    for deed, name in deeds:
        try:
            MISCHIEF[deed](top / "copy" / name)
        except (OSError, RuntimeError):
            continue
    copy.written()
    copy.prepare(thorough=False)
    assert tree(top / "copy") == tree(top / "own") == before
    assert (top / "copy/safe").stat().st_ctime_ns == untouched
    shutil.rmtree(top)


def test_any_scenario_gets_a_folder_of_its_own_within_the_answer():
    names = folder_names(["../up", "a/b", "a_b", "A_B", ".", "é" * 200, "10 yr"])
    assert len({name.casefold() for name in names}) == 7
    assert all(Path(n).name == n and n[0] != "." and len(n.encode()) < 200 for n in names)
    assert names[-1] == "10 yr"
