"""Load the user's objective."""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from mpizo.basics.text import read_bytes
from mpizo.cli.console import say
from mpizo.cli.jobfile import is_file, split_target
from mpizo.cli.plan import Plan
from mpizo.errors import InputError, unknown
from mpizo.network.world import World
from mpizo.oracle.values import Objective

LARGEST_SOURCE = 2**26
_KINDS = "--objective names f(x), and --factory names make(agent, agents), which returns f."


def load_objectives(
    plan: Plan, world: World, work: Path | None, stack: ExitStack
) -> list[Objective]:
    """Return an objective for each scenario or agent here. `stack` cleans up after them.

    A command runs under `work`, or with None in a temporary folder.
    """
    if plan.problem is not None:
        return [plan.problem.objective(agent) for agent in world.local]
    if plan.kind == "command":
        from mpizo.cli import commands

        return list(commands.start(plan, world, work or _scratch_folder(stack), stack))
    function = _find(plan)
    name = split_target(plan.kind, plan.values[plan.kind])[1]
    if plan.kind == "objective":
        _check_objective(function, name, plan)
        if plan.scenarios is not None and world.rank == 0:
            say(
                "mpizo: warning: --objective is the same function for every scenario. To give "
                "each its row, use --factory with make(scenario).",
                sys.stderr,
            )
        return [function] * len(plan.held(world.local))
    objectives = []
    for _, row in plan.held(world.local):
        arguments, keywords = _factory_arguments(function, name, row, plan)
        agent = plan.number(row)
        with _users_code(f"making the objective of agent {agent}"):
            made = function(*arguments, **keywords)
        if not callable(made):
            raise InputError(
                f"The factory returned {made!r:.80} for agent {agent}. It must return f(x)."
            )
        _check_objective(made, "f", plan)
        objectives.append(made)
    return objectives


def _scratch_folder(stack: ExitStack) -> Path:
    import tempfile

    folder = tempfile.TemporaryDirectory(prefix="mpizo-", ignore_cleanup_errors=True)
    return Path(stack.enter_context(folder))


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
    function: Callable[..., Any] = found
    return function


def _members(owner: object) -> list[tuple[str, object]]:
    return list(getattr(owner, "__dict__", {}).items())


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled functions may not tell.
        return None


def _takes(signature: inspect.Signature, *arguments: object, **keywords: object) -> bool:
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def _check_objective(function: Callable[..., Any], name: str, plan: Plan) -> None:
    call = ("x", "seed") if "seeds" in plan.values else ("x",)
    if (signature := _signature(function)) is None or _takes(signature, *call):
        return
    fix = _KINDS
    if "seeds" in plan.values:
        fix = "With --seeds it must take the seed, and draw its random numbers from that."
    elif any("seed" in parameter for parameter in signature.parameters):
        fix = "To have it given a seed, add --seeds common or --seeds fresh."
    raise InputError(f"{name}{signature} cannot be called as {name}({', '.join(call)}). {fix}")


def _factory_arguments(
    function: Callable[..., Any], name: str, row: int, plan: Plan
) -> tuple[tuple[int, ...], dict[str, Any]]:
    """A factory with a parameter `scenario` gets its row, and may do without the two numbers."""
    both, signature = (plan.number(row), plan.number(plan.rows - 1) + 1), _signature(function)
    numbers = dict(zip(("agent", "agents"), both, strict=True))
    if signature is None:
        return both, {}
    if plan.scenarios is not None and "scenario" in inspect.signature(function).parameters:
        cells = {"scenario": dict(plan.scenario(row))}
        parameters = list(inspect.signature(function).parameters)
        first = both[: parameters.index("scenario")]
        later = parameters[parameters.index("scenario") :]
        keywords = cells | {key: value for key, value in numbers.items() if key in later}
        if _takes(signature, *first, **keywords):
            return first, keywords
    elif _takes(signature, *both):
        return both, {}
    fix = _KINDS
    if "scenario" in signature.parameters:
        fix = "Its `scenario` is a row of --scenarios FILE, and it may also take those two."
    elif plan.scenarios is not None:
        fix = "To get its row of the table, it must name a parameter `scenario`."
    raise InputError(f"{name}{signature} cannot be called as {name}(agent, agents). {fix}")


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
