"""What tells one objective from another, for a checkpoint to compare. No absolute path does."""

import ast
import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from mpizo.basics.text import read_bytes
from mpizo.cli.jobfile import is_file, read_job, split_target
from mpizo.cli.objectives import LARGEST_SOURCE
from mpizo.cli.plan import Plan
from mpizo.engine.settings import digest
from mpizo.errors import InputError
from mpizo.storage.checkpoint import INCLUDED, UNSET

FILES = "the digest of the objective's files"
_HASHED_BYTES = 2**26  # Of a larger file, only this much and the size count.


def identify(
    plan: Plan, measured: bytes = b"", checkpointed: Callable[[str], str | None] = lambda _: None
) -> dict[str, str]:
    """Describe the objective without running any of it.

    Args:
        measured: its observations' digest.
        checkpointed: gives a part of this description as the run to be resumed has it.
    """
    name, files, included = _sources(plan)
    hashes = sorted(map(_hash, files))
    if plan.scenarios is not None:  # By its cells, so that a spreadsheet may save it anew.
        hashes.append(json.dumps(plan.scenarios.rows).encode())
    name += "".join(
        f", {k} {plan.values[k]}" for k in ("output", "pattern", "outputs") if k in plan.values
    )
    name += ", observed" * ("observations" in plan.values)
    weights = plan.values.get("scenario_weight")
    return {
        "the objective": digest(f"{plan.kind} {name}"),
        "the number of variables": str(plan.dim),
        "the variables' names": digest(plan.values.get("names")),
        FILES: hashlib.sha256(b"".join(hashes) + measured).hexdigest()[:16],
        INCLUDED: _included_digest(plan, included, checkpointed),
        "the scenarios' weights": digest(weights) if weights else UNSET,
    }


def _included_digest(
    plan: Plan, included: set[Path], checkpointed: Callable[[str], str | None]
) -> str:
    """The job file is left out of the model, since its budget may change.

    A run need not be resumed from the file that started it, and its folder does not name that one.
    It is the job file without which the model has the checkpoint's digest.
    """
    files = dict(_model_files(plan))
    head = b"".join(sorted(map(_hash, included)))
    parts = {name: os.fsencode(name) + _hash(path) for name, path in files.items()}

    def without(job: str | None) -> str:
        rest = b"".join(part for name, part in parts.items() if name != job)
        return hashlib.sha256(head + rest).hexdigest()[:16]

    named = _job_in_model(plan)
    others = [name for name in files if name.lower().endswith(".toml") and name != named]
    if (named or others) and (wanted := checkpointed(INCLUDED)):
        jobs = (name for name in others if _is_job(files[name]))
        if any(without(job) == wanted for job in chain([named, None], jobs)):
            return wanted
    return without(named)


def _job_in_model(plan: Plan) -> str | None:
    model = plan.program.model if plan.kind == "command" else None
    inside = model and plan.job_file and model.inside(plan.job_file)
    return str(inside) if inside else None


def _is_job(path: Path) -> bool:
    with suppress(InputError):
        return path.is_file() and bool(read_job(path))
    return False


def newer_than(plan: Plan, other: Path) -> list[str]:
    """Return the objective's files that have been written since another one was."""
    _, files, included = _sources(plan)
    job = _job_in_model(plan)
    files |= included | {path for name, path in _model_files(plan) if name != job}
    files |= {plan.scenarios.path} if plan.scenarios else set()
    files |= set(filter(os.path.exists, _observed(plan)))
    with suppress(OSError):
        return sorted(str(path) for path in files if path.stat().st_ctime > other.stat().st_mtime)
    return []


def _observed(plan: Plan) -> set[Path]:
    return {path for row in range(plan.rows) if (path := plan.observations_path(row))}


def _sources(plan: Plan) -> tuple[str, set[Path], set[Path]]:
    """Return the objective's name, its files, and those that a command's files bring in."""
    name, files, included = plan.values[plan.kind], set[Path](), set[Path]()
    if plan.kind == "command":
        from mpizo.programs.program import Call

        for row in range(plan.rows if "{agent}" in name or plan.scenarios else 1):
            call = Call(plan.program, plan.number(row), plan.scenario(row))
            files.update(call.files)
            included.update(call.paths.included)
        for script in [path for path in files if path.suffix == ".py"]:
            included |= _with_imports([script], script.resolve().parent)
    elif plan.kind != "problem":
        source, function = split_target(plan.kind, name)
        if is_file(source):
            path = Path(source)
            read_bytes(path, "objective file", LARGEST_SOURCE)  # Missing is not the same as edited.
            name, files = f"{path.name}:{function}", _with_imports([path], path.resolve().parent)
        else:
            roots = map(Path, [plan.values["base"], *sys.path])
            root = next((root for root in roots if any(_module_files(source, root))), Path())
            # Installed packages lie beside their dependencies, which are no part of the objective.
            own = list(_module_files(source, root))
            files = _with_imports(own, root) if root == Path(plan.values["base"]) else set(own)
    return name, files, {path for path in included if path.suffix != ".log"}


def _model_files(plan: Plan) -> list[tuple[str, Path]]:
    if plan.kind != "command" or (model := plan.program.model) is None:
        return []
    # These tables are compared by what they hold.
    own = {plan.scenarios.path if plan.scenarios else None, *_observed(plan)}
    skipped = {*plan.program.reader.files, *(str(model.inside(path)) for path in own if path)}
    return [
        (name, model.path / name)
        for name, stamp in sorted(model.stamps.items())
        if not (stamp.is_folder or name in skipped or name.endswith(".log"))
    ]


def _hash(path: Path) -> bytes:
    try:
        if not path.is_file():  # A link in a model may lead to a pipe or a folder.
            return b""
        with path.open("rb") as file:
            return hashlib.sha256(b"%d " % path.stat().st_size + file.read(_HASHED_BYTES)).digest()
    except OSError:  # A program may be executable and not readable.
        return b""


def _with_imports(paths: Iterable[Path], root: Path) -> set[Path]:
    """Return the files, with those under `root` that their import statements lead to."""
    found, pending = set(), list(paths)
    while pending:
        if (path := pending.pop().resolve()) not in found:
            found.add(path)
            # Loading the objective reports such faults, with a traceback.
            with suppress(OSError, SyntaxError, ValueError, RecursionError, IndexError):
                pending += _imported(path, root)
    return found


def _imported(path: Path, root: Path) -> Iterator[Path]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _module_files(alias.name, root)
        elif isinstance(node, ast.ImportFrom):
            start = path.parents[node.level - 1] if node.level else root
            for alias in node.names:
                yield from _module_files(f"{node.module or ''}.{alias.name}".lstrip("."), start)


def _module_files(name: str, folder: Path) -> Iterator[Path]:
    """Yield the files under `folder` that importing a dotted name runs."""
    for part in name.split("."):
        yield from filter(Path.is_file, (folder / f"{part}.py", folder / part / "__init__.py"))
        folder /= part
