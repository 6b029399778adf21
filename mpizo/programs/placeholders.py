"""What a name in braces stands for, in a command and in a template."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.fields import Field
from mpizo.errors import InputError, unknown
from mpizo.oracle.values import QueryError


class Formatted(NamedTuple):
    """A variable or the seed in a field."""

    code: int
    field: Field


Piece: TypeAlias = str | int | Formatted
"""Text, a variable's index, one of the codes below, or either of those with a format."""

SPACED, COMMAS, SEED = -1, -2, -3
_CODES = {"x": SPACED, "x,": COMMAS, "seed": SEED}
_MEANINGS = {"agent": "the agent's number", "seed": "the query's seed"}
_INDEXED = re.compile(r"x\[(-?\d{1,9})\]")
_ROUNDED_MUCH = 0.01  # A cell that its format changes by more than this share draws a warning.


class Placeholders:
    """The placeholders of one agent.

    Args:
        names: the variables' names, if they have any.
        integers: the indices of the variables that are whole numbers.
        scenario: the agent's cells, by column.

    Attributes:
        seen: the names that have been looked up and found.
        doubts: the cells that a format has changed by much.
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
        self.integer_count = len(integers)
        self._used: set[Piece] = set()
        self.seen: set[str] = set()
        self.doubts: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self.variables or name in self.scenario or name in (*_CODES, "agent")

    def find(self, name: str, where: str) -> Piece | None:
        """Return what `{name}` stands for, or None if nothing. `where` is for a message."""
        piece = self._find(name, where)
        if piece is not None:
            self.seen.add(name if name in self else name.rpartition(":")[0] or name)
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
        bare, _, spec = name.rpartition(":")
        if (bare in self or _INDEXED.fullmatch(bare)) and (field := Field.parse(spec)):
            own = bare == "x" and bare in self.variables
            piece = self.variables[bare] if own else self._find(bare, where)
            try:
                return self._format(0 if piece == SPACED and self.dim == 1 else piece, field)
            except ValueError as error:
                raise InputError(f"{where} has {{{name}}}, but {error}.") from None
        return None

    def _format(self, piece: Piece | None, field: Field) -> Piece:
        """Return the piece in its field, or raise ValueError with the cause and the fix."""
        if isinstance(piece, str):
            return self._cell(piece, field)
        assert isinstance(piece, int)
        if piece in (SPACED, COMMAS):
            raise ValueError("a format is for one value. Give each variable its own placeholder")
        if field.kind == "s" or (field.kind == "d" and field.precision is not None):
            raise ValueError("that is no format for a number. Write it like 10.4f, 12.4e or 5d")
        if field.kind == "d" and piece != SEED and piece not in self._integers:
            raise ValueError(
                "that variable is no whole number. Give it integer = true, or a format like 10.4f"
            )
        return Formatted(piece, field)

    def _cell(self, cell: str, field: Field) -> str:
        of = f"the cell {cell!r:.40} of the scenario {next(iter(self.scenario.values()), '')!r}"
        try:
            value = None if field.kind == "s" else float(cell)
        except ValueError:
            value = None
        if value is None or not np.isfinite(value):
            if field.kind not in ("", "s"):
                raise ValueError(f"{of} is no plain number. Mend it, or use a format like 10s")
            text: str | None = format(cell, field.head + "s")
        elif field.kind == "d" and not value.is_integer():
            raise ValueError(f"{of} is no whole number. Use a format like 10.4f")
        else:
            value = int(cell) if re.fullmatch(r"-?\d+", cell) else value
            text = field.write(value)
            if text and abs(field.round(value) - value) > _ROUNDED_MUCH * abs(value):
                self.doubts.append(
                    f"The format {field.text} turns {of} into {text.strip()}. Give it more digits."
                )
        if text is None or len(text) > field.width:
            raise ValueError(f"{of} does not fit. Widen the field")
        return text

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
        used = {piece.code if isinstance(piece, Formatted) else piece for piece in self._used}
        return [name for j, name in enumerate(names) if j not in used]

    def fields(self) -> dict[int, Field]:
        """Return the format in which the program reads each real variable that has one.

        Of several uses, others may be titles. One with a width counts first, and then the finest.
        """
        formatted = [piece for piece in self._used if isinstance(piece, Formatted)]
        formatted.sort(key=lambda p: (p.field.width < np.inf, -p.field.step(1.0), p.field.text))
        plain = self._used & {SPACED, COMMAS}
        return {
            j: field
            for j, field in formatted
            if j >= 0 and j not in self._integers
            if field.width < np.inf or not (plain or j in self._used)
        }

    def values(self, x: Floats, seed: int) -> dict[Piece, str]:
        """Return the text of each index and code in one query."""
        texts = [_decimal(value) for value in x.tolist()]
        for j in self._integers:
            texts[j] = str(round(x[j]))
        codes = {SPACED: " ".join(texts), COMMAS: ",".join(texts), SEED: str(seed)}
        values: dict[Piece, str] = dict([*enumerate(texts), *codes.items()])
        for piece in self._used:
            if isinstance(piece, Formatted):
                values[piece] = self._in_field(piece, x, seed)
        return values

    def _in_field(self, piece: Formatted, x: Floats, seed: int) -> str:
        j, field = piece
        if j == SEED:  # Any number will do for a seed, so it is cut to fit.
            value: float = seed
            while (text := field.write(value)) is None and value > 9:
                value = value % 10 ** (len(str(value)) - 1) or 1
        else:
            text = field.write(value := round(x[j]) if j in self._integers else float(x[j]))
        if text is None:
            name = "seed" if j == SEED else list(self.variables)[j] if self.variables else f"x[{j}]"
            raise QueryError(
                f"{name} = {value:g} does not fit its format, {field.text}. Widen the field, or "
                "set bounds that keep the value within it."
            )
        return text


def own_path(text: str, known: Placeholders, where: str) -> Path:
    """Return an agent's path. Only what is the same in all its queries may stand in it."""

    def fill(match: re.Match[str]) -> str:
        piece = known.find(match[1], where)
        if isinstance(piece, str):
            # A cell may hold a whole path, which then does not start at the job file.
            whole = piece.startswith("/") and text[: match.start()].endswith("/")
            return "\0" * whole + piece
        if piece is not None:
            raise InputError(
                f"{where} has {match[0]}, which changes from query to query. Only {{agent}} and "
                "the scenarios' columns may stand there."
            )
        if not os.path.lexists(text[: match.end()] + text[match.end() :].partition("/")[0]):
            names = [*list(known.scenario)[:50], "agent"]
            raise InputError(f"{where} has {match[0]}. {unknown('placeholder', match[1], names)}")
        return match[0]

    return Path(re.sub(r"\{([^{}/]+)\}", fill, text).rpartition("\0")[2])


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
