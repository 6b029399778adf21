"""The default method."""

from dataclasses import dataclass

from mpizo.methods.base import Context, Method, Solver
from mpizo.methods.paper import Kernel


@dataclass(frozen=True)
class Auto(Method):
    """The default method. It runs `Kernel(1)` until it can tune itself."""

    def _cost(self, dim: int) -> int:
        return 2 * dim

    def _start(self, context: Context) -> Solver:
        return Kernel(1)._start(context)
