"""The one place where users' text files are read and decoded."""

import codecs
import contextlib
import re
from pathlib import Path

from mpizo.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook. Unpack it, or save it as CSV or text",
    b"\xd0\xcf\x11\xe0": "an Office document. Save it as CSV or text",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"{\\rtf": "rich text. Save it as plain text",
}


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    """Return a file of at most `limit` bytes. `what` names it in messages: "graph file"."""
    try:
        if path.is_dir():
            raise InputError(f"The {what} {path} is a folder. Name a file in it.")
        with path.open("rb") as file:
            # A pipe or a device reports no size, so the read is bounded too.
            data = None if path.stat().st_size > limit else file.read(limit + 1)
    except FileNotFoundError:
        where = "" if path.is_absolute() else f" in {Path.cwd()}"
        raise InputError(f"The {what} {path} does not exist{where}. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from None
    if data is None or len(data) > limit:
        raise InputError(f"The {what} {path} is larger than the limit of {limit:,} bytes.")
    return data


def read_text(path: Path, what: str, limit: int) -> str:
    """Return a text file however it was saved, with "\\n" line ends and no byte-order mark.

    A file that neither marks nor declares its encoding and is not UTF-8 is read as
    Windows-1252. That keeps numbers, keys and distinct names intact under any code page,
    though letters of another alphabet will show wrongly.
    """
    return decode(read_bytes(path, what, limit), f"The {what} {path}")


def decode(data: bytes, subject: str) -> str:
    """Decode as `read_text` does. `subject` opens the sentence of an error."""
    for magic, kind in _BINARY.items():
        if data.startswith(magic):
            raise InputError(f"{subject} is {kind}.")
    wide = wide_encoding(data)
    try:
        text = data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if wide else _legacy(data.removeprefix(codecs.BOM_UTF8))
    if "\0" in text:
        raise InputError(f"{subject} is not text, or is damaged. Save it as UTF-8 text.")
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    return re.sub(r"\r\r?\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def is_guessed(data: bytes) -> bool:
    """Tell whether `decode` has to guess the code page."""
    unicode = wide_encoding(data) or data.decode(errors="ignore").encode() == data
    return not (unicode or _declared(data))


def wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or by where the zero bytes fall."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if b"\0" not in head:
        return None
    zeros = [head[offset::4].count(0) for offset in range(4)]
    if min(zeros[2:]) * 4 >= 0.9 * len(head):
        return "utf-32-le"
    if min(zeros[:2]) * 4 >= 0.9 * len(head):
        return "utf-32-be"
    if sum(zeros) < len(head) / 10:
        return None
    return "utf-16-le" if sum(zeros[1::2]) > sum(zeros[::2]) else "utf-16-be"


def _declared(data: bytes) -> str | None:
    found = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data[:200])
    return found[1].decode() if found and b"utf" not in found[1].lower() else None


def _legacy(data: bytes) -> str:
    if encoding := _declared(data):
        with contextlib.suppress(LookupError, UnicodeError):
            return data.decode(encoding)
    text = data.decode(errors="surrogateescape")
    strays = len(data) - len(data.decode(errors="ignore").encode())
    # A few bytes pasted into UTF-8 should not garble the rest.
    if len(data) - len(text) < strays:
        text = data.decode("ascii", errors="surrogateescape")
    letters = (bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256))
    return text.translate(dict(enumerate(letters, 0xDC80)))
