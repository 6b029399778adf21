"""Write and read the files of a run's folder, apart from its checkpoints and its job."""

import io
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, field, fields
from json import dumps, loads
from pathlib import Path
from typing import Any

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.basics.files import replacing
from mpizo.basics.text import read_text
from mpizo.errors import InputError
from mpizo.result import (
    COLUMNS,
    FAILED,
    FINISHED,
    STOPPED,
    LimitTally,
    Misfit,
    Outcome,
    Result,
    ScenarioTally,
    Tally,
)
from mpizo.storage.cells import cell
from mpizo.storage.job_file import find_job, read_toml
from mpizo.storage.queries import QUERIES as QUERIES

VERSION = 3
RESULT, PREVIOUS_RESULT, REPORT = "result.json", "result.previous.json", "report.html"
HISTORY, AGENTS, NETWORK = "history.csv", "agents.csv", "network.csv"
PATH, SCENARIOS, EXCESS = "path.csv", "by-scenario.csv", "excess.csv"
LIVE_FILES = (RESULT, HISTORY, PATH, EXCESS, AGENTS, NETWORK)
LIVE, WORK, ANSWER, FIT = "live", "work", "answer", "fit"

_LARGEST_BYTES = 2**28
_FIELDS = [field.name for field in fields(Result) if field.name != "history"]
_AGENT_COLUMNS = ["agent", "node", *(field.name for field in fields(Tally))]
_AGENT_COLUMNS_1 = _AGENT_COLUMNS[:8]
_SCENARIO_COLUMNS = [field.name for field in fields(ScenarioTally)]
_NETWORK_COLUMNS = ["agent", "neighbour", "weight"]


@dataclass(frozen=True, eq=False)
class Run:
    """A run as its folder records it.

    Attributes:
        result: with its history. `x_local` has one row for each agent.
        tallies: each agent's account; `result.nodes` has their names.
        edges: one row of two agents for each link.
        weights: the W_ij of each link.
        job: the resolved job's table; empty if the folder has none.
        path: the mean iterate at each row of the history, for the first 50 variables. It is NaN
            where unknown, and None in a folder of version 1.
        scenarios: each one's account, if the run had a table and has ended.
        limits: each one's account, if they were measured.
        excess: by how much the first 50 were exceeded at each row of the history, by their text.
        misfits, confounded: after a fit, as `Outcome` has them.
    """

    folder: Path
    result: Result
    tallies: list[Tally]
    edges: Ints
    weights: Floats
    job: dict[str, Any]
    path: Floats | None = None
    scenarios: Sequence[ScenarioTally] = ()
    limits: Sequence[LimitTally] = ()
    excess: Mapping[str, Floats] = field(default_factory=dict)
    misfits: Sequence[Misfit] = ()
    confounded: Sequence[tuple[str, ...]] = ()


def write_live(folder: Path, outcome: Outcome) -> None:
    """Write the run so far beside any earlier result, for `read_run` to find while it goes on."""
    (folder / LIVE).mkdir(exist_ok=True)
    write_run(folder / LIVE, outcome)


def _remove_live(folder: Path) -> None:
    with suppress(OSError):
        for name in LIVE_FILES:
            (folder / LIVE / name).unlink(missing_ok=True)
        (folder / LIVE).rmdir()


def write_run(folder: Path, outcome: Outcome) -> None:
    """Write rank 0's outcome. result.json comes last, so it vouches for the other files."""
    result, topology = outcome.result, outcome.topology
    assert topology is not None
    history = zip(*(column.tolist() for column in result.history.values()), strict=True)
    _write_table(folder / HISTORY, list(result.history), history)
    steps = zip(result.history["step"].tolist(), outcome.path.tolist(), strict=True)
    names = ["step", *result.variables[: outcome.path.shape[1]]]
    _write_table(folder / PATH, names, ((step, *point) for step, point in steps))
    if outcome.excess:
        series = (column.tolist() for column in (result.history["step"], *outcome.excess.values()))
        _write_table(folder / EXCESS, ["step", *outcome.excess], zip(*series, strict=True))
    accounts = enumerate(zip(result.nodes, outcome.tallies, strict=True))
    _write_table(folder / AGENTS, _AGENT_COLUMNS, ((i, n, *astuple(t)) for i, (n, t) in accounts))
    if outcome.scenarios:
        _write_table(folder / SCENARIOS, _SCENARIO_COLUMNS, map(astuple, outcome.scenarios))
    owners = np.repeat(np.arange(topology.agents), np.diff(topology.indptr))
    once = owners < topology.indices
    columns = (column[once].tolist() for column in (owners, topology.indices, topology.weights))
    _write_table(folder / NETWORK, _NETWORK_COLUMNS, zip(*columns, strict=True))

    record = {name: getattr(result, name) for name in _FIELDS}
    record["x_local"] = np.array(outcome.answers)
    record["limits"] = list(map(asdict, outcome.limits))
    record["misfits"] = list(map(asdict, outcome.misfits))
    record["confounded"] = list(map(list, outcome.confounded))
    keep = result.status == FAILED and _usable_result(folder) is not None
    with replacing(folder / RESULT, folder / PREVIOUS_RESULT if keep else None) as file:
        file.write(_json(record))
    _remove_live(folder)


def write_abort(folder: Path, status: int, message: str) -> None:
    """Record that a run ended with no answer. Several ranks may do so at the same moment."""

    def put(name: str, content: bytes) -> None:
        with replacing(folder / name) as file:
            file.write(content)

    if (earlier := _usable_result(folder)) is not None:
        put(PREVIOUS_RESULT, earlier.encode())
    if (folder / PREVIOUS_RESULT).exists():
        message += f" The result of an earlier run is kept as {PREVIOUS_RESULT}."
    put(RESULT, _json({"success": False, "status": status, "message": message}))
    _remove_live(folder)


def is_abort(folder: Path) -> bool:
    """Tell whether the folder's result.json is from `write_abort`, and so holds no answer."""
    with suppress(InputError):
        return _read_record(folder)[1].keys() == {"version", "success", "status", "message"}
    return False


def holds_fit(folder: Path, result: Result) -> bool:
    """Tell whether the folder's result.json is that of a fit which ended just as this one."""
    with suppress(InputError):
        record = _read_record(folder)[1]
        alike = (record.get(n) == _strict(getattr(result, n)) for n in ("x", "nit", "status"))
        return bool(record.get("misfits")) and all(alike)
    return False


def _usable_result(folder: Path) -> str | None:
    with suppress(InputError):
        text, record = _read_record(folder)
        return text if record.get("status") in (FINISHED, STOPPED) else None
    return None


def _json(record: Mapping[str, object]) -> bytes:
    lines = (
        f"  {dumps(name)}: {dumps(_strict(value), allow_nan=False)}"
        for name, value in {"version": VERSION, **record}.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_strict, value))
    if isinstance(value, np.ndarray | float):
        return np.where(
            np.isfinite(value), np.asarray(value, dtype=object), np.array(None)
        ).tolist()
    return value.item() if isinstance(value, np.generic) else value


def _write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    import csv

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in (header, *rows))
    with replacing(path) as file:
        file.write(text.getvalue().encode(errors="backslashreplace"))


def read_run(folder: Path) -> Run:
    """Return the run in a folder, or raise an InputError that says what is wrong with it.

    A run that is under way, or was killed, has the status RUNNING.
    """
    with suppress(InputError):  # Its files vanish as the run ends.
        return _read_run(folder / LIVE, folder)
    return _read_run(folder, folder)


def _read_run(folder: Path, home: Path) -> Run:
    record = _read_record(folder)[1]
    if "x" not in record and "message" in record:
        raise InputError(f"The run in {folder} ended without an answer: {record['message']}")
    path = folder / HISTORY
    try:
        header, *rows = _read_table(path)
        if tuple(header) not in (COLUMNS, COLUMNS[:4]):
            raise ValueError(f"its columns are not {', '.join(COLUMNS[:4])}")
        columns = np.array(rows, dtype=np.float64).reshape(-1, len(header)).T
        path = folder / RESULT
        result = _result(record, dict(zip(header, columns, strict=True)))
        limits = list(map(_limit, record.get("limits", ())))
        misfits = list(map(_misfit, record.get("misfits", ())))
        confounded = [_group(group, result) for group in record.get("confounded", ())]

        path = folder / AGENTS
        rows = _read_table(path, _AGENT_COLUMNS, _AGENT_COLUMNS_1)[1:]
        tallies = [_tally(*row[2:]) for row in rows]
        if len(tallies) != result.agents:
            raise ValueError(f"it has {len(tallies)} rows for {result.agents} agents")

        path = folder / PATH
        trail = _read_series(path, columns.shape[1])[1] if record["version"] > 1 else None
        path, excess = folder / EXCESS, {}
        if path.exists():
            names, series = _read_series(path, columns.shape[1])
            excess = dict(zip(names, series.T, strict=True))

        path = folder / SCENARIOS
        rows = _read_table(path, _SCENARIO_COLUMNS)[1:] if path.exists() else []
        scenarios = [_scenario(*row) for row in rows]

        path = folder / NETWORK
        links = np.array(_read_table(path, _NETWORK_COLUMNS)[1:], dtype=np.float64).reshape(-1, 3)
        if not np.isin(links[:, :2], range(result.agents)).all() or not np.isfinite(links).all():
            raise ValueError("a link has an unknown agent or no weight")
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise _damaged(path, f"it lacks {error}" if type(error) is KeyError else error) from None
    job = find_job(home)
    edges = links[:, :2].astype(np.int64)
    table = read_toml(job)[0] if job else {}
    accounts = scenarios, limits, excess, misfits, confounded
    return Run(home, result, tallies, edges, links[:, 2], table, trail, *accounts)


def _read_series(path: Path, count: int) -> tuple[list[str], Floats]:
    """Return the columns after the step, for so many rows of the history."""
    header, *rows = _read_table(path)
    # A running job may have replaced one file and not yet the other.
    known = np.array(rows, dtype=np.float64).reshape(-1, len(header))[:count, 1:]
    series = np.full((count, known.shape[1]), np.nan)
    series[: len(known)] = known
    return [name.removeprefix("'") for name in header[1:]], series


def _damaged(path: Path, why: object) -> InputError:
    return InputError(
        f"{path} is damaged ({why!s:.200}). Restore a copy, or write it again with "
        f"`mpizo run --out {path.parent} --resume`."
    )


def _read_record(folder: Path) -> tuple[str, dict[str, Any]]:
    path = folder / RESULT
    with suppress(OSError):  # Reading the file then names the cause.
        if not path.exists():
            state = f"has no {RESULT}" if folder.is_dir() else "is not a folder"
            raise InputError(f"{folder} {state}. Name the --out folder of a run that has ended.")
    text = read_text(path, "result file", _LARGEST_BYTES)
    try:
        record = loads(text)
    except (ValueError, RecursionError) as error:
        raise _damaged(path, error) from None
    if not isinstance(record, dict) or not isinstance(record.get("version"), int):
        raise _damaged(path, "it has no format version")
    if record["version"] > VERSION:
        raise InputError(
            f"{path} has format version {record['version']}, and this mpizo reads up to "
            f"{VERSION}. Upgrade mpizo."
        )
    return text, record


def _read_table(path: Path, *headers: Sequence[str]) -> list[list[str]]:
    import csv

    try:
        rows = list(filter(None, csv.reader(io.StringIO(read_text(path, "file", _LARGEST_BYTES)))))
    except csv.Error as error:
        raise ValueError(error) from None
    if not rows or any(len(row) != len(rows[0]) for row in rows):
        raise ValueError("it is empty, or a row is cut short")
    if headers and rows[0] not in headers:
        raise ValueError(f"its columns are not {', '.join(headers[0])}")
    return rows


def _result(record: Mapping[str, Any], history: dict[str, Floats]) -> Result:
    def checked(name: str, kind: type) -> Any:
        if not isinstance(record[name], kind):
            raise ValueError(f"{name} is {record[name]!r:.40}")
        return record[name]

    def array(name: str, *shape: int) -> Floats:
        values = np.array(record[name], dtype=np.float64)
        if values.shape != shape or not values.size:
            raise ValueError(f"{name} has shape {values.shape}, not {shape}")
        return values

    counts = ("status", "nfev", "nit", "failures", "rounds", "agents", "seed")
    values = {name: checked(name, int) for name in counts}
    values |= {"success": checked("success", bool), "message": checked("message", str)}
    values |= {name: float(array(name)) for name in ("fun", "rho")}
    for name in ("fun_stderr", "gain", "gain_stderr"):  # Version 1 has none of them.
        values[name] = None if record.get(name) is None else float(array(name))
    values["maximize"] = "maximize" in record and checked("maximize", bool)
    values["feasible"] = None if record.get("feasible") is None else checked("feasible", bool)
    for name in ("outputs", "outputs_stderr"):  # They are new in version 3.
        named = checked(name, dict) if name in record else {}
        values[name] = {key: np.array(own, np.float64).ravel() for key, own in named.items()}
    shapes = [
        [(key, own.shape) for key, own in values[name].items()]
        for name in ("outputs", "outputs_stderr")
    ]
    if shapes[0] != shapes[1] or len({shape for _, shape in shapes[0]}) > 1:
        raise ValueError("its outputs and their errors do not match")
    for name in ("warnings", "nodes", "variables"):
        values[name] = tuple(map(str, checked(name, list)))
    dim, agents = len(values["variables"]), values["agents"]
    if len(values["nodes"]) != agents:
        raise ValueError(f"it names {len(values['nodes'])} nodes for {agents} agents")
    if record.get("covariance") is not None:
        covariance = array("covariance", dim, dim)
        if (covariance.diagonal() < 0).any():
            raise ValueError("covariance has a negative variance")
        values["covariance"] = np.where(np.isnan(covariance), np.inf, covariance)
    return Result(
        x=array("x", dim),
        stderr=None if record["stderr"] is None else array("stderr", dim),
        x_last=array("x_last", dim),
        x_local=array("x_local", agents, dim),
        history=history,
        **values,
    )


def _tally(
    queries: str, failures: str, lost: str, busy: str, idle: str, last: str, *values: str
) -> Tally:
    seconds = float(busy), float(idle)
    if not all(map(math.isfinite, seconds)):
        raise ValueError("a time is not finite")
    measured = (float(value) if value else None for value in values)
    counts = int(queries), int(failures), int(lost)
    return Tally(*counts, *seconds, last.removeprefix("'"), *measured)


def _scenario(name: str, weight: str, agents: str, failures: str, *values: str) -> ScenarioTally:
    measured = (float(value) if value else None for value in values)
    return ScenarioTally(name.removeprefix("'"), float(weight), agents, int(failures), *measured)


def _misfit(entry: Mapping[str, Any]) -> Misfit:
    name, count, *sizes = (entry[field.name] for field in fields(Misfit))
    known = all(size is None or 0 <= size < math.inf for size in sizes)
    if not (isinstance(name, str) and isinstance(count, int) and count >= 0 and known):
        raise ValueError(f"a misfit is {entry!r:.120}")
    return Misfit(name, count, *(None if size is None else float(size) for size in sizes))


def _group(names: object, result: Result) -> tuple[str, ...]:
    if not (isinstance(names, list) and names and set(names) <= set(result.variables)):
        raise ValueError(f"confounded has {names!r:.80}, which is no list of its variables")
    return tuple(names)


def _limit(entry: Mapping[str, Any]) -> LimitTally:
    numbers = ("value", "stderr", "margin", "price")
    value, stderr, margin, price = np.array([entry[name] for name in numbers], float).tolist()
    flags, scenarios = (
        (bool(entry["holds"]), bool(entry["binds"])),
        tuple(map(str, entry["scenarios"])),
    )
    return LimitTally(
        str(entry["limit"]), value, stderr, margin, str(entry["scenario"]), price, *flags, scenarios
    )
