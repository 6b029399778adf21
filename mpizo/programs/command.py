"""An external program as the objective."""

import re
import shlex
import signal
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import ClassVar, Self

from mpizo.basics.arrays import Floats
from mpizo.basics.files import cannot_write
from mpizo.errors import InputError
from mpizo.oracle.values import External, QueryError
from mpizo.programs.output import NoValueError, ending, shorten
from mpizo.programs.process import Ending, Runners
from mpizo.programs.program import Call, Program
from mpizo.programs.watch import Watch

# The time-out when none is given. It is generous, because cutting off a sound query that is merely
# slow at some points would bias the answer.
_FIRST_SECONDS = 3600.0
_LEAST_SECONDS = 60.0
_TIMES_SLOWEST = 30
_MOST_DOUBLINGS = 2

_RERUNS = 2
_MOST_REPORTS = 4
_CANNOT_RUN = (126, 127)  # A shell's statuses for a program that is missing or not executable.
_NOT_FOUND = re.compile(rb"No such file|can(not|'t) open|No module named|SyntaxError", re.I)


class Command(External):
    """Runs a program for each of one agent's queries. Use it as a context manager.

    Args:
        workdir: where the program runs. Further workers get folders beside it.
        scenario: the agent's cells, by column.

    Attributes:
        last: the arguments of the latest query.
    """

    _runners: ClassVar[Runners] = Runners()
    _reports: ClassVar[int] = 0

    def __init__(
        self, program: Program, agent: int, workdir: Path, scenario: Mapping[str, str] | None = None
    ) -> None:
        self.call = Call(program, agent, scenario or {})
        self._program, self._agent, self._workdir = program, agent, workdir.absolute()
        self._folders: dict[int, Path] = {}
        self._watch = Watch((), ())
        self._overruns = 0
        self._slowest: float | None = None
        self.quiet = False
        self.last: list[str] = []

    def __enter__(self) -> Self:
        try:
            self.folder(0)
        except OSError as error:
            raise InputError(cannot_write(self._workdir, error)) from None
        for remark in self.call.remarks if self._agent == 0 else ():
            _say(f"warning: {remark}")
        return self

    def __exit__(self, *error: object) -> None:
        self._runners.close()
        Command._reports = 0

    def watch(self, *, workers: bool) -> None:
        """Look out for files that are shared with other agents, or also with further `workers`."""
        paths = self.call.paths
        shared = [
            path
            for path, own in paths.outside.items()
            if (workers or not own) and not self._workdir.is_relative_to(path.resolve())
        ]
        self._watch = Watch(shared, paths.accidents)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the values so far."""
        return list(self._watch.warnings.values())

    def folder(self, worker: int) -> Path:
        """Return where a worker runs the program. It is created on first use."""
        if worker not in self._folders:
            name = self._workdir.name + (f"-worker-{worker}" if worker else "")
            self.call.paths.furnish(self._workdir.with_name(name))
            self._folders[worker] = self._workdir.with_name(name)
        return self._folders[worker]

    def __call__(self, x: Floats, seed: int = 1) -> float:
        return self.evaluate(x, seed, 0, lambda: False)

    def evaluate(self, x: Floats, seed: int, worker: int, abandoned: Callable[[], bool]) -> float:
        limit, reader = self._limit(), self._program.reader
        for _ in range(1 + _RERUNS):
            try:
                folder = self.folder(worker)
                words = self.last = self.call.stage(x, seed, folder)
            except OSError as error:
                raise QueryError(
                    cannot_write(Path(error.filename or self._workdir), error)
                ) from None
            start = time.monotonic()
            with self._runners.one() as runner:
                end = runner.run(words, folder, limit, reader.reach, abandoned)
            if abandoned() or not end.interrupted:
                break
        seconds = time.monotonic() - start
        self._overruns = self._overruns + 1 if end.status is None and not end.trouble else 0
        self._watch.look()
        try:
            self._require_success(end, limit)
            value = reader.read(end.out, None if reader.file is None else folder / reader.file)
        except QueryError as error:
            message = f"`{shorten(shlex.join(words), 600)}` {error}{_last_words(end, error)}"
            if not abandoned():
                self._report(message.rstrip(), folder)
            raise QueryError(message.rstrip(), _is_hopeless(end, error)) from None
        self._slowest = max(self._slowest or 0.0, seconds)
        return value

    def _limit(self) -> float:
        if self._program.timeout is not None:
            return float(self._program.timeout)
        usual = _FIRST_SECONDS
        if self._slowest is not None:
            usual = max(_LEAST_SECONDS, _TIMES_SLOWEST * self._slowest)
        return usual * 2.0 ** min(self._overruns, _MOST_DOUBLINGS)

    def _require_success(self, end: Ending, limit: float) -> None:
        if end.trouble:
            raise QueryError(f"{end.trouble}.")
        if end.status is None:
            given = self._program.timeout is not None
            which = "--timeout" if given else "the automatic limit; set --timeout"
            raise QueryError(f"timed out after {limit:g} s ({which}).")
        if end.status < 0:
            names = {-number: number.name for number in signal.Signals}
            raise QueryError(f"was killed by {names.get(end.status, 'a signal')}.")
        if end.status > 0:
            raise QueryError(f"exited with status {end.status}.")

    def _report(self, message: str, folder: Path) -> None:
        """Show an agent's first failure at once, so that a broken command is seen early."""
        if self.quiet or Command._reports >= _MOST_REPORTS:
            return
        self.quiet = True
        Command._reports += 1
        _say(
            f"a query of agent {self._agent} failed in {folder}; later failures are only counted. "
            + message
        )


def _is_hopeless(end: Ending, error: QueryError) -> bool:
    """Tell a fault of the set-up from one that another point might not have."""
    if end.status and _NOT_FOUND.search(end.err):
        return True
    return bool(end.trouble) or end.status in _CANNOT_RUN or isinstance(error, NoValueError)


def _last_words(end: Ending, error: QueryError) -> str:
    """Show stderr. A program that fails and leaves it empty may have said why on stdout."""
    if isinstance(error, NoValueError) and not end.err.strip():
        return ""
    if end.status and end.out.strip() and not end.err.strip():
        return ending("stdout", end.out)
    return ending("stderr", end.err)


def _say(message: str) -> None:
    sys.stderr.write(f"mpizo: {message}\n")
    sys.stderr.flush()
