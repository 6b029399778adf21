"""What the loop asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.domains.space import Space
from mpizo.network.base import Network
from mpizo.oracle.gateway import Oracle


@dataclass(frozen=True, eq=False, repr=False)
class Context:
    """What a solver works with."""

    space: Space
    oracle: Oracle
    network: Network
    seed: int
    steps: int
    """How many steps the budget pays for if no query fails."""


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """What a solver makes of the run so far, the same on every agent."""

    x: Floats
    stderr: Floats | None = None
    warnings: tuple[str, ...] = ()
    fault: str = ""
    """Why `x` cannot be trusted at all, or ""."""


class Solver(Stateful, ABC):
    """A method at work. Arrays have one row for each agent of this process.

    Attributes:
        reach: an iterate with a greater norm has diverged.
        advice: what to change when that happens.
    """

    reach: float
    advice: str

    def parts(self) -> dict[str, Stateful]:
        """Return all that a checkpoint must hold, by name."""
        return {"solver": self}

    def retune(self, t: int, x: Floats) -> Floats:
        """Return the iterates that step `t` starts from, after any tuning that is due."""
        return x

    @abstractmethod
    def estimate(self, t: int, x: Floats) -> Floats:
        """Query the objective and return each agent's gradient estimate, which must be finite."""

    @abstractmethod
    def step(self, t: int, g: Floats) -> Floats:
        """Return eta_t g."""

    def observe(self, t: int, x: Floats) -> None:
        """Take note of the iterates after step `t`."""

    @abstractmethod
    def own_answers(self, t: int, x: Floats) -> Floats:
        """Return each agent's answer after `t` steps, with no communication."""

    @abstractmethod
    def own_values(self) -> Floats:
        """Return each agent's estimate of its objective's current value."""

    @abstractmethod
    def conclude(self, t: int, x: Floats) -> Answer:
        """Return the joint answer after `t` steps. It is the solver's last call."""


@dataclass(frozen=True)
class Method(ABC):
    """A method's settings. They never change; its running state is a `Solver`."""

    @abstractmethod
    def _cost(self, dim: int) -> int:
        """Return the queries of one step, an even number."""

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
