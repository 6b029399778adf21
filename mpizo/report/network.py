"""A picture of the communication graph."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mpizo.basics.arrays import Floats
from mpizo.graphs.graphs import Graph, distinct_edges, search

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED_NODES = 64
_RELAXED_NODES = 400
_DRAWN_EDGES = 30_000
_PIVOTS = 30
_NODE, _MARKED, _EDGE, _INK = "#cfe2f3", "#f6b26b", "#8a96a3", "#1f2d3d"


def draw_network(
    ax: "Axes",
    names: Sequence[str],
    edges: ArrayLike,
    highlight: int | Sequence[int] | None = None,
) -> None:
    """Draw a graph whose `edges` are pairs of ranks, with the ranks in `highlight` marked.

    Up to 64 nodes are labelled: by name if all names are short, else by rank with the name below.
    """
    from matplotlib.collections import LineCollection

    n = len(names)
    graph = Graph(tuple(names), distinct_edges(edges, n))
    places = _layout(graph)
    drawn = graph.edges[:: 1 + len(graph.edges) // _DRAWN_EDGES]
    width = float(np.clip(10 / np.sqrt(len(drawn) + 1), 0.15, 1.3))
    ax.add_collection(LineCollection(list(places[drawn]), colors=_EDGE, linewidths=width, zorder=1))
    marked = np.isin(np.arange(n), [] if highlight is None else highlight)
    labelled = n <= _LABELLED_NODES
    size = (300 if n <= 24 else 190) if labelled else max(1, 5000 / n)
    ax.scatter(
        places[:, 0],
        places[:, 1],
        s=np.where(marked, max(size, 40), size),
        c=np.where(marked, _MARKED, _NODE if labelled else _INK).tolist(),
        edgecolors=_INK,
        linewidths=0.7 * labelled,
        zorder=2,
        clip_on=False,
    )
    if labelled:
        _label(ax, names, places, radius=np.sqrt(size) / 2)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()


def _label(ax: "Axes", names: Sequence[str], places: Floats, radius: float) -> None:
    style = {"ha": "center", "fontsize": 8 if len(names) <= 24 else 7, "color": _INK}
    plain = {"parse_math": False, "usetex": False}
    backing = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.75}
    fit = max(map(len, names)) <= 3 and all(map(str.isprintable, names))
    for rank, (name, (x, y)) in enumerate(zip(names, places, strict=True)):
        ax.text(x, y, name if fit else str(rank), {**style, **plain, "va": "center_baseline"})
        if not fit and name != str(rank):
            short = "".join(filter(str.isprintable, name[:24])) + "..." * (len(name) > 24)
            label = ax.annotate(short, (x, y), (0, -radius - 2), textcoords="offset points")
            label.update({**style, **plain, "va": "top", "bbox": backing})


def _layout(graph: Graph) -> Floats:
    """Place nodes so that distances on the page follow distances in the graph."""
    n = graph.size
    angles = np.pi / 2 - 2 * np.pi * np.arange(n) / n
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    # A graph that looks alike from every rank, or a path, reads best in rank order.
    steps = graph.edges[:, 1] - graph.edges[:, 0]
    offsets = np.unique(np.minimum(steps, n - steps))
    if n < 3 or np.where(2 * offsets == n, n // 2, n).sum() <= len(steps) + 1:
        return circle
    if n > _RELAXED_NODES:
        places = _from_pivots(graph)
        if 2 * len(np.unique(places.round(6), axis=0)) > n:
            return places
        # The leaves of a hub look alike from the pivots, so they go on circles round it.
        depth = search(*graph.rows[:2], int(graph.degrees.argmax()))[1]
        return np.asarray(circle * depth[:, None])

    import networkx as nx

    network = nx.empty_graph(n)
    network.add_edges_from(graph.edges.tolist())
    start = _from_pivots(graph)
    start = start / np.abs(start).max() + 0.05 * circle  # Twins must not start on one spot.
    relaxed = nx.kamada_kawai_layout(network, pos=dict(enumerate(start)))
    return np.array([relaxed[node] for node in range(n)])


def _from_pivots(graph: Graph) -> Floats:
    """Scale the distances from a few far-apart nodes into the plane (Brandes and Pich, 2006)."""
    distances = [search(*graph.rows[:2], 0)[1]]
    nearest = distances[0]
    for _ in range(min(_PIVOTS, graph.size, 3 + 3_000_000 // graph.size) - 1):
        distances.append(search(*graph.rows[:2], int(nearest.argmax()))[1])
        nearest = np.minimum(nearest, distances[-1])
    squares = np.square(np.transpose(distances), dtype=np.float64)
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    return np.asarray(vectors[:, :2] * np.sqrt(values[:2]))
