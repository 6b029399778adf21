"""A small process that runs a rank's programs and ends them all when the rank is gone.

It is a script, started once, and imports only a little of the standard library. A rank cannot do
this work itself: after SIGKILL it runs no code, and forking beside an MPI library is unsafe on
some networks. Requests come on stdin and replies go to stdout. The end of stdin means stop.
"""

import marshal
import os
import select
import signal
import sys
import time

JOB_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
KEPT_BYTES = 2**16

_REQUESTS = 0
_PR_SET_CHILD_SUBREAPER = 36


class _Tail:
    """The end of what a program writes to one pipe."""

    def __init__(self, kept: int) -> None:
        self.source, self.sink = os.pipe()
        self.data, self._kept = bytearray(), kept
        self.open = True

    def read(self) -> None:
        chunk = os.read(self.source, KEPT_BYTES)
        self.open = bool(chunk)
        self.data += chunk
        if len(self.data) > 2 * self._kept:
            # Blank lines, however many, must not push out the last line that has text.
            text = self.data.rstrip()
            blank = self.data[len(text) :]
            cut = bytearray(b"..." if len(text) > self._kept else b"")
            self.data = cut + text[-self._kept :] + (b"\n" if blank.strip(b" \t") else blank[:1])


class _Keeper:
    def __init__(self) -> None:
        self._environment = dict(os.environ)
        self._patience = 0.25
        self._signals, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        for number in (*JOB_SIGNALS, signal.SIGCHLD, signal.SIGHUP):
            signal.signal(number, lambda number, frame: None)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        adopt_orphans()

    def run(self, words: list[str], folder: str, limit: float, kept: int) -> dict[str, object]:
        """Run one program to its end, and return the fields of `process.Ending`."""
        while select.select([self._signals], [], [], 0)[0]:
            os.read(self._signals, 4096)
        out, err = tails = _Tail(kept), _Tail(KEPT_BYTES)
        try:
            try:
                pid = self._spawn(words, folder, out.sink, err.sink)
            except OSError as error:
                return {"trouble": f"could not start ({error.strerror}: {error.filename})"}
            try:
                status, signalled = self._follow(pid, tails, limit)
            finally:
                end_all(pid)
            printed = {"out": bytes(out.data), "err": bytes(err.data)}
            return {"status": status, "signalled": signalled, **printed}
        finally:
            os.close(out.source)
            os.close(err.source)

    def _spawn(self, words: list[str], folder: str, out: int, err: int) -> int:
        try:
            os.chdir(folder)
            return os.posix_spawn(
                words[0],
                words,
                self._environment | {"PWD": folder},
                file_actions=[
                    (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
                    (os.POSIX_SPAWN_DUP2, out, 1),
                    (os.POSIX_SPAWN_DUP2, err, 2),
                ],
                setpgroup=0,
                setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),  # Python ignores these two.
            )
        finally:
            os.close(out)
            os.close(err)

    def _follow(self, pid: int, tails: tuple[_Tail, ...], limit: float) -> tuple[int | None, bool]:
        """Return the exit status, None at the time-out, and whether the job got a signal."""
        status, signalled, deadline = None, False, time.monotonic() + limit
        while (pipes := [tail.source for tail in tails if tail.open]) or status is None:
            left = deadline - time.monotonic()
            watched = [_REQUESTS, self._signals, *pipes]
            ready = select.select(watched, [], [], min(max(left, 0), 3600))[0]
            if _REQUESTS in ready:
                raise EOFError
            for tail in tails:
                if tail.source in ready:
                    tail.read()
            if self._signals in ready:
                signalled |= any(number in JOB_SIGNALS for number in os.read(self._signals, 4096))
                if status is None and (ended := os.waitpid(pid, os.WNOHANG))[0]:
                    # Something that it started, such as tee, may still be passing on its output.
                    status = os.waitstatus_to_exitcode(ended[1])
                    deadline = time.monotonic() + self._patience
                    continue
            if left <= 0:
                if status is not None:
                    self._patience = 0.02  # This program leaves processes that hold its pipes.
                break
        return status, signalled


def adopt_orphans() -> None:
    """Become the parent of descendants that lose theirs, so that none can slip away."""
    if sys.platform == "linux":
        try:
            import ctypes
        except ImportError:  # Some sites build Python without it. Process groups still end.
            return
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def end_all(group: int) -> None:
    """Kill the program's process group, then the descendants that have left it."""
    _kill(-group)
    deadline, nap = time.monotonic() + 5, 0.0005  # A process stuck in I/O may never go.
    while time.monotonic() < deadline:
        try:
            if os.waitpid(-1, os.WNOHANG)[0]:
                continue
        except ChildProcessError:
            return
        for pid in _children():
            _kill(pid)
        time.sleep(nap)
        nap = min(2 * nap, 0.05)


def _kill(target: int) -> None:
    try:
        os.kill(target, signal.SIGKILL)
    except (ProcessLookupError, PermissionError):
        return


def _children() -> list[int]:
    found = []
    # pathlib would double this script's start-up time.
    for name in filter(str.isdecimal, os.listdir("/proc") if sys.platform == "linux" else ()):  # noqa: PTH208
        try:
            with open(f"/proc/{name}/stat", "rb") as file:  # noqa: PTH123
                if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                    found.append(int(name))
        except (OSError, IndexError):
            continue
    return found


def _serve() -> None:
    keeper = _Keeper()
    try:
        while True:
            reply = keeper.run(*marshal.load(sys.stdin.buffer))
            sys.stdout.buffer.write(marshal.dumps(reply))
            sys.stdout.buffer.flush()
    except (EOFError, BrokenPipeError):
        os._exit(0)  # A normal exit would try the broken pipe again, and complain.


if __name__ == "__main__":
    _serve()
