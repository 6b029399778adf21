"""What a program gives in a fit: residuals, or a table to compare with measurements."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mpizo.basics.arrays import Floats
from mpizo.basics.text import decode
from mpizo.errors import InputError
from mpizo.oracle.values import RESIDUALS, QueryError, Returned
from mpizo.programs import vectors
from mpizo.programs.output import (
    MissingOutputError,
    NoValueError,
    Reader,
    Readers,
    ending,
    plain_text,
    read_object,
)
from mpizo.tables.grid import LARGEST_BYTES
from mpizo.tables.observations import Observations
from mpizo.tables.pairing import NotFiniteError, compare

_CONTROLS = bytes([*range(9), *range(14, 32), 127])


class Residuals:
    """Reads a vector of residuals.

    Args:
        place: the file that holds it, and any pattern.
        others: reads the named outputs beside it.
    """

    def __init__(self, place: Reader, others: Readers | None = None) -> None:
        self._place, self._others, self.reach = place, others, LARGEST_BYTES
        self.files = list(dict.fromkeys([*place.files, *(others.files if others else ())]))
        self._doubt = ""

    @property
    def warning(self) -> str:
        return self._doubt or (self._others.warning if self._others else "")

    def against(self, observations: Observations) -> "Comparison":
        """Return the reader for a scenario whose residuals come from these measurements."""
        return Comparison(self._place, self._others, observations)

    def collect(self, printed: bytes, folder: Path) -> Returned:
        """Return what a query in this folder has given, or raise QueryError."""
        data = self._data(printed, folder)
        try:
            found = self._find(_text(data))
        except NoValueError as error:
            shown = ending(self._place.file or "stdout", data)
            raise MissingOutputError(f"{error}{shown}") from None
        outputs = dict(found) if isinstance(found, Mapping) else {RESIDUALS: found}
        if self._others is not None:
            return outputs | self._others.collect(printed, folder)
        outputs = _closing_object(printed) | outputs if len(outputs) == 1 else outputs
        return outputs if len(outputs) > 1 else outputs[RESIDUALS]

    def _find(self, text: str) -> Returned:
        verb = "printed" if self._place.file is None else "wrote"
        if self._place.pattern is not None:
            return vectors.by_pattern(text, self._place.pattern, verb)
        return vectors.by_form(text, verb, whole=self._place.file is not None)

    def _data(self, printed: bytes, folder: Path) -> bytes:
        data, name = printed, self._place.file
        if name is not None:
            try:
                with (folder / name).open("rb") as file:
                    large = (folder / name).stat().st_size > self.reach
                    data = b"" if large else file.read(self.reach + 1)
            except OSError as error:
                why = "" if isinstance(error, FileNotFoundError) else f" ({error.strerror})"
                raise NoValueError(
                    f"wrote no {name} in its folder{why}.{ending('stdout', printed)}"
                ) from None
        if len(data) > self.reach or (name is not None and large):
            raise MissingOutputError(
                f"wrote over {self.reach >> 20} MiB to {name or 'stdout'}, which is the most that "
                "is read. Let it write fewer rows or columns."
            )
        return data


class Comparison(Residuals):
    """Compares the program's table with one scenario's measurements."""

    def __init__(self, place: Reader, others: Readers | None, observations: Observations) -> None:
        super().__init__(place, others)
        self._observations, self._proven = observations, False

    def _find(self, text: str) -> Floats:
        try:
            paired = compare(text, self._observations, self._place.file or "Its stdout")
        except InputError as error:
            # Once the tables have matched, the fault lies with the point: a solver may stop early.
            passing = self._proven or isinstance(error, NotFiniteError)
            kind = QueryError if passing else MissingOutputError
            # The caller says if the output is empty.
            cause = f" {error}" if passing or text.strip() else ""
            raise kind(f"gave no residuals.{cause}") from None
        self._proven, self._doubt = True, self._doubt or paired.warning
        return paired.residuals


def _text(data: bytes) -> str:
    if data.isascii() and len(data.translate(None, _CONTROLS)) == len(data):  # The quick way.
        text = data.decode()
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    with suppress(InputError):  # A banner may hold bytes that are no text at all.
        data = decode(data, "").encode()
    return plain_text(data)


def _closing_object(printed: bytes) -> dict[str, float | Floats]:
    """Return the named outputs, if stdout ends with a JSON object."""
    tail = printed[-Reader().reach :].rstrip()
    if tail.endswith(b"}"):
        with suppress(NoValueError):
            return dict(read_object(plain_text(tail).split("\n"), ""))
    return {}
