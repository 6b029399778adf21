"""Turn a job into the settings of a run, with every default filled in."""

import math
import os
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mpizo
from mpizo.basics.checks import real, whole
from mpizo.basics.formula import Formula
from mpizo.cli.job import Job
from mpizo.cli.options import DIM, OBJECTIVE_KINDS, OPTIONS, flag
from mpizo.cli.values import WHOLE
from mpizo.domains.space import MOST_VARIABLES
from mpizo.engine.settings import Settings
from mpizo.errors import InputError, unknown
from mpizo.graphs.topology import is_graph_name, is_rule_name, load_graph, load_weights
from mpizo.graphs.weights import rule_of
from mpizo.methods.base import Method
from mpizo.network.startup import cores
from mpizo.oracle.goal import parse_all
from mpizo.oracle.noise import NAMES as NOISES
from mpizo.oracle.noise import Noise
from mpizo.oracle.scenarios import Deal
from mpizo.oracle.values import MOST_RESIDUALS, RESIDUALS

if TYPE_CHECKING:
    from mpizo.basics.fields import Field
    from mpizo.cli.scenarios import Scenarios
    from mpizo.problems import Problem
    from mpizo.programs.output import Source
    from mpizo.programs.placeholders import Placeholders
    from mpizo.programs.program import Program
    from mpizo.tables.observations import Observations

METHODS = {
    "auto": "Auto",
    "kernel": "Kernel",
    "two-point": "TwoPoint",
    "kernel-two-point": "KernelTwoPoint",
    "kiefer-wolfowitz": "KieferWolfowitz",
}
_METHOD_KEYS = ("alpha", "beta", "averaging", "lipschitz", "step", "radius", "scale")
_BARE_SIGMA = 0.1
_WORKERS_VARIABLE = "MPIZO_WORKERS"


class Plan:
    """A job made definite for a number of agents. Making one runs none of the user's code.

    Attributes:
        values: the resolved job, which gives this run again once it has the seed.
        kind: the key that holds the objective.
        scenarios, deal: the table, if there is one, and which agents hold which of its rows.
        problem: the built-in problem, if that is the objective.
        settings: all but those of the folder.
    """

    def __init__(self, job: Job, agents: int) -> None:
        self._job, self.agents, self.scenarios = job, agents, _in_graphs_order(job, agents)
        self.job_file = job.file
        self._tables: dict[Path, Observations] = {}
        defaults = {key: row.default for key, row in OPTIONS.items() if row.default is not None}
        passing = {key for key, row in OPTIONS.items() if row.per_launch}
        self.values: dict[str, Any] = defaults | {
            key: value for key, value in job.values.items() if key not in passing
        }
        self.kind = self._objective_kind()
        self.dim = self._dim()
        self.problem: Problem | None = None
        if self.kind == "problem":
            from mpizo.problems import make_problem

            self.problem = make_problem(self.values["problem"], self.dim, agents)
        self.deal: Deal | None = None
        if (table := self.scenarios) is not None:
            column = self.values.get("scenario_weight")
            weights = table.weights(column) if column else [1.0] * len(table.rows)
            self.deal = Deal(
                table.names, weights, agents, table.numeric() if self._formulas() else ()
            )
        noise = self._noise()
        derived: dict[str, Any] = self._space() | {
            "method": self._method(),
            "noise": noise,
            "weights": self._weights(),
            "vectorized": self.problem is not None or self.values.get("vectorized", False),
            "progress": not job.values.get("quiet"),
            "log_queries": self.values.get("log_queries", self.kind == "command"),
            "workers": self._workers(),
            "deal": self.deal,
            "fields": self._fields(),
            "outputs": list(self._outputs()) or None,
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
    def is_fit(self) -> bool:
        """Whether the objective gives residuals."""
        return bool(self.values.get("residuals")) or "observations" in self.values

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
        if (path := self.observations_path(row)) is None:
            return None
        if path not in self._tables:
            from mpizo.tables.observations import read_observations

            self._tables[path] = read_observations(path, MOST_RESIDUALS)
        return self._tables[path]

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
        from mpizo.programs.model import Model
        from mpizo.programs.program import Program
        from mpizo.programs.template import Template

        values, out, whole = self.values, self._job.values.get("out"), self.each("integer", False)
        limits = zip(self.each("lower", -math.inf), self.each("upper", math.inf), strict=True)
        return Program(
            values["command"],
            Path(values["base"]),
            self.dim,
            names=values.get("names"),
            integers={j for j in range(self.dim) if whole[j]},
            templates=[Template.read(Path(p)) for p in dict.fromkeys(values.get("template", ()))],
            reader=self._reader(),
            timeout=values.get("timeout"),
            model=Model(Path(values["model"]), out and Path(out)) if "model" in values else None,
            discrete=all(
                own or low == high for own, (low, high) in zip(whole, limits, strict=True)
            ),
            weight=values.get("scenario_weight"),
            named={name for formula in self._formulas() for name in formula.names}
            | (self._observed(0)[1].seen if "observations" in values else set()),
        )

    def _formulas(self) -> list[Formula]:
        return parse_all(self.values.get("cost"), self.values.get("constraints", ()))[
            ("cost" not in self.values) :
        ]

    def _outputs(self) -> dict[str, dict[str, str]]:
        """Return the entries of [outputs], but for one that says where the residuals are."""
        entries = self.values.get("outputs", {}).items()
        return {name: own for name, own in entries if not (self.is_fit and name == RESIDUALS)}

    def _reader(self) -> "Source":
        from mpizo.programs.output import Reader, Readers

        file, readers = self.values.get("output"), {}
        for name, own in self.values.get("outputs", {}).items():
            try:
                readers[name] = Reader(own.get("file", file), own.get("pattern"))
            except InputError as error:
                raise InputError(f"For the output {name!r}: {error}") from None
        place = Reader(file, self.values.get("pattern"))
        if not self.is_fit:
            return Readers(readers) if readers else place
        from mpizo.programs.residuals import Residuals

        place = readers.pop(RESIDUALS, place)
        return Residuals(place, Readers(readers) if readers else None)

    def _fields(self) -> "Mapping[int, Field] | None":
        if self.kind != "command":
            return None
        from mpizo.programs.program import Call

        return Call(self.program, self.number(0), self.scenario(0)).fields

    def each(self, key: str, default: Any) -> list[Any]:
        """Return a setting with one entry for each variable."""
        given: list[Any] = self.values.get(key, [default])
        return given * (self.dim // len(given))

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

    def _unused(self, key: str, deciders: tuple[str, ...], why: str) -> None:
        """Refuse a setting with no effect, unless it is the file's and a flag made it needless."""
        flagged = self._job.flagged
        if self.values.get(key, False) is False:
            return
        if key in flagged or flagged.isdisjoint(deciders):
            raise InputError(f"Remove {self._job.label(key)}: {why}.")
        del self.values[key]

    def _objective_kind(self) -> str:
        kind = next((key for key in OBJECTIVE_KINDS if key in self.values), None)
        if kind is None:
            if "names" in self.values:
                raise InputError(
                    "The job has [variables] but no objective. Add one of: "
                    f"{', '.join(OBJECTIVE_KINDS)}."
                )
            kind, self.values["problem"] = "problem", "quadratic"
            if "noise" not in self.values:
                self.values.setdefault("sigma", _BARE_SIGMA)
        if kind == "command":
            self._unused("vectorized", OBJECTIVE_KINDS, "a command takes one point at a time")
            self._check_sources()
        else:
            for key in ("model", "template", "output", "pattern", "outputs", "observations"):
                self._unused(key, OBJECTIVE_KINDS, "it is for the files of a --command")
        if kind == "problem":
            for key in ("seeds", "timeout", "maximize", "residuals"):
                self._unused(key, OBJECTIVE_KINDS, "it is for an objective of your own")
            if self.scenarios is not None:
                raise InputError("The scenarios need an objective: add --command or --factory.")
        return kind

    def _check_sources(self) -> None:
        """Refuse two settings that both say where a command's result is."""
        outputs = self.values.get("outputs", {})
        if outputs and (RESIDUALS in outputs or not self.is_fit):
            self._unused("pattern", (), "each entry of [outputs] has its own")
        if "observations" not in self.values:
            return
        why = "with observations, the program's table is found by the names of its columns"
        self._unused("pattern", ("observations",), why)
        if RESIDUALS in outputs:
            raise InputError(f"Remove {RESIDUALS} from [outputs]: {why}.")
        if self._job.values.get("residuals") is False:
            raise InputError("observations make the run a fit. Remove residuals = false.")

    def _dim(self) -> int:
        """Return the number of variables, on which all settings must agree."""
        values, label = self.values, self._job.label
        claims = []
        if "names" in values:
            claims.append((len(values["names"]), f"[variables] has {len(values['names'])}"))
        if "dim" in values:
            dim = whole(label("dim"), values["dim"], 1, MOST_VARIABLES)
            claims.append((dim, f"{label('dim')} is {dim}"))
        if self.kind != "problem" and not claims and "x0" not in values:
            raise InputError(
                "The objective needs a start. Give --x0 with a number for each variable, --dim D "
                "to start from zero, or [variables] in a job file."
            )
        for key in ("x0", "lower", "upper", "log", "integer"):
            count = len(values.get(key, ()))
            if count > 1 or (count and key == "x0" and self.kind != "problem" and not claims):
                claims.append((count, f"{label(key)} has {count}"))
        dim, first = claims[0] if claims else (DIM, "")
        for count, other in claims:
            if count != dim:
                raise InputError(
                    f"The number of variables is unclear: {first}, but {other}. Give one value "
                    "for each variable. A single bound serves all, as does a single x0 with --dim."
                )
        if ("names" not in values and len(values.get("x0", ())) != dim) or self.kind == "problem":
            values["dim"] = dim
        return dim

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
                and not self._formulas()
                and values.get("aggregate") != "worst"
            ):
                space["gap"] = problem.gap
        return space

    def _noise(self) -> Noise | None:
        values = self.values
        two_point = values["method"] == "two-point"
        if "sigma" in values:
            real(self._job.label("sigma"), values["sigma"], inclusive=True)
            values.setdefault("noise", "none" if two_point and not self.problem else "gaussian")
        name = values.get("noise", "none")
        if name not in (*NOISES, "none"):
            raise unknown("noise", name, (*NOISES, "none"))
        if name != "none":
            return Noise(name, values.setdefault("sigma", 1.0))
        if not two_point:
            self._unused("sigma", ("noise", "method"), "no noise is added")
        elif self.problem is not None:
            values |= {"noise": "none", "sigma": values.get("sigma", 0.0)}
        return None

    def _method(self) -> Method:
        values, name = self.values, self.values["method"]
        if name not in METHODS:
            raise unknown("method", name, METHODS)
        taken = _parameters(name)
        for key in _METHOD_KEYS:
            if key in values and key not in taken:
                users = ", ".join(other for other in METHODS if key in _parameters(other))
                self._unused(key, ("method",), f"the method {name} ignores it. It is for: {users}")
        arguments = {}
        for key, (parameter, default) in taken.items():
            if default is MISSING and self.problem is not None and key != "sigma":
                default = getattr(self.problem, parameter)
            if default is not MISSING and default is not None:
                values.setdefault(key, default)
            if key in values:
                arguments[parameter] = values[key]
        missing = [flag(key) for key in taken if taken[key][1] is MISSING and key not in values]
        if missing:
            raise InputError(
                f"The method {name} needs {' and '.join(missing)} for your objective. "
                "The default method, auto, needs no such constants."
            )
        return _class(name)(**arguments)

    def _weights(self) -> str:
        values = self.values
        weights: str = values.setdefault("weights", "paper" if "gamma" in values else "metropolis")
        if rule_of(weights) is not None:
            values.setdefault("graph", "exponential")
        if rule_of(weights) != "paper" or ":" in weights:
            self._unused("gamma", ("weights",), f"it is for --weights paper, not {weights}")
        return f"paper:{values['gamma']!r}" if "gamma" in values else weights


def _in_graphs_order(job: Job, agents: int) -> "Scenarios | None":
    """Where each agent has one scenario, a graph file may call its nodes by their names."""
    table, graph, weights = job.scenarios, job.values.get("graph"), job.values.get("weights")
    named = (graph is None or is_graph_name(graph)) and (weights is None or is_rule_name(weights))
    if table is None or named or len(table.rows) != agents:
        return table
    return table.in_order_of(load_graph(graph, load_weights(weights), agents, 0).names)


def _class(method: str) -> type[Method]:
    found: type[Method] = getattr(mpizo, METHODS[method])
    return found


def _parameters(method: str) -> dict[str, tuple[str, Any]]:
    """Return the name and the default of a method's parameters, by their keys in a job."""
    keyed = {"lipschitz" if f.name == "L" else f.name: f for f in fields(_class(method))}
    return {
        key: (field.name, field.default)
        for key, field in keyed.items()
        if key in (*_METHOD_KEYS, "sigma")
    }
