"""Carry a run's state between its processes and the checkpoint, which rank 0 alone touches."""

from collections.abc import Mapping

import numpy as np

from mpizo.basics.arrays import State
from mpizo.basics.files import cannot_write
from mpizo.basics.state import capture, join, portion, restore
from mpizo.engine import warm
from mpizo.engine.state import RunState
from mpizo.errors import InputError
from mpizo.methods.base import Context
from mpizo.network.world import World
from mpizo.storage.checkpoint import LATEST, Checkpoint, Store
from mpizo.storage.queries import QueryLog

_NEW_SINCE_1 = (
    *("shared.run.verified", "agent.oracle.checks", "shared.oracle.check_length"),
    *("agent.recovery.working", "shared.recovery.stranded", "agent.penalties."),
    *("shared.history.path", "agent.log.last"),
)
_NEW_SINCE_2 = (
    "shared.run.visited",
    "agent.measurements.",
    "shared.measurements.",
    "shared.history.excess",
)


class Saver:
    """Writes checkpoints. All processes must call each method, and only rank 0 has a `store`.

    Attributes:
        holds_back: while it is set, `save` only keeps the latest state for `save_held`.
    """

    def __init__(
        self,
        world: World,
        store: Store | None,
        problem: Mapping[str, str],
        context: Context,
        log: QueryLog,
    ) -> None:
        self._world, self._store, self._problem = world, store, problem
        self._context, self._log = context, log
        self._hub = context.network.outline.hub if world.processes > 1 else 0
        self._held: State | None = None
        self.holds_back = False

    def save(self, state: State) -> bool:
        """Write this process's state with the others', and return whether that worked."""
        if self.holds_back:
            self._held = state
            return True
        if fault := self._write(state):
            self._context.oracle.fail(fault)
        return not fault

    def save_held(self) -> str:
        """Write the state that was held back, if there is one. Return why that failed, or ""."""
        held, self._held = self._held, None
        return "" if held is None else self._write(held)

    def _write(self, state: State) -> str:
        context, states, fault = self._context, self._world.gather(state), ""
        if self._store is not None:
            whole = join(states, self._hub) | warm.record(context.space, context.warm)
            try:
                self._store.save(Checkpoint(context.seed, self._problem, whole))
            except InputError as error:
                fault = str(error)
            except OSError as error:
                fault = cannot_write(self._store.folder / LATEST, error)
        if not (fault := self._world.share(fault)):
            self._log.committed()
        return fault


def resume(state: RunState, world: World, found: Checkpoint | None, budget: int) -> None:
    """Put the run back as the checkpoint has it. Only rank 0 has `found` one."""

    def part_for(agents: range) -> tuple[State, int]:
        assert found is not None
        return portion(found.state, agents), found.version

    stored, version = world.deal(part_for)
    world.together(lambda: restore(state.parts, _upgraded(stored, version, state)))
    state.saved_step = state.t
    if version == 1:
        # It does not say whether the run has finished. None of its steps cost more than 2d + 2.
        context = state.context
        spent = context.network.highest(np.array([float(context.oracle.calls.max())]))[0]
        if budget - spent < 2 * context.space.dim + 2:
            state.verified = state.t


def what_is_kept(state: RunState) -> str:
    """Tell a user whose objective has raised an exception where the run can go on from."""
    settings = state.settings
    if settings.checkpoint is None or max(state.t, state.saved_step) == 0:
        return ""
    if state.saved_step < 0:
        return (
            f"The run ended before its first checkpoint, which is due after "
            f"{settings.checkpoint_every:g} seconds, so start it again as before."
        )
    kept = "every call so far" if settings.log_queries else f"the run up to step {state.saved_step}"
    how = "make the same call again, unless your edit changes the values"
    if settings.identity:  # Only the command line compares the objective's files.
        how = "add --resume, and --accept-edits if your edit leaves the values as they were"
    return f"The folder {settings.checkpoint} holds {kept}. To go on from there, {how}."


def _upgraded(stored: State, version: int, state: RunState) -> State:
    """Return a checkpoint's state in today's format. What it lacks is as in a new run."""
    fresh = capture(state.parts)
    added = (*_NEW_SINCE_1, *_NEW_SINCE_2) if version == 1 else _NEW_SINCE_2
    stored = {key: fresh[key] for key in fresh if key.startswith(added)} | stored
    if version <= 2:  # Their logs have no salt.
        stored["agent.log.salt"] = 0 * fresh["agent.log.salt"]
    stored = state.solver.upgrade(stored, version)
    if missing := sorted(fresh.keys() - stored.keys()):
        raise InputError(
            f"The checkpoint in {state.settings.checkpoint} lacks {missing[0]}. Resume it with "
            "the version of mpizo that wrote it, or use a new folder."
        )
    return stored
