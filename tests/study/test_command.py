"""`mpizo study` in its quick mode."""

import csv
import sys
from pathlib import Path
from types import ModuleType

import pytest

from mpizo.oracle.noise import NAMES
from mpizo.study import STUDIES
from tests.cli.support import contents, finished, refused
from tests.mpi.launch import run

SAMPLE = Path(__file__).with_name("sample-1.csv")


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", ModuleType("no Figure here"))


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_with_no_name_it_lists_the_studies(mpizo):
    listed = [line.split()[0] for line in finished(mpizo("study")).splitlines() if line]
    assert listed[:-1] == list(STUDIES)


@pytest.mark.usefixtures("no_figures")
def test_every_study_writes_its_table_without_matplotlib(mpizo):
    said = finished(mpizo("study all --quick --trials 1"))
    assert said.count("The figure needs Matplotlib") == len(STUDIES)
    assert not list(Path("studies").glob("*.png"))
    tables = {name: rows(f"studies/{name}-quick.csv") for name in STUDIES}
    assert all(table and all(float(row["mean"]) > 0 for row in table) for table in tables.values())
    assert len({(row["series"], row["x"]) for row in tables["noise"]}) == 5 * len(NAMES)
    assert len({(row["measure"], row["series"]) for row in tables["figure1"]}) == 4 * 2
    for row in tables["cost"]:
        if row["measure"] == "random numbers a query":
            d = int(row["x"])
            assert float(row["mean"]) == (1 / (2 * d) if row["series"] == "2d-point" else d / 2)
    # The Metropolis rho of the 16-ring is 0.949253.
    assert pytest.approx(19.7056, abs=1e-3) in [float(row["x"]) for row in tables["network"]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line", ["dimension", "noise --trials 1", "figure1 --trials 1"])
def test_a_study_draws_its_figure(mpizo, line):
    finished(mpizo(f"study {line} --quick --out a"))
    assert Path(f"a/{line.split()[0]}-quick.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_figures")
def test_the_table_keeps_its_format_and_follows_the_seed(mpizo):
    for seed in (0, 1):
        finished(mpizo(f"study agents --quick --seed {seed} --out {seed}"))
    tables = rows(SAMPLE), rows("0/agents-quick.csv"), rows("1/agents-quick.csv")
    for stored, same, other in zip(*tables, strict=True):
        assert list(same) == list(stored)
        assert float(same["mean"]) == pytest.approx(float(stored["mean"]))
        assert float(other["mean"]) != pytest.approx(float(stored["mean"]))


@pytest.mark.usefixtures("no_figures")
def test_earlier_results_are_replaced_only_on_request(mpizo):
    finished(mpizo("study agents --quick"))
    Path("studies/agents-quick.png").write_text("an earlier figure")
    before = contents("studies")
    refused(mpizo("study all --quick"), "agents-quick.csv", "--overwrite")
    assert contents("studies") == before
    finished(mpizo("study agents --quick --trials 3 --overwrite"))
    assert rows("studies/agents-quick.csv")[0]["trials"] == "3"
    assert not Path("studies/agents-quick.png").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rate", "Did you mean 'rates'?"),
        ("rates --trials 0", "--trials"),
        ("rates --seed -1", "--seed"),
        ("rates --out model.py", "Cannot write model.py"),
    ],
)
def test_bad_input_is_refused_before_any_work(mpizo, line, words):
    refused(mpizo(f"study {line}"), words)


def test_ranks_give_the_numbers_of_one_process_that_has_no_mpi(tmp_path):
    flags = ["-m", "mpizo", "study", "local", "--quick", "--trials", 4, "--out"]
    no_mpi = {"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}
    alone = finished(run(None, *flags, "a", cwd=tmp_path, env=no_mpi))
    spread = finished(run(3, *flags, "b", cwd=tmp_path))
    assert spread == alone.replace("a/local", "b/local")
    assert rows(tmp_path / "a/local-quick.csv") == rows(tmp_path / "b/local-quick.csv")
    refused(run(3, *flags, "b", cwd=tmp_path), "--overwrite")
