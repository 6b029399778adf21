"""Rules that give each edge its weight in W. The diagonal takes what is left of each row."""

import math
import re

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError
from mpizo.graphs.graphs import Graph
from mpizo.graphs.optimal import optimal_weights
from mpizo.graphs.spectrum import extremes

RULES = ("metropolis", "paper", "best-constant", "optimal")
_SPELLINGS = {rule.replace("-", ""): rule for rule in RULES} | {"metropolishastings": "metropolis"}


def rule_of(text: str) -> str | None:
    """Return the rule that `text` names, whatever its parameter, or None."""
    return _SPELLINGS.get(re.sub(r"[-_\s]", "", text.partition(":")[0].lower()))


def rule_weights(text: str, graph: Graph) -> Floats:
    """Weigh the edges of a connected graph by a rule that `rule_of` knows."""
    rule, parameter = rule_of(text), text.partition(":")[2].strip()
    larger_degree: Floats = graph.degrees[graph.edges].max(axis=1).astype(np.float64)
    if rule == "paper":
        return 1 / (_gamma(parameter) * larger_degree)
    if parameter:
        raise InputError(f"The weight rule {rule!r} takes no parameter, but got {parameter!r}.")
    if rule == "metropolis" or graph.size == 1:
        return 1 / (1 + larger_degree)

    import scipy.linalg  # noqa: F401  The limit reaches only a BLAS that is already loaded.
    from threadpoolctl import threadpool_limits

    # A resumed run must find the same W to the last bit, however many cores it has.
    with threadpool_limits(1):
        return optimal_weights(graph) if rule == "optimal" else _best_constant(graph)


def _gamma(parameter: str) -> float:
    try:
        gamma = float(parameter.removeprefix("gamma=") or 1)
    except ValueError:
        gamma = math.nan
    if not 1e-6 <= gamma < math.inf:
        raise InputError(
            f"The paper's rule needs a positive gamma, as in paper:2, not {parameter!r}."
        )
    return gamma


def _best_constant(graph: Graph) -> Floats:
    """Give every edge 2 / (lambda_2 + lambda_n) of the Laplacian (Xiao and Boyd, 2004)."""
    # No Laplacian eigenvalue exceeds the largest d_i + d_j, so this W has none below -1.
    trial: Floats = np.full(len(graph.edges), 2 / graph.degrees[graph.edges].sum(axis=1).max())
    low, high = extremes(graph, trial)
    return trial * (2 / (2 - low - high))
