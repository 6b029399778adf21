"""An external program as the objective."""

import math
import re
import shlex
import signal
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import ClassVar, Self

from mpizo.basics.arrays import Floats
from mpizo.errors import InputError
from mpizo.oracle.seeds import query_seed
from mpizo.oracle.values import LARGEST, External, QueryError
from mpizo.programs.paths import anchor
from mpizo.programs.process import Ending, Runner
from mpizo.programs.template import Template

# The time-out when none is given. It is generous, because cutting off a sound query that is merely
# slow at some points would bias the answer.
_FIRST_SECONDS = 3600.0
_LEAST_SECONDS = 60.0
_TIMES_SLOWEST = 30
_MOST_DOUBLINGS = 2

_RERUNS = 2
_MOST_REPORTS = 4

# Fortran writes D or Q for the exponent, and drops the letter when the exponent has three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[deq]([-+]?\d+)|([-+]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.I)
_INVISIBLE = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0e-\x1f\x7f-\x9f\ufeff]")


class Command(External):
    """Runs a program for each query, and reads the value from its last line of output.

    Use it as a context manager. All commands of a process share one runner, so they must not be
    called from several threads at once.

    Args:
        template: the program and its arguments, with {x}, {agent}, {seed} and variables' names.
        agent: the agent's number.
        names: the variables' names, if they have any.
        dim: the number of variables.
        base: where relative paths start.
        workdir: where the program runs. It is created.
        timeout: the most seconds for a query; None to follow how long queries have taken.

    Attributes:
        files: the existing files that the template names, apart from logs.
    """

    _runner: ClassVar[Runner] = Runner()
    _reports: ClassVar[int] = 0

    def __init__(
        self,
        template: str,
        *,
        agent: int,
        names: Sequence[str] | None,
        dim: int,
        base: Path,
        workdir: Path,
        timeout: float | None,
    ) -> None:
        if timeout is not None and not timeout > 0:
            raise InputError(f"timeout must be a positive number of seconds; got {timeout!r}.")
        self._template = Template(template, agent, names, dim)
        self._agent, self._workdir, self._timeout = agent, workdir.absolute(), timeout
        self.files = anchor(self._template.words, base.absolute(), self._workdir)
        self._seed = self._calls = self._overruns = 0
        self._abandoned: Callable[[], bool] = lambda: False
        self._slowest: float | None = None
        self._reported = False

    def __enter__(self) -> Self:
        if self._template.unused and self._agent == 0:
            unused = _shorten(", ".join(self._template.unused), 200)
            _say(f"the command has no placeholder for {unused}, which therefore has no effect.")
        return self

    def __exit__(self, *error: object) -> None:
        self._runner.close()
        Command._reports = 0

    def prepare(self, seed: int, calls: int, abandoned: Callable[[], bool]) -> None:
        self._seed, self._calls, self._abandoned = seed, calls, abandoned

    def __call__(self, x: Floats) -> float:
        seed = query_seed(self._seed, self._agent, self._calls)
        self._calls += 1
        return self.evaluate(x, seed, 0, self._abandoned)

    def evaluate(self, x: Floats, seed: int, worker: int, abandoned: Callable[[], bool]) -> float:
        words, self._abandoned = self._template.fill(x, seed), abandoned
        limit = self._limit()
        for _ in range(1 + _RERUNS):
            start = time.monotonic()
            ending = self._runner.run(words, self._workdir, limit, self._abandoned)
            if self._abandoned() or not ending.interrupted:
                break
        overran = ending.status is None and not ending.trouble
        self._overruns = self._overruns + 1 if overran else 0
        try:
            value = self._value(ending, limit)
        except QueryError as error:
            message = f"`{_shorten(shlex.join(words), 600)}` {error}.{_last_words(ending.err)}"
            self._report(message)
            raise QueryError(message) from None
        self._slowest = max(self._slowest or 0.0, time.monotonic() - start)
        return value

    def _limit(self) -> float:
        if self._timeout is not None:
            return float(self._timeout)
        usual = _FIRST_SECONDS
        if self._slowest is not None:
            usual = max(_LEAST_SECONDS, _TIMES_SLOWEST * self._slowest)
        return usual * 2.0 ** min(self._overruns, _MOST_DOUBLINGS)

    def _value(self, ending: Ending, limit: float) -> float:
        if ending.trouble:
            raise QueryError(ending.trouble)
        if ending.status is None:
            which = "the automatic limit; set --timeout" if self._timeout is None else "--timeout"
            raise QueryError(f"timed out after {limit:g} s ({which})")
        if ending.status < 0:
            names = {-number: number.name for number in signal.Signals}
            raise QueryError(f"was killed by {names.get(ending.status, 'a signal')}")
        if ending.status > 0:
            raise QueryError(f"exited with status {ending.status}")
        return read_value(ending.out)

    def _report(self, message: str) -> None:
        """Show an agent's first failure at once, so that a broken command is seen early."""
        if self._reported or self._abandoned() or Command._reports >= _MOST_REPORTS:
            return
        self._reported = True
        Command._reports += 1
        _say(
            f"a query of agent {self._agent} failed in {self._workdir}; later failures are only "
            f"counted. {message}"
        )


def read_value(output: bytes) -> float:
    """Return the number on the last line that has any text, or raise QueryError."""
    lines = _lines(output)
    if not lines:
        raise QueryError("printed nothing; the value must be the last line on its stdout")
    line = lines[-1].strip()
    shown = repr(_shorten(line, 120))
    if number := _NUMBER.fullmatch(line):
        value = float(f"{number[1]}e{number[2] or number[3] or 0}")
    elif _NOT_FINITE.fullmatch(line):
        value = math.nan
    elif re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", line, re.I):
        raise QueryError(f"printed {shown}; for a decimal point, start it with `env LC_ALL=C`")
    else:
        raise QueryError(f"printed {shown} as its last line, which must be one number alone")
    if not abs(value) < LARGEST:
        raise QueryError(f"printed {shown}, which is no finite value")
    return value


def _lines(output: bytes) -> list[str]:
    """Return the lines that have text, without anything that could drive a terminal."""
    text = output.removeprefix(b"\xff\xfe").decode(errors="replace")
    return [line for line in _INVISIBLE.sub("", text).splitlines() if line.strip()]


def _last_words(errors: bytes) -> str:
    lines = [f"\n    {_shorten(line, 240)}" for line in _lines(errors)[-8:]]
    return f" Its stderr ended with:{''.join(lines)}" if lines else " Its stderr was empty."


def _shorten(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"


def _say(message: str) -> None:
    sys.stderr.write(f"mpizo: {message}\n")
    sys.stderr.flush()
