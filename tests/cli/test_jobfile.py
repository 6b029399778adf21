"""Job files: their meaning, how flags override them, and the ways in which they go wrong."""

import shutil
from pathlib import Path

import pytest

from mpizo import Ball, Noise, TwoPoint, simulate
from mpizo.storage.records import read_run
from tests.cli.support import finished, refused, result

SAMPLE = (Path(__file__).parents[1] / "formats/job-1.toml").read_text(encoding="utf-8")


def write(text, name="job.toml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")],
)
def test_the_sample_however_it_is_saved(mpizo, encoding, newline):
    write(SAMPLE.replace("\n", newline), encoding=encoding)
    done = mpizo("run job.toml --out a")
    summary = finished(done)
    assert ("save it as UTF-8" in done.stderr) == (encoding == "cp1252")
    expected = simulate(
        [lambda x, i=i: ((x - i) ** 2).sum() for i in range(3)],
        [1, -0.5],
        budget=400,
        method=TwoPoint(2, 2.5, 0.1),
        bounds=[(0, 10), (None, None)],
        domain=Ball(radius=1.25),
        graph="path",
        noise=Noise("uniform", 0.1),
        seed=7,
    )
    assert result("a")["x"] == expected.x.tolist()
    assert result("a")["variables"] == ["gain", "größe"]
    assert f"größe =  {expected.x[1]:.6g}" in summary


def test_paths_start_at_the_file_and_the_resolved_job_runs_anywhere(mpizo, monkeypatch):
    Path("project").mkdir()
    shutil.move("model.py", "project")
    write("a b\nb c\n", "project/links.txt")
    write('out = "a"\n' + SAMPLE.replace('"path"', '"links.txt"'), "project/job.toml")
    finished(mpizo("run project/job.toml"))
    first = result("project/a")
    assert first["nodes"] == ["a", "b", "c"]
    Path("elsewhere").mkdir()
    shutil.copy("project/a/job.toml", "elsewhere")
    monkeypatch.chdir("elsewhere")
    finished(mpizo("run job.toml --out b"))
    assert result("b") == first


def test_flags_override_and_displace_what_they_make_needless(mpizo):
    write(SAMPLE)
    flags = "--objective model.py:f --method kernel --noise none --x0 0.5 --upper 0.6 --budget 80"
    finished(mpizo(f"run job.toml {flags} --out a"))
    run = read_run(Path("a"))
    assert run.job.keys().isdisjoint({"factory", "lipschitz", "sigma"})
    assert run.job["variables"]["gain"] == {"start": 0.5, "lower": 0, "upper": 0.6}
    assert run.result.nfev == 80
    assert run.result.x.max() <= 0.6


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("budget", "budgte", "Did you mean 'budget'"),
        ("[variables]", "[variable]", "Did you mean 'variables'"),
        ("400", '"400"', "budget must be a whole number; got the text '400'. Leave out the quotes"),
        ("400", "true", "got the boolean"),
        ("400", "20,000", "like 20000"),
        ("0.1", ".1", "both sides"),
        ('"path"', "3", "graph must be text"),
        ('"path"', "path", "text in quotes"),
        ('"path"', "\u201cpath\u201d", "curly quotes"),
        ('"model.py', r'"C:\Users\model.py', "forward slashes"),
        ('"model.py', r'"src\new.py', "forward slashes"),
        ('"model.py:make"', r"'src\model.py:make'", "backslashes"),
        ("version = 1", "version = 2", "Upgrade mpizo"),
        ("seed = 7", "lipschitz = 1", "set twice"),
        ("seed = 7", "beta = 3", "Remove the job file's beta"),
        ("seed = 7", "x0 = [1, 2]", "Remove x0"),
        ("seed = 7", "dim = 3", "[variables] has 2"),
        ("seed = 7", 'problem = "smooth"', "not both"),
        ('factory = "model.py:make"', "", "no objective"),
        ("start = -0.5", "strat = -0.5", "Did you mean 'start'"),
        ("start = -0.5", "lower = -0.5", "needs a start"),
        ("start = -0.5", "start = nan", "größe"),
        ("lower = 0", "lower = 11", "gain"),
        ("{ start = -0.5 }", "3", "must be a named table"),
        ("[domain]", "rounds = 2\n[domain]", "Move it above"),
        ("radius = 1.25", "drop = 0.1", "Move it above"),
        ('"ball"', '"bal"', "Did you mean 'ball'"),
        pytest.param("400", "[" * 5000, "not valid TOML", id="deep"),
        pytest.param("400", "9" * 5000, "not valid TOML", id="long"),
        pytest.param("# V", "#" * 2**22, "larger than the limit", id="large"),
    ],
)
def test_a_bad_file_is_refused(mpizo, old, new, words):
    write(SAMPLE.replace(old, new))
    refused(mpizo("run job.toml"), words)


def test_a_missing_or_empty_file_is_refused(mpizo):
    write("")
    refused(mpizo("run job.toml"), "no settings")
    refused(mpizo("run gone.toml"), "does not exist")
