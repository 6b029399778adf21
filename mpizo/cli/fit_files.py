"""The files of a fit. Each process writes those of its own scenarios, so no data travel."""

from contextlib import suppress
from pathlib import Path

from mpizo.cli.plan import Plan
from mpizo.network.world import World
from mpizo.result import Outcome
from mpizo.storage.fits import discard_fits, fit_path, write_fit
from mpizo.storage.records import FIT, holds_fit


def save(out: Path, outcome: Outcome, plan: Plan, world: World) -> list[str]:
    """Leave only files of this outcome, and return warnings. All processes must call this."""
    # A finished run that is merely resumed has no residuals, but may have written them before.
    measured, unchanged = world.share(
        (bool(outcome.misfits), world.rank == 0 and holds_fit(out, outcome.result))
    )
    names, faults = plan.file_names(), []
    for row in (row for agent, row in plan.held(world.local) if agent < len(names)):
        path = fit_path(out, names[row])
        try:
            if not unchanged:
                discard_fits(out, [path])
            if measured and row in outcome.residuals:
                write_fit(path, *outcome.residuals[row], plan.observations(row))
        except OSError as error:
            faults.append(f"The residuals were not saved in {path}: {error.strerror or error}.")
    if not measured:
        with suppress(OSError):
            (out / FIT).rmdir()
    return faults[:1]
