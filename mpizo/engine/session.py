"""One run from its settings to its outcome: set-up, the loop, and the final result."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import chain

from mpizo.domains.space import Space
from mpizo.engine.checkpoints import Saver, resume, what_is_kept
from mpizo.engine.final import FinalCheck
from mpizo.engine.outcome import conclude, snapshot
from mpizo.engine.preparation import Preparation
from mpizo.engine.progress import Progress
from mpizo.engine.settings import Checked, Settings, check
from mpizo.engine.state import RunState
from mpizo.engine.stopping import Stop
from mpizo.engine.supervisor import Supervisor
from mpizo.loop import descend
from mpizo.methods import neighbours
from mpizo.methods.base import Context
from mpizo.network.base import Network
from mpizo.network.world import World
from mpizo.oracle.batch import Terms
from mpizo.oracle.calls import Calls
from mpizo.oracle.direct import Direct
from mpizo.oracle.executors import Executor, Inline
from mpizo.oracle.gateway import Oracle
from mpizo.oracle.goal import Goal
from mpizo.oracle.measurements import Measurements
from mpizo.oracle.outputs import Outputs
from mpizo.oracle.raised import explained
from mpizo.oracle.scenarios import Means
from mpizo.oracle.values import External, Objective, own_arithmetic
from mpizo.result import FAILED, Outcome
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
        self._leader = leader = Preparation(self._checked, world.agents)
        self._workers_notes: Callable[[], list[str]] = list
        self._saver: Saver | None = None
        self._state: RunState | None = None
        shared = world.share(world.on_leader(lambda: leader.prepare(everyone)))
        assert shared is not None
        self.gossip, self.resumed, self.warm = shared
        if self.warm is not None:
            self._checked = check(replace(settings, x0=self.warm.x))
        self._notes = [*leader.notes, *self._checked.space.notes] if world.rank == 0 else []

    @property
    def space(self) -> Space:
        return self._checked.space

    @property
    def goal(self) -> Goal:
        return self._checked.goal

    def run(
        self,
        objectives: Sequence[Objective],
        stop: Stop,
        caller: Executor | None = None,
        *,
        before_answer: Callable[[], None] | None = None,
        results_first: bool = False,
    ) -> Outcome:
        """Minimise the mean of the objectives, one for each agent of this process.

        Args:
            caller: answers the queries in place of the objectives.
            before_answer: if given, one more call is made at the answer, and this is called first.
            results_first: the checkpoint of the final check waits for `results_saved`. That suits
                results which a checkpoint cannot give again, as a kill then repeats the check.
        """
        world, settings = self._world, self._checked.settings
        terms, neighbour_queries = self._terms(calls_answer=before_answer is not None)
        with ExitStack() as stack:
            stack.enter_context(self.explaining())
            stack.enter_context(world.fair_threads())
            objectives = stack.enter_context(own_arithmetic(objectives))
            stack.enter_context(stop.after(settings.max_time))
            network = stack.enter_context(
                world.connect(self._leader.layout, self.gossip, self.space.dim)
            )
            self._state = state = self._assemble(
                objectives, caller, network, terms, neighbour_queries, stop, stack
            )
            check = FinalCheck(state, terms, before_answer)
            check.reserve_for_outputs()  # A resumed run knows already whether there are any.

            progress = None
            if settings.progress and world.rank == 0:
                progress = Progress(settings.budget, int(state.context.oracle.calls.max()))
                stack.callback(progress.close)
            live = settings.live and self._checked.folder is not None
            publish = partial(self._publish, state) if live else None
            supervisor = Supervisor(
                state, check, progress=progress, publish=publish, handed_over=caller is not None
            )

            descend(state.t, state.x, state.solver, state.context, supervisor)
            if self._saver is not None:
                self._saver.holds_back = results_first
            check.run()
            if progress is not None and state.status != FAILED:
                progress.update(max(state.spent, int(state.context.oracle.calls.max())))

            self._add_late_notes(state, has_caller=caller is not None)
            outcome = conclude(state, check, world, self._leader.topology, self._notes)
            self._discard_if_worthless(state, outcome)
            return outcome

    def explaining(self) -> AbstractContextManager[None]:
        """Have an objective's exception say whose it is, at which point, and what is kept."""
        deal, local = self._checked.settings.deal, self._world.local

        def owner(i: int) -> str:
            if deal is None:
                return f"agent {local[i]}"
            return f"the scenario {deal.names[deal.held(local)[i][1]]}"

        def kept() -> str:
            return "" if self._state is None else what_is_kept(self._state)

        return explained(self.space.names, owner, kept)

    def results_saved(self) -> str:
        """Write the checkpoint that `results_first` has held back. All processes must call this.

        Return why that failed, or "".
        """
        return "" if self._saver is None else self._saver.save_held()

    def _assemble(
        self,
        objectives: Sequence[Objective],
        caller: Executor | None,
        network: Network,
        terms: Terms,
        neighbour_queries: int,
        stop: Stop,
        stack: ExitStack,
    ) -> RunState:
        """Wire the run's parts from the objectives up, and restore them from any checkpoint."""
        world, checked, seed = self._world, self._checked, self.gossip.seed
        settings, space, deal = checked.settings, checked.space, checked.settings.deal
        log_folder = checked.folder if settings.log_queries else None
        log = QueryLog(log_folder, world.local, space.names, deal)
        outputs, measurements = self._outputs()
        calls = world.together(lambda: self._calls(objectives, caller, log, outputs, stack))
        means = None
        if deal is not None and deal.pools:
            means = Means(deal, world.local, calls, seed)
            calls = Calls(means, None, terms.vectorized, None)
        oracle = Oracle(objectives, world.local, space, terms, calls)

        steps = (terms.budget - terms.reserve) // terms.cost
        goal = checked.goal if checked.goal.composite else None
        context = Context(
            space, oracle, network, seed, steps, neighbour_queries, self.warm, goal, deal
        )
        solver = checked.method._start(context)
        solver.attach(context)

        state = RunState(solver, context, settings, stop, measurements, means)
        state.parts["log"] = log
        if settings.residuals:
            log.keep_residuals()
            state.parts["lengths"] = outputs.lengths
        if checked.folder is not None:
            self._saver = Saver(world, self._leader.store, self._leader.problem, context, log)
            state.save = self._saver.save
        if self.resumed:
            resume(state, world, self._leader.found, terms.budget)
            self._leader.found = None  # It may be large.
        log.open(self.resumed, oracle.fail, mendable=caller is None)
        return state

    def _add_late_notes(self, state: RunState, *, has_caller: bool) -> None:
        settings = self._checked.settings
        if self.resumed and state.idle and not (settings.identity or has_caller):
            # Nothing tells whether the objective is still the one that was minimised.
            done = "met this tol" if settings.tol else "converged"
            done = done if state.converged else "spent this budget"
            self._notes.append(
                f"The run in {self._checked.folder} had already {done}, so the "
                "objective was not queried. For a changed objective, use a new folder."
            )
        of_workers = self._world.gather(self._workers_notes())
        self._notes += list(dict.fromkeys(chain.from_iterable(of_workers)))[:_MOST_NOTES]

    def _discard_if_worthless(self, state: RunState, outcome: Outcome) -> None:
        """Remove a checkpoint that holds no work, since it would refuse a mended set-up."""
        failed_at_once = state.status == FAILED and state.saved_step == 0 and not self.resumed
        had_a_value = any(tally.queries > tally.failures for tally in outcome.tallies)
        if failed_at_once and not had_a_value and self._leader.store is not None:
            self._leader.store.discard()

    def _terms(self, *, calls_answer: bool) -> tuple[Terms, int]:
        """Return how the budget is spent, and the part of the reserve that integers get."""
        settings, method, space = self._checked.settings, self._checked.method, self._checked.space
        cost, local = method._cost(space.dim), self._world.local
        budget, reserve = settings.budget, method._reserve(space.dim, settings.budget)
        if settings.residuals:
            reserve = max(reserve, min(_FIT_CHECKS, budget - cost))
        for_integers = min(neighbours.reserve(space, budget), budget - reserve - cost)
        if calls_answer and budget > cost:
            # That call is the final check's to spare, so that the steps stay as they are.
            budget, reserve = budget - 1, max(reserve - 1, 0)
        goal, held = self._checked.goal, len(settings.deal.hands[0]) if settings.deal else 1
        if goal.composite:  # Its integers are whole at every step.
            for_integers = 0
        shares = None if settings.deal is None else settings.deal.shares
        if shares is not None:
            shares = None if (shares == 1).all() else shares[local.start : local.stop]
        terms = Terms(
            budget=budget,
            cost=cost,
            retries=settings.retries,
            vectorized=bool(settings.vectorized),
            noise=settings.noise,
            seed=self.gossip.seed,
            seeds=settings.seeds,
            reserve=reserve + for_integers,
            maximize=settings.maximize,
            shares=shares,
            layout=(held if goal.composite else 0, 1 + len(goal.limits)),
        )
        return terms, for_integers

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
                return Direct(objectives, vectorized, outputs, self.space)
        return Calls(executor, None if log.folder is None else log, vectorized, outputs)

    def _publish(self, state: RunState) -> None:
        outcome = snapshot(state, self._world, self._leader.topology)
        if outcome is not None and self._leader.store is not None:
            from mpizo.storage.writing import write_live

            # The next checkpoint will tell, and the run needs none of this.
            with suppress(OSError):
                write_live(self._leader.store.folder, outcome)
