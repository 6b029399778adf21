"""Load the user's objective."""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from mpizo.basics.text import read_bytes
from mpizo.cli.jobfile import is_file, split_target
from mpizo.cli.plan import Plan
from mpizo.errors import InputError, unknown
from mpizo.network.world import World
from mpizo.oracle.values import Objective

if TYPE_CHECKING:
    from mpizo.programs.command import Command

LARGEST_SOURCE = 2**26
_CALLS = {"objective": ("x",), "factory": ("agent", "agents")}


def load_objectives(
    plan: Plan, world: World, out: Path | None, stack: ExitStack
) -> list[Objective]:
    """Return the objectives of this process's agents. `stack` cleans up after them."""
    if plan.problem is not None:
        return [plan.problem.objective(agent) for agent in world.local]
    if plan.kind == "command":
        work = scratch_folder(stack) if out is None else out / "work"
        return [stack.enter_context(make_command(plan, agent, work)) for agent in world.local]
    function = _find(plan)
    if plan.kind == "objective":
        return [function] * len(world.local)
    objectives = []
    for agent in world.local:
        with _users_code(f"making the objective of agent {agent}"):
            made = function(agent, world.agents)
        if not callable(made):
            raise InputError(
                f"The factory returned {made!r:.80} for agent {agent}. It must return f(x)."
            )
        objectives.append(made)
    return objectives


def scratch_folder(stack: ExitStack) -> Path:
    import tempfile

    folder = tempfile.TemporaryDirectory(prefix="mpizo-", ignore_cleanup_errors=True)
    return Path(stack.enter_context(folder))


def make_command(plan: Plan, agent: int, work: Path) -> "Command":
    from mpizo.programs.command import Command

    return Command(
        plan.values["command"],
        agent=agent,
        names=plan.values.get("names"),
        dim=plan.dim,
        base=Path(plan.values["base"]),
        workdir=work / f"agent-{agent}",
        timeout=plan.values.get("timeout"),
    )


@contextmanager
def _users_code(doing: str) -> Iterator[None]:
    """Mark what is raised here as a failure of the user's code, and never as refused input."""
    try:
        yield
    except InputError as error:
        raise RuntimeError(f"{error} (while {doing})") from error
    except BaseException as error:
        error.add_note(f"This happened while {doing}.")
        raise


def _find(plan: Plan) -> Callable[..., Any]:
    source, name = split_target(plan.kind, plan.values[plan.kind])
    # A script that parses its arguments as it loads must not be given ours.
    sys.argv = [source]
    found: Any = (
        _run_file(Path(source)) if is_file(source) else _import(source, plan.values["base"])
    )
    for part in name.split("."):
        if not hasattr(found, part):
            known = [key for key, value in _members(found) if callable(value) and key[0] != "_"]
            detail = unknown("function", part, known[:40]) if known else "It defines no function."
            raise InputError(f"{source} has no {name!r}. {detail}")
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f"{name} in {source} must be a function; it is {found!r:.80}.")
    _check_signature(found, name, plan.kind)
    function: Callable[..., Any] = found
    return function


def _members(owner: object) -> list[tuple[str, object]]:
    return list(getattr(owner, "__dict__", {}).items())


def _check_signature(function: Callable[..., Any], name: str, kind: str) -> None:
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled functions may not tell.
        return
    try:
        signature.bind(*_CALLS[kind])
    except TypeError:
        raise InputError(
            f"{name}{signature} cannot be called as {name}({', '.join(_CALLS[kind])}). "
            "--objective names f(x), and --factory names make(agent, agents), which returns f."
        ) from None


def _run_file(path: Path) -> ModuleType:
    """Load a file as Python loads a script, but under its own name in place of __main__."""
    source = read_bytes(path, "objective file", LARGEST_SOURCE)
    taken = path.stem in sys.modules or path.stem in sys.stdlib_module_names
    module = ModuleType(f"_mpizo_{path.stem}" if taken else path.stem)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses and pickle look their module up there.
    sys.path.insert(0, str(path.resolve().parent))
    with _users_code(f"loading {path}"):
        exec(compile(source, path, "exec"), vars(module))
    return module


def _import(name: str, base: str) -> ModuleType:
    sys.path.insert(0, base)
    try:
        with _users_code(f"importing {name}"):
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
    raise InputError(
        f"There is no module {name!r} in {base} or among the installed ones. "
        "Check its name, or give a file as FILE.py:NAME."
    )
