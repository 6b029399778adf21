"""Progress on stderr: a bar on a terminal, and an occasional line in a log."""

import math
import os
import sys
import threading
import time
from datetime import timedelta
from pathlib import Path
from typing import Any

_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "orterun")
_RELAYS = ("hydra_pmi_proxy", "prted", "orted")


class Progress:
    def __init__(self, budget: int, spent: int, unit: str = "queries an agent") -> None:
        self._budget, self._unit = budget, unit
        self._start = time.monotonic()
        # The pace is taken since the last line, because a run's first steps are its slowest.
        self._then, self._spent_then = 0.0, spent
        self._next_line = 2.0
        self._bar = None
        if columns := _terminal_width():
            from tqdm import tqdm

            # As it comes, tqdm starts a thread and settles multiprocessing's start method.
            bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
            self._next_line = 0.0
            # Left to measure a terminal that reports no size, tqdm would find no room for the bar.
            self._bar = bar(
                total=budget, initial=spent, unit=" queries", ncols=columns - 1, nrows=24
            )

    def due(self) -> bool:
        """Tell whether an update now would be shown."""
        return time.monotonic() - self._start >= self._next_line

    def update(self, spent: int, value: float | None = None) -> None:
        """Show that `spent` of the budget is gone, and the objective's current `value`."""
        now = "" if value is None or not math.isfinite(value) else f"value {value:.6g}"
        if self._bar is not None:
            self._next_line = time.monotonic() - self._start + 0.1
            if now:
                self._bar.set_postfix_str(now, refresh=False)
            self._bar.update(spent - self._bar.n)
            return
        elapsed = time.monotonic() - self._start
        if elapsed >= self._next_line and spent > self._spent_then:
            self._next_line = elapsed + min(elapsed, 600)
            pace = (elapsed - self._then) / (spent - self._spent_then)
            left = min(pace * (self._budget - spent), 1e10)
            self._then, self._spent_then = elapsed, spent
            print(
                f"mpizo: {spent / self._budget:4.0%}, {spent:,} of {self._budget:,} {self._unit}, "
                f"{now and now + ', '}about {timedelta(seconds=round(left))} left",
                file=sys.stderr,
                flush=True,
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _terminal_width() -> int:
    """Return the width of the terminal that stderr reaches, or 0 if it goes to a log.

    A launcher gives its ranks a pipe for stderr wherever its own goes. Where /proc shows the
    launcher, its stderr is the one that counts.
    """
    try:
        if sys.stderr.isatty():
            return os.get_terminal_size(sys.stderr.fileno()).columns or 80
        process = Path(f"/proc/{os.getppid()}")
        while (name := (process / "comm").read_text()).startswith(_RELAYS):
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        target = (process / "fd/2").readlink()
        if not name.startswith(_LAUNCHERS) or not str(target).startswith(("/dev/pts/", "/dev/tty")):
            return 0
        terminal = os.open(target, os.O_WRONLY | os.O_NOCTTY)
        try:
            return os.get_terminal_size(terminal).columns or 80
        finally:
            os.close(terminal)
    except (OSError, ValueError):
        return 0
