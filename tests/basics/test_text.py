"""Text files as editors and spreadsheets save them."""

import os
from pathlib import Path

import pytest

from mpizo.basics.text import read_text
from mpizo.errors import InputError

TEXT = "Zürich,Málaga\n# 5 €\n1,2\n"
WIDE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def read(folder, data):
    (folder / "f").write_bytes(data)
    return read_text(folder / "f", "graph file", 1000)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"), [("", "cp1252"), *((m, e) for m in ("", "\ufeff") for e in WIDE)]
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, mark, encoding, end):
    assert read(tmp_path, (mark + TEXT.replace("\n", end)).encode(encoding)) == TEXT


def test_a_declared_encoding_is_used(tmp_path):
    text = '<?xml version="1.0" encoding="windows-1251"?><a>Омск</a>'
    assert read(tmp_path, text.encode("cp1251")) == text


def test_a_stray_byte_does_not_spoil_utf8(tmp_path):
    assert read(tmp_path, TEXT.encode() + b"# caf\xe9") == TEXT + "# café"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04rest", "save it as CSV"),
        (b"\x1f\x8brest", "gzip"),
        (b"\x89PNG" + bytes(range(256)), "not text"),
        ("abc".encode("utf-16")[:-1], "damaged"),
        (b"x" * 1001, "limit of 1,000 bytes"),
    ],
    ids=range(5),
)
def test_what_is_not_text_is_refused(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match=r"job file .*nowhere does not exist"):
        read_text(tmp_path / "nowhere", "job file", 10)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, "job file", 10)


def test_a_pipe_is_held_to_the_limit():
    reader, writer = os.pipe()
    os.write(writer, b"x" * 11)
    try:
        with pytest.raises(InputError, match="limit of 10 bytes"):
            read_text(Path(f"/dev/fd/{reader}"), "job file", 10)
    finally:
        os.close(reader)
        os.close(writer)
