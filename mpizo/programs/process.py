"""Run a program through the keeper, in an environment without the launcher's traces."""

import marshal
import os
import select
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mpizo.programs import keeper
from mpizo.programs.environment import clean_environment

_GLANCE_MILLISECONDS = 50


@dataclass(frozen=True)
class Ending:
    """How one run of a program ended.

    Attributes:
        status: the exit status, minus the signal that killed it, or None after a time-out.
        signalled: whether a stop signal went to all of the job's processes meanwhile.
        out, err: the end of its stdout and stderr.
        trouble: why it did not run to an end, or "".
    """

    status: int | None = None
    signalled: bool = False
    out: bytes = b""
    err: bytes = b""
    trouble: str = ""

    @property
    def interrupted(self) -> bool:
        """Whether a signal meant for the job may have cut it short. Shells report one as 128+n."""
        return self.signalled or any(self.status in (-n, 128 + n) for n in keeper.JOB_SIGNALS)


class Runner:
    """Runs one program at a time. It starts its keeper when it needs one."""

    def __init__(self) -> None:
        self._keeper: subprocess.Popen[bytes] | None = None

    def run(
        self, words: list[str], folder: Path, limit: float, kept: int, abandoned: Callable[[], bool]
    ) -> Ending:
        """Run the program until it ends, `limit` seconds pass or `abandoned()` is true.

        At least the last `kept` bytes of its stdout are returned.
        """
        try:
            process = self._keeper = self._keeper or _start_keeper()
        except OSError as error:
            return Ending(trouble=f"could not start ({error.strerror})")
        assert process.stdin is not None
        assert process.stdout is not None
        replies = select.poll()
        replies.register(process.stdout, select.POLLIN)
        try:
            process.stdin.write(marshal.dumps((words, str(folder), limit, kept)))
            process.stdin.flush()
            while not abandoned():
                if replies.poll(_GLANCE_MILLISECONDS):
                    return Ending(**marshal.load(process.stdout))
        except (BrokenPipeError, EOFError):
            self.close()
            return Ending(process.returncode, trouble="lost the process that watched over it")
        except BaseException:
            self.close()
            raise
        self.close()
        return Ending(trouble="was ended because the run is stopping")

    def close(self) -> None:
        """End the keeper, and with it whatever is running."""
        process, self._keeper = self._keeper, None
        if process is not None:
            with suppress(BrokenPipeError), process:
                pass


class Runners:
    """As many runners as there are programs running at once, for any number of threads."""

    def __init__(self) -> None:
        self._idle: list[Runner] = []

    @contextmanager
    def one(self) -> Iterator[Runner]:
        try:
            runner = self._idle.pop()
        except IndexError:
            runner = Runner()
        try:
            yield runner
        finally:
            self._idle.append(runner)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


def _start_keeper() -> "subprocess.Popen[bytes]":
    # In a session of its own, because launchers kill a rank's whole process group.
    return subprocess.Popen(
        [sys.executable, "-P", "-S", keeper.__file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=clean_environment(os.environ),
        start_new_session=True,
    )
