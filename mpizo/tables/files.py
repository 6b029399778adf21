"""The files of measurements of a job's scenarios. Each is read once, when it is first needed."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from mpizo.tables.measured import read_observations
from mpizo.tables.observations import Observations
from mpizo.tables.owners import Sharers


class ObservationFiles:
    """Takes each scenario's path and cells, and the most measurements that one may have."""

    def __init__(
        self, paths: Sequence[Path], scenarios: Sequence[Mapping[str, str]], most: int
    ) -> None:
        self._paths, self._scenarios, self._most = paths, scenarios, most
        self._sharing: dict[Path, list[int]] = {}
        for row, path in enumerate(paths):
            self._sharing.setdefault(path, []).append(row)
        self._read: dict[int, Observations] = {}

    def of(self, row: int) -> Observations:
        if row not in self._read:
            rows = self._sharing[path := self._paths[row]]
            alone = len(rows) == 1 < len(self._paths)
            sharers = Sharers([self._scenarios[k] for k in rows], alone)
            found = read_observations(path, self._most, sharers)
            self._read |= zip(rows, found, strict=True)
        return self._read[row]
