"""What the loop asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats, State
from mpizo.basics.state import Stateful
from mpizo.domains.space import Space
from mpizo.errors import InputError
from mpizo.network.base import Network
from mpizo.oracle.gateway import Oracle
from mpizo.oracle.goal import Goal
from mpizo.oracle.scenarios import Deal


@dataclass(frozen=True, eq=False, repr=False)
class WarmStart:
    """What an earlier run passes on.

    Attributes:
        x: the start, as the user sees it.
        sizes: the scale of each free variable, or NaN if that run did not learn it.
        root: R, where the points R z with |z| = 1 rise about alike, in the variables with a size.
    """

    x: Floats
    sizes: Floats
    root: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Context:
    """What a solver works with."""

    space: Space
    oracle: Oracle
    network: Network
    seed: int
    steps: int
    """How many steps the budget pays for if no query fails and none is short."""
    neighbour_queries: int = 0
    """How many of the final check's queries are meant for `neighbours.search`."""
    warm: WarmStart | None = None
    goal: Goal | None = None
    """What the `Reply.terms` of a query stand for, if it has any."""
    deal: Deal | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Standing:
    """How the limits stand at the answer, by agent of this process, scenario and limit.

    Attributes:
        excess: how far each was measured to be exceeded.
        broken: whether that is more than noise explains.
        prices: how much the cost falls for each unit by which the limit is relaxed.
        binding: whether the limit holds the answer back.
    """

    excess: Floats
    broken: Bools
    prices: Floats
    binding: Bools


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """What a solver makes of the run so far, in the sign that it minimises.

    All but the last three fields are the same on every agent. Variables are the free ones.

    Attributes:
        fault: why `x` cannot be trusted at all, or "".
        fun, gain: the value measured at `x`, and how far that lies below the start's.
        covariance, confounded: after a fit, the uncertainty that the data leave, and the groups of
            variables that they cannot tell apart.
        start_values, answer_values: what each agent of this process measured there.
    """

    x: Floats
    stderr: Floats | None = None
    warnings: tuple[str, ...] = ()
    fault: str = ""
    fun: float | None = None
    fun_stderr: float | None = None
    gain: float | None = None
    gain_stderr: float | None = None
    covariance: Floats | None = None
    confounded: tuple[tuple[int, ...], ...] = ()
    start_values: Floats | None = None
    answer_values: Floats | None = None
    standing: Standing | None = None


class Solver(Stateful, ABC):
    """A method at work. Arrays have one row for each agent of this process.

    Attributes:
        reach: an iterate with a greater norm has diverged.
        advice: what to change when that happens.
        measures: whether `verify` queries the answer.
        finishes: whether `remaining` is 0 once more steps would be of no use.
        shortest: the queries to which it can cut a step when the budget runs out, if it can.
    """

    reach: float
    advice: str
    measures: ClassVar[bool] = False
    finishes: ClassVar[bool] = False
    shortest: ClassVar[int | None] = None

    def attach(self, context: Context) -> None:
        """Give `mix` its default. The engine calls this, and no solver need."""
        self.__network = context.network

    def parts(self) -> dict[str, Stateful]:
        """Return all that a checkpoint must hold, by name."""
        return {"solver": self}

    def upgrade(self, state: State, version: int) -> State:
        """Return this process's part of a checkpoint of that version, as `parts` names it now."""
        return state

    @abstractmethod
    def estimate(self, t: int, x: Floats) -> Floats:
        """Query the objective and return each agent's gradient estimate, which must be finite."""

    @abstractmethod
    def step(self, t: int, g: Floats) -> Floats:
        """Return eta_t g."""

    def mix(self, t: int, u: Floats) -> Floats:
        """Return W u. A solver may send more than its iterates in the same message."""
        return self.__network.mix(t, u)

    def observe(self, t: int, x: Floats) -> None:
        """Take note of the iterates after step `t`."""

    def remaining(self) -> Floats | float:
        """Return each agent's estimate of f(x) - f*, with no communication."""
        return np.inf

    def verifies(self) -> bool:
        """Tell whether `verify` does anything in this run."""
        return type(self).verify is not Solver.verify

    def verify(self, t: int, x: Floats, count: int) -> None:
        """Check the answer after the last step, `t`, with at most `count` queries an agent.

        All agents make this call alike, unless the run was stopped or has failed. It may query,
        as steps t + 1, t + 2, ..., and take means. A larger budget continues from step `t`, so
        the findings must be kept apart from the state that steps use.
        """

    def excess(self) -> Floats:
        """Return each agent's estimate of how far each limit is exceeded, if there are limits."""
        raise NotImplementedError

    @abstractmethod
    def own_answers(self, t: int, x: Floats) -> Floats:
        """Return each agent's answer after `t` steps, with no communication."""

    @abstractmethod
    def own_values(self) -> Floats:
        """Return each agent's estimate of its objective's current value."""

    @abstractmethod
    def conclude(self, t: int, x: Floats) -> Answer:
        """Return the joint answer after `t` steps. No step follows this call."""


@dataclass(frozen=True)
class Method(ABC):
    """A method's settings. They never change; its running state is a `Solver`."""

    _estimates_error: ClassVar[bool] = False
    """Whether its solver's `remaining` is of any use, as `tol` needs."""
    _ripple: ClassVar[float | None] = None
    """The `Gossip.ripple` that it needs."""

    @abstractmethod
    def _cost(self, dim: int) -> int:
        """Return the queries of its longest step, an even number."""

    def _require(self, goal: Goal, space: Space, held: int) -> None:
        """Refuse a goal that it cannot pursue, where an agent has up to `held` scenarios."""
        name = type(self).__name__
        if goal.limits:
            raise InputError(
                f"{name} cannot keep to constraints. Use the default method, Auto, or give a "
                "convex set of the variables as domain."
            )
        if goal.residuals:
            raise InputError(f"{name} cannot fit residuals. Use the default method, Auto.")
        if goal.worst:
            raise InputError(f"{name} minimises only the mean. Use the default method, Auto.")

    def _reserve(self, dim: int, budget: int) -> int:
        """Return the queries to keep back for `Solver.verify`. They must leave one step."""
        return 0

    def _rounds(self, rho: float) -> int:
        """Return the gossip rounds of a step, where the user sets none."""
        return 1

    @abstractmethod
    def _start(self, context: Context) -> Solver:
        """Return a solver that has made no step."""

    def _describe(self) -> dict[str, object]:
        """Return the settings as data. A schedule is known by its first values."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"name": type(self).__name__} | {
            name: [repr(np.asarray(value(t)).tolist()) for t in (1, 2, 3)]
            if callable(value)
            else value
            for name, value in settings.items()
        }
