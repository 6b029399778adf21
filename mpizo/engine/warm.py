"""Begin at an earlier run's answer."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints, State
from mpizo.domains.space import Space
from mpizo.engine.settings import digest
from mpizo.errors import InputError
from mpizo.graphs.graphs import listing
from mpizo.methods.base import WarmStart
from mpizo.result import Result
from mpizo.storage.checkpoint import UNSET, Checkpoint, Store

_KEY = "shared.space."


@dataclass(frozen=True, eq=False)
class _Earlier:
    """An earlier run's answer in the user's units, and which variables were free and logarithmic.

    `free` is None where its checkpoint does not say.
    """

    names: tuple[str, ...]
    x: Floats
    free: Ints | None = None
    log: Bools | None = None


def record(space: Space, warm: WarmStart | None) -> State:
    """Return what a checkpoint holds for a later warm start, and to resume after one."""
    entries = {"start": space.present(space.start), "free": space.free, "log": space.log}
    if space.named:
        entries["names"] = np.array(space.names)
    if warm is not None:
        entries |= {"warm_start": warm.x, "warm_sizes": warm.sizes}
    return {_KEY + name: array for name, array in entries.items()}


def recorded(saved: Checkpoint) -> WarmStart | None:
    """Return how the run of a checkpoint began, if it was warm. Its source may be gone by now."""
    if _KEY + "warm_start" not in saved.state:
        return None
    return WarmStart(saved.state[_KEY + "warm_start"], saved.state[_KEY + "warm_sizes"])


def read(folder: str | os.PathLike[str], space: Space, composite: bool) -> WarmStart:
    """Return what the run in `folder` knows of the variables of `space`.

    A `composite` run learns its curvature anew, and takes over only the sizes.
    """
    from mpizo.methods.auto.warm import learnt

    saved = Store(Path(folder)).load() if os.path.isdir(folder) else None  # noqa: PTH112
    earlier = _earlier(Path(folder), saved, space)
    places = _match(earlier.names, space, folder)
    x, theirs = space.present(space.start), earlier.x[places]
    taken = (places >= 0) & np.isfinite(theirs) & ~(space.log & (theirs <= 0))
    x[taken] = theirs[taken]
    x = np.clip(x, *space.bounds)
    sizes = np.full(space.dim, np.nan)
    if saved is None or earlier.free is None or earlier.log is None:
        return WarmStart(x, sizes)

    old_sizes, root = learnt(saved.state, len(earlier.free))
    if composite and (region := "agent.composite.region.") + "size" in saved.state:
        old_sizes = saved.state[region + "size"][0] * saved.state[region + "shape"][0]
        root = np.diag(old_sizes)
    # A variable's scale is of no use if its logarithm has been switched on or off.
    known = (taken & np.isin(places, earlier.free) & (earlier.log[places] == space.log))[space.free]
    if root is None or not known.any() or not np.isfinite(root).all():
        return WarmStart(x, sizes)
    rows = np.searchsorted(earlier.free, places[space.free][known])
    sizes[known] = 0 if old_sizes is None else old_sizes[rows]
    # The variables that are gone are held fixed, so this is a section of the ellipsoid.
    return WarmStart(x, sizes, np.linalg.inv(np.linalg.qr(np.linalg.inv(root)[:, rows], "r")))


def _earlier(folder: Path, saved: Checkpoint | None, space: Space) -> _Earlier:
    from mpizo.storage.records import read_run

    result: Result | None = None
    with suppress(InputError):
        result = read_run(folder).result
    if saved is None:
        if result is None:
            raise InputError(
                f"There is no run in {folder} to start from. Name the --out or checkpoint folder "
                "of an earlier run."
            )
        return _Earlier(result.variables, result.x)

    state, point = saved.state, saved.state["agent.run.x"].mean(axis=0)
    for check in ("shared.auto.check.", "shared.composite.check."):
        if state.get(check + "step") == state["shared.run.t"]:
            point = state[check + "x"]
    if _KEY + "free" in state:
        x, free, log = (state[_KEY + name].copy() for name in ("start", "free", "log"))
        x[free] = np.exp(point, out=point.copy(), where=log[free])
        names = tuple(map(str, state.get(_KEY + "names", _unnamed(len(x)))))
        if result is not None and result.nit == state["shared.run.t"] and result.success:
            x = result.x
        return _Earlier(names, x, free, log)

    # Checkpoints before version 3 do not say which variables they hold.
    alike = len(point) == space.dim and saved.problem.get("log", UNSET) == (
        digest(space.description["log"]) if space.log.any() else UNSET
    )
    if alike and (result is None or result.variables == space.names):
        x = space.present(point) if result is None else result.x
        return _Earlier(space.names, x, space.free, space.log)
    if result is None:
        raise InputError(
            f"The checkpoint in {folder} is from an earlier mpizo and has other variables, which "
            "it does not name. Resume that run once, or give its answer as x0."
        )
    return _Earlier(result.variables, result.x)


def _unnamed(count: int) -> tuple[str, ...]:
    return tuple(f"x[{j}]" for j in range(count))


def _match(names: tuple[str, ...], space: Space, folder: object) -> Ints:
    """Return each variable's place among the earlier `names`, or -1."""
    named = names != _unnamed(len(names))
    if named != space.named and len(names) == len(space.names):
        return np.arange(len(names))
    known = {name: j for j, name in enumerate(names)}
    places = np.array([known.get(name, -1) for name in space.names])
    if (places < 0).all():
        raise InputError(
            f"The run in {folder} has the variables {listing(names)}, and this one has none of "
            "them. Give them the same names, or start without it."
        )
    return places
