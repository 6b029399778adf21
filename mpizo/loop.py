"""Algorithm 1 of Akhavan, Pontil and Tsybakov (2021), for the agents of one process."""

from typing import Protocol

from mpizo.basics.arrays import Floats
from mpizo.methods.base import Context, Solver


class Supervision(Protocol):
    """Keeps history, progress, stopping and checkpoints out of the algorithm."""

    def proceed(self, t: int, x: Floats) -> bool:
        """Take note of the iterates after `t` steps, and return whether all agents go on."""


def descend(t: int, x: Floats, solver: Solver, context: Context, supervisor: Supervision) -> None:
    """Step on from the iterates `x`, one row an agent, that `t` steps have led to."""
    space, network = context.space, context.network
    while supervisor.proceed(t, x):
        t += 1
        g = solver.estimate(t, x)  # g_i, from noisy values of f_i around x_i
        u = space.project(x - solver.step(t, g))  # u_i = Proj(x_i - eta_t g_i)
        if space.escapes(u, solver.reach):
            context.oracle.fail(f"The iterates diverged at step {t}. {solver.advice}")
            u = x
        x = solver.mix(t, u)  # x_i = sum_j W_ij u_j

        if network.overshoots:  # negative weights can leave the feasible set
            x = space.project(x)
        solver.observe(t, x)
