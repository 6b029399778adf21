"""The runs on a page, with their labels and settings."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpizo.errors import InputError
from mpizo.result import FINISHED, STOPPED
from mpizo.storage import records

_LEADING = ("problem", "objective", "factory", "command", "method", "budget", "agents", "graph")
_BOOKKEEPING = ("version", "origin")


@dataclass(frozen=True, eq=False)
class Entry:
    """One folder. `run` is None if it was aborted, and `ending` then says why."""

    label: str
    folder: Path
    run: records.Run | None
    job: dict[str, Any]
    ending: str

    @property
    def state(self) -> str:
        if self.run is None:
            return "aborted"
        return {FINISHED: "finished", STOPPED: "stopped"}.get(self.run.result.status, "failed")

    def settings(self) -> dict[str, object]:
        """Return the job as flat keys. A variable's start and bounds make one value."""
        found = {key: value for key, value in self.job.items() if key not in _BOOKKEEPING}
        if self.run is not None:
            result = self.run.result
            found |= {"agents": result.agents, "rounds": result.rounds, "seed": result.seed}
        flat: dict[str, object] = {}
        for key, value in ({key: found[key] for key in _LEADING if key in found} | found).items():
            if isinstance(value, dict):
                flat |= {f"{key}.{inner}": item for inner, item in value.items()}
            else:
                flat[key] = value
        return flat

    def given(self, j: int, name: str, key: str) -> float | None:
        """Return the "start", "lower" or "upper" of variable `j`, if the job has it."""
        value = self.job.get("x0" if key == "start" else key)
        named = self.job.get("variables")
        if isinstance(named, dict) and isinstance(named.get(name), dict):
            value = named[name].get(key, value)
        if isinstance(value, list) and value:
            value = value[j % len(value)]
        return float(value) if isinstance(value, int | float) and abs(value) < 1e308 else None


def read_entries(folders: Sequence[Path]) -> list[Entry]:
    """Return each distinct folder's run, labelled by the end of its path that tells it apart."""
    distinct = {Path(os.path.realpath(folder)): folder for folder in folders}
    depth = 1
    while len({path.parts[-depth:] for path in distinct}) < len(distinct):
        depth += 1
    return [_read(str(Path(*path.parts[-depth:])), folder) for path, folder in distinct.items()]


def _read(label: str, folder: Path) -> Entry:
    try:
        run = records.read_run(folder)
    except InputError as error:
        if not records.is_abort(folder):
            raise
        job = records.find_job(folder)
        return Entry(label, folder, None, records.read_toml(job)[0] if job else {}, str(error))
    ending = run.result.message.removesuffix(" ".join(run.result.warnings)).strip()
    return Entry(label, folder, run, run.job, ending)
