"""The state of the user's modules, which a worker would lose by importing them afresh.

A worker loads this file by its path, so it imports nothing of mpizo.
"""

import enum
import gc
import hashlib
import importlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeAlias

import cloudpickle

Place: TypeAlias = tuple[str, ...]
"""A module's name, perhaps that of a class in it, and an attribute's."""

_DATA = (bool, int, float, complex, str, bytes, list, tuple, dict, set, frozenset, type(None))


def attributes(modules: Mapping[str, bool]) -> Iterator[tuple[Place, Any]]:
    """Yield the state of those modules that are loaded.

    Each comes with whether it is the user's own. Of an installed one, only public data count.
    """
    for name, own in modules.items():
        for key, value in list(getattr(sys.modules.get(name), "__dict__", {}).items()):
            if key.startswith("__" if own else "_") or isinstance(value, ModuleType):
                continue
            if own or _is_data(value):
                yield (name, key), value
            if isinstance(value, type) and value.__module__ == name:
                inner = () if isinstance(value, enum.EnumType) else vars(value).items()
                yield from (((name, key, k), v) for k, v in inner if k[0] != "_" and _is_data(v))


def _is_data(value: object) -> bool:
    return type(value) in _DATA or type(value).__name__ in ("ndarray", "float64", "PosixPath")


def digest(value: object) -> bytes | None:
    """Return what tells this value from others, or None if it cannot be pickled."""
    hashed = hashlib.sha256()
    try:
        # A set's order differs from process to process.
        value = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
        cloudpickle.dump(value, SimpleNamespace(write=hashed.update))
    except Exception:
        return None
    return hashed.digest()


def import_named(modules: Mapping[str, bool]) -> None:
    """Import those of the user's modules that the user's functions would import when called."""
    own = {name for name, is_own in modules.items() if is_own}
    functions = [f for f in gc.get_objects() if type(f) is FunctionType]
    codes = [f.__code__ for f in functions if f.__globals__.get("__name__") not in sys.modules]
    codes += [f.__code__ for f in functions if f.__globals__.get("__name__") in {*own, "__main__"}]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        for name in own.intersection(code.co_names):
            with suppress(Exception):  # The call will tell, if it does import it.
                importlib.import_module(name)


def assign(values: Mapping[Place, Any]) -> None:
    for (name, *path, key), value in values.items():
        owner = importlib.import_module(name)
        setattr(getattr(owner, path[0]) if path else owner, key, value)
