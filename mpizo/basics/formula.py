"""Arithmetic that users write as text. It is parsed here, and never given to `eval`.

Python's own parser will not do, since an output may well be called `yield` or `lambda`.
"""

import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mpizo.errors import InputError, nearest

LONGEST, DEEPEST = 10_000, 50
"""The most characters in a formula, and the most levels of brackets, signs and powers."""
RELATIONS = ("<=", ">=", "==")
MEAN = "mean"

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "min": np.minimum,
    "max": np.maximum,
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "abs": abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    MEAN: operator.pos,  # It is taken over the scenarios, of what each of them computes.
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>x *\[ *[0-9]{1,9} *\]|[^\W\d]\w*|`[^`]+`)"
    r"|(?P<sign>\*\*|[<>=]=|=[<>]|\S)"
)
_SPELLINGS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*"})
_SYMBOLS = {"\N{LESS-THAN OR EQUAL TO}": "<=", "\N{GREATER-THAN OR EQUAL TO}": ">="}
_ADVICE = {
    "^": "Write a power as **.",
    ",": "Write numbers like 20000 or 0.5.",
    "%": "Write a share like 0.05.",
    "[": "Only x takes an index, as in x[0].",
    **dict.fromkeys(("<", "=<"), "Write a limit with <=."),
    **dict.fromkeys((">", "=>"), "Write a limit with >=."),
    "=": "Write an equality with ==.",
}
_GRAMMAR = "A formula has numbers, names, + - * / **, brackets, and abs, min, max, sqrt, exp, log."
_SHOWN = 30  # Characters on each side of the place of an error.


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


class Node(NamedTuple):
    """A number, a name, a call, or a chain of `parts` with an operator before all but the first."""

    kind: str
    place: int
    value: Any
    parts: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def evaluate(self, scope: Mapping[str, Any]) -> Any:
        """Return the value, in NumPy's arithmetic: what is undefined is NaN, and no error."""
        if self.kind == "number":
            return self.value
        if self.kind == "name":
            return np.float64(scope[self.value])
        first, *rest = (part.evaluate(scope) for part in self.parts)
        if self.kind == "call":
            return _FUNCTIONS[self.value](first)
        steps = zip(self.value, rest, strict=True)
        return reduce(lambda left, step: _OPERATORS[step[0]](left, step[1]), steps, first)


@dataclass(frozen=True)
class Formula:
    """One formula, or two `sides` with a `relation` between them. `role` names it in errors."""

    role: str
    text: str
    sides: tuple[Node, ...]
    relation: str = ""

    def nodes(self, kind: str) -> list[Node]:
        return [node for side in self.sides for node in side.walk() if node.kind == kind]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.nodes("name")))

    def refuse(self, place: int, problem: str) -> InputError:
        """Return an error that points at a place in the text."""
        start = max(0, place - _SHOWN)
        shown = "".join(c if c.isprintable() else " " for c in self.text[start : place + _SHOWN])
        before, after = "..." * (start > 0), "..." * (place + _SHOWN < len(self.text))
        return InputError(
            f"In {self.role}, at character {place + 1}: {problem}\n    {before}{shown}{after}\n"
            f"    {' ' * (len(before) + place - start)}^"
        )

    def require(self, known: Collection[str], advice: str) -> None:
        """Refuse a name that is not `known`."""
        for node in self.nodes("name"):
            if node.value not in known:
                hint = nearest(node.value, known)
                raise self.refuse(node.place, f"{node.value!r:.80} is unknown.{hint} {advice}")


def parse(role: str, text: str, *, relation: bool = False) -> Formula:
    """Return the formula, or with `relation` the comparison, or refuse it."""
    if len(text) > LONGEST:
        raise InputError(
            f"There are {len(text):,} characters in {role}, and the most is {LONGEST:,}. Let the "
            "objective compute a part of it as an output."
        )
    parser = _Parser(Formula(role, text, ()))
    sides, sign = [parser.sum(0)], ""
    if relation:
        sign = parser.expect(RELATIONS, "A limit compares two formulas, as in peak <= 3.")
        sides.append(parser.sum(0))
    compares = parser.ahead.text in RELATIONS
    advice = "Give each comparison as a limit of its own." if compares else _GRAMMAR
    parser.expect(("",), advice)
    return Formula(role, text, tuple(sides), sign)


def quoted(name: str) -> str:
    """Return a name as a formula has it: between backticks, unless it is one word."""
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"


class _Parser:
    """Recursive descent, with Python's order of operations."""

    def __init__(self, source: Formula) -> None:
        found = _TOKEN.finditer(source.text.translate(_SPELLINGS))
        tokens = [_Token(str(m.lastgroup), _SYMBOLS.get(m[0], m[0]), m.start()) for m in found]
        self._source, self._tokens = source, [_Token("end", "", len(source.text)), *tokens[::-1]]

    @property
    def ahead(self) -> _Token:
        return self._tokens[-1]

    def expect(self, signs: Collection[str], advice: str) -> str:
        if (token := self.ahead).text in signs:
            return self._tokens.pop().text
        what = f"{token.text!r:.40} cannot stand here." if token.text else "it ends too soon."
        raise self._source.refuse(token.place, f"{what} {_ADVICE.get(token.text, advice)}")

    def sum(self, depth: int) -> Node:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), lambda: self._power(depth)))

    def _chain(self, signs: tuple[str, str], operand: Callable[[], Node]) -> Node:
        parts, between = [operand()], []
        while self.ahead.text in signs:
            between.append(self._tokens.pop().text)
            parts.append(operand())
        return Node("chain", parts[0].place, tuple(between), tuple(parts)) if between else parts[0]

    def _power(self, depth: int) -> Node:
        place = self.ahead.place
        if depth > DEEPEST:
            raise self._source.refuse(place, f"it is nested over {DEEPEST} deep. Simplify it.")
        if self.ahead.text in ("+", "-"):
            sign, parts = self._tokens.pop().text, [Node("number", place, np.float64(0))]
        else:
            parts = [self._atom(depth)]
            if self.ahead.text != "**":
                return parts[0]
            sign = self._tokens.pop().text
        return Node("chain", place, (sign,), (*parts, self._power(depth + 1)))

    def _atom(self, depth: int) -> Node:
        kind, text, place = self.ahead
        if kind not in ("number", "name"):
            self.expect(("(",), _GRAMMAR)
            inner = self.sum(depth + 1)
            self.expect((")",), "Close the bracket, or put an operator before this.")
            return inner
        self._tokens.pop()
        if kind == "number":
            if not np.isfinite(number := np.float64(text)):
                raise self._source.refuse(place, "this number is too large. Use other units.")
            return Node(kind, place, number)
        if self.ahead.text != "(":
            indexed = text.endswith("]")
            return Node(
                kind, place, f"x[{int(text[1:].strip(' []'))}]" if indexed else text.strip("`")
            )
        return self._call(text, place, depth)

    def _call(self, name: str, place: int, depth: int) -> Node:
        if name not in (known := [*_FUNCTIONS, "min", "max"]):
            hint = nearest(name, known)
            raise self._source.refuse(place, f"{name!r:.80} is no function.{hint} {_GRAMMAR}")
        self._tokens.pop()
        parts = [self.sum(depth + 1)]
        while self.expect((",", ")"), "Close the bracket, or put an operator before this.") == ",":
            parts.append(self.sum(depth + 1))
        if (name in _FUNCTIONS) != (len(parts) == 1):
            wanted = "one argument" if name in _FUNCTIONS else "two arguments or more"
            hint = " A plain limit already holds in every scenario." * (name not in _FUNCTIONS)
            raise self._source.refuse(place, f"{name} takes {wanted}.{hint}")
        if name in _FUNCTIONS:
            return Node("call", place, name, tuple(parts))
        return Node("chain", place, (name,) * (len(parts) - 1), tuple(parts))
