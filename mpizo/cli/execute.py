"""One process's part in `mpizo run`, from starting MPI to the exit status."""

import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpizo.basics.tracebacks import last_message, traceback_of
from mpizo.cli.agents import find_world, require_size
from mpizo.cli.console import BAD_INPUT, say
from mpizo.cli.folder import Folder
from mpizo.cli.identity import FILES, identify, newer_than
from mpizo.cli.job import Job
from mpizo.cli.jobfile import job_text
from mpizo.cli.objectives import load_objectives
from mpizo.cli.observations import read_own
from mpizo.cli.plan import Plan
from mpizo.cli.process import hear_warnings, own_process
from mpizo.cli.summary import summarise
from mpizo.engine.session import Session
from mpizo.engine.settings import Settings
from mpizo.engine.stopping import Stop
from mpizo.errors import InputError
from mpizo.graphs.graphs import listing
from mpizo.network.world import World
from mpizo.oracle.values import Objective
from mpizo.result import FAILED, FINISHED, Outcome
from mpizo.storage.checkpoint import INCLUDED, LATEST
from mpizo.storage.records import ANSWER, WORK
from mpizo.storage.writing import write_abort

_MOST_WARNINGS = 5


def execute(job: Job | InputError, *, simulated: bool) -> int:
    """Run the job and return the exit status, which is the same on every rank.

    A job that could not be read comes as its error, since the ranks must refuse it together.
    `simulated` says that --simulate is among the flags.
    """
    stop = Stop()
    # A scheduler's warning must not kill a process that is only starting or ending.
    hear_warnings(stop)
    world = find_world(job, simulated=simulated)
    launch = _Launch(world, stop)
    try:
        with stop.on_signals(), ExitStack() as lock, world.guard(launch.last_words):
            return launch.run(job, lock)
    except InputError as error:
        # Among several ranks, only a refusal that all have agreed on gets past the guard.
        if world.rank == 0:
            say(f"mpizo: {error}", sys.stderr)
            if launch.begun:
                launch.last_words(BAD_INPUT, str(error))
        return world.share(BAD_INPUT)
    except BaseException as error:  # Also the user's sys.exit(0), which is no finished run.
        say(f"mpizo: rank {world.rank} failed:\n{traceback_of(error)}", sys.stderr)
        launch.last_words(FAILED, last_message(world.rank, error))
        return FAILED
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)


class _Launch:
    """The stages of a run, which every rank goes through in step."""

    def __init__(self, world: World, stop: Stop) -> None:
        self._world, self._stop = world, stop
        self._folder: Folder | None = None  # Only on rank 0.
        self._out: Path | None = None  # On every rank, once the folder is ours to write in.
        self._factory_calls: dict[int, str] = {}
        self.begun = False

    def last_words(self, status: int, message: str) -> None:
        if self._out is not None:
            with suppress(OSError):  # The cause of the failure has been printed, and matters more.
                self._out.mkdir(parents=True, exist_ok=True)
                write_abort(self._out, status, message)

    def run(self, given: Job | InputError, lock: ExitStack) -> int:
        """Plan the job, run it, save and show the outcome, and return the exit status."""
        world = self._world
        job, plan = world.together(lambda: self._prepare(given, lock))
        measured, doubts = read_own(plan, world) if "observations" in plan.values else (b"", [])
        if job.values.get("check"):
            return self._check(plan)
        settings, replaces = self._with_folder(job, plan, measured)

        with ExitStack() as stack:
            # The run that is to be replaced stays until this one has passed every check. So a
            # session without its checkpoint makes the checks, and another follows once it is gone.
            session = self._session(
                plan, replace(settings, checkpoint=None) if replaces else settings
            )
            objectives = self._load(plan, self._out and self._out / WORK, stack)
            self._begin(plan, session)
            if replaces:
                settings = replace(settings, seed=session.gossip.seed, warm_start=session.warm)
                session = self._session(plan, settings)
            outcome = self._solve(job, plan, session, objectives)

        outcome, fault = self._save(plan, session, _with_warnings(outcome, [doubts]))
        # The others wait here, because a launcher may kill rank 0 once one of them exits.
        return world.share(self._show(plan, outcome, fault) if world.rank == 0 else FAILED)

    def _with_folder(self, job: Job, plan: Plan, measured: bytes) -> tuple[Settings, bool]:
        """Return the settings with those of the folder, and whether a run there is to go."""
        world, folder = self._world, self._folder
        identity = world.together(
            lambda: identify(plan, measured, folder.checkpointed) if folder else {}
        )
        self._out, replaces = world.share(
            (folder.path, folder.replaces) if folder else (None, False)
        )
        waived = (FILES, INCLUDED) if job.values.get("accept_edits") else ()
        settings = replace(plan.settings, checkpoint=self._out, identity=identity, waived=waived)
        return settings, replaces

    def _solve(self, job: Job, plan: Plan, session: Session, objectives: list[Any]) -> Outcome:
        world, keep_files = self._world, None
        if plan.kind == "command":
            from mpizo.cli import commands

            if not session.resumed:
                world.together(lambda: commands.start_afresh(objectives))
            if self._out is not None:
                keep_files = partial(
                    commands.keep_next, objectives, plan, world, self._out / ANSWER
                )
        with self._stop.after(_time_left(job.values.get("max_time"))):
            # No checkpoint holds the residuals for a fit's files, so those are written first.
            outcome = session.run(
                objectives, self._stop, before_answer=keep_files, results_first=plan.is_fit
            )
        if plan.kind == "command":
            noticed = world.gather(commands.warnings_of(objectives, plan, world))
            outcome = _with_warnings(outcome, noticed)
        return outcome

    def _load(self, plan: Plan, work: Path | None, stack: ExitStack) -> list[Objective]:
        world, ours = self._world, plan.kind in ("problem", "command")
        with nullcontext() if ours else world.fair_threads():
            if not ours:
                stack.enter_context(own_process())
            return world.together(
                lambda: load_objectives(plan, world, work, stack, self._factory_calls)
            )

    def _check(self, plan: Plan) -> int:
        """Try the job, and leave any run in its folder alone."""
        import tempfile

        from mpizo.cli.check import findings, try_out

        world, stop = self._world, self._stop
        session = Session(plan.settings, world)
        work = Path(tempfile.mkdtemp(prefix="mpizo-check-"))
        with ExitStack() as stack:
            stack.callback(_remove_if_empty, work)
            objectives = self._load(plan, work, stack)
            stack.enter_context(session.explaining())
            own = world.together(lambda: try_out(objectives, world, plan, session, work, stop))
        for trial in own if self._factory_calls else ():
            trial.facts = {"factory": self._factory_calls[trial.row]} | trial.facts
        trials = [trial for part in world.gather(own) for trial in part]
        if world.rank == 0:
            say(findings(trials, plan, session.goal, world.processes), sys.stdout)
        return world.share(FAILED if any(trial.failure for trial in trials) else FINISHED)

    def _prepare(self, job: Job | InputError, lock: ExitStack) -> tuple[Job, Plan]:
        """Return the job and its plan. Rank 0 holds the folder."""
        if isinstance(job, InputError):
            raise job
        require_size(job, self._world)
        plan = Plan(job, self._world.agents)
        if self._world.processes > 1:
            plan.values.pop("simulate", None)
        for note in job.scenarios.notes if job.scenarios and self._world.rank == 0 else ():
            say(f"mpizo: {note}", sys.stderr)
        if self._world.rank != 0 or "out" not in job.values or job.values.get("check"):
            return job, plan
        resume, overwrite = (bool(job.values.get(key)) for key in ("resume", "overwrite"))
        self._folder = Folder(Path(job.values["out"]), resume=resume, overwrite=overwrite)
        lock.enter_context(self._folder.held())
        return job, plan

    def _session(self, plan: Plan, settings: Settings) -> Session:
        try:
            return Session(settings, self._world)
        except InputError as error:
            if FILES not in str(error) and INCLUDED not in str(error):
                raise
            assert self._out is not None
            newer = newer_than(plan, self._out / LATEST) if self._world.rank == 0 else []
            which = f": {listing(newer, 3)}" if newer else ""
            raise type(error)(
                f"The objective's files have changed since the checkpoint in {self._out} was "
                f"written{which}. If it is still the same function, add --accept-edits. Otherwise "
                f"restore them, or use a new folder and --warm-start {self._out}."
            ) from None

    def _begin(self, plan: Plan, session: Session) -> None:
        """Record the job in the folder, which is the first change to it."""

        def record() -> None:
            assert self._folder is not None
            values = plan.values | {"seed": session.gossip.seed}
            text = job_text(values, self._folder.path, self._world.agents)
            self._folder.begin(text, resumed=session.resumed)

        if self._out is not None:
            self._world.on_leader(record)
        self.begun = True

    def _save(self, plan: Plan, session: Session, outcome: Outcome) -> tuple[Outcome, str]:
        """Write the results. Return the outcome with any new warnings, and the fault or ""."""
        world, folder = self._world, self._folder
        if plan.is_fit and self._out is not None:
            from mpizo.cli import fit_files

            # Rank 0 has every process's word before it makes the report from their files.
            faults = world.gather(fit_files.save(self._out, outcome, plan, world))
            outcome = _with_warnings(outcome, faults)
        fault = world.share(folder.save(outcome) if folder else "")
        self._out = None  # Whatever happens now must not replace the result.
        if not fault and (late := session.results_saved()) and world.rank == 0:
            say(f"mpizo: warning: --resume would repeat the final check. {late}", sys.stderr)
        return outcome, fault

    def _show(self, plan: Plan, outcome: Outcome, fault: str) -> int:
        """On rank 0, print the summary and write the report. Return the exit status."""
        result, folder = outcome.result, self._folder
        out = folder.path if folder else None
        say(summarise(outcome, plan, out, self._world.processes, saved=not fault), sys.stdout)
        if result.status == FAILED:
            say(f"mpizo: {result.message}", sys.stderr)
        if fault:
            say(f"mpizo: the results were not saved. {fault}", sys.stderr)
        elif folder is not None:
            folder.report()
        return FAILED if fault else result.status


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _with_warnings(outcome: Outcome, by_rank: Sequence[list[str]]) -> Outcome:
    added = list(dict.fromkeys(text for texts in by_rank for text in texts))[:_MOST_WARNINGS]
    result = outcome.result
    result = replace(
        result, warnings=(*result.warnings, *added), message=" ".join([result.message, *added])
    )
    return replace(outcome, result=result)


def _time_left(limit: float | None) -> float | None:
    # A limit that start-up has used up still leaves a moment, so that resuming makes headway.
    return None if limit is None else max(limit - _process_age(), min(limit / 2, 1.0))


def _process_age() -> float:
    """Return the seconds since this process started, or its CPU time where /proc does not tell."""
    with suppress(OSError, AttributeError, ValueError):
        if ticks := int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[19]):
            return time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    return time.process_time()
