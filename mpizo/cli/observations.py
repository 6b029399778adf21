"""The measurements of a job: each process reads only those of its own scenarios."""

import hashlib
import sys
from collections import Counter

from mpizo.cli.console import say
from mpizo.cli.plan import Plan
from mpizo.graphs.graphs import plural
from mpizo.network.world import World

_MOST_NOTES = 12
_WARNING = "warning: "


def read_own(plan: Plan, world: World) -> tuple[bytes, list[str]]:
    """Have each process read the tables of its own scenarios.

    Return their digest on rank 0, and the warnings on them that belong in the result.
    """

    def read() -> dict[int, tuple[bytes, tuple[str, ...]]]:
        tables = {row: plan.observations(row) for _, row in plan.held(world.local)}
        return {row: (table.digest, table.notes) for row, table in tables.items() if table}

    found = {row: own for part in world.gather(world.together(read)) for row, own in part.items()}
    digests = [found[row][0] for row in sorted(found)]
    notes = list(dict.fromkeys(note for _, notes in found.values() for note in notes))
    warnings = [note for note in notes if note.startswith(_WARNING)]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"... and {plural(len(notes) - _MOST_NOTES, 'more note')}."]
    shared = _shared(digests, plan) if world.rank == 0 else []
    for note in [*notes, *shared] if world.rank == 0 else ():
        say(f"mpizo: {note}", sys.stderr)
    warnings = [warning.removeprefix(_WARNING) for warning in [*warnings, *shared]]
    return hashlib.sha256(b"".join(digests)).digest(), warnings


def _shared(digests: list[bytes], plan: Plan) -> list[str]:
    count = max(Counter(digests).values())
    if count == 1:
        return []
    if plan.scenarios is None:
        holders, fix = "agents", "Put {agent} in the path, or give --scenarios with one row."
    else:
        holders = "scenarios"
        fix = "If each has its own, put one of their columns in the path or in the table."
    return [
        f"warning: {count:,} {holders} have the same measurements, so each counts {count:,} times "
        f"and the uncertainty will look too small. {fix}"
    ]
