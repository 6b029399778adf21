"""Keep a command's relative paths working, though it runs in a folder of its own."""

import io
import os
import re
import shlex
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from mpizo.errors import InputError
from mpizo.programs.arguments import Arguments, Word
from mpizo.programs.model import Model
from mpizo.programs.placeholders import outline

_NUMBER = re.compile(r"[-+]?[\d.]+")
_SEPARATORS = re.compile(r"[\s|&;<>()=@,]+")
_PATH = re.compile(r"""[^\s|&;<>()=@,'"]+""")
_REDIRECTED = re.compile(r">\s*([^\s|&;<>()]+)")
# In an input file, only what has a dot or a slash is taken for a path.
_FILE_NAME = re.compile(r"""["']([^"'\n]{1,200})["']|([\w.+/-]+)""")
_INCLUDES = re.compile(r"(?im)^(?:.*?(?:\binclude|(?<!\w)\.(?:inc|lib)\b)|[ \t]*(?:source|\.) ).*")
_SEARCHED_CHARACTERS = 2**20
_COPIED_BYTES = 2**24
_LONGEST_PATH = 1000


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
        model: if the query's folder is a copy of one, what that holds comes before `base`.

    Attributes:
        named: the existing paths that the command names.
        included: the files that those and the templates bring in.
        outside: the paths that lead out of the query's folder, each with whether it depends on
            the agent.
        accidents: those that do so only because they exist.
    """

    def __init__(
        self, arguments: Arguments, base: Path, reserved: Collection[str], model: Model | None
    ) -> None:
        self._base, self._reserved, self._model = base, [Path(name) for name in reserved], model
        self._linked: dict[Path, Path] = {}
        self._copied: dict[Path, Path] = {}
        self.named: list[Path] = []
        self.included: set[Path] = set()
        self.outside: dict[Path, bool] = dict.fromkeys(model.shared() if model else (), False)
        self.accidents: set[Path] = set()
        words = arguments.words
        for i in range(len(words)) if model else ():
            if words[i - 1] != ["-m"] and (i or "/" in outline(words[0])):
                words[i] = self._into_model(words[i])
        if (name := _fixed(words[0])) is None:
            raise InputError("The command must start with a program, not a value: './model {x}'.")
        if (own := self._own(name)) is not None:
            words[0] = [f"./{own}"]
        elif model and self._in_model(name) and ("/" in name or not shutil.which(name)):
            _program(f"./{name}", model.path)
            words[0] = [f"./{os.path.normpath(name)}"]
        else:
            program, is_named = _program(name, base)
            words[0] = [str(program)]
            self.named += [program] * is_named
        for i in range(1, len(words)):
            words[i] = self._anchor(words[i], words[i - 1], i in arguments.own)
        for path in [path for path in self.named if path.suffix != ".py"]:
            self.include(_include_lines(path), path.parent)

    def _in_model(self, text: str) -> bool:
        """Tell whether a relative path starts with something that the model holds."""
        parts = Path(os.path.normpath(text)).parts
        return self._model is not None and bool(parts) and parts[0] in self._model.stamps

    def _into_model(self, word: Word) -> Word:
        """Return the word with its paths into the user's model folder led into the copy."""

        def led(text: str) -> str:
            assert self._model is not None
            if len(text) > _LONGEST_PATH or self._in_model(text) or not Path(text).parts:
                return text
            # From a job file within the model, any word at all would lead into it.
            within = self._model.inside(self._base) is not None and text[0] not in "/~"
            if within and not _names_something(text, self._base):
                return text
            inside = self._model.inside(self._base / _from_home(text))
            exists = inside is not None and _names_something(str(inside), self._model.path)
            if exists and not self._in_model(str(inside)):
                return text  # The copies leave it out.
            return text if inside is None else f"./{inside}" if inside.parts else "."

        def all_led(text: str) -> str:
            option, equals, value = text.partition("=")
            if _names_something(_from_home(value or text), self._base):  # It may hold spaces.
                return option + equals + led(value) if value else led(text)
            return _PATH.sub(lambda found: led(found[0]), text)

        runs = groupby(word, lambda piece: isinstance(piece, str))
        return [
            piece
            for is_text, run in runs
            for piece in ([all_led("".join(map(str, run)))] if is_text else run)
        ]

    def _own(self, text: str) -> Path | None:
        """Return the path if it is that of a reserved file, or of a folder that holds one."""
        path = Path(os.path.normpath(text))
        found = path.parts and any(own.is_relative_to(path) for own in self._reserved)
        return path if found else None

    def _anchor(self, word: Word, previous: Word, varies: bool) -> Word:
        text = _fixed(word)
        own = text is not None and (self._own(text) or self._own(text.partition("=")[2]))
        if text is not None and (self._in_model(text) or self._in_model(text.partition("=")[2])):
            return word
        if text is not None and not own and (split := _as_path(text, self._base)):
            option, path = split
            if self._copy_main_input(path):
                return [f"{option}{path.relative_to(self._base)}"]
            self._note(path, text.removeprefix(option), varies)
            return [f"{option}{path}{'/' if text.endswith('/') else ''}"]
        text = outline(word)
        written = _REDIRECTED.findall(text)
        parts = _SEPARATORS.split(text)
        if previous == ["-m"]:
            parts += [f"{text}.py", text.partition(".")[0]]
        for part in (part for part in parts if not self._in_model(part)):
            if (private := self._own(part)) is not None:
                self._bring(private, self._base)
            elif part not in written and _names_something(part, self._base):
                self._note(self._base / part, part, varies)
                self._bring(Path(part), self._base)
            elif part.startswith("/") and "{}" not in part:
                self.outside[Path(part)] = varies
        return word

    def _copy_main_input(self, path: Path) -> bool:
        """Plan a copy of a file that includes a filled-in one, which it may look for beside it."""
        if not path.is_relative_to(self._base) or ".." in path.parts:
            return False
        own = path.relative_to(self._base)
        included = {
            Path(os.path.normpath(own.parent / n)) for n in _file_names(_include_lines(path))
        }
        beside = any(file.is_relative_to(own.parent) for file in self._reserved)
        if not beside or included.isdisjoint(self._reserved) or path.stat().st_size > _COPIED_BYTES:
            return False
        self.named.append(path)
        self._copied[own] = path
        if own.parent.parts:
            self._bring(own.parent, self._base)
        return True

    def _note(self, path: Path, written: str, varies: bool) -> None:
        self.named.append(path)
        self.outside[path] = varies
        if not written.startswith(("/", "~")):
            self.accidents.add(path)

    def _bring(self, path: Path, folder: Path) -> None:
        """Plan a link for the first part of a relative path that holds no reserved file."""
        if path.is_absolute() or ".." in path.parts or self._in_model(str(path)):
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
        text = text[:_SEARCHED_CHARACTERS]
        plainly = set(_file_names("\n".join(_INCLUDES.findall(text))))
        for name in dict.fromkeys(_file_names(text)):
            path = Path(os.path.normpath(name))
            home = next((at for at in (folder, self._base) if _is_file(at / path)), None)
            if home is None or path in self._reserved or path in self._copied:
                continue
            if self._in_model(name):
                continue
            if len(path.parts) > 1 or (home / path).stat().st_size > _COPIED_BYTES:
                self._bring(path, home)
                self.outside[home / path] = False
                # Any other may be an output, which the program writes through the link.
                self.included |= {home / path} if name in plainly else set()
                continue
            # A copy, since the file may be an output that a trial by hand has left.
            self._copied[path] = home / path
            self.included.add(home / path)
            with suppress(OSError):
                self.include((home / path).read_bytes().decode(errors="replace"), folder)

    def furnish(self, workdir: Path) -> None:
        """Create a query's folder."""
        for folder in (workdir, *((workdir / own).parent for own in self._reserved)):
            for part in reversed([folder, *folder.parents]):
                if workdir in part.parents and part.is_symlink():  # From a run of another command.
                    part.unlink()
            folder.mkdir(parents=True, exist_ok=True)
        linked = {
            name: at
            for name, at in self._linked.items()
            if len(name.parts) < 2 or name not in self._copied
        }
        for name, source in (self._copied | linked).items():
            if workdir.is_relative_to(source):
                continue
            with suppress(OSError):  # The word may be no path at all, so this must not bar a run.
                if (workdir / name).is_symlink() or name not in linked:
                    (workdir / name).unlink(missing_ok=True)
                if name in linked:
                    (workdir / name).symlink_to(source)
                else:
                    shutil.copy(source, workdir / name)


def _file_names(text: str) -> Iterator[str]:
    for quoted, bare in _FILE_NAME.findall(text):
        for name in (quoted, *re.findall(r"[\w.+/-]+", quoted), bare):
            if re.search(r"[./][^\W\d]", name) and "\0" not in name:
                yield name


def _include_lines(path: Path) -> str:
    """Return the lines of a text file that plainly include another."""
    with suppress(OSError), path.open("rb") if _is_file(path) else io.BytesIO() as file:
        data = file.read(_SEARCHED_CHARACTERS)
        return "" if b"\0" in data else "\n".join(_INCLUDES.findall(data.decode(errors="replace")))
    return ""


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
