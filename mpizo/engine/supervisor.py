"""What happens between steps: history, the callback, progress, checkpoints and stopping.

Every so often the agents confer along the graph's edges, and all act on the outcome at the same
step. When they confer depends on the clock, but no iterate does.
"""

import inspect
import math
import time
from collections.abc import Callable

import numpy as np

from mpizo.basics.arrays import Floats, State
from mpizo.basics.state import Stateful, capture, restore
from mpizo.engine.history import History
from mpizo.engine.progress import Progress
from mpizo.engine.settings import Settings
from mpizo.engine.stopping import Reason, Stop
from mpizo.errors import InputError
from mpizo.methods.base import Context, Solver
from mpizo.oracle.gateway import Terms
from mpizo.oracle.measurements import Measurements
from mpizo.oracle.scenarios import Means
from mpizo.result import FAILED, FINISHED, STOPPED, Intermediate

_CONFER_SECONDS = 0.25
_WORTH_A_COPY_SECONDS = 0.02
_STAGE = 0.6
_LEAST_CHECK = 64
_MEASURED_SHARE, _LEAST_MEASURED = 0.01, 4  # Of the budget, and in queries.
_PUBLISH_SECONDS = 5.0, 60.0  # Early and late in a run.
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


class Supervisor(Stateful):
    """Decides with the other agents whether the run goes on.

    Attributes:
        t, x: the steps so far and the iterates, as of the last time that the agents conferred.
        verified: the step after which the final check was last made, or -1.
        visited: likewise for the call at the answer.
        status, reason: how the run ended.
        idle: whether the run had ended before, so that nothing was left to do.
        converged: whether it ended because every agent put its error below `tol`, or at 0.
        sign: turns a value that methods see into the user's.
        publish: shows the run so far to other processes; None if nobody looks.
        saved_step: that of the latest checkpoint, or -1.
        save: commits a checkpoint and returns whether that worked; None for no checkpoints.
    """

    per_agent = ("x", "waited")
    shared = ("t", "verified", "visited")

    def __init__(
        self,
        solver: Solver,
        context: Context,
        settings: Settings,
        terms: Terms,
        stop: Stop,
        measurements: Measurements,
    ) -> None:
        self._solver, self._context, self._settings = solver, context, settings
        self._terms, self._stop = terms, stop
        self.sign = -1.0 if settings.maximize else 1.0
        self.tol, self.converged = settings.tol, False
        self._tests = self.tol is not None or solver.finishes
        self.publish: Callable[[], None] | None = None
        self._began = time.monotonic()
        self._publish_at = self._began + 1  # A run that is over by then needs only its result.
        self.history = History(solver, context, settings.gap, self.sign)
        self.parts = {"run": self, "history": self.history} | context.oracle.parts()
        self.parts |= solver.parts() | {"measurements": measurements}
        self.measurements = measurements
        m = len(context.network.local)
        self.t, self.x, self.waited = 0, np.tile(context.space.start, (m, 1)), np.zeros(m)
        self.status, self.reason = FINISHED, Reason.NONE
        self.verified, self.idle, self._from_version_1 = -1, False, False
        self.visited, self.deal = -1, settings.deal
        self.means: Means | None = None
        self.save: Callable[[State], bool] | None = None
        self.progress: Progress | None = None
        self._callback = None if settings.callback is None else _adapt(settings.callback)
        self._next = self.saved_step = -1
        self._interval = 0
        self._fallback: tuple[State, Callable[[], None]] | None = None
        self._conferred = self._saved = time.monotonic()
        self._stepwise, self._measuring = False, 0
        stop.on_request = self._abandon_step

    def hand_over(self) -> None:
        """Get ready for a caller who makes the queries, and may leave at any of them."""
        self._stepwise = True
        # A process for each batch never lives to see a checkpoint fall due.
        self._saved = -np.inf

    def _abandon_step(self) -> None:
        """Make no more queries in this step, if there is a state to go back to."""
        if self._fallback is not None and self._stop.reason > Reason.CALLBACK:
            self._context.oracle.halted = True

    def proceed(self, t: int, x: Floats) -> bool:
        """Take note of the iterates after `t` steps, and return whether all agents go on."""
        if self._interval:
            self.history.record(t, x)
            if self._callback is not None and not self._context.oracle.halted:
                self._call_back(self._callback, t, x)
        return t < self._next or self._confer(t, x)

    def _call_back(self, callback: Callable[[Intermediate], object], t: int, x: Floats) -> None:
        now = Intermediate(
            x=self._context.space.present(x.mean(axis=0)),
            fun=self.sign * float(self._solver.own_values().mean()),
            nit=t,
            nfev=int(self._context.oracle.calls.max()),
        )
        try:
            reply = callback(now)
        except StopIteration:
            reply = True
        if reply is True or reply is np.True_:
            self._stop.request(Reason.CALLBACK)

    def _confer(self, t: int, x: Floats) -> bool:
        oracle, network, now = self._context.oracle, self._context.network, time.monotonic()
        fallback, self._fallback = self._fallback, None
        self.t, self.x = t, x
        if t == 1 and self._interval:
            self._review_first_step()
        own = [
            bool(oracle.fault),
            oracle.halted,
            self._stop.reason,
            now - self._saved >= self._settings.checkpoint_every,
            self._callback is not None or self._stepwise,
            oracle.calls.max(),
            -oracle.room().min(),
            self._falls_short(t),
            self.progress is not None and self.progress.due(),
            now >= self._publish_at and 0 in network.local,
            (now - self._conferred) / self._interval if self._interval else np.inf,
        ]
        agreed = network.highest(np.array(own, dtype=np.float64)).tolist()
        failed, abandoned, reason, due, watched, spent, lack, short, shown, stale, pace = agreed
        self.waited += network.waited
        network.waited = 0.0
        if failed:
            self.status = FAILED
            return False
        if abandoned and fallback is not None:
            restore(self.parts, fallback[0])
            fallback[1]()
        elif shown:
            self._show_progress(int(spent))
        del fallback  # A fit's state is large, and is about to be copied again.

        left = -int(lack)
        self.converged = not (short or abandoned)
        spent_all = left < (self._solver.shortest or self._terms.cost) or self.converged
        if self._from_version_1:
            # No step of version 1 cost more. A run that had finished then stays as it was.
            if self._terms.budget - spent < 2 * self._context.space.dim + 2:
                self.verified = self.t
            self._from_version_1 = False
        unverified = (
            self._solver.verifies() or self.measurements.named
        ) and self.verified != self.t
        # A stop that comes with the last step is none, unless it would have to wait for a check.
        if abandoned or (reason and not spent_all) or (unverified and reason > Reason.CALLBACK):
            self.status, self.reason = STOPPED, Reason(int(reason))
        ending = spent_all or self.status == STOPPED
        # A query log is of use only beside a checkpoint, which holds its run's seed and problem.
        due = due if t else self._settings.log_queries
        if self.t != self.saved_step and (ending or due) and not self._commit():
            return False
        if not ending:
            if stale and t and self.publish is not None:
                self._publish(self.publish)
            self._schedule(left, pace, bool(watched))
        elif self.status == FINISHED and unverified:
            count = self._terms.budget - int(spent)
            if self.converged:  # The budget may be far larger than the run.
                count = min(count, self._terms.reserve, max(int(spent) // 4, _LEAST_CHECK))
            self._verify(count)
        else:
            self.idle = self.status == FINISHED and not self._interval
        if ending and self.progress is not None:
            self.progress.update(int(max(spent, oracle.calls.max())))
        return not ending

    def _falls_short(self, t: int) -> bool:
        """Tell whether some agent here is not known to be within `tol`."""
        if not self._tests or _next_test(t - 1) != t or not t:
            return True
        return not np.all(np.less(self._solver.remaining(), self.tol or math.ulp(0)))

    def _show_progress(self, spent: int) -> None:
        value = self._context.network.mean(self._solver.own_values()[:, None])[0]
        if self.progress is not None:
            self.progress.update(spent, self.sign * value if self.t else None)

    def _publish(self, publish: Callable[[], None]) -> None:
        start = time.monotonic()
        self.history.pool()
        publish()
        pause = np.clip((start - self._began) / 100, *_PUBLISH_SECONDS)
        # A slow disk or a huge network must not cost more than a fiftieth of the time.
        self._publish_at = start + max(pause, 50 * (time.monotonic() - start))

    def _review_first_step(self) -> None:
        """Share whether any agent's objective works. The agents always confer after one step."""
        losses = self._context.oracle.losses
        own = [len(losses.recovery.silent) < len(self.x), losses.recovery.stranded]
        own.append(self.measurements.named)
        works, stranded, named = self._context.network.highest(np.array(own, dtype=float)).tolist()
        losses.recovery.stranded, self.measurements.named = bool(stranded), bool(named)
        self._reserve_for_outputs()
        losses.give_up_on_silent(anyone_works=bool(works))

    def _commit(self) -> bool:
        """Write a checkpoint, if the run has any, and return whether all is well."""
        if self.save is not None:
            self.history.pool()
            if not self.save(capture(self.parts)):
                self.status = FAILED
                return False
            self.saved_step, self._saved = self.t, time.monotonic()
        return True

    def _verify(self, count: int) -> None:
        """Let the solver check its answer with `count` queries. A stop undoes the check."""
        oracle, network = self._context.oracle, self._context.network
        self.history.pool()
        before = capture(self.parts)
        self._fallback = before, self.history.bookmark()
        self._abandon_step()
        with oracle.checking(self.t, count):
            spare = min(count, self._measuring)
            if self._solver.verifies():
                self._solver.verify(self.t, self.x, count - spare)
            if spare:
                self._measure(spare)
        self._fallback = None
        own = [bool(oracle.fault), oracle.halted, self._stop.reason]
        failed, abandoned, reason = network.highest(np.array(own, dtype=float)).tolist()
        if failed:
            self.status = FAILED
        elif abandoned:
            restore(self.parts, before)
            self.status, self.reason = STOPPED, Reason(int(reason))
        else:
            self.verified = self.t
            self._commit()

    def _measure(self, count: int) -> None:
        """Query the answer of a method that does not do so itself, for its named outputs."""
        x = self._context.space.snap(self._solver.conclude(self.t, self.x).x[None])[0]
        self._context.oracle.repeat(self.t + 1, x, count - count % 2)

    def _reserve_for_outputs(self) -> None:
        """Only a first query shows whether there are named outputs, which need measuring."""
        if self.measurements.named and not self._solver.measures:
            terms = self._terms
            wanted = max(_LEAST_MEASURED, int(_MEASURED_SHARE * terms.budget))
            self._measuring = max(0, min(wanted, terms.budget - terms.reserve - terms.cost))
            self._context.oracle.reserve = terms.reserve + self._measuring

    def sign_off(self, answer: Floats) -> str:
        """Finish with the `answer`, as the user sees it. Return why a call there failed, or "".

        All processes must call this.
        """
        oracle, space, before = (
            self._context.oracle,
            self._context.space,
            self._settings.before_answer,
        )
        measured = self.means or self.measurements.named or self._settings.residuals
        if self.status != FINISHED or self.visited == self.t or not (before or measured):
            return ""
        penalties = self.sign * oracle.losses.penalties.found
        self.measurements.settle(space.present(space.start), answer, penalties.ravel().tolist())
        self.visited, fault = self.t, ""
        if before is not None and oracle.calls.max() < self._settings.budget:
            before()
            self._stop.on_request = lambda: setattr(oracle, "halted", True)
            fault = oracle.visit(self.t, answer)
        if self._context.network.highest(np.array([float(oracle.halted)]))[0]:
            return "it was cut short by a stop. Resume the run to make it."
        self._commit()
        return fault

    def _schedule(self, left: int, pace: float, watched: bool) -> None:
        """Choose when to confer next, from what all agents have just agreed on."""
        longest = max(256, 64 * self._context.network.outline.height)
        # Retries make the agents' budgets differ, so they promise steps in stages. Each stage
        # leaves room for retries, and its end does not depend on the clock.
        oracle, steps = self._context.oracle, left // self._terms.cost
        if not 0 < oracle.promised - self.t <= steps:
            oracle.promised = self.t + max(1, int(steps * _STAGE))
        affordable = oracle.promised - self.t
        if self._tests:
            affordable = min(affordable, _next_test(self.t) - self.t)
        by_clock = int(_CONFER_SECONDS / max(pace, 1e-9))
        self._interval = max(1, min(by_clock, 8 * self._interval, longest, affordable))
        if watched:
            self._interval = 1
        self._next = self.t + self._interval
        if self._stepwise or pace * self._interval >= _WORTH_A_COPY_SECONDS:
            # With a state to go back to, a stop need not wait for a slow or stuck query.
            self._fallback = capture(self.parts), self.history.bookmark()
            self._abandon_step()
        self._conferred = time.monotonic()

    def resume(self, state: State, version: int) -> None:
        """Continue from the state in a checkpoint of that format version."""
        fresh = capture(self.parts)
        if version == 1:
            state = {key: fresh[key] for key in fresh if key.startswith(_NEW_SINCE_1)} | state
        state = {key: fresh[key] for key in fresh if key.startswith(_NEW_SINCE_2)} | state
        if version <= 2:  # Their logs have no salt.
            state["agent.log.salt"] = 0 * fresh["agent.log.salt"]
        state = self._solver.upgrade(state, version)
        if missing := sorted(fresh.keys() - state.keys()):
            raise InputError(
                f"The checkpoint in {self._settings.checkpoint} lacks {missing[0]}. Resume it with "
                "the version of mpizo that wrote it, or use a new folder."
            )
        restore(self.parts, state)
        self._reserve_for_outputs()
        self.saved_step, self._from_version_1 = self.t, version == 1


def _next_test(t: int) -> int:
    """Return the first step after `t` at which `tol` is tested: each at first, then 3 to 6% apart.

    The clock has no say in this, so a run that `tol` ends can be repeated.
    """
    return (t | (1 << max(0, t.bit_length() - 5)) - 1) + 1


def wants_intermediate_result(callback: Callable[..., object]) -> bool:
    """Follow SciPy: a callback gets the iterate, unless its one parameter has this name."""
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except (TypeError, ValueError):
        return False


def _adapt(callback: Callable[..., object]) -> Callable[[Intermediate], object]:
    if wants_intermediate_result(callback):
        return lambda now: callback(intermediate_result=now)
    return lambda now: callback(now.x)
