"""The query log: one CSV file an agent, with a line for each call, added as the call ends.

The last six decimals of `seconds` are a checksum of the line's numbers. A resumed run replays only
the lines that still match theirs, so one that is torn, edited or rounded costs a call and no more.
The checksum starts from a salt that the checkpoint holds, so no other run's lines match.
"""

import io
import math
import os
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
from mpizo.oracle.scenarios import Deal
from mpizo.oracle.values import QueryError
from mpizo.storage.cells import cell

QUERIES = "queries"
_SCENARIO = "scenario"
_LONGEST_FAILURE = 2000


class _Line(NamedTuple):
    query: int
    step: int
    seed: int | None
    point: list[float]
    value: float | None
    seconds: float
    failure: str
    scenario: str = ""

    def stamp(self, seconds: float, salt: int) -> str:
        """Return the seconds to four decimals, followed by the checksum."""
        value = math.inf if self.value is None or math.isnan(self.value) else self.value
        numbers = (self.query, self.step, self.seed or 0, self.value is None, value, *self.point)
        data = struct.pack(f"<{len(numbers)}d", *(n + 0.0 for n in numbers))
        checksum = zlib.crc32(data + self.scenario.encode(errors="replace"), salt)
        return f"{seconds:.4f}{checksum % 10**6:06d}"

    def is_sound(self, salt: int) -> bool:
        text = f"{self.seconds:.10f}"
        return math.isfinite(self.seconds) and self.stamp(float(text[:-6]), salt) == text


class QueryLog(Stateful):
    """The logs of this process's agents. With no folder it keeps nothing.

    Attributes:
        last: the highest number among each agent's lines that the run has made use of.
        salt: that of each agent's checksums. It is 0 in a log of version 1.
    """

    per_agent = ("last", "salt")

    def __init__(
        self, folder: Path | None, agents: range, names: Sequence[str], deal: Deal | None = None
    ) -> None:
        self.folder, self._agents, self._deal = folder, agents, deal
        self._header = ["query", "step", "seed", *names, "value", "seconds", "failure"]
        self.last, self.salt = np.zeros((2, len(agents)), int)
        if folder is not None:
            self.salt += np.frombuffer(os.urandom(4 * len(agents)), np.uint32) | 1
        self._owners = [(i, "") for i in range(len(agents))]  # By objective: agent and scenario.
        self._found: dict[tuple[Any, ...], deque[_Line]] = defaultdict(deque)

    def open(self, resumed: bool, fail: Callable[[str], None], *, mendable: bool) -> None:
        """Get ready to add lines, and take in those that the checkpoint does not account for.

        If the objective is `mendable`, the last calls are made again where they show a breakdown.
        """
        self._fail, self._count, self._mendable = fail, self.last.tolist(), mendable
        if (deal := self._deal) is not None and self.salt.any():
            self._header.append(_SCENARIO)
            self._owners = [
                (agent - self._agents.start, " ".join(deal.names[row].split()))
                for agent, row in deal.held(self._agents)
            ]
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
            lines, salt, sound, others = [], int(self.salt[i]), False, False
            for line in _lines(path):
                if (line.query > self.last[i] or not sound) and line.is_sound(salt):
                    sound = True
                    lines += [line] * bool(line.query > self.last[i])
                others = others or line.query > 1  # A lone first line may just be torn.
            ours = ours and (sound or not others)
            lines.sort(key=lambda line: line.query)
            self._count[i] = lines[-1].query if lines else self._count[i]
            for name in dict.fromkeys(line.scenario for line in lines):
                own = [line for line in lines if line.scenario == name]
                for line in own[: len(own) - self._mendable * _breakdown(own)]:
                    self._found[i, name, line.step, line.seed, *line.point].append(line)
        if resumed and ours:
            _end_last_line(path, self._header, int(self.salt[i]))
        else:  # It is another run's, or in a spreadsheet's dialect.
            spare = (path.with_name(f"earlier-{n}-{path.name}") for n in count(1))
            path.rename(next(other for other in spare if not other.exists()))

    def find(self, query: Query) -> Reply | None:
        if not self._found:
            return None
        i, scenario = self._owners[query.i]
        key = (i, scenario, query.step, query.seed, *query.point.tolist())
        if not (lines := self._found.get(key)):
            return None
        line = lines.popleft()
        if not lines:
            del self._found[key]
        self.last[i] = max(self.last[i], line.query)
        if line.value is None:
            return Reply(math.nan, line.seconds, QueryError(line.failure))
        return Reply(line.value, line.seconds)

    def add(self, query: Query, reply: Reply) -> None:
        (i, scenario), point = self._owners[query.i], query.point.tolist()
        self._count[i] += 1
        self.last[i] = self._count[i]
        value = None if reply.error else reply.value
        failure = "" if reply.works else str(reply.error or f"it returned {value}")
        failure = " ".join(failure.split())[:_LONGEST_FAILURE]
        line = _Line(self._count[i], query.step, query.seed, point, value, 0, failure, scenario)
        seconds = float(line.stamp(reply.seconds, int(self.salt[i])))
        text = _text([*line[:3], *point, value, seconds, failure, scenario][: len(self._header)])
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


def _end_last_line(path: Path, header: list[str], salt: int) -> None:
    """End a last line that is whole, and cut off one that is torn."""
    with path.open("r+b") as file:
        start = max(0, file.seek(0, io.SEEK_END) - 32 * len(header) - 8 * _LONGEST_FAILURE)
        file.seek(start)
        tail = file.read()
        if last := tail.rpartition(b"\n")[2]:
            whole = next(_parse([last.decode(errors="replace")], ",", header), None)
            closed = last.count(b'"') % 2 == 0
            if (whole is not None and whole.is_sound(salt) and closed) or len(last) == len(tail):
                file.write(b"\n")
            else:
                file.truncate(start + len(tail) - len(last))


def read_log(folder: Path, agent: int) -> dict[str, Any] | None:
    """Return an agent's log by column, or None if it has none. Unreadable lines are left out.

    `x` has a row for each call, and `failure` and `scenario` are lists. A missing number is NaN.
    """
    try:
        lines = list(_lines(_path(folder, agent)))
    except OSError:
        return None
    numbers = ("query", "step", "seed", "value", "seconds")
    columns: dict[str, Any] = {"x": np.array([line.point for line in lines], ndmin=2)}
    columns |= {name: np.array([getattr(line, name) for line in lines], float) for name in numbers}
    return columns | {
        name: [getattr(line, name) for line in lines] for name in ("failure", _SCENARIO)
    }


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
        yield from _parse(text, delimiter, _split(header, delimiter))


def _split(text: str, delimiter: str) -> list[str]:
    import csv

    with suppress(csv.Error):
        return next(csv.reader([text], delimiter=delimiter))
    return []


def _parse(texts: Iterable[str], delimiter: str, header: list[str]) -> Iterator[_Line]:
    words = 1 + (header[-1:] == [_SCENARIO])
    for text in texts:
        if len(cells := _split(text, delimiter)) == len(header) > 5 + words:
            with suppress(ValueError, TypeError, OverflowError):
                query, step, seed, *point, value, seconds = (
                    c.replace(",", ".") for c in cells[:-words]
                )
                yield _Line(
                    int(query),
                    int(step),
                    int(seed) if seed else None,
                    [float(c) for c in point],
                    float(value) if value else None,
                    float(seconds),
                    *(word.removeprefix("'") for word in cells[-words:]),
                )
