"""Keep the files of one call: what the program was given, wrote and printed."""

import re
import shlex
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from mpizo.programs.model import remove
from mpizo.programs.process import Ending

_MARK = ".mpizo"  # Tells a folder that we may remove from one of the user's.
_LONGEST_NAME_BYTES = 120


def folder_names(scenarios: Sequence[str]) -> list[str]:
    """Return a name for each scenario's folder that stays within its parent, and is its own."""
    names, taken = [], set()
    for row, scenario in enumerate(scenarios):
        name = re.sub(r"[/\\\x00-\x1f\x7f]|^\.", "_", scenario)
        name = name.encode(errors="replace")[:_LONGEST_NAME_BYTES].decode(errors="ignore")
        while name.casefold() in taken:
            name += f"-{row}"
        taken.add(name.casefold())
        names.append(name)
    return names


def keep(home: Path, folder: Path, files: Iterable[str], words: list[str], end: Ending) -> None:
    """Make `home` hold these `files` of a query's `folder`, with its command and its output."""
    draft = home.with_name(f".{home.name}.draft")
    remove(draft)
    draft.mkdir(parents=True)
    for name in files:
        source, target = folder / name, draft / name
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir() and not source.is_symlink():
            shutil.copytree(source, target, symlinks=True, dirs_exist_ok=True)
        elif source.is_file() and not source.is_symlink():
            shutil.copy2(source, target)
    command = shlex.join(words).encode(errors="backslashreplace") + b"\n"
    for name, data in (("command.txt", command), ("stdout.txt", end.out), ("stderr.txt", end.err)):
        while (draft / name).exists():
            name = "mpizo-" + name
        if data:
            (draft / name).write_bytes(data)
    (draft / _MARK).touch()
    if home.exists() and not (home / _MARK).exists():
        raise FileExistsError(17, "it is there already, and is not from a run", str(home))
    remove(home)
    draft.rename(home)


def discard(answers: Path) -> None:
    """Remove what `keep` has put into this folder."""
    for mark in list(answers.glob(f"*/{_MARK}")):
        remove(mark.parent)
    if answers.is_dir() and not any(answers.iterdir()):
        answers.rmdir()
