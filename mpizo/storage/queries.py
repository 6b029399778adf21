"""The query log: one CSV file an agent, with a line for each call, added as the call ends.

The last six decimals of `seconds` are a checksum of the line's numbers. A resumed run replays only
the lines that still match theirs, so one that is torn, edited or rounded costs a call and no more.
The checksum starts from a salt that the checkpoint holds, so no other run's lines match.

Named outputs have the last columns, which are added as their names first appear. Residuals do
not fit into a line, and are kept beside the log for as long as a resumed run could need them.
"""

import io
import math
import os
import struct
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpizo.basics.files import cannot_write, replacing
from mpizo.basics.state import Stateful
from mpizo.oracle.recovery import FIRST_CHANCES, STREAK
from mpizo.oracle.replies import Query, Reply
from mpizo.oracle.scenarios import Deal
from mpizo.oracle.values import MOST_OUTPUTS, QueryError
from mpizo.storage.cells import cell
from mpizo.storage.vectors import Vectors

QUERIES = "queries"
_SCENARIO = "scenario"
_ACCOUNT = ["value", "seconds", "failure"]
_OUTPUT = " (output)"  # Follows the name of an output that another column has too.
_LONGEST_FAILURE = 2000


class _Line(NamedTuple):
    query: int
    step: int
    seed: int | None
    point: list[float]
    value: float | None
    seconds: float
    failure: str
    scenario: str
    outputs: Mapping[str, float]

    def stamp(self, seconds: float, salt: int) -> str:
        """Return the seconds to four decimals, followed by the checksum."""
        names = sorted(self.outputs)
        value, *outputs = (
            math.inf if number is None or math.isnan(number) else number
            for number in (self.value, *(self.outputs[name] for name in names))
        )
        head = self.query, self.step, self.seed or 0, self.value is None
        numbers = (*head, value, *self.point, *outputs)
        data = struct.pack(f"<{len(numbers)}d", *(n + 0.0 for n in numbers))
        words = "\n".join([self.scenario, *names])
        checksum = zlib.crc32(data + words.encode(errors="replace"), salt)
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
        self._header = ["query", "step", "seed", *names, *_ACCOUNT]
        self._outputs: list[dict[str, None]] = [{} for _ in agents]  # Each file's, in their order.
        self.last, self.salt = np.zeros((2, len(agents)), int)
        if folder is not None:
            self.salt += np.frombuffer(os.urandom(4 * len(agents)), np.uint32) | 1
        self._owners = [(i, "") for i in range(len(agents))]  # By objective: agent and scenario.
        self._vectors: list[Vectors] = []
        self._found: dict[tuple[Any, ...], deque[_Line]] = defaultdict(deque)

    def keep_residuals(self) -> None:
        if self.folder is not None:
            self._vectors = [Vectors(self._path(i).with_suffix("")) for i in range(len(self.last))]

    def committed(self) -> None:
        """Take note that a checkpoint accounts for all calls so far."""
        for vectors, last in zip(self._vectors, self.last.tolist(), strict=False):
            vectors.prune(last)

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

    def _columns(self, outputs: Iterable[str]) -> list[str]:
        taken = {*self._header, _SCENARIO}
        again = (name + _OUTPUT * (name in taken or name.endswith(_OUTPUT)) for name in outputs)
        return [*self._header, *again]

    def _take_in(self, i: int, path: Path, resumed: bool) -> None:
        with path.open("rb") as file:
            first = file.readline(2**26).rstrip(b"\r\n")
        outputs = dict.fromkeys(
            map(_name, _split(first.decode(errors="replace"), ",")[len(self._header) :])
        )
        ours = first == _text(self._columns(outputs)).rstrip(b"\n")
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
            self._outputs[i] = outputs
            _end_last_line(path, self._columns(outputs), int(self.salt[i]))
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
        reply = Reply(math.nan, line.seconds, QueryError(line.failure))
        if line.value is not None:
            residuals = self._vectors[i].read(line.query, line.value) if self._vectors else None
            if self._vectors and residuals is None:
                return None
            reply = Reply(line.value, line.seconds, None, line.outputs or None, residuals=residuals)
        self.last[i] = max(self.last[i], line.query)
        return reply

    def add(self, query: Query, reply: Reply) -> None:
        (i, scenario), point = self._owners[query.i], query.point.tolist()
        self._count[i] += 1
        self.last[i] = self._count[i]
        value = None if reply.error else reply.value
        failure = "" if reply.works else str(reply.error or f"it returned {value}")
        failure = " ".join(failure.split())[:_LONGEST_FAILURE]
        names, outputs = self._outputs[i], reply.outputs or {}
        new = [name for name in outputs if name not in names] if len(names) < MOST_OUTPUTS else []
        names.update(dict.fromkeys(new))
        outputs = {name: outputs[name] for name in names if name in outputs}
        start = self._count[i], query.step, query.seed
        line = _Line(*start, point, value, 0, failure, scenario, outputs)
        seconds = float(line.stamp(reply.seconds, int(self.salt[i])))
        cells = [*start, *point, value, seconds, failure, scenario][: len(self._header)]
        text = _text([*cells, *map(outputs.get, names)])
        try:
            if self._vectors and reply.residuals is not None and value is not None:
                self._vectors[i].write(line.query, reply.residuals)
            if new and self._path(i).exists():
                _widen(self._path(i), self._columns(names)[-len(new) :])
            # Opened anew each time, as a spreadsheet may have put another file in its place.
            with self._path(i).open("ab") as file:
                file.write(text if file.tell() else _text(self._columns(names)) + text)
        except OSError as error:
            self._fail(cannot_write(self._path(i), error))


def _widen(path: Path, columns: list[str]) -> None:
    """Add empty columns."""
    with path.open("rb") as old, replacing(path) as new:
        for number, line in enumerate(old):
            new.write(
                line.rstrip(b"\r\n") + b"," * len(columns) + b"\n"
                if number
                else line.rstrip(b"\r\n") + b"," + _text(columns)
            )


def _name(column: str) -> str:
    return column.removeprefix("'").removesuffix(_OUTPUT)


def _breakdown(lines: list[_Line]) -> int:
    """Return how many last lines show an objective that had broken down, and may now be mended."""
    failed = len(list(takewhile(lambda line: line.failure, reversed(lines))))
    last = lines[-1].value, lines[-1].outputs
    same = len(list(takewhile(lambda line: (line.value, line.outputs) == last, reversed(lines))))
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

    `x` has a row for each call, and `failure` and `scenario` are lists. `outputs` has a column for
    each name. A missing number is NaN.
    """
    try:
        lines = list(_lines(_path(folder, agent)))
    except OSError:
        return None
    numbers = ("query", "step", "seed", "value", "seconds")
    columns: dict[str, Any] = {"x": np.array([line.point for line in lines], ndmin=2)}
    columns |= {name: np.array([getattr(line, name) for line in lines], float) for name in numbers}
    columns["outputs"] = {
        name: np.array([line.outputs.get(name) for line in lines], float)
        for name in dict.fromkeys(name for line in lines for name in line.outputs)
    }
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
    places = (k for k in reversed(range(4, len(header))) if header[k : k + 3] == _ACCOUNT)
    if (words := next(places, 0) + 2) == 2:
        return
    end = words + 1 + (header[words + 1 : words + 2] == [_SCENARIO])
    names = list(map(_name, header[end:]))
    for text in texts:
        if len(cells := _split(text, delimiter)) == len(header):
            with suppress(ValueError, TypeError, OverflowError):
                numbers = [c.replace(",", ".") for c in cells]
                query, step, seed, *point, value, seconds = numbers[:words]
                failure, scenario, *_ = (w.removeprefix("'") for w in (*cells[words:end], ""))
                yield _Line(
                    int(query),
                    int(step),
                    int(seed) if seed else None,
                    [float(c) for c in point],
                    float(value) if value else None,
                    float(seconds),
                    failure,
                    scenario,
                    {name: float(c) for name, c in zip(names, numbers[end:], strict=True) if c},
                )
