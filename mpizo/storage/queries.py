"""The query log: one CSV file an agent, with a line for each call, added as the call ends.

The last six decimals of `seconds` are a checksum of the line's numbers. A resumed run replays only
the lines that still match theirs, so one that is torn, edited or rounded costs a call and no more.
"""

import io
import math
import struct
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpizo.basics.files import cannot_write
from mpizo.basics.state import Stateful
from mpizo.oracle.calls import Query, Reply
from mpizo.oracle.recovery import FIRST_CHANCES, STREAK
from mpizo.oracle.values import QueryError
from mpizo.storage.cells import cell

QUERIES = "queries"
_LONGEST_FAILURE = 2000


class _Line(NamedTuple):
    query: int
    step: int
    seed: int | None
    point: list[float]
    value: float | None
    seconds: float
    failure: str

    def stamp(self, seconds: float) -> str:
        """Return the seconds to four decimals, followed by the checksum."""
        value = math.inf if self.value is None or math.isnan(self.value) else self.value
        numbers = (self.query, self.step, self.seed or 0, self.value is None, value, *self.point)
        checksum = zlib.crc32(struct.pack(f"<{len(numbers)}d", *(n + 0.0 for n in numbers)))
        return f"{seconds:.4f}{checksum % 10**6:06d}"

    def is_sound(self) -> bool:
        text = f"{self.seconds:.10f}"
        return math.isfinite(self.seconds) and self.stamp(float(text[:-6])) == text


class QueryLog(Stateful):
    """The logs of this process's agents. With no folder it keeps nothing.

    Attributes:
        last: the highest number among each agent's lines that the run has made use of.
    """

    per_agent = ("last",)

    def __init__(self, folder: Path | None, agents: range, names: Sequence[str]) -> None:
        self.folder, self._agents = folder, agents
        self._header = ["query", "step", "seed", *names, "value", "seconds", "failure"]
        self.last = np.zeros(len(agents), int)
        self._found: dict[tuple[Any, ...], deque[_Line]] = defaultdict(deque)

    def open(self, resumed: bool, fail: Callable[[str], None], *, mendable: bool) -> None:
        """Get ready to add lines, and take in those that the checkpoint does not account for.

        If the objective is `mendable`, the last calls are made again where they show a breakdown.
        """
        self._fail, self._count, self._mendable = fail, self.last.tolist(), mendable
        for i in range(len(self._agents)) if self.folder is not None else ():
            path = self._path(i)
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                if path.exists():
                    self._take_in(i, path, resumed)
            except OSError as error:
                fail(cannot_write(path, error))

    def _path(self, i: int) -> Path:
        assert self.folder is not None
        return _path(self.folder, self._agents[i])

    def _take_in(self, i: int, path: Path, resumed: bool) -> None:
        with path.open("rb") as file:
            ours = file.readline(2**26).rstrip(b"\r\n") == _text(self._header).rstrip(b"\n")
        if resumed:
            lines = [line for line in _lines(path) if line.query > self.last[i] and line.is_sound()]
            lines.sort(key=lambda line: line.query)
            self._count[i] = lines[-1].query if lines else self._count[i]
            for line in lines[: len(lines) - self._mendable * _breakdown(lines)]:
                self._found[i, line.step, line.seed, *line.point].append(line)
        if resumed and ours:
            _end_last_line(path, len(self._header))
        else:  # It is another run's, or in a spreadsheet's dialect.
            spare = (path.with_name(f"earlier-{n}-{path.name}") for n in count(1))
            path.rename(next(other for other in spare if not other.exists()))

    def find(self, query: Query) -> Reply | None:
        if not self._found:
            return None
        key = (query.i, query.step, query.seed, *query.point.tolist())
        if not (lines := self._found.get(key)):
            return None
        line = lines.popleft()
        if not lines:
            del self._found[key]
        self.last[query.i] = max(self.last[query.i], line.query)
        if line.value is None:
            return Reply(math.nan, line.seconds, QueryError(line.failure))
        return Reply(line.value, line.seconds)

    def add(self, query: Query, reply: Reply) -> None:
        i, point = query.i, query.point.tolist()
        self._count[i] += 1
        self.last[i] = self._count[i]
        value = None if reply.error else reply.value
        failure = "" if reply.works else str(reply.error or f"it returned {value}")
        failure = " ".join(failure.split())[:_LONGEST_FAILURE]
        line = _Line(self._count[i], query.step, query.seed, point, value, 0, failure)
        text = _text([*line[:3], *point, value, float(line.stamp(reply.seconds)), failure])
        try:
            # Opened anew each time, as a spreadsheet may have put another file in its place.
            with self._path(i).open("ab") as file:
                file.write(text if file.tell() else _text(self._header) + text)
        except OSError as error:
            self._fail(cannot_write(self._path(i), error))


def _breakdown(lines: list[_Line]) -> int:
    """Return how many last lines show an objective that had broken down, and may now be mended."""
    failed = len(list(takewhile(lambda line: line.failure, reversed(lines))))
    same = len(list(takewhile(lambda line: line.value == lines[-1].value, reversed(lines))))
    return failed if failed >= FIRST_CHANCES else same if same >= STREAK else 0


def _end_last_line(path: Path, columns: int) -> None:
    """End a last line that is whole, and cut off one that is torn."""
    with path.open("r+b") as file:
        start = max(0, file.seek(0, io.SEEK_END) - 32 * columns - 8 * _LONGEST_FAILURE)
        file.seek(start)
        tail = file.read()
        if last := tail.rpartition(b"\n")[2]:
            whole = next(_parse([last.decode(errors="replace")], ",", columns), None)
            if (whole is not None and whole.is_sound()) or len(last) == len(tail):
                file.write(b"\n")
            else:
                file.truncate(start + len(tail) - len(last))


def read_log(folder: Path, agent: int) -> dict[str, Any] | None:
    """Return an agent's log by column, or None if it has none. Unreadable lines are left out.

    `x` has a row for each call and `failure` is a list. A missing seed or value is NaN.
    """
    try:
        lines = list(_lines(_path(folder, agent)))
    except OSError:
        return None
    numbers = ("query", "step", "seed", "value", "seconds")
    columns: dict[str, Any] = {"x": np.array([line.point for line in lines], ndmin=2)}
    columns |= {name: np.array([getattr(line, name) for line in lines], float) for name in numbers}
    return columns | {"failure": [line.failure for line in lines]}


def _path(folder: Path, agent: int) -> Path:
    return folder / QUERIES / f"agent-{agent}.csv"


def _text(row: Iterable[object]) -> bytes:
    import csv

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(cell, row))
    return text.getvalue().encode(errors="backslashreplace")


def _lines(path: Path) -> Iterator[_Line]:
    with path.open("rb") as file:
        wide = file.read(2) in (b"\xff\xfe", b"\xfe\xff")
    with path.open(encoding="utf-16" if wide else "utf-8-sig", errors="replace") as text:
        header = text.readline()
        delimiter = next((mark for mark in header[:10] if mark in ";\t"), ",")
        yield from _parse(text, delimiter, len(_split(header, delimiter)))


def _split(text: str, delimiter: str) -> list[str]:
    import csv

    with suppress(csv.Error):
        return next(csv.reader([text], delimiter=delimiter))
    return []


def _parse(texts: Iterable[str], delimiter: str, columns: int) -> Iterator[_Line]:
    for text in texts:
        if len(cells := _split(text, delimiter)) == columns > 6:
            with suppress(ValueError, TypeError, OverflowError):
                query, step, seed, *point, value, seconds = (
                    c.replace(",", ".") for c in cells[:-1]
                )
                yield _Line(
                    int(query),
                    int(step),
                    int(seed) if seed else None,
                    [float(c) for c in point],
                    float(value) if value else None,
                    float(seconds),
                    cells[-1].removeprefix("'"),
                )
