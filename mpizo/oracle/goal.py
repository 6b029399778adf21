"""What a run makes of a query's outputs: a cost to minimise, and limits to keep."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpizo.basics.arrays import Floats
from mpizo.basics.formula import MEAN, Formula, Node, parse
from mpizo.domains.space import Space
from mpizo.errors import InputError
from mpizo.oracle.functions import Functions

COST = "cost"
"""The output that is minimised by default, and the name of a plain value."""
AGGREGATES = ("mean", "worst")
MOST_LIMITS = 1000


@dataclass(frozen=True)
class Limit:
    """A comparison. Its excess must be at most 0, or just 0 for an equality.

    Attributes:
        on_mean: whether that holds for the mean over the scenarios, and not in each of them.
        known: whether it depends on the variables alone, and so needs no query.
    """

    formula: Formula
    on_mean: bool
    known: bool

    @property
    def text(self) -> str:
        return " ".join(self.formula.text.split())

    @property
    def equality(self) -> bool:
        return self.formula.relation == "=="

    def excess(self, scope: Mapping[str, Any]) -> Any:
        left, right = (side.evaluate(scope) for side in self.formula.sides)
        return right - left if self.formula.relation == ">=" else left - right

    def value(self, scope: Mapping[str, Any]) -> Any:
        """Return the side that is limited: the left one, unless that is a plain number."""
        left, right = self.formula.sides
        return (left if any(n.kind == "name" for n in left.walk()) else right).evaluate(scope)


class Goal:
    """The settings `cost`, `constraints`, `aggregate` and `residuals`, parsed.

    Args:
        columns: those of the scenarios.

    Attributes:
        variables: the place of each variable that a formula names.
        functions: SciPy's constraints, whose values count as further outputs.
        needed: the outputs that the objective must give.
        composite: whether methods need more of a query than its cost.
    """

    def __init__(
        self,
        space: Space,
        cost: str | None = None,
        constraints: Any = None,
        aggregate: str = "mean",
        columns: Collection[str] = (),
        residuals: bool = False,
    ) -> None:
        self.is_plain, self.worst, self.residuals = cost is None, aggregate == "worst", residuals
        given = listed(constraints)
        self.functions = Functions(given, space.present(space.start))
        texts = [text for text in given if isinstance(text, str)] + self.functions.limits
        self.formulas = self.cost, *formulas = parse_all(cost, texts)
        names = list(dict.fromkeys(name for formula in self.formulas for name in formula.names))
        self.variables = _places(self.formulas, space.names)
        self.columns = [name for name in names if name in columns and name not in self.variables]
        if cost is None:  # It is then the objective's, whatever else has that name.
            self.variables.pop(COST, None)
            self.columns = [name for name in self.columns if name != COST]
        self.others = [*space.names, *columns]
        given_names = {*self.variables, *self.columns, *self.functions.names}
        self.needed = [name for name in names if name not in given_names]
        self.limits = tuple(self._limit(formula) for formula in formulas)
        self.composite = self.worst or residuals or bool(self.limits)
        self.is_plain = self.is_plain and not self.composite

    @property
    def description(self) -> dict[str, object]:
        """The settings as data, with None for those that are not in use."""
        cost, *limits = ("".join(formula.text.split()) for formula in self.formulas)
        aggregate = "worst" if self.worst else None
        return {
            "cost": None if cost == COST else cost,
            "constraints": limits or None,
            "aggregate": aggregate,
        }

    def variables_at(self, point: Floats) -> dict[str, float]:
        return {name: point.item(j) for name, j in self.variables.items()}

    def _limit(self, formula: Formula) -> Limit:
        if not formula.names:
            raise formula.refuse(0, "it has only numbers. Name an output or a variable.")
        on_mean = any(node.value == MEAN for node in formula.nodes("call"))
        for side in formula.sides if on_mean else ():
            _require_linear(formula, side, self.variables.__contains__)
        return Limit(formula, on_mean, all(name in self.variables for name in formula.names))

    def require(self, outputs: Iterable[str], giver: str) -> None:
        """Refuse a name that is neither among these `outputs`, nor a variable or a column."""
        names = [COST] * self.residuals + list(outputs)
        shown = ", ".join(names[:20]) + ", ..." * (len(names) > 20)
        advice = f"{giver} gives {shown or 'no number'}."
        if COST in self.needed and COST not in names and self.cost.text == COST:
            raise InputError(
                f"No output is named {COST}. {advice} Say what to minimise with the setting "
                f"cost, as in cost = {(names or ['volume'])[0]!r}."
            )
        for formula in self.formulas:
            formula.require({*names, *self.others, *self.variables, *self.functions.names}, advice)


def parse_all(cost: str | None, limits: Sequence[str]) -> list[Formula]:
    """Return the cost's formula, and then each limit's."""
    if len(limits) > MOST_LIMITS:
        raise InputError(
            f"There are {len(limits):,} limits, and the most is {MOST_LIMITS:,}. Let the "
            "objective return the largest of each group of them."
        )
    first = parse("the cost", COST if cost is None else cost)
    for node in (node for node in first.nodes("call") if node.value == MEAN):
        raise first.refuse(node.place, "the mean is taken anyway. Leave it out.")
    return [first, *(parse(f"limit {k}", text, relation=True) for k, text in enumerate(limits, 1))]


def listed(constraints: Any) -> list[Any]:
    """Return the setting `constraints` as a list, also where it is one or none."""
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, list | tuple) else [constraints]


def _places(formulas: Sequence[Formula], names: Sequence[str]) -> dict[str, int]:
    places, wanted = {}, {name for formula in formulas for name in formula.names}
    by_name = {name: j for j, name in enumerate(names) if name in wanted}
    for formula in formulas:
        for node in formula.nodes("name"):
            if re.fullmatch(r"x\[[0-9]{1,9}\]", node.value):
                places[node.value] = int(node.value[2:-1])
                if places[node.value] >= len(names):
                    raise formula.refuse(node.place, f"the last variable is x[{len(names) - 1}].")
    return by_name | places


def _require_linear(formula: Formula, node: Node, is_variable: Callable[[str], bool]) -> bool:
    """Refuse what is no mean of the scenarios' own results. Return whether `node` holds a mean."""
    if node.kind == "name" and not is_variable(node.value):
        problem = f"{node.value} differs between scenarios. Put it inside mean(...) too."
        raise formula.refuse(node.place, problem)
    if node.kind == "call" and node.value == MEAN:
        for inner in node.parts[0].walk():
            if inner.kind == "call" and inner.value == MEAN:
                raise formula.refuse(inner.place, "a mean cannot hold another. Leave this one out.")
        return True
    means = [_require_linear(formula, part, is_variable) for part in node.parts]
    signs = ("*", *node.value) if node.kind == "chain" else ("",)
    sums = len(signs) > 1 and signs[1] in ("+", "-")
    scales = signs[-1] in ("*", "/") and sum(means) == 1 and signs[means.index(True)] == "*"
    if any(means) and not (sums or scales):
        raise formula.refuse(
            node.place,
            "a mean can only be added or scaled. Move the rest inside mean(...), or multiply out "
            "a ratio, as in mean(a) <= 2 * mean(b).",
        )
    return any(means)
