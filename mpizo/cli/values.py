"""The types of the settings. Each reads a flag's text or a job file's value."""

import math
import re
import reprlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import time
from typing import Any

from mpizo.errors import InputError

_UNITS = {"d": 86400, "h": 3600, "m": 60, "min": 60, "s": 1}
_AMOUNT = r"(\d+\.?\d*|\.\d+) *(d|h|min|m|s) *"
_TOML_TYPES = {
    str: "text",
    bool: "boolean",
    int: "number",
    float: "number",
    list: "list",
    dict: "table",
}


@dataclass(frozen=True)
class Kind:
    """A type of setting.

    Attributes:
        wanted: what it must be, for a message.
        convert: returns the value in its standard form, or raises ValueError.
        types: what a job file may give it as.
    """

    wanted: str
    convert: Callable[[Any], Any]
    types: tuple[type, ...]

    def from_flag(self, name: str, text: str | bool) -> Any:
        if isinstance(text, str) and text.startswith("--"):
            raise InputError(f"{name} needs a value, but the flag {text} follows it.")
        with suppress(ValueError, OverflowError):
            return self.convert(text)
        raise InputError(f"{name} must be {self.wanted}; got {reprlib.repr(text)}.")

    def from_file(self, name: str, value: object) -> Any:
        hint = ""
        with suppress(ValueError, OverflowError, TypeError):
            if type(value) in self.types:
                return self.convert(value)
            if isinstance(value, str):
                self.convert(value)
                hint = " Leave out the quotes."
        kind = _TOML_TYPES.get(type(value), "date or time")
        raise InputError(
            f"{name} must be {self.wanted}; got the {kind} {reprlib.repr(value)}.{hint}"
        )


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise ValueError
    return float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)


def _whole(value: Any) -> int:
    if not isinstance(value, float):
        with suppress(ValueError):
            return int(value)  # Exact, also for a seed past 2**53.
    if not (number := _number(value)).is_integer():
        raise ValueError
    return int(number)


def _vector(value: Any, none: float | None = None) -> list[float]:
    if isinstance(value, str):
        value = value.strip().strip("[]()").split(",")
    entries = value if isinstance(value, list) else [value]
    if not entries:
        raise ValueError
    return [
        none if none and str(entry).strip().lower() == "none" else _number(entry)
        for entry in entries
    ]


def _seconds(value: Any) -> float:
    text = str(value).strip().lower()  # TOML reads an unquoted 01:30:00 as a time of day.
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text):
        seconds = 3600.0 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    elif len(text) < 40 and re.fullmatch(f"(?:{_AMOUNT})+", text):
        seconds = sum(float(count) * _UNITS[unit] for count, unit in re.findall(_AMOUNT, text))
    else:
        seconds = float(text)
    if not 0 <= seconds < math.inf:
        raise ValueError
    return seconds


def _text(value: str) -> str:
    if not value.strip() or "\0" in value:
        raise ValueError
    return value.strip()


def _switch(value: object) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise ValueError
    return bool(value)


def _mask(value: Any) -> list[bool]:
    if isinstance(value, str):
        value = value.strip().strip("[]()").split(",")
    words = [
        str(entry).strip().lower() for entry in (value if isinstance(value, list) else [value])
    ]
    if not words or not {*words} <= {"true", "false", "1", "0"}:
        raise ValueError
    return [word in ("true", "1") for word in words]


def _texts(value: Any) -> list[str]:
    entries = [value] if isinstance(value, str) else value
    if not entries or not all(isinstance(entry, str) for entry in entries):
        raise ValueError
    return [_text(entry) for entry in entries]


_LISTS = (int, float, list, str)
_LIMITS = "a number, or numbers separated by commas, with inf or none for no limit"

TEXT = Kind("text that is not empty", _text, (str,))
EXACT = Kind("text that is not empty", lambda value: _text(value) and value, (str,))
FILES = Kind("a file, or a list of files", _texts, (str, list))
FORMULAS = Kind(
    "a limit like 'peak <= 3', or a list of them",
    lambda value: _texts(value) if value else [],
    (str, list),
)
NAME = Kind("a name", lambda value: re.sub("[_ ]", "-", _text(value).lower()), (str,))
NUMBER = Kind("a number", _number, (int, float))
WHOLE = Kind("a whole number", _whole, (int, float))
SWITCH = Kind("true or false", _switch, (bool,))
SECONDS = Kind(
    "seconds, or a time like 90s, 10m, 2h or HH:MM:SS", _seconds, (int, float, str, time)
)
VECTOR = Kind("a number, or numbers separated by commas", _vector, _LISTS)
MASK = Kind("true or false, or one of those for each variable", _mask, (bool, list))
LOWER = Kind(_LIMITS, lambda value: _vector(value, -math.inf), _LISTS)
UPPER = Kind(_LIMITS, lambda value: _vector(value, math.inf), _LISTS)
