"""What rank 0 alone does before a run: it opens the folder and builds the graph."""

import os
from dataclasses import replace
from pathlib import Path

from mpizo.engine import warm
from mpizo.engine.settings import Checked, digest, require_alike
from mpizo.errors import InputError
from mpizo.graphs.topology import Topology, build_topology
from mpizo.methods.base import WarmStart
from mpizo.network.base import Gossip
from mpizo.network.layout import Layout
from mpizo.storage.checkpoint import Checkpoint, Store


class Preparation:
    """What `prepare` has found. On the other ranks, which never call it, all stays empty.

    Attributes:
        found: the checkpoint to continue from.
        problem: what a checkpoint stores, and a resumed run must share.
    """

    def __init__(self, checked: Checked, agents: int) -> None:
        self._checked, self._agents = checked, agents
        self.layout: Layout | None = None
        self.topology: Topology | None = None
        self.store: Store | None = None
        self.found: Checkpoint | None = None
        self.problem: dict[str, str] = {}
        self.notes: list[str] = []

    def prepare(self, everyone: list[dict[str, str]]) -> tuple[Gossip, bool, WarmStart | None]:
        """Open the folder, build the graph, and return what all ranks must know."""
        require_alike(everyone)
        checked, settings = self._checked, self._checked.settings
        self._open_folder()
        seed = settings.seed
        if seed is None:
            seed = int.from_bytes(os.urandom(4)) if self.found is None else self.found.seed
        topology = self._build_graph(seed)
        rounds = settings.rounds or checked.method._rounds(topology.rho)
        if settings.rounds is None and self.found is not None:
            # The run keeps its rounds, even if another release would choose others.
            stored = self.found.problem.get("rounds", "")
            rounds = int(stored) if stored.isdecimal() else rounds
        if self.store is not None:
            self.problem = self._describe_problem(seed, topology, rounds)
            self._require_same_run(self.store.folder)
        gossip = Gossip(rounds, settings.drop, seed, checked.method._ripple)
        return gossip, self.found is not None, self._warm_start()

    def _open_folder(self) -> None:
        if (folder := self._checked.folder) is not None:
            self.store = Store(folder)
            self.found = self.store.load()
            self.notes += self.store.notes
            if self.found is not None:
                # Now, since a wrong number of agents would fail more obscurely in the graph.
                self.found.require({"the number of agents": str(self._agents)}, folder, ())

    def _build_graph(self, seed: int) -> Topology:
        settings, agents = self._checked.settings, self._agents
        topology = build_topology(settings.graph, settings.weights, agents, seed)
        if settings.drop and (topology.weights < 0).any():
            raise InputError(
                "drop needs non-negative weights on the links, or a step's W may not contract. "
                "Use weights such as 'metropolis', or no drop."
            )
        self.layout = Layout(topology)
        self.notes += topology.notes
        if isinstance(settings.workers, tuple) and len(settings.workers) != agents:
            raise InputError(f"workers has {len(settings.workers)} entries for {agents} agents.")
        names = topology.names if settings.deal is None else settings.deal.agent_names
        self.topology = replace(topology, names=names)
        return topology

    def _describe_problem(self, seed: int, topology: Topology, rounds: int) -> dict[str, str]:
        assert self.layout is not None
        return {
            "the number of agents": str(self._agents),
            **self._checked.settings.identity,
            **self._checked.problem(),
            "seed": str(seed),
            "graph": digest(self.layout.links),
            # Rounded, since another processor may compute optimal weights a little differently.
            "weights": digest(topology.weights.round(6) + 0.0),
            "rounds": str(rounds),
        }

    def _require_same_run(self, folder: Path) -> None:
        if self.found is None:
            return
        settings = self._checked.settings
        self.found.require(self.problem, folder, settings.waived)
        if (spent := int(self.found.state["agent.oracle.calls"].max())) > settings.budget:
            raise InputError(
                f"The run in {folder} has already made {spent:,} queries an agent; give a budget "
                f"of at least that, not {settings.budget:,}."
            )

    def _warm_start(self) -> WarmStart | None:
        given = self._checked.settings.warm_start
        if self.found is not None:
            return warm.recorded(self.found)
        if given is None or isinstance(given, WarmStart):
            return given
        return warm.read(given, self._checked.space, self._checked.goal.composite)
