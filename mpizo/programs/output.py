"""Find the value, or the named outputs, in what a program has printed or written."""

import json
import math
import os
import re
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from mpizo.basics.arrays import Floats
from mpizo.basics.numbers import NUMBER, read_number
from mpizo.basics.text import wide_encoding
from mpizo.errors import InputError
from mpizo.oracle.values import QueryError, Returned
from mpizo.programs.keeper import KEPT_BYTES

SEARCHED_BYTES = 2**24
_SHOWN_LINES = 8
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)|-?nan\(\w*\)|\*{3,}", re.I)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.I)
_INVISIBLE = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0e-\x1f\x7f-\x9f\ufeff]")
# What shows that a group has taken only a part of a number.
_HEAD = re.compile(r"(?:(?<![\w-])-|-?[\d.]*\d(?:\.|[deDE][-+]?)?|(?<![\w.])-?\.)\Z")
_TAIL = re.compile(r"(?:\.?\d+)+(?:[deDE][-+]?\d+)?|[deDE][-+]?\d+")
_NO_NUMBER = re.compile(r"\*{3,}|[-+]?\b(?:nan|inf|infinity)\b", re.I)
# The end of a column that the next one touches. With few decimals it may be a range: 1.5-2.5.
_SURELY_TOUCHING = re.compile(
    r"\.\d{1,20}[eEdD][-+]\d\d(?=-?\d?\.\d+[eEdD][-+]\d)|\.\d{3,20}(?=-\d*\.\d{3})"
    r"|\d(?=\*{5})|\*{5}(?=-?\d)"
)
_PERHAPS_TOUCHING = re.compile(r"\b\d{1,20}\.\d{1,20}(?=-\d*\.\d|(?<=\d{3})\d\.\d\d)")
_LOOSE = re.compile(
    rf'"(?>(?:[^"\\]|\\.)*)"|(?<=:)\s*({NUMBER.pattern}|{_NOT_FINITE.pattern})(?=\s*[,}}])',
    re.I | re.A,
)


class NoValueError(QueryError):
    """The program says that it ran well, but its output is not where or what it should be."""


class MissingOutputError(NoValueError):
    """It has not given one of the outputs that the job names."""


class Source(Protocol):
    """What takes a query's result from its stdout and its folder.

    Attributes:
        reach: how many bytes at the end of stdout are needed.
        files: those that the program must write.
    """

    reach: int
    files: list[str]

    @property
    def warning(self) -> str:
        """A reason to doubt some value so far, or ""."""

    def collect(self, printed: bytes, folder: Path) -> Returned:
        """Return what a query in this folder has given, or raise QueryError."""


class Reader:
    """Reads a query's value.

    Args:
        output: the file in the query's folder that holds it; None for stdout.
        pattern: its first group is the value at the last match; None for the last line, which
            may also be a JSON object of outputs.
    """

    def __init__(self, output: str | None = None, pattern: str | None = None) -> None:
        self.file = None if output is None else os.path.normpath(output)
        if self.file is not None and (
            self.file[0] in "/~" or self.file.split("/")[0] in (".", "..")
        ):
            raise InputError(
                f"output is {output}, but it must be a file in the query's own folder, such as "
                f"{Path(self.file).name or 'cost.txt'}: the program runs there, and agents must "
                "not share a file."
            )
        try:
            self.pattern = None if pattern is None else re.compile(pattern, re.MULTILINE)
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(
                f"pattern is no regular expression: {error}. Write it like 'cost = (\\S+)', with "
                "a backslash before a bracket that is meant literally."
            ) from None
        self.reach = KEPT_BYTES if pattern is None else SEARCHED_BYTES
        self.files, self.warning = [] if self.file is None else [self.file], ""

    def collect(self, printed: bytes, folder: Path) -> Returned:
        """Return what a query in this folder has given, or raise QueryError."""
        return self.read(printed, None if self.file is None else folder / self.file)

    def read(self, printed: bytes, file: Path | None) -> Returned:
        """Return the value, or raise QueryError."""
        if file is None:
            return self._find(printed, "printed", "stdout")
        try:
            with file.open("rb") as stream:
                head, size = stream.read(4), stream.seek(0, os.SEEK_END)
                stream.seek(start := max(len(head), (size - self.reach) // 4 * 4))
                data = stream.read(self.reach + 4)
        except OSError as error:
            why = "" if isinstance(error, FileNotFoundError) else f" ({error.strerror})"
            raise NoValueError(
                f"wrote no {file.name} in its folder{why}.{ending('stdout', printed)}"
            ) from None
        if start > len(head):  # The first line is cut, and must not pass for a number.
            head = b"" if wide_encoding(data) else b"..."
        return self._find(head + data, "wrote", file.name)

    def _find(self, data: bytes, verb: str, source: str) -> Returned:
        if self.pattern is None:
            lines = _lines(data)
            if not lines:
                raise NoValueError(f"{verb} nothing; the value must be the last line of {source}.")
            if lines[-1].rstrip().endswith("}"):
                return read_object(lines, verb)
            fix = "as its last line, which must be one number alone; or give --pattern"
            return _value(lines[-1].strip(), verb, fix)
        text = plain_text(data)
        match = self._last(text)
        rest = text[0 if match is None else text.rfind("\n", 0, match.start()) + 1 :]
        if match is not None:
            self._refuse_later_overflow(match, verb)
        for touching in (_SURELY_TOUCHING, _PERHAPS_TOUCHING):
            if (joint := touching.search(rest)) and self._is_other(
                apart := self._last(touching.sub(r"\g<0> ", rest)), match
            ):
                if touching is _SURELY_TOUCHING:
                    match = apart
                    break
                shown = rest[joint.start() :].split(maxsplit=1)[0]
                self.warning = self.warning or (
                    f"The program {verb} {shorten(shown, 80)}, which may be two columns that "
                    "touch. If so, the pattern has taken a wrong one: let it count characters, as "
                    ".{12} does."
                )
        if match is None:
            within = f" in the last {self.reach >> 20} MiB" * (len(data) >= self.reach)
            raise NoValueError(
                f"{verb} nothing that matches the pattern '{self.pattern.pattern}'{within}."
                + _escape_hint(self.pattern, text)
                + ending(source, data)
            )
        return matched_value(match, verb)

    def _last(self, text: str) -> re.Match[str] | None:
        assert self.pattern is not None
        return next(iter(deque(self.pattern.finditer(text), maxlen=1)), None)

    @staticmethod
    def _is_other(apart: re.Match[str] | None, match: re.Match[str] | None) -> bool:
        """Tell whether the columns, once `apart`, give a whole value that `match` does not."""
        if apart is None or (match and _found(match)[0] == _found(apart)[0]):
            return False
        try:
            matched_value(apart, "")
        except QueryError as error:
            return not isinstance(error, NoValueError)
        return True

    def _refuse_later_overflow(self, match: re.Match[str], verb: str) -> None:
        """A pattern that asks for digits passes over asterisks or NaN, back to an earlier line."""
        (found, start), rest = _found(match), match.string[match.end() :]
        label = match.string[match.start() : start] + match.string[start + len(found) : match.end()]
        if not re.search(r"[^\W\d]", label) or not _NO_NUMBER.search(rest):
            return
        rest = "\0" + rest  # So that its start is not that of a line.
        for stand_in in (found, " " + found):
            later = self._last(_NO_NUMBER.sub(stand_in.replace("\\", ""), rest))
            if later is not None and self._last(rest) is None:
                line = rest.split("\n")[later.string.count("\n", 0, later.end() - 1)]
                raise QueryError(
                    f"{verb} {shorten(line.strip(chr(0) + ' '), 120)!r} after its last number: "
                    "the value has overflowed its field, or is not finite."
                )


class Readers:
    """Reads named outputs, each by a `Reader` of its own."""

    def __init__(self, readers: Mapping[str, Reader]) -> None:
        self._readers, self.reach = readers, SEARCHED_BYTES
        self.files = list(dict.fromkeys(name for own in readers.values() for name in own.files))

    @property
    def warning(self) -> str:
        return next((own.warning for own in self._readers.values() if own.warning), "")

    def collect(self, printed: bytes, folder: Path) -> dict[str, float | Floats]:
        outputs = {}
        for name, reader in self._readers.items():
            try:
                found = reader.collect(printed, folder)
            except NoValueError as error:
                raise MissingOutputError(f"gave no {name}: it {error}") from None
            except QueryError as error:
                raise QueryError(f"gave no {name}: it {error}") from None
            if isinstance(found, Mapping) and name not in found:
                raise MissingOutputError(f"gave no {name} in its JSON object.")
            outputs[name] = found[name] if isinstance(found, Mapping) else found
        return outputs


def read_object(lines: list[str], verb: str) -> dict[str, float]:
    """Return the numbers in the JSON object that ends the lines. It may be spread over several."""
    starts = (k for k in reversed(range(len(lines))) if lines[k].startswith("{"))
    text = lines[-1] if lines[-1].lstrip().startswith("{") else "".join(lines[next(starts, -1) :])
    try:
        # C and Fortran spell these in their own ways.
        found = json.loads(_LOOSE.sub(_strict, text), parse_int=float)
    except (ValueError, RecursionError) as error:
        raise NoValueError(
            f"{verb} {shorten(text.strip(), 120)!r}, which is no JSON object ({error}). Write it "
            'like {"cost": 1.5, "peak": 3}, in at most '
            f"{KEPT_BYTES:,} bytes."
        ) from None
    numbers = {name: math.nan if value is None else value for name, value in found.items()}
    return {
        name: float(value) for name, value in numbers.items() if isinstance(value, float | bool)
    }


def _strict(match: re.Match[str]) -> str:
    if match[1] is None:
        return match[0]
    return json.dumps(math.nan if (number := read_number(match[1])) is None else number)


def _found(match: re.Match[str]) -> tuple[str, int]:
    """Return the text of the first group that took part, and where it starts."""
    group = next((k for k, part in enumerate(match.groups(), 1) if part is not None), 0)
    found = match[group].strip()
    return found, match.start(group) + match[group].find(found)


def matched_value(match: re.Match[str], verb: str) -> float:
    """Return the number in a match's first group, which must hold all of it."""
    (found, start), text = _found(match), match.string
    end = start + len(found)
    head = _HEAD.search(text, max(0, start - 40), start)
    tail = _TAIL.match(text, end, end + 40)
    if NUMBER.fullmatch(found) and (head or tail) and not (found[0] in "+-" and not tail):
        whole = (head[0] if head else "") + found + (tail[0] if tail else "")
        raise NoValueError(
            f"{verb} {whole}, of which the pattern takes only {found}. Let its group take the "
            "whole number, as (\\S+) does."
        )
    fix = "where the pattern's first group should be one number"
    return _value(found if NUMBER.fullmatch(found) else found.rstrip(".,;"), verb, fix)


def _value(text: str, verb: str, fix: str) -> float:
    shown = f"{verb} {shorten(text, 120)!r}"
    if (number := read_number(text)) is not None:
        value = number
    elif _NOT_FINITE.fullmatch(text):
        value = math.nan
    elif _DECIMAL_COMMA.fullmatch(text):
        raise NoValueError(f"{shown}; for a decimal point, start it with `env LC_ALL=C`.")
    else:
        raise NoValueError(f"{shown} {fix}.")
    if not math.isfinite(value):
        raise QueryError(f"{shown}, which is no finite value.")
    return value


def plain_text(output: bytes) -> str:
    """Return the output with plain line ends, and without anything that could drive a terminal."""
    if output.startswith((b"\xff\xfe", b"\xfe\xff")):
        output = output[2:]  # With the zero bytes gone, the ASCII in UTF-16 reads as UTF-8.
    text = output.decode(errors="surrogateescape")
    if not text.isascii():
        text = text.translate({0xDC00 + byte: chr(byte) for byte in range(128, 256)})
    return _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def _lines(output: bytes) -> list[str]:
    return [line for line in plain_text(output).splitlines() if line.strip()]


def _escape_hint(pattern: re.Pattern[str], text: str) -> str:
    """Return a sentence on brackets, as around a unit, that were probably meant as they stand."""
    for found in re.finditer(r"(?<!\\)(\([\w /%]+\)|\[[\w /%]+\])", pattern.pattern):
        if found[0] in text:
            escaped = f"\\{found[0][:-1]}\\{found[0][-1]}"
            return f" Brackets have a meaning in a pattern, so write {found[0]} as {escaped}."
    return ""


def ending(source: str, output: bytes) -> str:
    """Return a sentence that shows the last lines of some output."""
    lines = _lines(output[-2 * KEPT_BYTES :])[-_SHOWN_LINES:]
    subject = f" Its {source}" if source in ("stdout", "stderr") else f" {source}"
    shown = "".join(f"\n    {shorten(line, 240)}" for line in lines)
    return f"{subject} ended with:{shown}\n" if lines else f"{subject} was empty."


def abridged(message: str) -> str:
    """Return a message with only the last line of each `ending` in it."""
    return re.sub(r"(\n    .*)+", r"\1", message)


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"
