"""Objectives, packed so that a worker process finds them as this process has them."""

import functools
import io
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from mpizo.errors import InputError
from mpizo.oracle.values import Objective
from mpizo.workers.modules import Place, attributes, digest

_CACHED = type(functools.cache(print))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes what it meets.

    Attributes:
        modules: the names of the modules that the pickle refers to.
        unnamed: the functions and classes that no import would find, by their place.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()
        self.unnamed: dict[tuple[str, str], object] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, FunctionType | type | _CACHED):
            name = getattr(value, "__module__", None) or ""
            self.modules.add(name)
            module = sys.modules.get(name)
            local = module is not None and (
                name == "__main__" or not getattr(module, "__spec__", True)
            )
            if local and name != "__main__":
                cloudpickle.register_pickle_by_value(module)
            key = getattr(value, "__qualname__", "")
            named = getattr(module, key, None) is value
            if local and named:
                self.unnamed[name, key] = value
            if isinstance(value, _CACHED) and (local or not named):
                return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


# A worker must not need mpizo to load this, so it is a lambda, which is pickled by value.
_cached = lambda f, parameters: functools.lru_cache(**parameters)(f)  # noqa: E731


class Parcel:
    """The objectives and what they depend on.

    Attributes:
        data: two pickles: the objectives, and the functions and classes of the main script.
        modules: those whose state counts, each with whether it is the user's own.
        notes: what could not be sent.
    """

    def __init__(self, objectives: Sequence[Objective]) -> None:
        pickler = _Pickler(data := io.BytesIO())
        try:
            pickler.dump(list(objectives))
            files = {m: getattr(sys.modules[m], "__file__", None) for m, _ in pickler.unnamed}
            pickler.dump((dict(pickler.unnamed), files))
        except Exception as error:
            raise InputError(
                f"The objective cannot be sent to a worker process ({error}). Let it open files "
                "and connections itself, or give workers a thread pool's map and no timeout."
            ) from None
        self.data, self.notes = data.getvalue(), list[str]()
        self.modules = {
            name: own
            for name, module in list(sys.modules.items())
            if name.partition(".")[0] not in ("mpizo", "__main__", *sys.stdlib_module_names)
            and getattr(module, "__dict__", {}).get("__spec__")
            and ((own := _is_own(module)) or name in pickler.modules)
        }

    def changes(self, fresh: Sequence[dict[Place, bytes | None]]) -> bytes:
        """Return the pickled state that has changed here since the import.

        `fresh` has the digests of some new workers. What differs between those, such as a temporary
        folder, is meant to be each process's own.
        """
        loaded = {place[0] for place in fresh[0]}
        changed, lost = {}, []
        for place, value in attributes({m: own for m, own in self.modules.items() if m in loaded}):
            theirs = {digests.get(place, b"") for digests in fresh}
            if len(theirs) == 1 and (ours := digest(value)) not in theirs:
                if ours is None:
                    lost.append(".".join(place))
                elif None not in theirs:
                    changed[place] = value
        if lost:
            self.notes.append(
                f"{', '.join(lost[:5])} was set after its module was imported, and cannot be sent "
                "to a worker process, which has the module's first state there. If the objective "
                "needs it, let the objective set it up on its first call."
            )
        _Pickler(data := io.BytesIO()).dump(changed)
        return data.getvalue()


def _is_own(module: ModuleType) -> bool:
    file = vars(module).get("__file__")
    return (
        isinstance(file, str)
        and {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
        and not file.startswith(sysconfig.get_path("stdlib"))
    )
