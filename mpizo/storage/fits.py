"""A fit's residuals at the start and at the answer: a CSV file for each scenario."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mpizo.basics.arrays import Floats
from mpizo.basics.files import replacing
from mpizo.errors import InputError
from mpizo.oracle.values import MOST_RESIDUALS
from mpizo.storage.cells import cell
from mpizo.storage.records import FIT

if TYPE_CHECKING:
    from mpizo.tables.keys import Kind
    from mpizo.tables.names import Name
    from mpizo.tables.observations import Observations

_RESIDUALS = ["residual_start", "residual_answer"]
_COMPARED = ["measured", "sd", "simulated_start", "simulated_answer", *_RESIDUALS]
# What was read keeps its digits. What was computed from residuals has rounding in its last ones.
_GIVEN, _COMPUTED = "%.15g", "%.12g"
_ROWS_AT_ONCE = 20_000  # So that the text in memory stays at a few megabytes.
_LARGEST_BYTES = 2**30  # Room for 500 bytes in each of the most rows.
_LONGEST_HEADING = 2**17  # A key's name may fill a cell, with four bytes to a letter.
_TIME = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", re.ASCII)


@dataclass(frozen=True, eq=False)
class Series:
    """One measured column of a scenario, or all its residuals if there are no measurements.

    Attributes:
        key, kind: the name of the first column, and what it holds.
        keys: as the file has them.
        positions: the keys as numbers; seconds for dates and times, and a count for names.
        simulated, residuals: a row for the start and one for the answer; NaN if not measured.
    """

    name: str
    key: str
    kind: "Kind"
    keys: NDArray[Any]
    positions: Floats
    residuals: Floats
    measured: Floats | None = None
    simulated: Floats | None = None


def fit_path(folder: Path, name: str) -> Path:
    """Return the file of the scenario whose folder in answer/ has this name."""
    return folder / FIT / f"{name}.csv"


def write_fit(path: Path, start: Floats, answer: Floats, table: "Observations | None") -> None:
    """Write a scenario's residuals. A file there that is the user's own raises an OSError."""
    if path.exists() and not _is_ours(path):
        raise FileExistsError(17, "it is there already, and is not from a run", str(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    columns: list[tuple[str, NDArray[Any]]] = [(_COMPUTED, start), (_COMPUTED, answer)]
    if table is None:
        header = ["index", *_RESIDUALS]
        columns.insert(0, ("%d", np.arange(len(answer))))
    else:
        key = _with_unit(table.key) or "key"
        header = ["column", key + " (key)" * (key in ("column", *_COMPARED)), *_COMPARED]
        names = np.array([_quoted(_with_unit(name)) for name in table.names], object)
        columns[:0] = [
            ("%s", names[table.column]),
            _keys(table),
            (_GIVEN, table.measured),
            (_GIVEN, table.sd),
            *((_COMPUTED, table.simulated(own)) for own in (start, answer)),
        ]
    with replacing(path) as file:
        file.write(_encoded(",".join(map(_quoted, header)) + "\r\n"))
        for text in _lines(columns):
            file.write(_encoded(text))


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _with_unit(name: "Name") -> str:
    """Add a unit that stood in a row of its own."""
    return name.text + f" ({name.unit})" * (name.whole == name.bare and bool(name.unit))


def _quoted(text: str) -> str:
    text = str(cell(text))
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text


def _keys(table: "Observations") -> tuple[str, NDArray[Any]]:
    """Return a format and the keys, in spellings that leave no mark or order of a date in doubt."""
    seconds = table.positions
    if table.kind == "number":
        return "%r", seconds
    if table.kind == "date":
        unit: Any = "us" if (seconds % 1).any() else "s" if (seconds % 86400).any() else "D"
        moments = np.round(seconds * 1e6).astype("M8[us]")
        zone = "Z" * (table.zoned and unit != "D")
        return f"%s{zone}", np.datetime_as_string(moments, unit)
    texts = map(clock, seconds.tolist()) if table.kind == "time" else map(_quoted, table.keys)
    return "%s", np.fromiter(texts, object, len(seconds))


def clock(seconds: float) -> str:
    """Return a time as H:MM:SS, with any decimals that it has."""
    minutes, rest = divmod(round(seconds, 6), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}".rstrip("0").rstrip(".")


def _lines(columns: Sequence[tuple[str, NDArray[Any]]]) -> Iterator[str]:
    """Format many rows in one call, which is several times quicker than the csv module."""
    blank = [own.dtype.kind == "f" and bool(np.isnan(own).all()) for _, own in columns]
    line = ",".join("" if empty else form for (form, _), empty in zip(columns, blank, strict=True))
    filled = [own for (_, own), empty in zip(columns, blank, strict=True) if not empty]
    for first in range(0, len(filled[0]), _ROWS_AT_ONCE):
        block = np.array([own[first : first + _ROWS_AT_ONCE].tolist() for own in filled], object)
        yield (f"{line}\r\n" * block.shape[1]) % tuple(block.T.ravel())


def _is_ours(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                heading = file.readline(_LONGEST_HEADING).rstrip()
            return heading.endswith(",".join(_RESIDUALS).encode())
    return False


def discard_fits(folder: Path, paths: Iterable[Path] | None = None) -> None:
    """Remove these files of a run, or all. The user's own files stay."""
    for path in list((folder / FIT).glob("*.csv") if paths is None else paths):
        if _is_ours(path):
            path.unlink(missing_ok=True)  # Another rank may see the same folder.
    if paths is None:
        with suppress(OSError):
            (folder / FIT).rmdir()


def read_fit(path: Path, count: int) -> list[Series]:
    """Return the series in a file of `count` residuals, or raise an InputError with the cause."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is missing.")
        if path.stat().st_size > _LARGEST_BYTES or count > MOST_RESIDUALS:
            raise InputError(f"{path} is too large to draw.")
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return _read(file, count)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({error!s:.200}).") from None


def _read(file: io.TextIOWrapper, count: int) -> list[Series]:
    header = next(csv.reader([file.readline(_LONGEST_HEADING)]))
    plain = header == ["index", *_RESIDUALS]
    if not plain and header[2:] != _COMPARED:
        raise ValueError(f"its columns do not end with {', '.join(_COMPARED)}")
    top = file.tell()
    first = next(csv.reader(iter(file.readline, "")), [])
    file.seek(top)
    if len(first) != len(header):
        raise ValueError("its first row is cut short")
    names = header if plain else ["column", "key", *_COMPARED]
    used = [k for k, name in enumerate(names) if first[k] or not name.endswith("_start")]
    kinds = [(names[k], object if names[k] in ("column", "key") else float) for k in used]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # That empty lines are not counted as rows.
        rows = np.loadtxt(
            file, kinds, None, ",", usecols=used, ndmin=1, max_rows=count + 1, quotechar='"'
        )
    if len(rows) != count:
        raise ValueError(f"the run has {count:,} residuals here, and it has another number")

    def pair(name: str) -> Floats:
        known = f"{name}_start" in dict(kinds)
        start = rows[f"{name}_start"] if known else np.full(count, np.nan)
        return np.stack([start, rows[f"{name}_answer"]])

    residuals = pair("residual")
    if plain:
        index = np.arange(count)
        return [Series("", "index", "number", index, index.astype(float), residuals)]
    simulated, columns, key = pair("simulated"), rows["column"], header[1].removeprefix("'")
    kind, positions = _positions(rows["key"])
    edges = [0, *(np.flatnonzero(columns[1:] != columns[:-1]) + 1).tolist(), count]
    return [
        Series(
            columns[part.start].removeprefix("'"),
            key,
            kind,
            rows["key"][part],
            positions[part],
            residuals[:, part],
            rows["measured"][part],
            simulated[:, part],
        )
        for part in map(slice, edges, edges[1:])
    ]


def _positions(keys: NDArray[Any]) -> "tuple[Kind, Floats]":
    with suppress(ValueError):
        if np.isfinite(numbers := keys.astype(float)).all():
            return "number", numbers
    if re.match(r"\d{4}-\d\d-\d\d", keys[0]):
        with suppress(ValueError):
            moments = np.array([key.removesuffix("Z") for key in keys], "M8[us]")
            if not np.isnat(moments).any():
                return "date", moments.astype(np.int64) / 1e6
    if all(map(_TIME.fullmatch, keys)):
        parts = np.array(":".join(keys).split(":"), float).reshape(-1, 3)
        return "time", parts @ np.array([3600.0, 60, 1])
    places: dict[str, int] = {}
    return "name", np.array([places.setdefault(key, len(places)) for key in keys], float)
