"""Keep a command's relative paths working, though it runs in a folder of its own."""

import os
import re
import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from mpizo.basics.files import cannot_write
from mpizo.errors import InputError
from mpizo.programs.template import Word

_NUMBER = re.compile(r"[-+]?[\d.]+")
_SEPARATORS = re.compile(r"[\s|&;<>()=@,]+")
_REDIRECTED = re.compile(r">\s*([^\s|&;<>()]+)")


def anchor(words: list[Word], base: Path, workdir: Path) -> list[Path]:
    """Create `workdir`, and change `words` to work there. Return the files that they name.

    An argument that is plainly an existing path becomes absolute. Other text that names something
    in `base` may be a path or just a word, so it stays as it is and gets a link in `workdir`.
    """
    if (name := _fixed(words[0])) is None:
        raise InputError("The command must start with a program, not a value: './model {x}'.")
    program, named = _program(name, base)
    words[0] = [str(program)]
    found = [program] if named else []
    mentioned: list[str] = []
    for i, word in enumerate(words[1:], 1):
        if (text := _fixed(word)) is not None and (split := _as_path(text, base)):
            words[i] = [f"{split[0]}{split[1]}{'/' if text.endswith('/') else ''}"]
            found.append(split[1])
            continue
        text = "".join(piece if isinstance(piece, str) else "{}" for piece in word)
        written = _REDIRECTED.findall(text)
        mentioned += [part for part in _SEPARATORS.split(text) if part not in written]
        if words[i - 1] == ["-m"]:
            mentioned += [f"{text}.py", text.partition(".")[0]]
    try:
        workdir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(cannot_write(workdir, error)) from None
    for part in mentioned:
        if _names_something(part, base):
            found.append(base / part)
            _link(Path(part).parts[0], base, workdir)
    # A log grows as the program runs, which must not make a resumed run look like another problem.
    return [path for path in dict.fromkeys(found) if path.is_file() and path.suffix != ".log"]


def _fixed(word: Word) -> str | None:
    """Return the argument if it is the same in every query."""
    return "".join(map(str, word)) if all(isinstance(piece, str) for piece in word) else None


def _names_something(text: str, base: Path) -> bool:
    if not Path(text).parts or (_NUMBER.fullmatch(text) and text != ".."):
        return False
    return os.access(base / text, os.F_OK)


def _as_path(text: str, base: Path) -> tuple[str, Path] | None:
    """Split `path` or `option=path` into the option and the absolute path."""
    option, equals, value = text.partition("=")
    for before, path in (("", text), (option + equals, value)):
        path = _from_home(path)
        if re.search("[./]", path) and _names_something(path, base):
            return before, base / path
    return None


def _from_home(path: str) -> str:
    return str(Path.home() / path[2:]) if path.startswith("~/") else path


def _link(name: str, base: Path, workdir: Path) -> None:
    if name in ("/", "..") or workdir.is_relative_to(base / name):
        return
    link = workdir / name
    with suppress(OSError):  # The word may be no path at all, so this must not bar a run.
        if link.is_symlink():
            link.unlink()
        link.symlink_to(base / name)


def _program(name: str, base: Path) -> tuple[Path, bool]:
    """Return the program, and whether the command names its file rather than one on the PATH."""
    path = base / _from_home(name)
    here = os.access(path, os.F_OK) and not path.is_dir()
    if "/" not in name:
        beside_python = None if here else shutil.which(name, path=Path(sys.executable).parent)
        if found := shutil.which(name) or beside_python:
            return Path(found).absolute(), False
    if not here:
        where = f"{path} is not a file" if "/" in name else f"it is not on the PATH or in {base}"
        hint = " No shell expands variables here." if "$" in name else ""
        if " " in name:
            hint = " Quotes must not join the program to its arguments."
        raise InputError(f"Cannot find the program {name!r}: {where}. Check its path.{hint}")
    through = f"name its interpreter, as in `{'python' if path.suffix == '.py' else 'sh'} {name}`"
    if not os.access(path, os.X_OK):
        raise InputError(
            f"The program {path} is not executable. Run `chmod +x {shlex.quote(str(path))}`, "
            f"or {through}."
        )
    if fault := _script_fault(path):
        raise InputError(f"The program {path} {fault}, or {through}.")
    return path, True


def _script_fault(path: Path) -> str:
    """Explain what the system would only call a format error or a missing file."""
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError:
        return ""
    if not head.startswith(b"#!"):
        return "" if b"\0" in head else "does not start with a #! line. Add one"
    line = head[2:].partition(b"\n")[0]
    if line.endswith(b"\r"):
        return "has Windows line ends. Convert it with dos2unix"
    if (interpreter := os.fsdecode(b"".join(line.split()[:1]))) and not shutil.which(interpreter):
        return f"asks for {interpreter}, which does not exist. Mend its #! line"
    return ""
