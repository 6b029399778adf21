"""A user's script, with the mishap that its JSON argument asks for. It writes into its folder."""

import json
import os
import signal
import sys
import time
import zlib
from pathlib import Path

import numpy as np

import mpizo
from mpizo.network import waiting

DRAFTS = ".checkpoint.npz.*.draft"


def objective(rank):
    """Return a bowl that fails on about one point in fifty."""
    return lambda x: ((x - np.cos(rank)) ** 2).sum() if zlib.crc32(x.tobytes()) % 50 else np.nan


def settings(method="Kernel", budget=800):
    arguments = {"Auto": (), "TwoPoint": (2, 2, 0.1)}.get(method, (2,))
    return {
        "x0": [0.1, 0.1],
        "budget": budget,
        "method": getattr(mpizo, method)(*arguments),
        "graph": "path",
        "bounds": (-2, 2),
        "drop": 0.2,
        "noise": mpizo.Noise("gaussian", 0.1),
        "seed": 0,
    }


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


MISHAPS = {
    "raise": lambda: 1 / 0,
    "exit": lambda: sys.exit(0),
    "import": lambda: __import__("a_missing_module"),
    "none": lambda: None,
    "kill": die,
    "dawdle": lambda: time.sleep(2) or 0.0,
}


def die_while_writing(stage, after):
    """Die in a checkpoint's write, half-way through the data or between the two renames."""
    real_sync, real_replace, writes = os.fsync, Path.replace, []

    def sync(descriptor):
        if os.fstat(descriptor).st_size and any(Path("run").glob(DRAFTS)):
            writes.append(descriptor)
            if stage == "data" and len(writes) > after:
                os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
                die()
        real_sync(descriptor)

    def replace(source, target):
        if stage == "rename" and len(writes) > after and source.suffix == ".draft":
            die()
        return real_replace(source, target)

    os.fsync, Path.replace = sync, replace


def fill_the_disk():
    real_open = Path.open

    def open_full(path, *arguments, **options):
        if path.match(DRAFTS):
            path.symlink_to("/dev/full")
        return real_open(path, *arguments, **options)

    Path.open = open_full


def main(mishap=None, where="objective", victim=1, after=0, pause=0, run=None, options=None):
    def strike(here, rank):
        return mishap and (here, rank) == (where, victim)

    if strike("start", int(os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK", 0)))):
        MISHAPS[mishap]()
    from mpi4py import MPI

    rank, calls = MPI.COMM_WORLD.rank, 0
    value = objective(rank)
    if strike("script", rank):
        MISHAPS[mishap]()
    callback = (lambda x: MISHAPS[mishap]()) if strike("callback", rank) else None
    if strike("data", rank) or strike("rename", rank):
        die_while_writing(where, after)
        callback = id  # With a callback, every step can be saved.
    if strike("disk", rank):
        fill_the_disk()
    waiting.FIRST_NOTICE_SECONDS = 1

    def f(x):
        nonlocal calls
        calls += 1
        if calls == after + 1:
            Path(f"started-{rank}").write_text(str(os.getpid()))
            if strike("objective", rank):
                return MISHAPS[mishap]()
        if pause:
            time.sleep(pause)
        return value(x)

    start = time.process_time()
    result = mpizo.minimize(f, callback=callback, **settings(**run or {}), **options or {})
    report = {name: vars(result)[name] for name in ("status", "message", "nit", "nfev", "failures")}
    report |= {"x": result.x.tolist(), "cpu": time.process_time() - start}
    Path(f"result-{rank}").write_text(json.dumps(report))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
