"""`mpizo graph` and its picture."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from mpizo.cli.graph import command
from mpizo.errors import InputError
from mpizo.graphs.topology import load_graph
from mpizo.report.network import draw_network
from tests.graphs.support import EIGHT


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def describe(*arguments):
    result = CliRunner().invoke(command, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return [" ".join(line.split()) for line in result.output.splitlines()]


def test_a_file_is_described_in_full():
    Path("g.csv").write_text("".join(f"n{a},n{b}\n" for a, b in [*EIGHT, (2, 1)]))
    lines = describe("g.csv")
    assert lines[1:5] == ["nodes 8", "edges 13", "degrees min 2, mean 3.25, max 5", "diameter 3"]
    assert lines[5].startswith("note: Merged 1 duplicate edge")
    assert "optimal 0.680961 3.1" in lines
    assert lines[-1] == "7 n8 3 1 3 6"


def test_a_name_has_16_nodes_and_a_rule_that_fails_is_marked():
    lines = describe("ring", "--weights", "paper:2")
    assert {"nodes 16", "metropolis 0.949253 19.7", "paper:2 0.961940 26.3"} <= set(lines)
    assert "paper 1.000000 does not mix; a run refuses it" in lines


def test_a_large_graph_skips_what_is_slow_and_shows_enough_digits():
    lines = describe("path", "--agents", "3000")
    assert "diameter 2999" in lines
    assert any(line.startswith("metropolis 0.99999963") for line in lines)
    assert any(line.startswith("optimal skipped") for line in lines)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rnig"], "Did you mean 'ring'"),
        (["ring", "--weights", "paper"], "rho is 1"),
        (["ring", "--plot", "notes.txt"], "end the name in .png"),
    ],
)
def test_bad_input_is_an_input_error(arguments, message):
    with pytest.raises(InputError, match=message):
        describe(*arguments)


def test_plot_picks_a_name_and_keeps_node_names_as_text():
    describe("grid:2x3", "--plot")
    assert Path("grid-2x3-graph.png").read_bytes().startswith(b"\x89PNG")
    Path("$^$.csv").write_text("$\\oops^$,<b>\n<b>,\x1b[2J\n")
    assert "\x1b" not in "".join(describe("$^$.csv", "--plot", "out/g.svg"))
    assert "<b>" not in Path("out/g.svg").read_text()


@pytest.mark.parametrize(
    ("name", "n"), [("ring", 1), ("ring", 9), ("star", 9), ("grid", 900), ("star", 450)]
)
def test_drawing_separates_the_nodes_and_marks_one(name, n):
    graph, axes = load_graph(name, "metropolis", n, 0), Figure().subplots()
    draw_network(axes, graph.names, graph.edges, highlight=[0])
    edges, nodes = axes.collections
    assert len(edges.get_segments()) == len(graph.edges)
    assert len(np.unique(np.round(nodes.get_offsets(), 2), axis=0)) == n
    assert (nodes.get_facecolor() == nodes.get_facecolor()[0]).all(axis=1).sum() == 1


def test_mpi_is_never_started():
    code = (
        "import sys; from mpizo.cli.graph import command\n"
        "command(['ring'], standalone_mode=False); sys.exit('mpi4py.MPI' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
