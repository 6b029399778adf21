"""Print and exit as one of the many processes that a launcher may have started."""

import gc
import os
import re
import sys
import time
from contextlib import suppress
from typing import NoReturn, TextIO

import click

from mpizo.errors import InputError
from mpizo.network.launcher import launched

BAD_INPUT = 2
_HELP = ["-h", "--help"]
# In order of trust: an mpiexec inside a Slurm job also inherits the variables of srun.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_GRACE_SECONDS = 3.0


def start(command: click.Command, name: str) -> NoReturn:
    """Run a command on this process's arguments, and exit with its status."""
    if not is_first() and {*_HELP, "--version"} & set(sys.argv[1:]):
        sys.exit(0)
    gc.freeze()  # Spares each rank from searching the imported modules for garbage as it exits.
    try:
        status = command.main(prog_name=name, standalone_mode=False, help_option_names=_HELP)
    except InputError as error:
        status = _refuse(f"mpizo: {error}")
    except click.UsageError as error:
        status = _refuse(usage(error, error.ctx))
    except click.ClickException as error:
        status = _refuse(f"mpizo: {error.format_message()}")
    except click.Abort:
        say("mpizo: interrupted.", sys.stderr)
        status = 1
    sys.exit(status if isinstance(status, int) else 0)


def usage(error: click.UsageError, context: click.Context | None) -> str:
    """Return the text of a usage error."""
    message = error.format_message()
    if message.startswith("Usage:"):  # A bare `mpizo` gets the whole help.
        return message
    return f"mpizo: {message}\nSee `{context.command_path if context else 'mpizo'} --help`."


def say(text: str, stream: TextIO) -> None:
    """Print and flush. Users' text cannot steer the terminal, and a closed pipe is no fault."""
    shown = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(shown.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # Python flushes again as it exits, and a failure then would replace the exit status.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def is_first() -> bool:
    """Tell whether this is the launcher's first process, without starting MPI."""
    rank = next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0")
    return rank == "0" or launched()[0] == 1


def _refuse(text: str) -> int:
    if is_first():
        say(text, sys.stderr)
    else:
        # Without MPI the first process cannot say when it has printed, and a launcher may kill
        # it as soon as another exits non-zero.
        time.sleep(_GRACE_SECONDS)
    return BAD_INPUT
