"""Matrices from users: as the adjacency of a graph, or as the mixing matrix W."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.errors import InputError
from mpizo.graphs.graphs import Graph, check_size, distinct_edges, listing, numbered, plural

# An error this small is a float32's or a printed number's, not a mistake.
_SUM_TOLERANCE = 1e-5
_SYMMETRY_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Matrix:
    """The non-zero entries of a square matrix, each once, in order of row and then column."""

    names: tuple[str, ...]
    rows: Ints
    columns: Ints
    values: Floats
    labelled: bool = False
    notes: tuple[str, ...] = ()

    def at(self, rows: Ints, columns: Ints) -> Floats:
        """Look up entries, zeros included."""
        n = len(self.names)
        keys, wanted = np.append(self.rows * n + self.columns, n * n), rows * n + columns
        place = np.searchsorted(keys, wanted)
        return np.where(keys[place] == wanted, np.append(self.values, 0.0)[place], 0.0)

    def entry(self, index: int) -> tuple[str, str]:
        """Spell the position of an entry and of its mirror image."""
        row, column = self.names[self.rows[index]], self.names[self.columns[index]]
        return f"[{row}, {column}]", f"[{column}, {row}]"


def as_matrix(data: Any, what: str) -> Matrix:
    """Convert a nested list, an array or a SciPy sparse matrix. `what` opens error messages."""
    sparse = hasattr(data, "tocoo")
    try:
        data = data if sparse else np.asarray(data)
        if np.iscomplexobj(data):
            raise InputError(f"{what} is complex. Give real numbers.")
        data = data.astype(np.float64, copy=sparse)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a table of numbers with rows of one length.") from None
    if data.ndim != 2 or data.shape[0] != data.shape[1] or not data.shape[0]:
        raise InputError(
            f"{what} must be square, with a row and a column for each node, not of shape "
            f"{data.shape}."
        )
    n = data.shape[0]
    check_size(n, ((data.nnz if sparse else np.count_nonzero(data)) - n) / 2, what)
    if sparse:
        data = data.tocsr()
        data.sum_duplicates()
        data.eliminate_zeros()
        data = data.tocoo()
        rows, columns, values = data.row, data.col, data.data
    else:
        rows, columns = np.nonzero(data)
        values = data[rows, columns]
    matrix = Matrix(numbered(n), rows.astype(np.int64), columns.astype(np.int64), values)
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(
            f"{what} has {values[bad[0]]} at {matrix.entry(bad[0])[0]}, counting from 0. "
            "Write 0 where there is no edge."
        )
    return matrix


def support(matrix: Matrix) -> Graph:
    """Return the graph with an edge wherever the matrix is not 0 off its diagonal."""
    pairs = np.column_stack([matrix.rows, matrix.columns])
    return Graph(matrix.names, distinct_edges(pairs, len(matrix.names)))


def adjacency_graph(matrix: Matrix, what: str, *, may_be_directed: bool = False) -> Graph:
    """Read a matrix as a graph, and note what of it is not used."""
    notes = list(matrix.notes)
    linking = matrix.rows != matrix.columns
    one_way = np.flatnonzero(matrix.at(matrix.columns, matrix.rows) == 0)
    triangular = (matrix.rows <= matrix.columns).all() or (matrix.rows >= matrix.columns).all()
    if len(one_way) and not (triangular or may_be_directed):
        here, mirror = matrix.entry(one_way[0])
        raise InputError(
            f"{what} is not symmetric: entry {here} is an edge but {mirror} is 0. Links work "
            "both ways, so make the two agree, or fill in one triangle only."
        )
    if len(one_way):
        notes.append(f"Made {plural(len(one_way), 'one-way link')} work both ways.")
    if loops := np.count_nonzero(~linking):
        notes.append(f"Dropped {plural(int(loops), 'self-loop')}: the diagonal is no edge.")
    if (matrix.values[linking] != 1).any():
        notes.append("Every non-zero entry is an edge; W comes from the weights setting.")
    return replace(support(matrix), notes=tuple(notes))


def matrix_weights(matrix: Matrix, graph: Graph) -> tuple[Floats, list[str]]:
    """Check that a matrix is a W for the graph; return its edge weights, and notes."""
    if len(matrix.names) != graph.size:
        n = len(matrix.names)
        raise InputError(
            f"The weights matrix is {n}x{n}, but the graph has {plural(graph.size, 'node')}. "
            "Give it a row and a column for each."
        )
    matrix = _in_rank_order(matrix, graph)
    mirrored = matrix.at(matrix.columns, matrix.rows)
    if len(bad := np.flatnonzero(np.abs(matrix.values - mirrored) > _SYMMETRY_TOLERANCE)):
        here, mirror = matrix.entry(bad[0])
        raise InputError(
            f"The weights matrix is not symmetric: W{here} = {matrix.values[bad[0]]:.9g} but "
            f"W{mirror} = {mirrored[bad[0]]:.9g}. Make them equal, or use 'metropolis'."
        )
    low, high = graph.edges.T
    keys = np.minimum(matrix.rows, matrix.columns) * graph.size
    keys += np.maximum(matrix.rows, matrix.columns)
    allowed = np.isin(keys, low * graph.size + high) | (matrix.rows == matrix.columns)
    if len(bad := np.flatnonzero(~allowed & (np.abs(matrix.values) > 1e-12))):
        raise InputError(
            f"The weights matrix has W{matrix.entry(bad[0])[0]} = {matrix.values[bad[0]]:.9g}, but "
            "the graph has no edge between those nodes. Set it to 0, or leave the graph unset "
            f"to take it from the matrix. Rows stand for the nodes {listing(graph.names)}."
        )
    weights = (matrix.at(low, high) + matrix.at(high, low)) / 2
    return weights, [*matrix.notes, *_check_sums(matrix)]


def _in_rank_order(matrix: Matrix, graph: Graph) -> Matrix:
    """Match a labelled matrix to the graph by name; otherwise row i belongs to rank i."""
    if not matrix.labelled or matrix.names == graph.names:
        return replace(matrix, names=graph.names)
    for names in (graph.names, graph.ids):
        if set(names) == set(matrix.names):
            rank_of = {name: rank for rank, name in enumerate(names)}
            rank = np.array([rank_of[name] for name in matrix.names])
            rows, columns = rank[matrix.rows], rank[matrix.columns]
            order = np.lexsort((columns, rows))
            values = matrix.values[order]
            return Matrix(graph.names, rows[order], columns[order], values, True, matrix.notes)
    strangers = sorted(set(matrix.names) - set(graph.names))
    if len(strangers) < graph.size and not all(map(str.isdigit, matrix.names)):
        raise InputError(
            f"The weights matrix has rows for {listing(strangers)}, which the graph lacks. "
            "Spell its labels as the graph does."
        )
    note = "The weights' labels are not the graph's node names, so their rows go by rank."
    return replace(matrix, names=graph.names, notes=(*matrix.notes, note))


def _check_sums(matrix: Matrix) -> list[str]:
    """Refuse a row that misses 1 by more than the rounding of its entries explains."""
    n = len(matrix.names)
    sums = np.bincount(matrix.rows, matrix.values, n)
    miss = np.abs(sums - 1)
    if miss.max() <= 1e-9:
        return []
    rounding = np.bincount(matrix.rows, _rounding(matrix.values), n)
    if len(bad := np.flatnonzero(miss > np.minimum(rounding, 0.02) + _SUM_TOLERANCE)):
        raise InputError(
            f"Row {matrix.names[bad[0]]} of the weights matrix sums to {sums[bad[0]]:.9g}, not 1. "
            "Let its diagonal entry make up the difference, or give more decimals."
        )
    return [
        f"The weights are rounded: rows missed a sum of 1 by up to {miss.max():.1g}, "
        "which the diagonal now makes up."
    ]


def _rounding(values: Floats) -> Floats:
    """Return half a unit in each value's last decimal, if it has enough to look rounded."""
    decimals = np.full(len(values), 16)
    for count in range(7, 1, -1):
        decimals[np.abs(np.round(values.clip(-1e6, 1e6), count) - values) < 1e-14] = count
    # 0.25 is exact beside 0.333, but beside 0.1234 it may well be 0.2500.
    short = decimals.max(initial=0) if decimals.max(initial=0) > 3 else 16
    errors: Floats = 0.5 * 10.0 ** -np.where(decimals < 3, short, decimals)
    return errors
