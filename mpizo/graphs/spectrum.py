"""The ends of the spectrum of a symmetric W with unit row sums, its eigenvector 1 left out."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.graphs.graphs import Graph, search

_DENSE_NODES = 600
# Just outside [-1, 1], so that the shifted matrix is never singular.
_SHIFT = 1 + 1e-11
_TRIAL_STEPS = 60


def load_of(graph: Graph, weights: Floats) -> Floats:
    """Sum the weights of each node's edges."""
    return np.bincount(graph.edges.ravel(), np.repeat(weights, 2), graph.size).astype(np.float64)


def diagonal_of(graph: Graph, weights: Floats) -> Floats:
    """Return the diagonal that makes every row sum to 1, given a weight for each edge."""
    return 1 - load_of(graph, weights)


def dense_matrix(graph: Graph, weights: Floats) -> Floats:
    matrix = np.diag(diagonal_of(graph, weights))
    low, high = graph.edges.T
    matrix[low, high] = matrix[high, low] = weights
    return matrix


def rho_of(graph: Graph, weights: Floats) -> float:
    """Return ||W - 11'/n||_2. On a large graph a value over 1 is only a lower bound."""
    low, high = extremes(graph, weights, both=False)
    # The last digits are rounding noise, which would keep the complete graph from 0.
    return round(max(abs(low), abs(high)), 14)


def extremes(graph: Graph, weights: Floats, *, both: bool = True) -> tuple[float, float]:
    """Return the least and greatest eigenvalue of W on the vectors that sum to 0.

    Without `both`, the least may be left rough where the greatest is larger in size.
    """
    n = graph.size
    if n == 1:
        return 0.0, 0.0
    if n <= _DENSE_NODES:
        matrix = dense_matrix(graph, weights)
        # The eigenvalue of 1 moves to the mean of the others, where it is at neither end.
        values = np.linalg.eigvalsh(matrix - (1 - (np.trace(matrix) - 1) / (n - 1)) / n)
        return float(values[0]), float(values[-1])

    from scipy import sparse

    indptr, indices, edge = graph.rows
    w: Any = sparse.csr_array((weights[edge], indices, indptr), shape=(n, n))
    w = w + sparse.diags_array(diagonal_of(graph, weights))
    # Lanczos needs about as many steps as the graph is long, and a factorisation fills in as
    # much as it is wide. So expanders get the first and rings or meshes the second.
    steps = _TRIAL_STEPS if _is_narrow(graph) else 10 * n
    low, high, settled = _lanczos(w.dot, n, steps, both=True)
    if settled or max(-low, high) > _SHIFT:
        return low, high
    high = _greatest(w)
    if both or _solver(-w, high) is None:
        low = -_greatest(-w)
    return low, high


def _is_narrow(graph: Graph) -> bool:
    """Tell whether small sets of nodes cut the graph, which bounds a factorisation's fill."""
    width = np.bincount(search(*graph.rows[:2], 0)[1]).max()
    cycles = len(graph.edges) - graph.size + 1
    return bool(min(width, cycles) <= 6 * math.sqrt(graph.size))


def _solver(matrix: Any, shift: float) -> Callable[[Floats], Floats] | None:
    """Factorise shift I - matrix, or return None if an eigenvalue lies at or above the shift."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    shifted = sparse.csc_array(shift * sparse.eye_array(matrix.shape[0]) - matrix)
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    # With pivots from the diagonal, their signs are those of the eigenvalues (Sylvester).
    return factors.solve if (factors.U.diagonal() > 0).all() else None


def _greatest(matrix: Any) -> float:
    """Find the greatest eigenvalue by shift and invert, or a lower bound if it is over 1."""
    solve, n = _solver(matrix, _SHIFT), matrix.shape[0]
    if solve is None:
        return _SHIFT
    return _SHIFT - 1 / _lanczos(solve, n, 10 * n, both=False)[1]


def _lanczos(
    apply: Callable[[Floats], Floats], n: int, steps: int, *, both: bool
) -> tuple[float, float, bool]:
    """Return an operator's extreme Ritz values on vectors of sum 0, and whether they settled.

    The plain three-term recurrence keeps no basis and never restarts, which on the crowded
    spectra of large graphs makes it several times faster than ARPACK. Lost orthogonality
    only repeats eigenvalues that have already converged.
    """
    from scipy.linalg import eigh_tridiagonal

    vector = np.random.default_rng(0).standard_normal(n)
    vector -= vector.mean()
    vector /= np.linalg.norm(vector)
    previous, beta = np.zeros(n), 0.0
    alphas: list[float] = []
    betas: list[float] = []
    ends, settled, look_at = [0.0, 0.0], [not both, False], 10
    for step in range(1, steps + 1):
        following = apply(vector) - beta * previous
        alphas.append(float(following @ vector))
        following -= alphas[-1] * vector
        following -= following.mean()
        beta = float(np.linalg.norm(following))
        exhausted = beta < 1e-13
        if exhausted or step in (look_at, steps):
            look_at = step + max(10, step // 10)
            for end, index in enumerate((0, step - 1)):
                value, ritz = eigh_tridiagonal(
                    np.array(alphas), np.array(betas), select="i", select_range=(index, index)
                )
                ends[end] = float(value[0])
                # For W itself the distance to 1 matters; for an inverse, the size.
                scale = abs(1 - abs(ends[end])) if both else ends[end]
                settled[end] |= bool(abs(beta * ritz[-1, 0]) <= 1e-7 * scale + 1e-13)
            if all(settled):
                break
        betas.append(beta)
        previous, vector = vector, following / beta
    return ends[0], ends[1], all(settled)
