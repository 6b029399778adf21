"""Modules that released documentation names by a path that they no longer have."""

import importlib
import sys

_MOVED = {
    "mpizo.network.topology": "mpizo.graphs.topology",
    "mpizo.streams": "mpizo.basics.streams",
}


def keep_old_names() -> None:
    """Make each old path import the module at its new one. Every run loads them anyway."""
    for old, new in _MOVED.items():
        parent, _, name = old.rpartition(".")
        sys.modules[old] = importlib.import_module(new)
        setattr(importlib.import_module(parent), name, sys.modules[old])
