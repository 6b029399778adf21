"""Keep a command's relative paths working, though it runs in a folder of its own."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from mpizo.errors import InputError
from mpizo.programs.arguments import Arguments, Word
from mpizo.programs.placeholders import outline

_NUMBER = re.compile(r"[-+]?[\d.]+")
_SEPARATORS = re.compile(r"[\s|&;<>()=@,]+")
_REDIRECTED = re.compile(r">\s*([^\s|&;<>()]+)")
# In an input file, only what has a dot or a slash is taken for a path.
_FILE_NAME = re.compile(r"""["']([^"'\n]{1,200})["']|([\w.+/-]+)""")
_SEARCHED_CHARACTERS = 2**20
_COPIED_BYTES = 2**24


def mentions(word: Word) -> list[str]:
    """Return the parts of an argument that could be paths."""
    text = outline(word)
    return [part for part in dict.fromkeys([text, *_SEPARATORS.split(text)]) if part]


class Paths:
    """What a query's folder needs, for the paths of a command and its input files to work there.

    An argument that is plainly an existing path becomes absolute. Other text that names something
    in `base` may be a path or just a word, so it stays as it is and gets a link.

    Args:
        arguments: they are changed to work in the query's folder.
        reserved: the files that each query has for itself, whatever `base` holds.

    Attributes:
        named: the existing paths that the command names.
        outside: the paths that lead out of the query's folder, each with whether it depends on
            the agent.
        accidents: those that do so only because they exist.
    """

    def __init__(self, arguments: Arguments, base: Path, reserved: Collection[str]) -> None:
        self._base, self._reserved = base, [Path(name) for name in reserved]
        self._linked: dict[Path, Path] = {}
        self._copied: dict[Path, Path] = {}
        self.named: list[Path] = []
        self.outside: dict[Path, bool] = {}
        self.accidents: set[Path] = set()
        words = arguments.words
        if (name := _fixed(words[0])) is None:
            raise InputError("The command must start with a program, not a value: './model {x}'.")
        if (own := self._own(name)) is not None:
            words[0] = [f"./{own}"]
        else:
            program, is_named = _program(name, base)
            words[0] = [str(program)]
            self.named += [program] * is_named
        for i in range(1, len(words)):
            words[i] = self._anchor(words[i], words[i - 1], i in arguments.own)

    def _own(self, text: str) -> Path | None:
        """Return the path if it is that of a reserved file, or of a folder that holds one."""
        path = Path(os.path.normpath(text))
        found = path.parts and any(own.is_relative_to(path) for own in self._reserved)
        return path if found else None

    def _anchor(self, word: Word, previous: Word, varies: bool) -> Word:
        text = _fixed(word)
        own = text is not None and (self._own(text) or self._own(text.partition("=")[2]))
        if text is not None and not own and (split := _as_path(text, self._base)):
            option, path = split
            self._note(path, text.removeprefix(option), varies)
            return [f"{option}{path}{'/' if text.endswith('/') else ''}"]
        text = outline(word)
        written = _REDIRECTED.findall(text)
        parts = _SEPARATORS.split(text)
        if previous == ["-m"]:
            parts += [f"{text}.py", text.partition(".")[0]]
        for part in parts:
            if (private := self._own(part)) is not None:
                self._bring(private, self._base)
            elif part not in written and _names_something(part, self._base):
                self._note(self._base / part, part, varies)
                self._bring(Path(part), self._base)
            elif part.startswith("/") and "{}" not in part:
                self.outside[Path(part)] = varies
        return word

    def _note(self, path: Path, written: str, varies: bool) -> None:
        self.named.append(path)
        self.outside[path] = varies
        if not written.startswith(("/", "~")):
            self.accidents.add(path)

    def _bring(self, path: Path, folder: Path) -> None:
        """Plan a link for the first part of a relative path that holds no reserved file."""
        if path.is_absolute() or ".." in path.parts:
            return
        for top in [*reversed(path.parents), path][1:]:
            if not any(own.is_relative_to(top) for own in self._reserved):
                self._linked.setdefault(top, folder / top)
                return
        if path not in self._reserved and (folder / path).is_dir():
            for entry in (folder / path).iterdir():
                self._bring(path / entry.name, folder)

    def include(self, text: str, folder: Path) -> None:
        """Bring along the files that an input file names, and those that they name in turn."""
        for name in dict.fromkeys(_file_names(text[:_SEARCHED_CHARACTERS])):
            path = Path(os.path.normpath(name))
            home = next((at for at in (folder, self._base) if _is_file(at / path)), None)
            if home is None or path in self._reserved or path in self._copied:
                continue
            if len(path.parts) > 1 or (home / path).stat().st_size > _COPIED_BYTES:
                self._bring(path, home)
                self.outside[home / path] = False
                continue
            # A copy, since the file may be an output that a trial by hand has left.
            self._copied[path] = home / path
            with suppress(OSError):
                self.include((home / path).read_bytes().decode(errors="replace"), folder)

    def furnish(self, workdir: Path) -> None:
        """Create a query's folder."""
        for folder in (workdir, *((workdir / own).parent for own in self._reserved)):
            for part in reversed([folder, *folder.parents]):
                if workdir in part.parents and part.is_symlink():  # From a run of another command.
                    part.unlink()
            folder.mkdir(parents=True, exist_ok=True)
        for name, source in (self._copied | self._linked).items():
            if workdir.is_relative_to(source):
                continue
            with suppress(OSError):  # The word may be no path at all, so this must not bar a run.
                if (workdir / name).is_symlink() or name not in self._linked:
                    (workdir / name).unlink(missing_ok=True)
                if name in self._linked:
                    (workdir / name).symlink_to(source)
                else:
                    shutil.copy(source, workdir / name)


def _file_names(text: str) -> Iterator[str]:
    for quoted, bare in _FILE_NAME.findall(text):
        for name in (quoted, *re.findall(r"[\w.+/-]+", quoted), bare):
            if re.search(r"[./][^\W\d]", name) and "\0" not in name:
                yield name


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  Path's own raises on a name that is too long.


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
        elif re.search(r"\s", name):
            hint = " Retype its spaces: one is not an ordinary space."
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
