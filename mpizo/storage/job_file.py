"""Read a job file's TOML, and keep the resolved job in a run's folder."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpizo.basics.files import replacing
from mpizo.basics.text import decode, is_guessed, read_bytes
from mpizo.errors import InputError

JOB, RESOLVED_JOB = "job.toml", "job.resolved.toml"
JOB_HEADER = "# The resolved job. mpizo writes this file anew for each run in this folder."

_LARGEST_BYTES = 2**22


def find_job(folder: Path) -> Path | None:
    """Return the folder's job file, if it has one."""
    with suppress(OSError):
        return next(filter(Path.is_file, (folder / RESOLVED_JOB, folder / JOB)), None)
    return None


def write_job(folder: Path, text: str) -> None:
    """Write the resolved job: as job.toml, unless the user has a file of that name there."""
    path = find_job(folder) or folder / JOB
    if path.name == JOB and path.exists():
        with path.open("rb") as file:
            if file.read(len(JOB_HEADER)) != JOB_HEADER.encode():
                path = folder / RESOLVED_JOB
    with replacing(path) as draft:
        draft.write(text.encode(errors="backslashreplace"))


def read_toml(path: Path) -> tuple[dict[str, Any], bool]:
    """Return the table in a job file, and whether its text depends on a guessed code page."""
    import tomllib

    data = read_bytes(path, "job file", _LARGEST_BYTES)
    text = decode(data, f"The job file {path}")
    try:
        table = tomllib.loads(text)
        return table, is_guessed(data) and not repr(table).isascii()
    except (ValueError, RecursionError) as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"The job file {path} is not valid TOML: {error}.\n    {line.strip()[:200]}\n"
            + _toml_advice(line)
        ) from None


def _toml_advice(line: str) -> str:
    advice = {
        "[\u2018-\u201f\u00ab\u00bb]": 'Replace the curly quotes with straight ones (").',
        "^```": "Remove the lines of backticks, which belong to Markdown.",
        r"^\s*pattern\b.*\\": "Put the pattern in single quotes, where a backslash is no escape.",
        r"\\": "Write paths with forward slashes: between double quotes a backslash is an escape.",
        "[\u00a0\u2000-\u200d\u202f\u3000]": "Retype the spaces: one is not an ordinary space.",
        "[\u2010-\u2015\u2212]": "Replace the long dash with a plain minus sign (-).",
        r"=\s*-?\d+,\s*-?\d": "Write numbers like 20000 or 0.5, and lists like [1, 2].",
        r"[=\[,]\s*-?\.\d|\d\.(?!\d)": "Write a digit on both sides of a decimal point, as in 0.5.",
        r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    }
    general = "Set each key once, as key = value, with text in quotes."
    return next((fix for sign, fix in advice.items() if re.search(sign, line[:1000])), general)
