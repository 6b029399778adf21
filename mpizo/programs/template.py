"""Turn a command's text into the arguments of each query."""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError, unknown

Word: TypeAlias = list[str | int]
"""An argument's pieces: text, a variable's index, or one of the codes below."""

_SPACED, _COMMAS, _SEED, _AGENT = -1, -2, -3, -4
_BUILT_IN = {"x": _SPACED, "x,": _COMMAS, "seed": _SEED, "agent": _AGENT}
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:[^"\\]|\\.)*\"""", re.DOTALL)
_OPERATOR = re.compile(r"[|&;<>`]+|\$\(")
_BRACES = re.compile(r"\{\{([^{}]+)\}\}|(?<!\$)\{([^{}]+)\}")
_NAME = re.compile(r"[^\W\d]\w*|x\[-?\d+\]")
_FORMATTED = re.compile(r"(.+):[-+#\d.]*[defgEG]")
_BYTES_A_VALUE = 32


class Template:
    """A command with placeholders, for one agent.

    Attributes:
        words: the arguments, the program first.
        unused: the variables that the program is never given.
    """

    def __init__(self, text: str, agent: int, names: Sequence[str] | None, dim: int) -> None:
        self._names = {name: j for j, name in enumerate(names or ())}
        self._dim = dim
        words = [list(self._pieces(word)) for word in _split(text)]
        used = {piece for word in words for piece in word if isinstance(piece, int)}
        self.unused: list[str] = []
        if not used & {_SPACED, _COMMAS}:
            self.unused = [names[j] if names else f"x[{j}]" for j in range(dim) if j not in used]
        elif dim > (most := os.sysconf("SC_ARG_MAX") // _BYTES_A_VALUE):
            raise InputError(
                f"A command line holds about {most:,} values here, not {dim:,}. Use a Python "
                "objective that writes them to a file."
            )
        if len(self.unused) == dim:
            named = f", or a variable's name such as {{{names[0]}}}" if names else ""
            raise InputError(
                f"The command {text!r} uses no variable, so its value could not change. Add {{x}} "
                f"where the values belong{named}."
            )
        self.words: list[Word] = [
            [str(agent) if piece == _AGENT else piece for piece in word] for word in words
        ]

    def _pieces(self, word: str) -> Iterator[str | int]:
        start = 0
        for match in _BRACES.finditer(word):
            doubled, name = match.groups()
            if doubled and (_NAME.fullmatch(doubled) or doubled in self._names | _BUILT_IN):
                piece: str | int | None = f"{{{doubled}}}"
            else:
                piece = name and self._code(name)
            if piece is not None:
                yield from filter(None, [word[start : match.start()]])
                yield piece
                start = match.end()
        yield from filter(None, [word[start:]])

    def _code(self, name: str) -> int | None:
        """Return what `{name}` stands for, or None if the braces are the program's own."""
        if name in _BUILT_IN:
            if name in self._names and (name, self._dim) != ("x", 1):
                meaning = {"agent": "the agent's number", "seed": "the query's seed"}
                raise InputError(
                    f"{{{name}}} in the command means {meaning.get(name, 'all the values')}, but "
                    f"a variable is also named {name}. Rename it, for example to {name}_1."
                )
            return _BUILT_IN[name]
        if name in self._names:
            return self._names[name]
        if indexed := re.fullmatch(r"x\[(-?\d{1,9})\]", name):
            if not 0 <= int(indexed[1]) < self._dim:
                raise InputError(
                    f"The command has {{{name}}}, but the variables are x[0] to x[{self._dim - 1}]."
                )
            return int(indexed[1])
        if (formatted := _FORMATTED.fullmatch(name)) and formatted[1] in self._names | _BUILT_IN:
            raise InputError(
                f"The command has {{{name}}}, but values always keep their full precision. "
                f"Write {{{formatted[1]}}}."
            )
        if _NAME.fullmatch(name):
            error = unknown("placeholder", name, [*list(self._names)[:50], "x", "agent", "seed"])
            raise InputError(f"{error} If the braces are the program's own, write {{{{{name}}}}}.")
        return None

    def fill(self, x: Floats, seed: int) -> list[str]:
        """Return the arguments of one query."""
        values = [_decimal(value) for value in x.tolist()]
        rest = {_SPACED: " ".join(values), _COMMAS: ",".join(values), _SEED: str(seed)}
        arguments = []
        for word in self.words:
            if word == [_SPACED]:
                arguments += values
            else:
                arguments.append(
                    "".join(p if isinstance(p, str) else rest.get(p) or values[p] for p in word)
                )
        return arguments


def _decimal(value: float) -> str:
    """Return text that reads back exactly. Some parsers take -1e-05 for an option."""
    if 1e-30 < abs(value) < 1e-4:
        return np.format_float_positional(value)
    return repr(value)


def _split(text: str) -> list[str]:
    if "\0" in text:
        raise InputError("The command holds a NUL character. Remove it.")
    # A backslash at the end of a line continues it, except within quotes.
    text = _QUOTED.sub(lambda m: " " if m[0] == "\\\n" else m[0], text.replace("\r\n", "\n"))
    try:
        words = shlex.split(text)
    except ValueError:
        raise InputError(
            f"The command {text!r} has an unclosed quote or ends in a backslash. Close the quote, "
            "or put a backslash before one that is meant literally."
        ) from None
    if not words:
        raise InputError("The command is empty. Give a program and its arguments: './model {x}'.")
    if operator := _OPERATOR.search(_QUOTED.sub("_", text)):
        raise InputError(
            f"The command has the shell operator {operator[0]!r}, but no shell runs it. Put those "
            f"steps in a script, or ask for a shell: sh -c {shlex.quote(text)}. To pass the "
            "character to the program, quote it."
        )
    if re.match(r"[A-Za-z_]\w*=", words[0]):
        raise InputError(
            f"The command starts with the setting {words[0]}, but no shell runs it. Put `env` "
            "before it."
        )
    return words
