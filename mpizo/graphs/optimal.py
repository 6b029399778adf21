"""The fastest-mixing non-negative W (Boyd, Diaconis and Xiao, 2004).

With edge weights w, their Laplacian L(w) and P = I - 11'/n, this is the semidefinite programme

    minimise s  subject to  s I - (P - L(w)) >= 0,  s I + (P - L(w)) >= 0,  w >= 0,  diag W >= 0.

Each edge enters with rank one, so a Newton system is an elementwise product of two
edges-by-edges matrices. That makes a small primal-dual method (the HKM direction with
Mehrotra's corrector) far quicker than a general solver, and saves depending on one.
"""

from collections.abc import Sequence

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError
from mpizo.graphs.graphs import Graph
from mpizo.graphs.spectrum import dense_matrix, diagonal_of, load_of

MAX_NODES = 500
MAX_EDGES = 2500
_SIGNS = (1.0, -1.0)


def optimal_weights(graph: Graph) -> Floats:
    """Return the edge weights that minimise rho on a connected graph, to within 1e-7."""
    n, m = graph.size, len(graph.edges)
    if m == n * (n - 1) // 2:
        return np.full(m, 1 / n)
    if n > MAX_NODES or m > MAX_EDGES:
        raise InputError(
            f"Optimal weights are limited to {MAX_NODES} nodes and {MAX_EDGES:,} edges, and this "
            f"graph has {n:,} and {m:,}. Use 'best-constant' or 'metropolis'."
        )
    solver = _Solver(graph)
    best, error = solver.point, np.inf
    for _ in range(80):
        try:
            solver.advance()
        except np.linalg.LinAlgError:  # Rounding ends the progress close to the optimum.
            break
        if (latest := solver.error()) < error:
            best, error = solver.point, latest
        if error < 1e-10:
            break
    if error > 1e-7:
        raise InputError(
            f"The search for optimal weights stalled {error:.1g} from the least rho. "
            "Use 'best-constant' or 'metropolis'."
        )
    return best[:-1]


class _Solver:
    """The point (w, s), always strictly feasible, with the constraints' slacks and multipliers.

    Slacks and multipliers come in three blocks: two matrices, then a vector for the signs.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.low, self.high = graph.edges.T
        self.point = np.append(0.5 / graph.degrees[graph.edges].max(axis=1), 1.5)
        self.cost = np.append(np.zeros(len(graph.edges)), 1.0)
        self.slacks = self._slacks(self.point)
        self.duals = [_inverse(slack) / (2 * graph.size) for slack in self.slacks]

    def error(self) -> float:
        """Return the duality gap plus what the multipliers' infeasibility can hide of it."""
        residual = self.cost - self._adjoint(self.duals)
        return _inner(self.duals, self.slacks) + float(np.abs(residual) @ self.point)

    def advance(self) -> None:
        from scipy.linalg import cho_factor, cho_solve

        duals, slacks = self.duals, self.slacks
        inverses = [_inverse(slack) for slack in slacks]
        system = self._newton_matrix(inverses)
        # Where the optimum is not unique the system tends to a singular one.
        system[np.diag_indices_from(system)] *= 1 + 1e-14
        factors = cho_factor(system, overwrite_a=True, check_finite=False)

        def direction(aims: list[Floats]) -> tuple[Floats, list[Floats], list[Floats]]:
            move = cho_solve(factors, self._adjoint(aims) - self.cost, check_finite=False)
            changes = self._linear(move)
            blocks = zip(aims, duals, changes, inverses, strict=True)
            return move, changes, [aim - x - _product(x, dz, zi) for aim, x, dz, zi in blocks]

        _, changes, dual_changes = direction([np.zeros_like(dual) for dual in duals])
        gap = _inner(duals, slacks)
        reachable = _inner(
            _moved(duals, dual_changes, _step(duals, dual_changes)),
            _moved(slacks, changes, _step(slacks, changes)),
        )
        mu = max((reachable / gap) ** 2, 0.01) * gap / sum(map(len, slacks))
        blocks = zip(dual_changes, changes, inverses, strict=True)
        move, changes, dual_changes = direction(
            [mu * zi - _product(dx, dz, zi) for dx, dz, zi in blocks]
        )
        self.duals = _moved(duals, dual_changes, _step(duals, dual_changes))
        self.point = self.point + _step(slacks, changes) * move
        self.slacks = self._slacks(self.point)

    def _slacks(self, point: Floats) -> list[Floats]:
        n, weights = self.graph.size, point[:-1]
        centred = dense_matrix(self.graph, weights) - 1 / n
        signs = np.concatenate([weights, diagonal_of(self.graph, weights)])
        return [*(point[-1] * np.eye(n) - sign * centred for sign in _SIGNS), signs]

    def _linear(self, move: Floats) -> list[Floats]:
        """Return how the slacks change when the point moves."""
        n, weights = self.graph.size, move[:-1]
        load = load_of(self.graph, weights)
        laplacian = np.diag(load)
        laplacian[self.low, self.high] = laplacian[self.high, self.low] = -weights
        matrices = [move[-1] * np.eye(n) + sign * laplacian for sign in _SIGNS]
        return [*matrices, np.concatenate([weights, -load])]

    def _adjoint(self, blocks: Sequence[Floats]) -> Floats:
        upper, lower, signs = blocks
        of_edges, of_nodes = np.split(signs, [len(self.low)])
        along = self._along_edges(upper - lower) + of_edges
        along -= of_nodes[self.low] + of_nodes[self.high]
        return np.append(along, np.trace(upper + lower))

    def _along_edges(self, matrix: Floats) -> Floats:
        """Return b' M b for each edge's vector b = e_i - e_j."""
        i, j = self.low, self.high
        return np.asarray(matrix[i, i] + matrix[j, j] - matrix[i, j] - matrix[j, i])

    def _between_edges(self, matrix: Floats) -> Floats:
        """Return a' M b for each pair of edge vectors."""
        columns = matrix[:, self.low] - matrix[:, self.high]
        return np.asarray(columns[self.low] - columns[self.high])

    def _newton_matrix(self, inverses: Sequence[Floats]) -> Floats:
        m = len(self.low)
        system = np.zeros((m + 1, m + 1))
        for sign, dual, inverse in zip(_SIGNS, self.duals, inverses, strict=False):
            system[:m, :m] += self._between_edges(dual) * self._between_edges(inverse)
            system[:m, m] += sign * self._along_edges(dual @ inverse)
            system[m, m] += np.vdot(dual, inverse)
        system[m, :m] = system[:m, m]
        of_edges, of_nodes = np.split(self.duals[2] * inverses[2], [m])
        system[range(m), range(m)] += of_edges
        indptr, _, edge = self.graph.rows
        for incident, ratio in zip(np.split(edge, indptr[1:-1]), of_nodes, strict=True):
            system[np.ix_(incident, incident)] += ratio
        return system


def _inverse(block: Floats) -> Floats:
    if block.ndim == 1:
        return 1 / block
    root = np.linalg.inv(np.linalg.cholesky(block))
    return root.T @ root


def _product(first: Floats, second: Floats, third: Floats) -> Floats:
    if first.ndim == 1:
        return first * second * third
    product = first @ second @ third
    return (product + product.T) / 2


def _inner(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    return float(sum(map(np.vdot, first, second)))


def _moved(blocks: Sequence[Floats], changes: Sequence[Floats], step: float) -> list[Floats]:
    return [block + step * change for block, change in zip(blocks, changes, strict=True)]


def _step(blocks: Sequence[Floats], changes: Sequence[Floats]) -> float:
    """Return the step of at most 1 that keeps every block safely positive."""
    from scipy.linalg import eigvalsh

    rates = [eigvalsh(changes[k], blocks[k], subset_by_index=(0, 0))[0] for k in (0, 1)]
    steepest = min(*rates, (changes[2] / blocks[2]).min())
    return float(0.95 / max(-steepest, 0.95))
