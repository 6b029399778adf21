"""The settings of a run: checking them, and comparing them between ranks and with a checkpoint."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.checks import real, whole
from mpizo.domains.space import Space
from mpizo.errors import InputError, unknown
from mpizo.methods.auto import Auto
from mpizo.methods.base import Method
from mpizo.oracle.noise import Noise
from mpizo.oracle.seeds import MODES
from mpizo.storage.checkpoint import UNSET

CHECKPOINT_SECONDS = 60.0
RETRIES = 2


@dataclass(frozen=True, eq=False, repr=False)
class Settings:
    """The keywords of `minimize`, and three more for the command line.

    Attributes:
        names: the variables' names.
        identity: what tells this objective from another, by name, for the checkpoint to compare.
        waived: the names in `identity` that may differ from the checkpoint's.
    """

    x0: Any
    budget: int
    method: Method | None = None
    bounds: Any = None
    domain: Any = None
    graph: Any = None
    weights: Any = "metropolis"
    rounds: int | None = None
    drop: float = 0.0
    noise: Noise | None = None
    seed: int | None = None
    vectorized: bool = False
    retries: int = RETRIES
    gap: Callable[[Floats], float] | None = None
    callback: Callable[..., object] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_every: float = CHECKPOINT_SECONDS
    max_time: float | None = None
    progress: bool = False
    seeds: str | None = None
    names: Sequence[str] | None = None
    identity: Mapping[str, str] = field(default_factory=dict)
    waived: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Checked:
    """Settings that have passed every check that needs no other rank and no graph."""

    settings: Settings
    space: Space
    method: Method
    folder: Path | None

    def problem(self) -> dict[str, str]:
        """Return the settings that shape the iterates, apart from the network and the seed."""
        settings = self.settings
        values = self.space.description | {
            "method": self.method._describe(),
            "noise": settings.noise and vars(settings.noise),
            "drop": settings.drop,
            "retries": settings.retries,
        }
        later = {"seeds": digest(settings.seeds) if settings.seeds else UNSET}
        return {name: digest(value) for name, value in values.items()} | later

    def common(self) -> dict[str, str]:
        """Return the settings that all ranks must share."""
        settings = self.settings
        values = {
            "budget": settings.budget,
            "graph": _graph_data(settings.graph),
            "weights": _graph_data(settings.weights),
            "rounds": settings.rounds,
            "seed": settings.seed,
            "whether gap is given": settings.gap is not None,
            "whether checkpoint is given": self.folder is not None,
        }
        return self.problem() | {name: digest(value) for name, value in values.items()}


def check(given: Settings) -> Checked:
    """Return the settings in their standard types, or refuse them."""
    method = Auto() if given.method is None else given.method
    if not isinstance(method, Method):
        raise InputError(
            f"method must be an object like mpizo.Auto() or mpizo.Kernel(1); got {method!r}."
        )
    if not isinstance(given.noise, Noise | None):
        raise InputError(f"noise must be like mpizo.Noise('gaussian', 0.1); got {given.noise!r}.")
    for name in ("gap", "callback"):
        if getattr(given, name) is not None and not callable(getattr(given, name)):
            raise InputError(f"{name} must be a function; got {getattr(given, name)!r}.")
    if not isinstance(given.checkpoint, str | os.PathLike | None) or given.checkpoint == "":
        raise InputError(f"checkpoint must be the path of a folder; got {given.checkpoint!r}.")
    if given.seeds is not None and not (isinstance(given.seeds, str) and given.seeds in MODES):
        raise unknown("seeds", given.seeds, MODES)
    space = Space(given.x0, given.bounds, given.domain, given.names)
    cost = method._cost(space.dim)
    settings = replace(
        given,
        budget=whole("budget (the queries of at least one step)", given.budget, cost),
        rounds=None if given.rounds is None else whole("rounds", given.rounds, 1, 10_000),
        drop=real("drop", given.drop, inclusive=True),
        seed=None if given.seed is None else whole("seed", given.seed, 0, 2**128),
        retries=whole("retries", given.retries, 0, 100),
        checkpoint_every=real("checkpoint_every", given.checkpoint_every, inclusive=True),
        max_time=None if given.max_time is None else real("max_time", given.max_time),
    )
    if settings.drop >= 1:
        raise InputError(f"drop is a probability and must be below 1; got {given.drop!r}.")
    return Checked(
        settings, space, method, None if given.checkpoint is None else Path(given.checkpoint)
    )


def require_alike(ranks: Sequence[Mapping[str, str]]) -> None:
    """Refuse settings that differ between ranks."""
    for rank, theirs in enumerate(ranks):
        for name, value in ranks[0].items():
            if theirs[name] != value:
                raise InputError(
                    f"The ranks disagree on {name}: rank 0 has {value} and rank {rank} has "
                    f"{theirs[name]}. Only the objective may differ between ranks."
                )


def digest(value: object) -> str:
    """Return the value as text, shortened with a hash if it is long. Checkpoints store this."""
    text = json.dumps(value, default=_plain, skipkeys=True)
    if len(text) <= 160:
        return text
    return f"{text[:60]}... (hash {hashlib.sha256(text.encode()).hexdigest()[:16]})"


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else type(value).__name__


def _graph_data(value: Any) -> object:
    if hasattr(value, "nodes") and hasattr(value, "edges"):
        edges = sorted(sorted(map(str, edge[:2])) for edge in value.edges)
        return {"nodes": sorted(map(str, value.nodes)), "edges": edges}
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return [entries.row, entries.col, entries.data]
    return value
