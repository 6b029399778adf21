"""The graphs that have a name: "ring", "grid:4x4", "erdos-renyi:0.3" and the like."""

import math
import re
from collections.abc import Callable

import numpy as np

from mpizo.basics.arrays import Ints
from mpizo.errors import InputError
from mpizo.graphs.graphs import Graph, check_size, distinct_edges, is_connected, numbered

# Keeps the graph's random stream apart from the agents' streams of the same seed.
_STREAM = 0x67726170


def _ring(n: int) -> Ints:
    return np.column_stack([np.arange(n), (np.arange(n) + 1) % n])


def _path(n: int) -> Ints:
    return _ring(n)[:-1]


def _star(n: int) -> Ints:
    return np.column_stack([np.zeros(n, dtype=np.int64), np.arange(n)])


def _complete(n: int) -> Ints:
    check_size(n, n * (n - 1) // 2, f"The complete graph on {n:,} nodes")
    return np.column_stack(np.triu_indices(n, 1))


def _hypercube(n: int) -> Ints:
    check_size(n, n * n.bit_length() / 2, f"The hypercube on {n:,} nodes")
    node = np.arange(n)
    # Clearing a bit never leaves 0..n-1, so the cube stays connected for any n.
    return np.vstack([np.column_stack([node & ~(1 << k), node]) for k in range(n.bit_length())])


def _exponential(n: int) -> Ints:
    check_size(n, n * n.bit_length(), f"The exponential graph on {n:,} nodes")
    node = np.arange(n)
    return np.vstack([np.column_stack([node, (node + 2**k) % n]) for k in range(n.bit_length())])


def _lattice(shape: tuple[int, ...], line: Callable[[int], Ints]) -> Ints:
    node = np.arange(math.prod(shape)).reshape(shape)
    along = [np.moveaxis(node, axis, -1)[..., line(side)] for axis, side in enumerate(shape)]
    return np.vstack([pairs.reshape(-1, 2) for pairs in along])


def _regular(n: int, degree: float | None, rng: "np.random.Generator") -> Ints:
    import networkx as nx

    degree = min(4, n - 1) if degree is None else degree
    if degree % 1 or not min(2, n - 1) <= degree < n or n * degree % 2:
        raise InputError(
            f"No connected graph on {n} nodes has degree {degree:g} everywhere. Give "
            f"random-regular a whole degree from {min(2, n - 1)} to {n - 1}, even if the number "
            "of nodes is odd."
        )
    check_size(n, n * degree / 2, f"The {degree:g}-regular graph on {n:,} nodes")
    if degree == 2:  # Only a single cycle is connected, and few draws would be one.
        return rng.permutation(n)[_ring(n)]
    seed = int(rng.integers(2**32))
    if degree > n / 2:  # Random pairing stalls on a dense graph, but not on its complement.
        graph = nx.complement(nx.random_regular_graph(n - 1 - int(degree), n, seed))
    else:
        graph = nx.random_regular_graph(int(degree), n, seed)
    return np.array(graph.edges, dtype=np.int64)


def _erdos_renyi(n: int, chance: float | None, rng: "np.random.Generator") -> Ints:
    if chance is None:  # Twice the threshold of connectivity.
        chance = 2 * math.log(max(n, 2)) / max(n, 2)
    if chance > 1:
        raise InputError(f"erdos-renyi takes an edge probability of at most 1, not {chance:g}.")
    possible = n * (n - 1) // 2
    check_size(n, chance * possible, f"erdos-renyi:{chance:g} on {n:,} nodes")
    chosen = rng.choice(possible, rng.binomial(possible, chance), replace=False)
    first_of_row = np.arange(n) * (np.arange(n) - 1) // 2
    row = np.searchsorted(first_of_row, chosen, side="right") - 1
    return np.column_stack([chosen - first_of_row[row], row])


def _geometric(n: int, radius: float | None, rng: "np.random.Generator") -> Ints:
    from scipy.spatial import KDTree

    if radius is None:  # The disc has twice the area at which the graph becomes connected.
        radius = math.sqrt(2 * math.log(n) / (math.pi * n))
    share = min(1, math.pi * min(radius, 1) ** 2)
    check_size(n, share * n * (n - 1) / 2, f"random-geometric:{radius:g} on {n:,} nodes")
    return KDTree(rng.random((n, 2))).query_pairs(radius, output_type="ndarray").astype(np.int64)


_PLAIN = {
    "ring": _ring,
    "path": _path,
    "star": _star,
    "hypercube": _hypercube,
    "complete": _complete,
    "exponential": _exponential,
}
_LATTICES = {"grid": _path, "torus": _ring}
_RANDOM = {
    "random-regular": (_regular, "degree", 4),
    "erdos-renyi": (_erdos_renyi, "edge probability", 0.3),
    "random-geometric": (_geometric, "radius", 0.4),
}
NAMES = (*_PLAIN, *_LATTICES, *_RANDOM)
_SPELLINGS = {name.replace("-", ""): name for name in NAMES} | {
    "cycle": "ring",
    "line": "path",
    "chain": "path",
    "cube": "hypercube",
    "full": "complete",
    "regular": "random-regular",
    "erdős–rényi": "erdos-renyi",  # noqa: RUF001
    "erdősrényi": "erdos-renyi",
    "gnp": "erdos-renyi",
    "geometric": "random-geometric",
}


def family_of(text: str) -> str | None:
    """Return the family that `text` names, whatever its parameter, or None."""
    return _SPELLINGS.get(re.sub(r"[-_\s]", "", text.partition(":")[0].lower()))


def own_size(text: str) -> int | None:
    """Return the number of nodes that the name itself fixes, as "grid:3x5" does."""
    parameter = text.partition(":")[2].strip()
    return math.prod(_shape(parameter)) if parameter and family_of(text) in _LATTICES else None


def named_graph(text: str, n: int, seed: int) -> Graph:
    """Build the graph of a name that `family_of` knows, on n nodes."""
    check_size(n, 0, "The graph")
    family, parameter = family_of(text) or text, text.partition(":")[2].strip()
    if family in _RANDOM:
        return _draw(family, parameter, n, seed)
    notes = []
    if family in _LATTICES:
        rows = max(side for side in range(1, math.isqrt(n) + 1) if n % side == 0)
        shape = _shape(parameter) if parameter else (rows, n // rows)
        if math.prod(shape) != n:
            raise InputError(
                f"The graph {text} has {math.prod(shape)} nodes, but there are {n} agents. "
                f"Make them equal, or write just {family!r}."
            )
        if not parameter and rows * rows != n:
            notes.append(f"The squarest {family} on {n} nodes is {rows}x{n // rows}.")
        check_size(n, n * len(shape), f"The graph {text}")
        pairs = _lattice(shape, _LATTICES[family])
    elif parameter:
        raise InputError(
            f"The graph {family!r} takes no parameter, but got {parameter!r}. Write just "
            f"{family!r}: it has as many nodes as there are agents."
        )
    else:
        pairs = _PLAIN[family](n)
        if family == "hypercube" and n & (n - 1):
            whole = 2 ** n.bit_length()
            notes.append(f"{n} is no power of two: these are the first {n} corners of {whole}.")
    return Graph(numbered(n), distinct_edges(pairs, n), tuple(notes))


def _shape(parameter: str) -> tuple[int, ...]:
    sides = re.split(r"\s*[xX*,\N{MULTIPLICATION SIGN}]\s*", parameter)
    if len(sides) > 20 or not all(re.fullmatch("[1-9][0-9]{0,9}", side) for side in sides):
        raise InputError(f"{parameter!r} is no shape for a grid or torus. Write it as in grid:4x4.")
    return tuple(map(int, sides))


def _draw(family: str, parameter: str, n: int, seed: int) -> Graph:
    sample, meaning, example = _RANDOM[family]
    try:
        value = float(parameter) if parameter else None
    except ValueError:
        value = math.nan
    if value is not None and not 0 < value < math.inf:
        raise InputError(
            f"The {meaning} of {family} must be a positive number, as in {family}:{example}, "
            f"not {parameter!r}."
        )
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))
    names, draws, work = numbered(n), 0, 0
    while draws < 3 or (draws < 1000 and work < 2_000_000):
        graph = Graph(names, distinct_edges(sample(n, value, rng), n))
        if is_connected(graph):
            return graph
        draws, work = draws + 1, work + n + len(graph.edges)
    raise InputError(
        f"All {draws} draws of {family} on {n} nodes were disconnected. Raise the {meaning} "
        "after the colon."
    )
