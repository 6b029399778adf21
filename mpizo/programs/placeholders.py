"""What a name in braces stands for, in a command and in a template."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError

Piece: TypeAlias = str | int
"""Text, a variable's index, or one of the codes below."""

SPACED, COMMAS, SEED = -1, -2, -3
_CODES = {"x": SPACED, "x,": COMMAS, "seed": SEED}
_MEANINGS = {"agent": "the agent's number", "seed": "the query's seed"}
_INDEXED = re.compile(r"x\[(-?\d{1,9})\]")
_FORMATTED = re.compile(r"(.+):[-+#\d.]*[defgEG]")


class Placeholders:
    """The placeholders of one agent.

    Args:
        names: the variables' names, if they have any.
        integers: the indices of the variables that are whole numbers.
        scenario: the agent's cells, by column.

    Attributes:
        seen: the names that have been looked up and found.
    """

    def __init__(
        self,
        dim: int,
        names: Sequence[str] | None = None,
        integers: Collection[int] = (),
        agent: int = 0,
        scenario: Mapping[str, str] | None = None,
    ) -> None:
        self.dim, self.scenario = dim, scenario or {}
        self.variables = {name: j for j, name in enumerate(names or ())}
        self._integers, self._agent = integers, str(agent)
        self._used: set[Piece] = set()
        self.seen: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self.variables or name in self.scenario or name in (*_CODES, "agent")

    def find(self, name: str, where: str) -> Piece | None:
        """Return what `{name}` stands for, or None if nothing. `where` is for a message."""
        piece = self._find(name, where)
        if piece is not None:
            self.seen.add(name)
            self._used.add(piece)
        return piece

    def _find(self, name: str, where: str) -> Piece | None:
        if name in _CODES or name == "agent":
            return self._built_in(name, where)
        if name in self.variables:
            return self.variables[name]
        if name in self.scenario:
            if not self.scenario[name]:
                raise InputError(
                    f"{where} has {{{name}}}, but that cell of the scenario "
                    f"{next(iter(self.scenario.values()))!r} is empty. Fill it in."
                )
            return self.scenario[name]
        if indexed := _INDEXED.fullmatch(name):
            if not 0 <= int(indexed[1]) < self.dim:
                raise InputError(
                    f"{where} has {{{name}}}, but the variables are x[0] to x[{self.dim - 1}]."
                )
            return int(indexed[1])
        if (formatted := _FORMATTED.fullmatch(name)) and formatted[1] in self:
            raise InputError(
                f"{where} has {{{name}}}, but values always keep their full precision. "
                f"Write {{{formatted[1]}}}."
            )
        return None

    def _built_in(self, name: str, where: str) -> Piece:
        piece = _CODES.get(name, self._agent)
        variable = name in self.variables and (name, self.dim) != ("x", 1)
        if variable or self.scenario.get(name, piece) != piece:
            raise InputError(
                f"{where} has {{{name}}}, which means {_MEANINGS.get(name, 'all the values')}, "
                f"but a {'variable' if variable else 'column'} is also named {name}. Rename it, "
                f"for example to {name}_1."
            )
        return piece

    def use(self, name: str) -> int:
        """Return the index of a variable, whatever else its name could mean."""
        self._used.add(self.variables[name])
        return self.variables[name]

    def unused(self) -> list[str]:
        """Return the variables that nothing has asked for."""
        if self._used & {SPACED, COMMAS}:
            return []
        names = list(self.variables) or [f"x[{j}]" for j in range(self.dim)]
        return [name for j, name in enumerate(names) if j not in self._used]

    def values(self, x: Floats, seed: int) -> dict[Piece, str]:
        """Return the text of each index and code in one query."""
        texts = [_decimal(value) for value in x.tolist()]
        for j in self._integers:
            texts[j] = str(round(x[j]))
        codes = {SPACED: " ".join(texts), COMMAS: ",".join(texts), SEED: str(seed)}
        return dict([*enumerate(texts), *codes.items()])


def filled(pieces: Iterable[Piece], values: Mapping[Piece, str]) -> str:
    return "".join(piece if isinstance(piece, str) else values[piece] for piece in pieces)


def outline(pieces: Iterable[Piece]) -> str:
    """Return the text with `{}` for whatever changes from query to query."""
    return "".join(piece if isinstance(piece, str) else "{}" for piece in pieces)


def _decimal(value: float) -> str:
    """Return text that reads back exactly. Some parsers take -1e-05 for an option."""
    if 1e-30 < abs(value) < 1e-4:
        return np.format_float_positional(value)
    return repr(value)
