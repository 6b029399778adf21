"""The `mpizo` command. Each subcommand is the `command` of the module with its name."""

import importlib
from typing import NoReturn

import click

from mpizo import __version__
from mpizo.cli.console import start
from mpizo.errors import unknown

# The summaries stand here so that --help need not import every subcommand.
_COMMANDS = {
    "run": "Minimise an objective, with one agent on each MPI rank.",
    "graph": "Describe a network and how well it mixes.",
    "report": "Write an HTML page for one run or several.",
    "script": "Print the batch script for Slurm or PBS.",
    "study": "Test the paper's claims by experiment.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command:
        if name not in _COMMANDS:
            raise unknown("command", name, _COMMANDS)
        command: click.Command = importlib.import_module(f"mpizo.cli.{name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(cls=_LazyGroup)
@click.version_option(__version__, message="mpizo %(version)s")
def _group() -> None:
    """Decentralised, gradient-free minimisation of noisy functions over MPI."""


def main() -> NoReturn:
    start(_group, "mpizo")
