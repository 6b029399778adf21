"""The formats that describe themselves: GML, GraphML and Matrix Market."""

import io
import re
from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

from mpizo.errors import InputError
from mpizo.graphs.graphs import (
    DIRECTED,
    WEIGHTED,
    Graph,
    check_size,
    listing,
    numbered,
    rank_order,
    tidy,
)
from mpizo.graphs.matrices import Matrix, as_matrix


def read_gml(text: str, what: str) -> Graph:
    """Read GML by node id, so that labels may repeat or be missing and edges may repeat."""
    import networkx as nx

    def mend(match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith('"'):  # networkx reads few of the ways a string can span lines.
            return token.replace("\n", " ") + "\n" * token.count("\n")
        if token.startswith("graph"):
            return f"{token} multigraph 1 "
        # It also refuses parallel edges that share a key, and names with a leading underscore.
        return f"x{token}"

    tokens = r'"[^"]*"|\bgraph\s*\[|\bkey(?=\s)|\b_'
    text = re.sub(r'("[^"]*")|#.*', lambda match: match[1] or "", text)
    try:
        graph = nx.parse_gml(re.sub(tokens, mend, text), label="id")
    except nx.NetworkXError as error:
        raise InputError(f"{what} is not valid GML: {str(error)[:200]}.") from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise InputError(
            f"{what} is not valid GML. Each node needs [ id ... ] and each edge "
            "[ source ... target ... ]."
        ) from None
    labels = {
        str(node): str(data.get("label", data.get("name", "")))
        for node, data in graph.nodes(data=True)
    }
    notes = [DIRECTED] if graph.is_directed() else []
    if any("weight" in data or "value" in data for *_, data in graph.edges(data=True)):
        notes.append(WEIGHTED)
    return _labelled(labels, [(str(u), str(v)) for u, v in graph.edges()], notes, what)


def read_graphml(text: str, what: str) -> Graph:
    """Read GraphML's nodes, labels and edges.

    networkx converts every attribute and refuses a file over any that it cannot, so the
    few elements that matter are taken straight from the XML tree.
    """
    if "<!ENTITY" in text:
        raise InputError(f"{what} defines XML entities, which can expand without end. Remove them.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{what} is not well-formed XML: {error}.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    graphs = root.findall("graph")
    if root.tag != "graphml" or len(graphs) != 1:
        raise InputError(f"{what} must be GraphML with one <graph> in it. Export it so.")
    if root.find(".//hyperedge") is not None:
        raise InputError(f"{what} has hyperedges. Replace each by edges between two nodes.")
    meaning = {key.get("id"): key.get("attr.name", "").lower() for key in root.iter("key")}

    def attributes(element: ElementTree.Element) -> dict[str | None, str | None]:
        items = element.findall("data")
        return {meaning.get(item.get("key")) or item.get("key"): item.text for item in items}

    edges = list(root.iter("edge"))
    pairs = [(edge.get("source", "").strip(), edge.get("target", "").strip()) for edge in edges]
    linked = {end for pair in pairs for end in pair}
    labels: dict[str, str] = {}
    for node in root.iter("node"):
        name, data = node.get("id", "").strip(), attributes(node)
        if not name or name in labels:
            raise InputError(f"{what} has a missing or repeated node id {name!r}. Make it unique.")
        if node.find("graph") is None or name in linked:  # Otherwise a box round a group, in yEd.
            drawn = node.findtext("data//NodeLabel")
            labels[name] = data.get("label") or data.get("name") or drawn or ""
    directed = graphs[0].get("edgedefault") == "directed"
    notes = [DIRECTED] if directed or any(edge.get("directed") == "true" for edge in edges) else []
    if any("weight" in attributes(edge) for edge in edges):
        notes.append(WEIGHTED)
    return _labelled(labels, pairs, notes, what)


def _labelled(
    labels: dict[str, str], pairs: list[tuple[str, str]], notes: list[str], what: str
) -> Graph:
    """Rank nodes by id and name them by label, with the id where the label does not suffice."""
    ids = rank_order(list(labels))
    rank = {node: index for index, node in enumerate(ids)}
    if unknown := sorted({end for pair in pairs for end in pair} - rank.keys()):
        missing = listing([repr(end) for end in unknown])
        raise InputError(f"{what} has edges to {missing}, but no node with such an id. Add it.")
    names = [" ".join(labels[node].split()) or node for node in ids]
    if shared := [name for name, count in Counter(names).items() if count > 1]:
        notes.append(f"Several nodes share a label ({listing(shared)}), so their ids are added.")
    while len(uses := Counter(names)) < len(names):
        names = [f"{a} ({b})" if uses[a] > 1 else a for a, b in zip(names, ids, strict=True)]
    graph = tidy(names, [(rank[one], rank[other]) for one, other in pairs], notes)
    return replace(graph, ids=tuple(ids))


def read_market(text: str, what: str) -> Matrix:
    """Read Matrix Market, whose rows count from 1."""
    from scipy.io import mmread

    lines = re.sub(r'[,;"]', " ", text).splitlines()
    start = next(index for index, line in enumerate(lines) if "matrixmarket" in line.lower())
    kind = lines[start].lower().partition("matrixmarket")[2].split()
    body = [cells for line in lines[start + 1 :] if (cells := re.split("[%#]", line)[0].split())]
    if not body or not all(re.fullmatch("[0-9]{1,18}", cell) for cell in body[0]):
        raise InputError(f"{what} lacks the line of sizes that follows a Matrix Market banner.")
    sizes = [int(cell) for cell in body[0]]
    check_size(max(sizes[:2]), 0, what)
    # SciPy allocates what the sizes promise, and skips whatever follows a number.
    promised = sizes[-1] if "coordinate" in kind else sizes[0] * (sizes[-1] - 1) // 2
    if promised > len(body) - 1:
        raise InputError(
            f"{what} has {len(body) - 1:,} entries, too few for its sizes {' '.join(body[0])}. "
            "Is it cut short?"
        )
    if "pattern" not in kind and "complex" not in kind:
        width = 3 if "coordinate" in kind else 1
        if odd := next((cells for cells in body[1:] if len(cells) != width), None):
            raise InputError(
                f"{what} has the entry {' '.join(odd)[:60]!r}, where its banner calls for "
                f"{'a row, a column and ' * (width == 3)}a value with a decimal point."
            )
    banner = " ".join(["%%MatrixMarket", *kind]).replace("integer", "real")
    clean = "\n".join([banner, *map(" ".join, body), ""])
    try:
        data = mmread(io.BytesIO(clean.encode()))
    except (ValueError, OverflowError, RuntimeError) as error:
        reason = re.sub(r"^Line (\d+)", lambda line: f"Entry {int(line[1]) - 2}", str(error))
        raise InputError(f"{what} is not valid Matrix Market. {reason}") from None
    matrix = as_matrix(data, what)
    return replace(matrix, names=numbered(len(matrix.names), 1))
