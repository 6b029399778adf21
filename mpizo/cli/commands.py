"""The objectives of a job that runs a program."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from mpizo.cli.plan import Plan
from mpizo.errors import InputError
from mpizo.network.world import World
from mpizo.programs.command import Command
from mpizo.programs.workplace import Workplace


def start(plan: Plan, world: World, work: Path, stack: ExitStack) -> list[Command]:
    """Return a command for each scenario that this process holds. They run under `work`."""
    program, commands, copies = plan.program, [], dict[int, Workplace]()
    for agent, row in plan.held(world.local):
        # A copy of a model is restored after each query, so one serves all scenarios.
        name = f"agent-{world.local[0] if program.model else agent}"
        if program.model is None and plan.deal is not None and plan.deal.pools:
            name += f"-scenario-{row}"
        number, cells = plan.number(row), plan.scenario(row)
        reader = plan.reader_of(row)
        commands.append(Command(program, number, work / name, cells, copies, reader))
    if plan.values.get("seeds") == "common" and not any(f.call.seeded for f in commands):
        raise InputError(
            "With seeds = common the program must be given the seed. Add {seed} to the command or "
            "to a template, or leave the setting out."
        )
    for command in commands:
        command.temporary = not plan.settings.live  # A run is live if it has --out.
        if world.processes > 1 or plan.settings.workers != 1:
            command.watch(workers=plan.settings.workers != 1 or plan.has_copies)
        stack.enter_context(command)
    if world.rank == 0:
        commands[0].remark()
    return commands


def keep_next(commands: Sequence[Command], plan: Plan, world: World, answers: Path) -> None:
    """Have each scenario's next call keep its files. Of its copies, the first does."""
    names = plan.file_names()
    for command, (agent, row) in zip(commands, plan.held(world.local), strict=True):
        command.keep_in = answers / names[row] if agent < len(names) else None


def warnings_of(commands: Sequence[Command], plan: Plan, world: World) -> list[str]:
    """Return what the commands have noticed in a run."""
    warnings = [text for command in commands for text in command.warnings]
    if world.rank == 0 and (model := plan.program.model) and (name := model.edited()):
        warnings.append(
            f"{model.path / name} changed during the run, so queries may have seen different "
            "models. If the program wrote it, give it a relative path, not an absolute one."
        )
    return warnings


def start_afresh(commands: Sequence[Command]) -> None:
    """Remove what the programs of an earlier run have left in the queries' folders."""
    for command in commands:
        command.clear()
