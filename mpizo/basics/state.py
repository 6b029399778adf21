"""Copy the running state out of the parts of a run, and back in."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mpizo.basics.arrays import State

PER_AGENT, SHARED = "agent.", "shared."

Names: TypeAlias = tuple[str, ...] | Mapping[str, str]
"""Attributes that are stored under their own names, or a map from stored name to attribute.

Stored names are part of the checkpoint format, so a private attribute needs the map.
"""


class Stateful:
    """A part of a run whose state is the attributes that it lists, all arrays or numbers."""

    per_agent: ClassVar[Names] = ()
    """Arrays with one row for each agent of this process."""
    shared: ClassVar[Names] = ()
    """Values that belong to the whole run. The hub's copy is the one that is stored."""

    def restored(self) -> None:
        """Rebuild whatever is derived from the listed attributes."""


def _slots(parts: Mapping[str, Stateful]) -> list[tuple[str, Stateful, str]]:
    return [
        (f"{kind}{label}.{name}", part, names[name] if isinstance(names, Mapping) else name)
        for label, part in parts.items()
        for kind, names in ((PER_AGENT, part.per_agent), (SHARED, part.shared))
        for name in names
    ]


def capture(parts: Mapping[str, Stateful]) -> State:
    """Return a copy of the parts' state."""
    return {key: np.array(getattr(part, name)) for key, part, name in _slots(parts)}


def restore(parts: Mapping[str, Stateful], state: State) -> None:
    """Put the parts back as they were when `state` was captured."""
    for key, part, name in _slots(parts):
        value = state[key]
        setattr(part, name, value.item() if value.ndim == 0 else value.copy())
    for part in parts.values():
        part.restored()


def join(states: list[State], hub: int) -> State:
    """Return the state of the whole run, from each process's in rank order."""
    return {
        key: _stacked([s[key] for s in states]) if key.startswith(PER_AGENT) else value
        for key, value in states[hub].items()
    }


def _stacked(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    """Agents may hold unlike amounts of data, so shorter rows get zeros at their ends."""
    if len(arrays) == 1:
        return arrays[0]
    if arrays[0].ndim != 2:
        return np.concatenate(arrays)
    ends = np.cumsum([len(array) for array in arrays]).tolist()
    width, kind = max(a.shape[1] for a in arrays), np.result_type(*{a.dtype for a in arrays})
    stacked = np.zeros((ends[-1], width), kind)
    for end, array in zip(ends, arrays, strict=True):
        stacked[end - len(array) : end, : array.shape[1]] = array
    return stacked


def portion(state: State, agents: range) -> State:
    """Return what a process that holds `agents` needs of the whole run's state."""
    rows = slice(agents.start, agents.stop)
    return {k: v[rows] if k.startswith(PER_AGENT) else v for k, v in state.items()}
