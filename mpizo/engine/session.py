"""One run from its settings to its outcome: set-up, the loop, and the final result."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import chain

from mpizo.basics.arrays import State
from mpizo.basics.files import cannot_write
from mpizo.basics.state import join, portion
from mpizo.domains.space import Space
from mpizo.engine import warm
from mpizo.engine.outcome import conclude, snapshot
from mpizo.engine.progress import Progress
from mpizo.engine.settings import Checked, Settings, check, digest, require_alike
from mpizo.engine.stopping import Stop
from mpizo.engine.supervisor import Supervisor
from mpizo.errors import InputError
from mpizo.graphs.topology import Topology, build_topology
from mpizo.loop import descend
from mpizo.methods import neighbours
from mpizo.methods.base import Context, Solver, WarmStart
from mpizo.network.base import Gossip
from mpizo.network.layout import Layout
from mpizo.network.world import World
from mpizo.oracle.calls import Calls
from mpizo.oracle.direct import Direct
from mpizo.oracle.executors import Executor, Inline
from mpizo.oracle.gateway import Oracle, Terms
from mpizo.oracle.goal import Goal
from mpizo.oracle.measurements import Measurements
from mpizo.oracle.outputs import Outputs
from mpizo.oracle.scenarios import Means
from mpizo.oracle.values import External, Objective, own_arithmetic
from mpizo.result import FAILED, Outcome
from mpizo.storage.checkpoint import LATEST, Checkpoint, Store
from mpizo.storage.queries import QueryLog

_MOST_NOTES = 5  # From the workers of all ranks.
_FIT_CHECKS = 7  # Two each at the last step, the point before it and the start; one for the files.


class Session:
    """A run whose settings all ranks have checked and share. No query has been made yet.

    Every process makes one and calls `run`, inside `world.guard()`. If the settings name a
    checkpoint folder, rank 0 must be `holding` it, and the run continues from what is there.

    Attributes:
        gossip: the rounds, drop and seed in force.
        resumed: whether there is a checkpoint to continue from.
        warm: what an earlier run has passed on.
    """

    def __init__(self, settings: Settings, world: World) -> None:
        def check_here() -> tuple[Checked, dict[str, str]]:
            checked = check(settings)
            return checked, checked.common()

        self._world = world
        self._checked, common = world.together(check_here)
        everyone = world.gather(common)
        # Only rank 0 builds the graph and touches the folder.
        self._layout: Layout | None = None
        self._topology: Topology | None = None
        self._store: Store | None = None
        self._found: Checkpoint | None = None
        self._problem: dict[str, str] = {}
        self._notes: list[str] = []
        self._workers_notes: Callable[[], list[str]] = list
        self._write_fault = ""
        shared = world.share(world.on_leader(lambda: self._prepare(everyone)))
        assert shared is not None
        self.gossip, self.resumed, self.warm = shared
        if self.warm is not None:
            self._checked = check(replace(settings, x0=self.warm.x))
        if world.rank == 0:
            self._notes += self._checked.space.notes

    @property
    def space(self) -> Space:
        return self._checked.space

    @property
    def goal(self) -> Goal:
        return self._checked.goal

    def _prepare(self, everyone: list[dict[str, str]]) -> tuple[Gossip, bool, WarmStart | None]:
        require_alike(everyone)
        checked, settings, agents = self._checked, self._checked.settings, self._world.agents
        seed = settings.seed
        if checked.folder is not None:
            self._store = Store(checked.folder)
            self._found = self._store.load()
            self._notes += self._store.notes
        if self._found is not None and self._store is not None:
            # Before the graph is built, which a wrong number of agents could fail more obscurely.
            self._found.require({"the number of agents": str(agents)}, self._store.folder, ())
            seed = self._found.seed if seed is None else seed
        if seed is None:
            seed = int.from_bytes(os.urandom(4))

        topology = build_topology(settings.graph, settings.weights, agents, seed)
        if settings.drop and (topology.weights < 0).any():
            raise InputError(
                "drop needs non-negative weights on the links, or a step's W may not contract. "
                "Use weights such as 'metropolis', or no drop."
            )
        self._layout = Layout(topology)
        self._notes += topology.notes
        if isinstance(settings.workers, tuple) and len(settings.workers) != agents:
            raise InputError(f"workers has {len(settings.workers)} entries for {agents} agents.")
        names = topology.names if settings.deal is None else settings.deal.agent_names
        self._topology = replace(topology, names=names)
        rounds = settings.rounds or checked.method._rounds(topology.rho)
        if settings.rounds is None and self._found is not None:
            # A method's default may have changed since.
            stored = self._found.problem.get("rounds", "")
            rounds = int(stored) if stored.isdecimal() else rounds

        if self._store is not None:
            self._problem = {
                "the number of agents": str(agents),
                **settings.identity,
                **checked.problem(),
                "seed": str(seed),
                "graph": digest(self._layout.links),
                # Rounded, since another processor may compute optimal weights a little differently.
                "weights": digest(topology.weights.round(6) + 0.0),
                "rounds": str(rounds),
            }
            if self._found is not None:
                self._found.require(self._problem, self._store.folder, settings.waived)
                if (spent := int(self._found.state["agent.oracle.calls"].max())) > settings.budget:
                    raise InputError(
                        f"The run in {self._store.folder} has already made {spent:,} queries an "
                        f"agent; give a budget of at least that, not {settings.budget:,}."
                    )
        gossip = Gossip(rounds, settings.drop, seed, checked.method._ripple)
        return gossip, self._found is not None, self._warm_start()

    def _warm_start(self) -> WarmStart | None:
        given = self._checked.settings.warm_start
        if self._found is not None:
            return warm.recorded(self._found)
        if given is None or isinstance(given, WarmStart):
            return given
        return warm.read(given, self._checked.space, self._checked.goal.composite)

    def run(
        self, objectives: Sequence[Objective], stop: Stop, caller: Executor | None = None
    ) -> Outcome:
        """Minimise the mean of the objectives, one for each agent of this process.

        With a `caller`, that answers the queries in their place.
        """
        world, checked, seed = self._world, self._checked, self.gossip.seed
        settings, space = checked.settings, checked.space
        terms, lattice = self._terms()
        with ExitStack() as stack:
            stack.enter_context(world.fair_threads())
            objectives = stack.enter_context(own_arithmetic(objectives))
            stack.enter_context(stop.after(settings.max_time))
            network = stack.enter_context(world.connect(self._layout, self.gossip, space.dim))
            folder = checked.folder if settings.log_queries else None
            log = QueryLog(folder, world.local, space.names, settings.deal)
            outputs, measurements = self._outputs()
            calls = world.together(lambda: self._calls(objectives, caller, log, outputs, stack))
            means = None
            if settings.deal is not None and settings.deal.pools:
                means = Means(settings.deal, world.local, calls, seed)
                calls = Calls(means, None, terms.vectorized, None)
            oracle = Oracle(objectives, world.local, space, terms, calls)
            steps = (terms.budget - terms.reserve) // terms.cost
            goal = checked.goal if checked.goal.composite else None
            context = Context(
                space, oracle, network, seed, steps, lattice, self.warm, goal, settings.deal
            )
            solver = checked.method._start(context)
            solver.attach(context)
            supervisor = Supervisor(solver, context, settings, terms, stop, measurements)
            supervisor.parts["log"] = log
            if settings.residuals:
                log.keep_residuals()
                supervisor.parts["lengths"] = outputs.lengths
            if means is not None:
                supervisor.means = supervisor.parts["scenarios"] = means
            if self.resumed:
                state, version = world.deal(self._portion)
                world.together(lambda: supervisor.resume(state, version))
                self._found = None
            log.open(self.resumed, oracle.fail, mendable=caller is None)
            if caller is not None:
                supervisor.hand_over()
            if checked.folder is not None:
                supervisor.save = self._saver(network.outline.hub * (world.processes > 1), log)
            if settings.progress and world.rank == 0:
                supervisor.progress = Progress(settings.budget, int(oracle.calls.max()))
                stack.callback(supervisor.progress.close)

            if checked.folder is not None and settings.live:
                supervisor.publish = partial(self._publish, supervisor, solver, context)

            descend(supervisor.t, supervisor.x, solver, context, supervisor)

            if self.resumed and supervisor.idle and not (settings.identity or caller):
                # Nothing tells whether the objective is still the one that was minimised.
                done = "met this tol" if supervisor.tol else "converged"
                done = done if supervisor.converged else "spent this budget"
                self._notes.append(
                    f"The run in {checked.folder} had already {done}, so the "
                    "objective was not queried. For a changed objective, use a new folder."
                )
            late = world.gather(self._workers_notes())
            self._notes += list(dict.fromkeys(chain.from_iterable(late)))[:_MOST_NOTES]
            if self._write_fault:
                oracle.fail(self._write_fault)
            outcome = conclude(supervisor, solver, context, world, self._topology, self._notes)
            unproven = supervisor.status == FAILED and supervisor.saved_step == 0
            paid_for = any(tally.queries > tally.failures for tally in outcome.tallies)
            if unproven and not paid_for and self._store is not None and not self.resumed:
                self._store.discard()  # It holds no work, and would refuse a mended set-up.
            return outcome

    def _terms(self) -> tuple[Terms, int]:
        """Return how the budget is spent, and the part of the reserve that integers get."""
        settings, method, space = self._checked.settings, self._checked.method, self._checked.space
        cost, local = method._cost(space.dim), self._world.local
        budget, reserve = settings.budget, method._reserve(space.dim, settings.budget)
        if settings.residuals:
            reserve = max(reserve, min(_FIT_CHECKS, budget - cost))
        lattice = min(neighbours.reserve(space, budget), budget - reserve - cost)
        if settings.before_answer is not None and budget > cost:
            # That call is the final check's to spare, so that the steps stay as they are.
            budget, reserve = budget - 1, max(reserve - 1, 0)
        goal, held = self._checked.goal, len(settings.deal.hands[0]) if settings.deal else 1
        if goal.composite:  # Its integers are whole at every step.
            lattice = 0
        shares = None if settings.deal is None else settings.deal.shares
        return Terms(
            budget,
            cost,
            settings.retries,
            bool(settings.vectorized),
            settings.noise,
            self.gossip.seed,
            settings.seeds,
            reserve + lattice,
            settings.maximize,
            None if shares is None or (shares == 1).all() else shares[local.start : local.stop],
            (held * goal.composite, 1 + len(goal.limits)),
        ), lattice

    def _outputs(self) -> tuple[Outputs, Measurements]:
        deal, local = self._checked.settings.deal, self._world.local
        held = [len(deal.hands[agent]) if deal else 1 for agent in local]
        measurements = Measurements(held, deal is not None and deal.pools)
        columns = deal.columns_of(local) if deal else []
        return Outputs(self._checked.goal, columns, measurements), measurements

    def _calls(
        self,
        objectives: Sequence[Objective],
        caller: Executor | None,
        log: QueryLog,
        outputs: Outputs,
        stack: ExitStack,
    ) -> Calls:
        settings, world = self._checked.settings, self._world
        vectorized = bool(settings.vectorized)
        executor = caller or Inline(objectives, vectorized)
        if settings.workers not in (None, 1) or settings.timeout is not None:
            from mpizo.workers import start_workers

            workers = start_workers(
                objectives, settings.workers, settings.timeout, vectorized, world, settings.deal
            )
            executor, self._workers_notes = stack.enter_context(workers)
        elif log.folder is None and caller is None and outputs.goal.is_plain:
            pools = settings.deal is not None and settings.deal.pools
            if not (pools or any(isinstance(f, External) for f in objectives)):
                return Direct(objectives, vectorized, outputs)
        return Calls(executor, None if log.folder is None else log, vectorized, outputs)

    def _publish(self, supervisor: Supervisor, solver: Solver, context: Context) -> None:
        outcome = snapshot(supervisor, solver, context, self._world, self._topology)
        if outcome is not None and self._store is not None:
            from mpizo.storage.records import write_live

            # The next checkpoint will tell, and the run needs none of this.
            with suppress(OSError):
                write_live(self._store.folder, outcome)

    def _portion(self, agents: range) -> tuple[State, int]:
        assert self._found is not None
        return portion(self._found.state, agents), self._found.version

    def _saver(self, hub: int, log: QueryLog) -> Callable[[State], bool]:
        def save(state: State) -> bool:
            states = self._world.gather(state)
            if self._store is not None:
                try:
                    state = join(states, hub) | warm.record(self._checked.space, self.warm)
                    self._store.save(Checkpoint(self.gossip.seed, self._problem, state))
                except InputError as error:
                    self._write_fault = str(error)
                except OSError as error:
                    self._write_fault = cannot_write(self._store.folder / LATEST, error)
            if saved := self._world.share(not self._write_fault):
                log.committed()
            return saved

        return save
