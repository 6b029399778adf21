"""Turn a command's text into the arguments of each query."""

import os
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from typing import TypeAlias

from mpizo.errors import InputError, unknown
from mpizo.programs import shell
from mpizo.programs.placeholders import COMMAS, SPACED, Piece, Placeholders, filled, outline

Word: TypeAlias = list[Piece]

_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:[^"\\]|\\.)*\"""", re.DOTALL)
_OPERATOR = re.compile(r"[|&;<>`]+|\$\(")
_BRACES = re.compile(r"\{\{([^{}]+)\}\}|(?<!\$)\{([^{}]+)\}")
_NAME = re.compile(r"[^\W\d]\w*|x\[-?\d+\]")
_BYTES_A_VALUE, _LEAST_BYTES_A_VALUE = 32, 18
_LONGEST_ARGUMENT = 2**17  # On Linux, in bytes.


class Arguments:
    """A command with placeholders, for one agent.

    Attributes:
        words: the arguments, the program first.
        own: the places of those that depend on the agent.
    """

    def __init__(self, text: str, placeholders: Placeholders) -> None:
        self._placeholders = placeholders
        self.words: list[Word] = []
        self.own: set[int] = set()
        for word in _split(text):
            self.words.append(list(self._pieces(word)))
        most = os.sysconf("SC_ARG_MAX") // _BYTES_A_VALUE
        if placeholders.dim > most and any({SPACED, COMMAS} & {*word} for word in self.words):
            raise InputError(
                f"A command line holds about {most:,} values here, not {placeholders.dim:,}. Put "
                "{x} in a --template."
            )
        joined = (word for word in self.words if word != [SPACED] and {SPACED, COMMAS} & {*word})
        size = _LEAST_BYTES_A_VALUE * (placeholders.dim - placeholders.integer_count)
        if sys.platform == "linux" and size > _LONGEST_ARGUMENT and any(joined):
            raise InputError(
                f"{{x,}} or {{x}} would join {placeholders.dim:,} values into one argument, which "
                f"may have {_LONGEST_ARGUMENT >> 10} KiB. Put it in a --template."
            )

    def _pieces(self, word: str) -> Iterator[Piece]:
        start, known = 0, self._placeholders
        reader = shell.shell_of([outline(earlier) for earlier in self.words])
        for match in _BRACES.finditer(word):
            doubled, name = match.groups()
            piece: Piece | None = None
            if doubled and (_NAME.fullmatch(doubled) or doubled in known):
                piece = f"{{{doubled}}}"
            elif name and isinstance(piece := self._find(name), str):
                self.own.add(len(self.words))
                if reader:
                    piece = shell.quoted(piece, word[: match.start()], reader, name)
            if piece is not None:
                yield from filter(None, [word[start : match.start()]])
                yield piece
                start = match.end()
        yield from filter(None, [word[start:]])

    def _find(self, name: str) -> Piece | None:
        """Return what `{name}` stands for, or None if the braces are the program's own."""
        known = self._placeholders
        piece = known.find(name, "The command")
        if piece is None and _NAME.fullmatch(name):
            names = [*known.variables, *known.scenario][:50]
            error = unknown("placeholder", name, [*names, "x", "agent", "seed"])
            raise InputError(f"{error} If the braces are the program's own, write {{{{{name}}}}}.")
        return piece

    def fill(self, values: Mapping[Piece, str]) -> list[str]:
        """Return the arguments of one query."""
        arguments = []
        for word in self.words:
            arguments += values[SPACED].split() if word == [SPACED] else [filled(word, values)]
        return arguments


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
