"""Where `mpizo report` writes, and what it refuses."""

from pathlib import Path

import pytest

from tests.cli.support import contents, finished, refused
from tests.mpi.launch import WITH_PLOTS, run
from tests.report.support import Page, sample


@pytest.mark.parametrize(
    ("line", "target"),
    [
        ("a", "a/report.html"),
        ("a/result.json --out b", "b/report.html"),
        ("a b", "comparison.html"),
        ("a --out new/page.html", "new/page.html"),
    ],
)
def test_the_page_goes_where_it_says(mpizo, line, target):
    sample(Path("a"), history=[])
    sample(Path("b"), history=[])
    assert target in finished(mpizo(f"report {line}"))
    assert Page(target).row("gain")[0] == "0.603902"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "Missing argument"),
        ("a nowhere", "nowhere is not a folder"),
        (".", "has no result.json"),
        ("cut", "history.csv is damaged"),
        ("a --out a/result.json", "is not a report"),
        ("a --out model.py/page.html", "Cannot write"),
        ("a " * 101, "1 to 100"),
    ],
)
def test_bad_input_is_refused_and_nothing_changes(mpizo, line, words):
    sample(Path("a"), history=[])
    sample(Path("cut"), history=[[1, 2]])
    before = contents(".")
    refused(mpizo(f"report {line}"), words)
    assert contents(".") == before


def test_without_matplotlib_it_names_the_extra(tmp_path):
    sample(tmp_path / "a")
    refused(run(None, "-m", "mpizo", "report", "a", cwd=tmp_path), "Matplotlib", ".[plot]")


def test_it_imports_no_mpi_or_pyplot_and_ignores_the_users_style(tmp_path):
    sample(tmp_path / "a")
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nsavefig.bbox: tight")
    code = (
        "import sys, mpizo.cli.report as report\n"
        "assert 'matplotlib' not in sys.modules\n"
        "report.command.main(['a'], standalone_mode=False)\n"
        "assert not {'mpi4py.MPI', 'matplotlib.pyplot'} & {*sys.modules}"
    )
    finished(run(None, "-c", code, cwd=tmp_path, env=WITH_PLOTS))
    assert "queries an agent</text>" in Page(tmp_path / "a/report.html").source
