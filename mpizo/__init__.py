"""Decentralised, gradient-free minimisation of noisy functions."""

from mpizo.api import minimize, simulate
from mpizo.domains import Ball, Box, HalfSpace, Intersection, Simplex
from mpizo.errors import InputError
from mpizo.methods.auto import Auto
from mpizo.methods.paper import Kernel, KernelTwoPoint, KieferWolfowitz, TwoPoint
from mpizo.oracle.noise import Noise
from mpizo.result import Result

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
