"""Decide whether a job's agents are MPI ranks or all live in this process."""

import os

from mpizo.cli.job import Job
from mpizo.errors import InputError
from mpizo.graphs.graphs import plural
from mpizo.graphs.topology import is_graph_name, is_rule_name, load_graph, load_weights
from mpizo.network.launcher import SIZE_VARIABLES, join_world, launched
from mpizo.network.world import World


def find_world(job: Job | InputError, *, simulated: bool) -> World:
    """Return the world of a job, or the one in which to refuse it together."""
    processes, variable = launched()
    if isinstance(job, InputError):
        if simulated or processes == 1:
            raise job
    elif processes == 1 and "simulate" in job.values:
        return World(job.values["simulate"])
    elif simulated:
        raise InputError(
            f"--simulate runs all agents in one process, but {processes} were launched "
            f"({variable}={processes}). Leave out either the launcher or --simulate. {_alone()}"
        )
    elif processes == 1 and job.scenarios is not None:
        # `srun --pty bash` launches one task, but whoever types in it has launched nothing.
        if not variable or "SLURM_PROCID" in os.environ:
            return World(len(job.scenarios.rows))
    elif processes == 1 and job.values.get("check"):
        return World(1 if variable else _graphs_size(job))
    return join_world(need_mpi=True)


def require_size(job: Job, world: World) -> None:
    """Refuse a number of ranks that is not the job's number of agents."""
    ranks = f"{plural(world.agents, 'rank')} {'was' if world.agents == 1 else 'were'} launched"
    if job.values.get("simulate", world.agents) != world.agents:
        raise InputError(
            f"The job file has simulate = {job.values['simulate']}, but {ranks}. Launch that "
            "many, or none, or remove the key."
        )


def _alone() -> str:
    """Nothing tells one task that runs a command from all of them running it, so the user must."""
    hidden = " ".join(f"-u {name}" for name in SIZE_VARIABLES if name in os.environ)
    return (
        "If this process alone is to run it, as in a shell that srun has started, put "
        f"`env {hidden}` before the command."
    )


def _graphs_size(job: Job) -> int:
    graph, weights = job.values.get("graph"), job.values.get("weights")
    if (graph is None or is_graph_name(graph)) and (weights is None or is_rule_name(weights)):
        from mpizo.graphs.families import own_size

        return (graph and own_size(graph)) or 1
    return load_graph(graph, load_weights(weights), None, 0).size
