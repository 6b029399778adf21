"""Turn a job into the settings of a run, and deal its scenarios out to the agents."""

import math
import os
from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpizo.basics.checks import whole
from mpizo.cli.job import Job
from mpizo.cli.method import choose_method, choose_noise
from mpizo.cli.resolved import Resolved
from mpizo.cli.values import WHOLE
from mpizo.engine.settings import Settings
from mpizo.graphs.topology import is_graph_name, is_rule_name, load_graph, load_weights
from mpizo.network.startup import cores
from mpizo.oracle.scenarios import Deal
from mpizo.oracle.values import MOST_RESIDUALS

if TYPE_CHECKING:
    from mpizo.basics.fields import Field
    from mpizo.cli.scenarios import Scenarios
    from mpizo.problems import Problem
    from mpizo.programs.output import Source
    from mpizo.programs.placeholders import Placeholders
    from mpizo.programs.program import Program
    from mpizo.tables.files import ObservationFiles
    from mpizo.tables.observations import Observations

_WORKERS_VARIABLE = "MPIZO_WORKERS"


class Plan:
    """A job made definite for a number of agents. Making one runs none of the user's code.

    Attributes:
        values, kind, dim, is_fit, each: those of the `Resolved` job. With the seed, its values
            give this run again.
        scenarios, deal: the table, if there is one, and which agents hold which of its rows.
        problem: the built-in problem, if that is the objective.
        settings: all but those of the folder.
    """

    def __init__(self, job: Job, agents: int) -> None:
        self._job, self.agents, self.scenarios = job, agents, _in_graphs_order(job, agents)
        self.job_file = job.file
        self._resolved = resolved = Resolved(job)
        self.values, self.kind, self.dim = resolved.values, resolved.kind, resolved.dim
        self.is_fit, self.each = resolved.is_fit, resolved.each
        self.problem: Problem | None = None
        if self.kind == "problem":
            from mpizo.problems import make_problem

            self.problem = make_problem(self.values["problem"], self.dim, agents)
        self.deal: Deal | None = None
        if (table := self.scenarios) is not None:
            column = self.values.get("scenario_weight")
            weights = table.weights(column) if column else [1.0] * len(table.rows)
            self.deal = Deal(
                table.names, weights, agents, table.numeric() if resolved.formulas() else ()
            )
        noise = choose_noise(resolved, self.problem)
        derived: dict[str, Any] = self._space() | {
            "method": choose_method(resolved, self.problem),
            "noise": noise,
            "weights": resolved.weights(),
            "vectorized": self.problem is not None or self.values.get("vectorized", False),
            "progress": not job.values.get("quiet"),
            "log_queries": self.values.get("log_queries", self.kind == "command"),
            "workers": self._workers(),
            "deal": self.deal,
            "fields": self._fields(),
            "outputs": list(resolved.outputs()) or None,
            "residuals": self.is_fit,
            "live": "out" in job.values,
        }
        plain = {f.name: self.values[f.name] for f in fields(Settings) if f.name in self.values}
        self.settings = Settings(**(plain | derived))

    @property
    def rows(self) -> int:
        """The number of scenarios. Without a table, each agent counts as one."""
        return self.agents if self.scenarios is None else len(self.scenarios.rows)

    @property
    def has_copies(self) -> bool:
        """Whether several agents hold one scenario."""
        return self.agents > self.rows

    def held(self, agents: range) -> list[tuple[int, int]]:
        """Return an agent and a row for each objective of the process that has these agents."""
        return self.deal.held(agents) if self.deal else [(agent, agent) for agent in agents]

    def file_names(self) -> list[str]:
        """Return what each scenario's files in the run's folder are named after."""
        from mpizo.programs.answer import folder_names

        agents = [f"agent-{agent}" for agent in range(self.agents)]
        return folder_names(self.deal.names) if self.deal else agents

    def scenario(self, row: int) -> Mapping[str, str]:
        """Return a scenario's cells by column; none without a table."""
        return {} if self.scenarios is None else self.scenarios.rows[row]

    def number(self, row: int) -> int:
        """Return what a scenario's objective is told as its `agent`, on whatever rank it runs."""
        return self.scenarios.numbers[row] if self.scenarios and self.scenarios.numbers else row

    def observations(self, row: int) -> "Observations | None":
        """Return a scenario's measurements, if the job has any. They are read on first use."""
        if "observations" not in self.values:
            return None
        return self._measurements.of(row)

    @cached_property
    def _measurements(self) -> "ObservationFiles":
        from mpizo.tables.files import ObservationFiles

        rows = range(self.rows)
        paths, scenarios = [self._observed(row)[0] for row in rows], list(map(self.scenario, rows))
        return ObservationFiles(paths, scenarios, MOST_RESIDUALS)

    def observations_path(self, row: int) -> Path | None:
        """Return where a scenario's measurements are, on a machine that holds them."""
        return self._observed(row)[0] if "observations" in self.values else None

    def _observed(self, row: int) -> "tuple[Path, Placeholders]":
        from mpizo.programs.placeholders import Placeholders, own_path

        names = self.values.get("names")
        known = Placeholders(self.dim, names, (), self.number(row), self.scenario(row))
        where = f"The path of {self._job.label('observations')}"
        return own_path(self.values["observations"], known, where), known

    def reader_of(self, row: int) -> "Source":
        """Return what reads the results of a scenario's queries."""
        from mpizo.programs.residuals import Residuals

        reader, table = self.program.reader, self.observations(row)
        return reader.against(table) if table and isinstance(reader, Residuals) else reader

    @cached_property
    def program(self) -> "Program":
        """What a job with a command runs."""
        from mpizo.cli.program import describe_program

        in_paths = self._observed(0)[1].seen if "observations" in self.values else set()
        return describe_program(self._resolved, self._job.values.get("out"), in_paths)

    def _fields(self) -> "Mapping[int, Field] | None":
        if self.kind != "command":
            return None
        from mpizo.programs.program import Call

        return Call(self.program, self.number(0), self.scenario(0)).fields

    def _workers(self) -> int | list[int]:
        """A scenario's own count comes first, then the job's, then that of the batch script."""
        usual: int = self.values.get("workers", 1)
        offered = os.environ.get(_WORKERS_VARIABLE, "").strip()
        # Such objectives gain nothing from further processes.
        in_bulk = self.problem is not None or self.values.get("vectorized")
        if offered and "workers" not in self.values and not in_bulk:
            usual = whole(_WORKERS_VARIABLE, WHOLE.from_flag(_WORKERS_VARIABLE, offered), 1)
        if self.scenarios is None or self.deal is None or not any(self.scenarios.workers):
            return usual
        counts = [own or (len(cores()) if usual == -1 else usual) for own in self.scenarios.workers]
        return [max(counts[row] for row in hand) for hand in self.deal.hands]

    def _space(self) -> dict[str, Any]:
        values, problem = self.values, self.problem
        own = (problem and problem.bounds) or (-math.inf, math.inf)

        each = self.each
        bounds = list(zip(each("lower", own[0]), each("upper", own[1]), strict=True))
        domain = problem and problem.domain
        if "domain" in values:
            from mpizo.domains import from_description

            domain = from_description(values["domain"])
        space: dict[str, Any] = {"x0": each("x0", 0.0), "bounds": bounds, "domain": domain}
        # A plain False says that the user has thought about it, and needs no hint.
        space["log"] = False if values.get("log") == [False] else each("log", False)
        space["integrality"] = each("integer", False)
        if problem is not None:
            if "x0" not in values:
                space["x0"] = problem.x0
            # On another feasible set the minimiser is not known.
            domains = [one and one.describe() for one in (domain, problem.domain)]
            if (
                set(bounds) == {own}
                and domains[0] == domains[1]
                and not any(each("integer", False))
                and not self._resolved.formulas()
                and values.get("aggregate") != "worst"
            ):
                space["gap"] = problem.gap
        return space


def _in_graphs_order(job: Job, agents: int) -> "Scenarios | None":
    """Where each agent has one scenario, a graph file may call its nodes by their names."""
    table, graph, weights = job.scenarios, job.values.get("graph"), job.values.get("weights")
    named = (graph is None or is_graph_name(graph)) and (weights is None or is_rule_name(weights))
    if table is None or named or len(table.rows) != agents:
        return table
    return table.in_order_of(load_graph(graph, load_weights(weights), agents, 0).names)
