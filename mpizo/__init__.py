"""Decentralised, gradient-free minimisation of noisy functions."""

import importlib as _importlib
import typing as _typing

from mpizo.network.startup import importing as _importing

with _importing():
    from mpizo.api import minimize, simulate
    from mpizo.errors import InputError
    from mpizo.methods.auto import Auto
    from mpizo.moved import keep_old_names as _keep_old_names
    from mpizo.oracle.noise import Noise
    from mpizo.result import Result

_keep_old_names()

if _typing.TYPE_CHECKING:
    from mpizo.domains import Ball, Box, HalfSpace, Intersection, Simplex
    from mpizo.methods.paper import Kernel, KernelTwoPoint, KieferWolfowitz, TwoPoint

__version__ = "0.1.0"

__all__ = [
    "Auto",
    "Ball",
    "Box",
    "HalfSpace",
    "InputError",
    "Intersection",
    "Kernel",
    "KernelTwoPoint",
    "KieferWolfowitz",
    "Noise",
    "Result",
    "Simplex",
    "TwoPoint",
    "minimize",
    "simulate",
]


def __getattr__(name: str) -> object:
    """Load the feasible sets and the paper's methods on first use. Every rank pays for imports."""
    for module in ("mpizo.methods.paper", "mpizo.domains") if name in __all__ else ():
        if found := getattr(_importlib.import_module(module), name, None):
            return found
    raise AttributeError(f"module 'mpizo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
