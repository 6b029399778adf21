"""Graph and matrix files. The content decides the format, whatever the file is called."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpizo.basics.text import decode, is_guessed, read_bytes
from mpizo.errors import InputError
from mpizo.graphs.files.adjacency import (
    has_banner,
    lines_with_attributes,
    multiline_lists,
    written_lists,
)
from mpizo.graphs.files.cells import split_rows
from mpizo.graphs.files.edges import are_apart, attributed_graph, edge_graph, lists_graph
from mpizo.graphs.files.markup import read_gml, read_graphml, read_market
from mpizo.graphs.files.tables import adjacency_table, weights_table
from mpizo.graphs.files.tuples import has_tuple_nodes, split_tuple_rows
from mpizo.graphs.graphs import Graph
from mpizo.graphs.matrices import Matrix, adjacency_graph, as_matrix

MAX_BYTES = 16_000_000
_NPY = b"\x93NUMPY"
_MARKET = re.compile(r"^[ \t\"]*%+ *MatrixMarket[ \t,;]+matrix", re.IGNORECASE | re.MULTILINE)
_GML = re.compile(r"^(?:[^#%\n]*[ \t])?graph\s*(?:#.*\s*)?\[", re.MULTILINE)
# Read as edge lists, these would give a wrong graph or a baffling message.
_FOREIGN = {
    "Graphviz DOT": r"^ *(strict +)?(di)?graph\b[^\n{]{0,80}\s?\{",
    "Pajek": r"^\*(vertices|network)\b",
    "DIMACS": r"^p +(edge|col|sp|max) +\d+ +\d+",
    "JSON": r"\A\s*(\[\s*)?\{\s*\"",
    "GEXF": r"\A\s*(<[?!][^>]*>\s*)*<gexf\b",
    "graph6": r"\A(>>graph6<<|[?-~]{2,}\s*\Z)",
    "sparse6": r"\A(>>sparse6<<|:[?-~]+\s*\Z)",
    "LaTeX": r"^ *\\(documentclass|begin\{(tikzpicture|figure))",
    "a drawing in networkx's network text": r"\A(\u2559\u2500|\u255f\u2500|\+-- )",
}


def read_graph(path: Path, agents: int | None) -> Graph:
    """Read a graph file. `agents`, if known, settles whether a first line holds counts."""
    data, what = read_bytes(path, "graph file", MAX_BYTES), f"The graph file {path}"
    if data.startswith(_NPY):
        return adjacency_graph(_read_npy(data, what), what)
    if re.match(rb"BZh[1-9]1AY&SY", data):
        raise InputError(f"{what} is compressed with bzip2. Unpack it first.")
    graph = _parse(decode(data, what), path.suffix.lower(), what, agents)
    if is_guessed(data) and not all(map(str.isascii, graph.names)):
        note = "Read the file as Windows-1252. If names look wrong, save it as UTF-8."
        return replace(graph, notes=(*graph.notes, note))
    return graph


def _parse(text: str, suffix: str, what: str, agents: int | None) -> Graph:
    head = text[:20_000]
    if _MARKET.search(head):
        return adjacency_graph(read_market(text, what), what, may_be_directed=True)
    is_xml = re.match(r"\s*<(\?xml|!|[\w:]*graph|gexf|html)", head, re.IGNORECASE)
    if is_xml and "<gexf" not in head:
        return read_graphml(text, what)
    for name, pattern in _FOREIGN.items():
        if re.search(pattern, head, re.IGNORECASE | re.MULTILINE):
            raise InputError(
                f"{what} looks like {name}, which mpizo does not read. Export an edge list, "
                "GML or GraphML."
            )
    if _GML.search(head) or suffix == ".gml":
        return read_gml(text, what)
    return _parse_lines(text, suffix, what, agents)


def _parse_lines(text: str, suffix: str, what: str, agents: int | None) -> Graph:
    """Read the formats that do not name themselves, those with the surest signs first."""
    marked, banner = lines_with_attributes(text), has_banner(text)
    tuples = banner or has_tuple_nodes(text, what, agents)
    rows = (split_tuple_rows if tuples else split_rows)(text, what)
    if lists := multiline_lists(rows, marked, what):
        return lists_graph(lists, ["Read a multi-line adjacency list."])
    if banner:
        return lists_graph(written_lists(rows, what), ["Read an adjacency list."])
    titles = [row for row in rows if row.line not in marked]
    if marked and titles == rows[: len(titles)] and are_apart(titles, rows[len(titles) :]):
        return attributed_graph(rows[len(titles) :], titles, what)
    if suffix != ".adjlist" and (matrix := adjacency_table(rows, what)):
        return adjacency_graph(matrix, what)
    return edge_graph(rows, what, agents, neighbour_lists=suffix == ".adjlist")


def read_matrix(path: Path) -> Matrix:
    """Read a weights file: a table of text, Matrix Market or .npy."""
    data, what = read_bytes(path, "weights file", MAX_BYTES), f"The weights file {path}"
    if data.startswith(_NPY):
        return _read_npy(data, what)
    text = decode(data, what)
    if _MARKET.search(text[:20_000]):
        return read_market(text, what)
    return weights_table(split_rows(text, what), what)


def _read_npy(data: bytes, what: str) -> Matrix:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # A damaged header fails in NumPy's tokeniser or allocator.
        raise InputError(
            f"{what} is not a plain NumPy array ({error}). Save it with "
            "numpy.save(path, numpy.asarray(matrix, dtype=float))."
        ) from None
    return as_matrix(array, what)
