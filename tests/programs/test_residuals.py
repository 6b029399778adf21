"""A program that gives its residuals itself, and what a command does with vectors."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.oracle.values import QueryError
from mpizo.programs import vectors
from mpizo.programs.command import Command
from mpizo.programs.output import MissingOutputError, Reader, Readers
from mpizo.programs.program import Program
from mpizo.programs.repeats import Repeats
from mpizo.programs.residuals import Residuals
from tests.programs.tables import observations_in


def printed(text, pattern=None):
    return Residuals(Reader(None, pattern)).collect(text.encode(), None)


@pytest.mark.parametrize(
    "text",
    [
        "banner 7\n1.5 -2 0.03\n\n",
        "1 2 3\n\n1.5, -2, 3e-2\r\n",
        "1.5;-2;.03",
        "\x1b[1m 0.15D+01-0.20D+01 0.30D-01\n",
        "[INFO] done\nresiduals: [1.5, -2, 0.03]",
        "[ 1.5  -2.\n  0.03]",
        "[1]\n[\n  1.5,\n  -2,\n  0.03\n]",
        '{"residuals": [1.5, -2, 3D-2], "status": "ok"}',
    ],
)
def test_forms_on_stdout(text):
    assert printed(text).tolist() == [1.5, -2, 0.03]


@pytest.mark.parametrize("indent", [None, 2])
def test_an_object_has_other_outputs_too(indent):
    found = printed(
        "hi\n" + json.dumps({"a": 1, "residuals": [0.5] * 40_000, "b": 2}, indent=indent)
    )
    assert (found["a"], found["b"], found["residuals"].sum()) == (1, 2, 20_000)


@pytest.mark.parametrize("text", ["1\n2\n3\n", "# r\n1 2\n3\n", "residual\n1\n2\n3", "[1, 2, 3]"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_all_numbers_of_a_file_count(tmp_path, text, encoding):
    (tmp_path / "r.txt").write_text(text, encoding)
    assert Residuals(Reader("r.txt")).collect(b"7", tmp_path).tolist() == [1, 2, 3]


def test_every_match_counts():
    assert printed("r = 1.5\nother 7\nr = -2D0, r = 3\n", r"r = (\S+)").tolist() == [1.5, -2, 3]
    with pytest.raises(MissingOutputError, match="takes only"):
        printed("r = 1.5e-3", r"r = ([\d.]+)")
    with pytest.raises(MissingOutputError, match="nothing that matches"):
        printed("1", r"r = (\S+)")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no residuals"),
        ("[]", "no residuals"),
        ("1\n2\n3\n", "several lines"),
        ("residuals 1 2", "--pattern"),
        ("1,5 2,5", "LC_ALL"),
        ("[1. 2. ... 9.]", "tolist"),
        ("[[1, 2], [3, 4]]", "no flat list"),
        ("[[1 2]\n [3 4]]", "no flat list"),
        ("1 2]", "no flat list"),
        ('{"cost": 1}', 'no "residuals"'),
    ],
)
def test_other_output_is_incomplete(text, words):
    with pytest.raises(MissingOutputError, match=words):
        printed(text)


@pytest.mark.parametrize("text", ["1 nan", "[1, null]", "1 *****", '{"residuals": [1, Infinity]}'])
def test_a_residual_that_is_not_finite_fails_only_its_query(text):
    with pytest.raises(QueryError, match="residual 2") as failure:
        printed(text)
    assert not isinstance(failure.value, MissingOutputError)


def test_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(vectors, "MOST_RESIDUALS", 2)
    with pytest.raises(MissingOutputError, match="over 2 residuals"):
        printed("1 2 3")
    with (tmp_path / "r.txt").open("wb") as file:
        file.truncate(2**40)
    with pytest.raises(MissingOutputError, match="over 128 MiB"):
        Residuals(Reader("r.txt")).collect(b"", tmp_path)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_values_keep_their_bits(values):
    assert printed(json.dumps(values)).tolist() == values
    assert printed(" ".join(map(repr, values))).tolist() == values


def test_repeats_compare_vectors():
    repeats = Repeats()
    for _ in range(10):
        repeats.note("a", {"residuals": np.array([1.0, 2.0]), "peak": 3.0})
    assert repeats.recall("a")["residuals"].tolist() == [1, 2]
    repeats.note("a", {"residuals": np.array([2.0, 1.0]), "peak": 3.0})
    assert repeats.recall("a") is None


def command(tmp_path, script, reader, own=None):
    (tmp_path / "sim.sh").write_text(script)
    program = Program("sh sim.sh {x}", tmp_path, 1, reader=reader)
    made = Command(program, 0, tmp_path / "work", reader=own)
    made.quiet = True
    return made


def test_a_stale_vector_is_noticed(tmp_path):
    script = '[ "$1" = 9.0 ] || echo "$1 1" > r.dat; cat r.dat'
    with command(tmp_path, script, Residuals(Reader())) as f:
        for k in range(4):
            assert f(np.array([k + 0.0])).tolist() == [k, 1]
        with pytest.raises(QueryError, match="stale"):
            f(np.array([9.0]))


def test_a_short_table_is_bad_input_only_until_one_has_matched(tmp_path):
    (tmp_path / "seen.csv").write_text("t,y\n1,1\n")
    reader = Residuals(Reader("out.csv"), Readers({"peak": Reader(None, r"peak (\S+)")}))
    own = reader.against(observations_in(tmp_path / "seen.csv", 10))
    with command(tmp_path, 'printf "t,y\n0,0\n$1,8\n" > out.csv; echo peak 3', reader, own) as f:
        with pytest.raises(QueryError, match=r"line 2 of .*seen\.csv") as first:
            f(np.array([0.5]))
        found = f(np.array([2.0]))
        with pytest.raises(QueryError, match="does not reach") as later:
            f(np.array([0.5]))
    assert (found["residuals"].tolist(), found["peak"]) == ([3], 3)
    assert first.value.incomplete
    assert not later.value.incomplete
    assert not later.value.hopeless


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_both_tables_are_decoded_alike(tmp_path, encoding):
    (tmp_path / "seen.csv").write_text("t,Geb\u00fchr \u20ac\n1,1\n", "utf-8")
    reader = Residuals(Reader()).against(observations_in(tmp_path / "seen.csv", 10))
    output = "t,Geb\u00fchr \u20ac\r\n0,0\r\n2,8\r\n".encode(encoding)
    assert reader.collect(output, tmp_path).tolist() == [3]


def test_a_json_object_below_a_table_gives_outputs(tmp_path):
    (tmp_path / "seen.csv").write_text("t,y\n1,1\n")
    reader = Residuals(Reader()).against(observations_in(tmp_path / "seen.csv", 10))
    found = reader.collect(b't,y\n0,0\n2,8\n{"peak": 8, "y": 1}\n', tmp_path)
    assert (found["residuals"].tolist(), found["peak"]) == ([3], 8)
