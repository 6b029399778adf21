"""Adjacency and weights matrices, as tables of text, Matrix Market and .npy."""

import io

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from mpizo.errors import InputError
from mpizo.graphs.topology import build_topology
from tests.graphs.support import EIGHT, dense, named_edges, read

A = nx.to_numpy_array(nx.Graph(EIGHT), nodelist=range(1, 9))
W = dense(build_topology(nx.Graph(EIGHT), "metropolis", None, 0))
FROM_0, FROM_1, LETTERS = list("01234567"), list("12345678"), list("hgfedcba")
SITES = [f"Site {letter}" for letter in LETTERS]


def table(matrix, separator=",", spell="{:.17g}".format, top=None, side=None):
    rows = [[spell(value) for value in row] for row in matrix]
    if side:
        rows = [[label, *row] for label, row in zip(side, rows, strict=True)]
    return "".join(separator.join(row) + "\n" for row in [top] * bool(top) + rows)


def market(matrix, **options):
    buffer = io.BytesIO()
    mmwrite(buffer, matrix, **options)
    return buffer.getvalue().decode()


LAYOUTS = {
    "spaces": (lambda m: table(m, " "), FROM_0),
    "savetxt": (lambda m: "# made by numpy\n" + table(m, " ", "{:.18e}".format), FROM_0),
    "decimal commas": (lambda m: table(m, ";").replace(".", ","), FROM_0),
    "decimal commas and spaces": (lambda m: table(m, " ").replace(".", ","), FROM_0),
    "trailing commas": (lambda m: table(m).replace("\n", ",\n"), FROM_0),
    "blank zeros": (lambda m: table(m, ",", lambda v: f"{v:.17g}" * bool(v)), FROM_0),
    "nested list": (lambda m: str(m.tolist()), FROM_0),
    "title, size and footer": (lambda m: f"Our lab\n8\n{table(m, ' ')}Saved on Monday\n", FROM_0),
    "sizes": (lambda m: f"8 8\n{table(m, ' ')}", FROM_0),
    "column labels": (lambda m: table(m, top=LETTERS), LETTERS),
    "column numbers": (lambda m: table(m, top=FROM_1), FROM_1),
    "row labels": (lambda m: table(m, side=SITES), SITES),
    "row numbers": (lambda m: table(m, " ", side=FROM_1), FROM_1),
    "both labels": (lambda m: table(m, "\t", top=["", *SITES], side=SITES), SITES),
    "titled labels": (lambda m: "Lab,,\n,,\n" + table(m, top=["node", *SITES], side=SITES), SITES),
    "no corner": (lambda m: table(m, " ", top=LETTERS, side=LETTERS), LETTERS),
    "pandas": (lambda m: table(m, top=["", *FROM_0], side=FROM_0), FROM_0),
    "pandas index": (lambda m: table(m, top=["", *LETTERS], side=FROM_0), LETTERS),
    "zero corner": (lambda m: table(m, top=["0", *FROM_1], side=FROM_1), FROM_1),
    "other column order": (
        lambda m: table(m[:, ::-1], top=["", *LETTERS[::-1]], side=LETTERS),
        LETTERS,
    ),
    "market": (lambda m: market(sparse.coo_array(m), symmetry="general"), FROM_1),
    "market symmetric": (lambda m: market(sparse.coo_array(m), symmetry="symmetric"), FROM_1),
    "market array": (market, FROM_1),
    "market untidy": (
        lambda m: "\n" + market(sparse.coo_array(m)).lower()[1:].replace("\n", " \n\n% c\n"),
        FROM_1,
    ),
}
ADJACENCY_ONLY = {
    "upper triangle": table(np.triu(A)),
    "lower triangle": table(np.tril(A)),
    "ones on the diagonal": table(A + np.eye(8)),
    "distances": table(A * np.add.outer(range(8), range(8))),
    "packed": table(A, ""),
    "truth values": table(A, ",", lambda v: str(bool(v))),
    "crosses": table(np.triu(A), ";", lambda v: "x" * bool(v), ["", *SITES], SITES),
    "pattern": market(sparse.coo_array(np.triu(A)), field="pattern"),
}


def links(topology):
    return (dense(topology) != 0) & ~np.eye(topology.agents, dtype=bool)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_graph_and_weights(tmp_path, layout):
    write, names = LAYOUTS[layout]
    topology = read(tmp_path, write(A))
    assert topology.names == tuple(names)
    np.testing.assert_array_equal(links(topology), A)
    (tmp_path / "w").write_text(write(W))
    weighed = build_topology(None, tmp_path / "w", 8, 0)
    assert weighed.names == tuple(names)
    np.testing.assert_allclose(dense(weighed), W, atol=1e-14)


@pytest.mark.parametrize("case", ADJACENCY_ONLY)
def test_other_ways_to_mark_edges(tmp_path, case):
    np.testing.assert_array_equal(links(read(tmp_path, ADJACENCY_ONLY[case])), A)


@pytest.mark.parametrize("n", [2, 3, 4, 5])
@pytest.mark.parametrize("labels", [None, "abcde", "01234", "12345"])
def test_small_tables_are_not_taken_for_edge_lists(tmp_path, n, labels):
    path = nx.to_numpy_array(nx.path_graph(n))
    names = labels and list(labels[:n])
    topology = read(tmp_path, table(path, top=names and ["", *names], side=names))
    np.testing.assert_array_equal(links(topology), path)
    assert "adjacency matrix" in topology.notes[0]


def test_labelled_weights_are_matched_to_nodes_by_name(tmp_path):
    order = [3, 0, 7, 1, 2, 6, 5, 4]
    labels = [FROM_1[k] for k in order]
    (tmp_path / "w").write_text(table(W[order][:, order], top=["", *labels], side=labels))
    np.testing.assert_allclose(dense(build_topology(nx.Graph(EIGHT), tmp_path / "w", 8, 0)), W)


def test_weights_may_be_fractions(tmp_path):
    (tmp_path / "w").write_text("2/3 1/3 0\n1/3 1/3 1/3\n0 1/3 2/3\n")
    topology = build_topology("path", str(tmp_path / "w"), 3, 0)
    assert (topology.rho, topology.notes) == (pytest.approx(2 / 3), ())


def test_npy_is_read_but_never_unpickled(tmp_path):
    np.save(tmp_path / "w.npy", W)
    np.testing.assert_allclose(dense(build_topology(None, tmp_path / "w.npy", 8, 0)), W)
    np.testing.assert_array_equal(links(build_topology(tmp_path / "w.npy", "paper", 8, 0)), A)
    np.save(tmp_path / "w.npy", W.astype(object), allow_pickle=True)
    with pytest.raises(InputError, match="not a plain NumPy array"):
        build_topology(None, tmp_path / "w.npy", 8, 0)


BANNER = "%%MatrixMarket matrix coordinate real general\n"


def test_a_stored_zero_is_no_edge(tmp_path):
    assert read(tmp_path, BANNER + "3 3 3\n1 2 1\n2 3 1\n1 3 0").indices.tolist() == [1, 0, 2, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(A[:-1]), "7 rows of 8 cells"),
        (table(A[:, :-1]), "8 rows of 7 cells"),
        (table(A)[:-3], "line 8 .* has 7 cells, not 8"),
        (table(A).replace("1", "l", 1), "'l' on line 1 is no number"),
        (table(A).replace("1", "0", 1), r"entry \[1, 0\] is an edge but \[0, 1\] is 0"),
        (BANNER + "3 4 1\n1 2 1\n", "must be square"),
        (BANNER + "3 3 2\n1 2 1\n4 1 1\n", "Entry 2.*out of bounds"),
        (BANNER + "3 3 1\n1 2 0,5\n", "decimal point"),
        (BANNER + "3 3 999999999999\n1 2 1\n", "cut short"),
        (BANNER + "999999999 999999999 1\n1 2 1\n", "limit is 1,000,000"),
        ("%%MatrixMarket matrix array real general\n900000 900000\n1\n", "cut short"),
        (BANNER, "lacks the line of sizes"),
    ],
)
def test_broken_matrix_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


RING = ["node,a,b,c,d", "a,0,1,0,1", "b,1,0,1,0", "c,0,1,0,1", "d,1,0,1,0"]


@pytest.mark.parametrize(
    ("heading", "cell", "footer"),
    [
        ("", "", "Total,2,2,2,2"),
        (",Total", ",2", ""),
        (",Total", ",2", "Total,2,2,2,2,8"),
        (",Sum", ",2", ",2,2,2,2,8"),
        (",remark", ",leased", ""),
    ],
)
def test_totals_and_remarks_round_a_matrix_are_no_nodes(tmp_path, heading, cell, footer):
    text = "\n".join([RING[0] + heading, *(row + cell for row in RING[1:]), footer])
    topology = read(tmp_path, text)
    assert named_edges(topology) == set(map(frozenset, ["ab", "bc", "cd", "da"]))
    assert "not in the matrix" in topology.notes[1]


@pytest.mark.parametrize(
    "rows", [RING[:-1], [RING[0], "a,about 0,1,0,1", *RING[2:]]], ids=["cut short", "dirty cell"]
)
def test_a_damaged_matrix_is_not_taken_for_edges(tmp_path, rows):
    with pytest.raises(InputError, match="looks like an adjacency matrix"):
        read(tmp_path, "\n".join(rows))
