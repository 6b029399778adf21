"""The table of scenarios: how it is read, and what it does to a run."""

import csv
import io
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.cli.scenarios import read_scenarios
from mpizo.errors import InputError
from tests.cli.support import finished, refused, result
from tests.mpi.launch import run

ROWS = ({"site": "Köln", "load": "1.5"}, {"site": "New York", "load": "-4"})
TABLE = "site;centre\nnorth;0,5\nsouth;1,5\nwest;4\n"
FACTORY = "def make({}): return lambda x: (x[0] - float(scenario['centre'])) ** 2"
FLAGS = "--scenarios sites.csv --x0 0 --method kernel --alpha 2 --budget 300 --seed 0"


def read(folder, text, encoding="utf-8"):
    (folder / "table.csv").write_bytes(text.encode(encoding))
    return read_scenarios(folder / "table.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("site,load\nKöln,1.5\nNew York,-4", "utf-8"),
        ("site;load\r\nKöln;1,5\r\n;\r\nNew York;-4\r\n;\r\n", "utf-8-sig"),
        ("site\tload\r\nKöln\t1,5\r\nNew York\t\N{MINUS SIGN}4\r\n", "utf-16"),
        ('sep=,\n"site","load"\n"Köln","1,5"\n"New York","-4"\n', "cp1252"),
        ("Loads;;\n;;\n;site;load\n;Köln;1,5\n;New York;-4\n;Total;-2,5\n", "utf-8"),
        ("# By hand\nsite, load\nKöln, 1.5\n#Oslo, 3\nNew York, -4\n\nSource: the census", "utf-8"),
        ("| site | load |\n|---|---|\n| Köln | 1.5 |\n| New York | -4 |\n", "utf-8"),
        ('site  load\nKöln  1.5\n"New York"  -4\n', "utf-8"),
    ],
)
def test_a_table_however_it_is_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).rows == ROWS


@pytest.mark.parametrize(
    ("cell", "passed"),
    [
        *((text, text) for text in ("007", "1.10", "1e3", "a #b", "x // y", "1,2,3", "(1, 2)")),
        *(("1.234,5", "1234.5"), ("1,234.5", "1234.5"), ("1'234", "1234"), ("1,250", "1.250")),
        *(("4,7k", "4.7k"), ("2,5E-03", "2.5E-03"), ("\uff11\uff0e\uff15", "1.5")),
    ],
)
def test_cells_stay_text_but_for_the_marks_in_numbers(tmp_path, cell, passed):
    assert read(tmp_path, f"name;cell\n#1;{cell}\n").rows == ({"name": "#1", "cell": passed},)


@settings(max_examples=60)
@given(
    st.lists(st.text("ab ,;|\"'#$%{}\n=-/é").map("a{}z".format), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
)
def test_what_a_csv_writer_wrote_comes_back(tmp_path_factory, cells, separator):
    rows = [{"name": f"s{k}", "load": str(k), "text": cell} for k, cell in enumerate(cells)]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), delimiter=separator)
    writer.writeheader()
    writer.writerows(rows)
    assert list(read(tmp_path_factory.getbasetemp(), text.getvalue()).rows) == rows


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,1\nb,2\n", "must name the columns"),
        ("site,load\n", "no rows"),
        ("site,load\na,1,5\nb,2\n", "line 2.*3 cells. Write decimal points"),
        ("site,load,load\na,1,2\n", "two columns named load"),
        ("site,load\na,1\na,2\n", "repeats the name of line 2"),
        ("site,load\na,1\n,2\nc,3\n", "has no name"),
        ("site,load\na,#DIV/0!\n", "spreadsheet's error"),
        ('site,load\na,"1,250"\n', "Write 1250 or 1.2500"),
        ("site;load\na;1.250\nb;0,5\n", "thousands or decimals"),
        ("site,load\na,(3.5)\nb,1\n", "minus sign"),
        ("site,load\nunit,kW\na,1\nb,2\n", "second heading"),
        ('site,load\na,"1\nb,2\n', "unclosed quote"),
        ("site,workers\na,0\n", "whole number from 1"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize("cell", ["n/a", "about 3", "5%", "NaN"])
def test_text_among_numbers_is_pointed_out(tmp_path, cell):
    (note,) = read(tmp_path, f"site,load\na,1\nb,{cell}\nc,4.7k\n").notes
    assert f"{cell!r} on line 3" in note


@pytest.mark.parametrize(
    "parameters", ["scenario", "agent, agents, scenario", "agent, *, scenario", "scenario, agent"]
)
def test_a_factory_gets_its_row_and_all_rows_run_with_no_launcher(mpizo, parameters):
    Path("sites.csv").write_text(TABLE)
    Path("sites.py").write_text(FACTORY.format(parameters))
    summary = finished(mpizo(f"run --factory sites.py:make {FLAGS} --out a"))
    assert result("a")["x"] == pytest.approx([2], abs=0.05)
    assert result("a")["nodes"] == ["north", "south", "west"]
    assert "run again with --out" in summary


def test_a_rank_for_each_row_gives_the_same_run(mpizo):
    Path("sites.csv").write_text(TABLE)
    Path("sites.py").write_text(FACTORY.format("scenario"))
    line = f"--factory sites.py:make {FLAGS}"
    finished(mpizo(f"run {line} --out a"))
    finished(run(3, "-m", "mpizo.run", *line.split(), "--out", "b"))
    assert result("a")["x"] == result("b")["x"]


def test_a_graph_file_is_matched_by_name(mpizo):
    Path("sites.csv").write_text(TABLE)
    Path("seen.py").write_text(
        "def make(agent, scenario):\n    print('agent', agent, scenario['site'])\n    return sum"
    )
    Path("links.txt").write_text("west north\nnorth south\n")
    line = f"run --factory seen.py:make {FLAGS} --graph links.txt"
    printed = finished(mpizo(f"{line} --out a"))
    nodes = result("a")["nodes"]
    assert all(f"agent {agent} {name}" in printed for agent, name in enumerate(nodes))
    links = [row.split(",")[:2] for row in Path("a/network.csv").read_text().split()[1:]]
    assert all(str(nodes.index("north")) in link for link in links)
    Path("links.txt").write_text("wets north\nnorth south\n")
    refused(mpizo(line), "wets")


def test_a_table_may_be_saved_anew_but_not_changed_before_resuming(mpizo):
    Path("sites.csv").write_text(TABLE)
    Path("sites.py").write_text(FACTORY.format("scenario"))
    finished(mpizo(f"run --factory sites.py:make {FLAGS} --out a"))
    Path("sites.csv").write_text(TABLE.replace(",", ".").replace(";", ","))
    finished(mpizo("run --out a --resume --budget 400"))
    Path("sites.csv").write_text(TABLE.replace("4", "5"))
    refused(mpizo("run --out a --resume --budget 500"), "--accept-edits")


def test_scenarios_that_could_have_no_effect_are_pointed_out(mpizo):
    Path("sites.csv").write_text(TABLE)
    Path("sites.py").write_text(FACTORY.format("scenario"))
    assert "same function for every" in mpizo(f"run --objective model.py:f {FLAGS}").stderr
    assert "same simulation" in mpizo(f"run --command 'echo {{x}}' {FLAGS} --check").stderr
    refused(mpizo(f"run {FLAGS}"), "need an objective")
    refused(mpizo("run --factory sites.py:make --x0 0 --simulate 2"), "--scenarios")
