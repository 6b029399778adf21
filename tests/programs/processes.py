"""Watch the processes that a test starts."""

import os
import time
from contextlib import suppress
from pathlib import Path


def wait_for(condition, what, seconds=60):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.05)
    return value


def working_in(folder):
    """Return the command of each live process whose working directory is under `folder`, by id."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (entry / "cwd").readlink().is_relative_to(folder):
                found[int(entry.name)] = (entry / "cmdline").read_text().replace("\0", " ").strip()
    found.pop(os.getpid(), None)
    return found
