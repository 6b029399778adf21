"""A job: the flags laid over the job file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpizo.basics.checks import real, whole
from mpizo.cli.jobfile import anchored, read_job
from mpizo.cli.options import OBJECTIVE_KINDS, OPTIONS, flag
from mpizo.errors import InputError
from mpizo.graphs.graphs import MAX_NODES
from mpizo.storage.job_file import find_job

if TYPE_CHECKING:
    from mpizo.cli.scenarios import Scenarios


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """The settings that the user gave, by key, and which of them came as flags."""

    values: Mapping[str, Any]
    flagged: frozenset[str]
    scenarios: "Scenarios | None" = None
    file: Path | None = None

    def label(self, key: str) -> str:
        """Name a setting as the user wrote it."""
        return f"the job file's {key}" if key in self.values.keys() - self.flagged else flag(key)


def gather_job(path: str | None, given: Mapping[str, Any]) -> Job:
    """Return the job for a command line. `given` holds the text of the flags that were used."""
    flags = {key: OPTIONS[key].kind.from_flag(flag(key), text) for key, text in given.items()}
    flags = anchored(flags, Path.cwd())
    names_objective = bool(flags.keys() & set(OBJECTIVE_KINDS))
    file = None if path is None else Path(path)
    if file is None and not names_objective and flags.get("resume") and "out" in flags:
        file = find_job(Path(flags["out"]))
    saved = {} if file is None else read_job(file)

    if file is not None and saved.pop("origin", None) and flags.get("resume"):
        saved.setdefault("out", str(file.absolute().parent))
    replaced: list[str] = [*OBJECTIVE_KINDS, "base"] if names_objective else []
    if flags.keys() & {"resume", "overwrite"}:
        replaced += ["resume", "overwrite"]
    if len(flags.get("x0", ())) > 1:
        replaced += ["dim"]
    values = {key: value for key, value in saved.items() if key not in replaced} | flags
    job = Job(values, frozenset(flags), file=file)
    _check(job)
    return replace(job, scenarios=_scenarios(job)) if "scenarios" in values else job


def _scenarios(job: Job) -> "Scenarios":
    from mpizo.cli.scenarios import read_scenarios

    values = job.values
    table = read_scenarios(Path(values["scenarios"]))
    return (
        table.without_weightless(values["scenario_weight"])
        if "scenario_weight" in values
        else table
    )


def _check(job: Job) -> None:
    values = job.values
    kinds = [job.label(key) for key in OBJECTIVE_KINDS if key in values]
    if len(kinds) > 1:
        raise InputError(f"Give one objective, not both {kinds[0]} and {kinds[1]}.")
    if values.get("resume") and values.get("overwrite"):
        raise InputError("--resume keeps the earlier run and --overwrite discards it. Choose one.")
    for key in ("resume", "overwrite", "checkpoint_every", "log_queries"):
        if values.get(key, False) is not False and key in job.flagged and "out" not in values:
            raise InputError(f"{flag(key)} needs a folder. Add --out DIR.")
    if "scenario_weight" in values and "scenarios" not in values:
        raise InputError(f"{job.label('scenario_weight')} names a column. Add --scenarios FILE.")
    if "accept_edits" in job.flagged and not values.get("resume"):
        raise InputError("--accept-edits applies to a resumed run. Add --resume.")
    if "simulate" in values:
        whole(job.label("simulate"), values["simulate"], 1, MAX_NODES)
    for key in values.keys() & {"max_time", "timeout"}:
        real(job.label(key), values[key])
