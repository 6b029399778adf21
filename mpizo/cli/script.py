"""`mpizo script`: the batch scripts, for those who have no clone."""

from importlib.resources import files

import click


@click.command("script")
@click.argument("scheduler", type=click.Choice(["slurm", "pbs"], case_sensitive=False))
def command(scheduler: str) -> None:
    """Print the batch script for a scheduler. Its first lines say how to submit it.

    \b
      mpizo script slurm > slurm.sh
      sbatch --ntasks 16 slurm.sh job.toml --out runs/a
    """
    script = files("mpizo.cli") / "scripts" / f"{scheduler}.sh"
    click.echo(script.read_text(encoding="utf-8"), nl=False)
