"""Whatever networkx writes is read as the same graph, or refused by the name of its format."""

import json
from functools import partial

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.errors import InputError
from mpizo.graphs.files import read_graph

SHAPES = [
    nx.path_graph(2),
    nx.path_graph(3),
    nx.path_graph(5),
    nx.cycle_graph(3),
    nx.cycle_graph(4),
    nx.cycle_graph(6),
    nx.star_graph(3),
    nx.complete_graph(4),
    nx.complete_graph(5),
    nx.wheel_graph(5),
    nx.petersen_graph(),
    nx.lollipop_graph(4, 8),
]
SPACED = ["New York", "Le Mans", "Bonn", "San Luis Obispo", "Site 4", "Metz", "La Paz"]
NAMES = {
    "from 0": lambda k: k,
    "from 1": lambda k: k + 1,
    "gaps": lambda k: 7 * k + 100,
    "negative": lambda k: k - 2,
    "fractions": lambda k: k + 0.5,
    "letters": lambda k: "uvwabcxyzijnm"[k],
    "words": lambda k: f"node{k + 1}",
    "pairs": lambda k: divmod(k, 3),
    "triples": lambda k: (k // 4, k // 2 % 2, k % 2),
    "singles": lambda k: (k,),
    "nested": lambda k: (divmod(k, 2), -k),
    "tagged": lambda k: ("rack a", k),
    "points": lambda k: (k / 2, -1.5),
    "mixed": lambda k: divmod(k, 2) if k % 2 else f"hub{k}",
    "sets": lambda k: frozenset({k, k + 20}),
    "spaced": lambda k: SPACED[k % 7] + "x" * (k // 7),
}
ATTRIBUTES = [{}, {"weight": 1}, {"weight": 2}, {"weight": 0.5, "via": "a, b", "at": (1, 2)}]


def lines_of(generate):
    return lambda graph, path: path.write_text("\n".join(generate(graph)) + "\n")


def json_of(convert):
    return lambda graph, path: path.write_text(json.dumps(convert(graph), default=str))


def as_text(write):
    """Wrap a writer that takes only plain attributes."""

    def write_plain(graph, path):
        plain = type(graph)()
        plain.add_nodes_from(map(str, graph))
        plain.add_edges_from((str(a), str(b), {"weight": 1.5}) for a, b in graph.edges())
        write(plain, path)

    return write_plain


def as_simple(write, **options):
    return lambda graph, path: write(
        nx.convert_node_labels_to_integers(nx.Graph(graph)), path, **options
    )


DELIMITED = {
    "adjlist": ("adjacency list", nx.write_adjlist),
    "multiline_adjlist": ("adjacency list", nx.write_multiline_adjlist),
    "edgelist": ("edge list", nx.write_edgelist),
    "bare edgelist": ("edge list", partial(nx.write_edgelist, data=False)),
    "weighted_edgelist": ("edge list", nx.write_weighted_edgelist),
}
READ = {
    "gml": as_text(nx.write_gml),
    "graphml": as_text(nx.write_graphml),
    "graphml_xml": as_text(partial(nx.write_graphml_xml, named_key_ids=True, prettyprint=False)),
    "generate_multiline_adjlist": lines_of(partial(nx.generate_multiline_adjlist, delimiter="\t")),
}
REFUSED = {
    "gexf": ("GEXF", as_text(nx.write_gexf)),
    "pajek": ("Pajek", as_text(nx.write_pajek)),
    "graph6": ("graph6", as_simple(nx.write_graph6)),
    "bare graph6": ("graph6", as_simple(nx.write_graph6, header=False)),
    "sparse6": ("sparse6", as_simple(nx.write_sparse6)),
    "bare sparse6": ("sparse6", as_simple(nx.write_sparse6, header=False)),
    "latex": ("LaTeX", as_simple(nx.write_latex)),
    "bare latex": ("LaTeX", as_simple(nx.write_latex, as_document=False)),
    "network_text": ("network text", nx.write_network_text),
    "ascii network_text": ("network text", partial(nx.write_network_text, ascii_only=True)),
    "adjacency_data": ("JSON", json_of(nx.adjacency_data)),
    "cytoscape_data": ("JSON", json_of(nx.cytoscape_data)),
}


@st.composite
def graphs(draw):
    shape = draw(st.sampled_from(SHAPES))
    name = NAMES[draw(st.sampled_from(list(NAMES)))]
    order = draw(st.just(list(shape)) | st.permutations(list(shape)))
    graph = draw(st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph]))()
    edges = [(name(order[a]), name(order[b])) for a, b in shape.edges]
    graph.add_edges_from(
        edges + edges[: draw(st.integers(0, 1))], **draw(st.sampled_from(ATTRIBUTES))
    )
    return graph


def assert_same(path, graph, agents=None):
    found = read_graph(path, agents)
    edges = {frozenset((found.names[a], found.names[b])) for a, b in found.edges}
    assert edges == {frozenset(map(str, edge)) for edge in graph.edges()}, path.read_text()
    assert sorted(found.names) == sorted(map(str, graph))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("written")


def test_every_writer_is_tried():
    writers = {name.removeprefix("write_") for name in dir(nx) if name.startswith("write_")}
    assert writers - {"graphml_lxml"} <= {*DELIMITED, *READ, *REFUSED}


@pytest.mark.parametrize("writer", DELIMITED)
@settings(max_examples=80)
@given(graphs(), st.sampled_from(" ,\t;"), st.booleans())
def test_a_list_is_the_same_graph(folder, writer, graph, delimiter, counted):
    kind, write = DELIMITED[writer]
    path = folder / ("graph.adjlist" if "adjlist" in writer and counted else "graph.txt")
    write(graph, path, delimiter=delimiter)
    # Without quotes, or anything after the nodes, a short list can be read in two ways.
    split_names = delimiter == " " and any(node in SPACED for node in graph)
    bare = "{" not in path.read_text() and kind == "edge list"
    try:
        assert_same(path, graph, len(graph) if counted else None)
    except InputError as error:
        if not (kind in str(error) and (split_names or (bare and len(graph) < 6))):
            raise AssertionError(path.read_text()) from error


@pytest.mark.parametrize("writer", READ)
@settings(max_examples=25)
@given(graphs())
def test_another_format_is_the_same_graph(folder, writer, graph):
    READ[writer](graph, folder / "graph.txt")
    assert_same(folder / "graph.txt", graph)


@pytest.mark.parametrize("writer", REFUSED)
@settings(max_examples=8)
@given(graphs())
def test_the_other_formats_are_refused_by_name(folder, writer, graph):
    kind, write = REFUSED[writer]
    write(graph, folder / "graph.txt")
    with pytest.raises(InputError, match=f"looks like .*{kind}"):
        read_graph(folder / "graph.txt", len(graph))


@pytest.mark.parametrize(("suffix", "kind"), [("gz", "gzip"), ("bz2", "bzip2")])
def test_a_compressed_file_is_refused_by_name(folder, suffix, kind):
    nx.write_edgelist(nx.cycle_graph(4), folder / f"graph.{suffix}")
    with pytest.raises(InputError, match=kind):
        read_graph(folder / f"graph.{suffix}", 4)


@pytest.mark.parametrize(
    ("write", "lost"), [(nx.write_adjlist, 1), (nx.write_multiline_adjlist, 2)]
)
def test_an_adjacency_list_that_is_cut_short_is_refused(folder, write, lost):
    path = folder / "short.txt"
    write(nx.cycle_graph(6), path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-lost]))
    with pytest.raises(InputError, match=r"adjacency list.*cut short"):
        read_graph(path, None)


@pytest.mark.parametrize(
    "text",
    [
        "(1, 2) (2, 3) (3, 4) (4, 1)",
        "(1, 2), (2, 3),\n(3, 4), (4, 1)",
        "(1, 2) (2, 3)\n(3, 4) (4, 1)",
        "(1, 2) 0.5\n(2, 3) 0.5\n(3, 4) 1.5\n(4, 1) 0.5",
        "[(1, 2), (2, 3),\n (3, 4), (4, 1), (1, 2)]",
        "1 2 (old, slow)\n2 3\n3 4\n4 1",
        "1 2\n2 3 {'weight': 2}\n3 4\n4 1",
        "1 2\n2\n4\n3 2\n2\n4",
    ],
)
def test_lookalikes_are_still_a_ring_of_four(folder, text):
    (folder / "ring.txt").write_text(text)
    assert_same(folder / "ring.txt", nx.cycle_graph([1, 2, 3, 4]), 4)


def test_a_heading_tells_fractional_nodes_from_a_matrix(folder):
    path, edges = folder / "small.csv", "0.5,1.5\n1.5,2.5\n"
    path.write_text(edges)
    with pytest.raises(InputError, match="heading source,target"):
        read_graph(path, None)
    path.write_text("source,target\n" + edges)
    assert_same(path, nx.path_graph([0.5, 1.5, 2.5]))
