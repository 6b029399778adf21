"""Finding the value by a pattern or in a file, and noticing files that queries share."""

import math

import numpy as np
import pytest

from mpizo.errors import InputError
from mpizo.oracle.values import QueryError
from mpizo.programs.command import Command
from mpizo.programs.output import Reader
from mpizo.programs.program import Program

X = np.array([1.5])


def make(base, script, arguments="", agent=0, **reading):
    (base / "sim.sh").write_text(script)
    program = Program(f"sh sim.sh {{x}} {arguments}", base, 1, reader=Reader(**reading), timeout=60)
    return Command(program, agent, base / f"work/{agent}")


@pytest.mark.parametrize(
    ("pattern", "output", "value"),
    [
        (r"cost = (\S+)", b"cost = 9\ncost = 1.5D-03\r\ndone in 2 s", 0.0015),
        (r"^total (\S+)$", b"total 2\r\nsubtotal 3\r\n", 2),
        (r"is (\S+)", b"The cost is -2.5.", -2.5),
        (r"(?<=f=)\S+", b"f=\x1b[1m7\x1b[0m", 7),
        (r"old (\d+)|new (\d+)", b"old 1 new 2", 2),
        (r"run-(\d+)", b"run-12", 12),
        (r"^\d+,([^,]+),", b"1,0.5,7\n2,0.25,8\n", 0.25),
        (r"^.{4}(.{4})", b"12.5-3.5", -3.5),
        (r"(\S+) µm", "3 µm".encode("cp1252"), 3),
        (r"(\S+) µm", "3 µm".encode(), 3),
        (r"cost\s+(\S+)", "cost\r\n 4\r\n".encode("utf-16"), 4),
    ],
)
def test_the_first_group_of_the_last_match_is_the_value(pattern, output, value):
    assert Reader(pattern=pattern).read(output, None) == value


@pytest.mark.parametrize(
    ("pattern", "output", "words"),
    [
        (r"cost = ([\d.]+)", b"cost = 1.5e-03", "1.5e-03, of which the pattern takes only 1.5"),
        (r"cost = (\d+)", b"cost = 1.5", "takes only 1"),
        (r"cost\D*([\d.]+)", b"cost = -2.5", "-2.5, of which"),
        (r"cost.*(\d+)", b"cost = 12.75", "12.75, of which"),
        (r"cost = (\S+)", b"cost = 1\ncost = nan", "no finite value"),
        (r"cost = (\S+)", b"cost = ******", "no finite value"),
        (r"cost = (\S+)", b"cost = 1,5", "LC_ALL=C"),
        (r"(cost) = \S+", b"cost = 1", "'cost' where the pattern's first group"),
        (r"cost = (\S+)", b"Error: no such model", "matches.*\n +Error: no such model"),
    ],
)
def test_a_part_of_a_number_or_none_is_no_value(pattern, output, words):
    with pytest.raises(QueryError, match=words):
        Reader(pattern=pattern).read(output, None)


@pytest.mark.parametrize(
    ("pattern", "last"),
    [
        (r"energy =\s*([-+.\dE]+)", "step 3 energy = ********"),
        (r"energy =\s+(\d+\.\d+)", "step 3 energy =*********"),
        (r"energy = +([\d.]+)", "step 3 energy =      NaN"),
        (r"([\d.]+) J", "step 3 energy = -Infinity J"),
    ],
)
def test_an_overflow_does_not_give_way_to_an_earlier_line(pattern, last):
    earlier = "step 2 energy =  1.50000 J\n"
    assert Reader(pattern=pattern).read(f"{earlier}*** done ***\n".encode(), None) == 1.5
    with pytest.raises(QueryError, match=r"step 3 energy.*overflowed"):
        Reader(pattern=pattern).read(f"{earlier}{last}\ndone\n".encode(), None)


@pytest.mark.parametrize(
    ("pattern", "line", "value", "warned"),
    [
        (r"SUM\s+\S+\s+(\S+)", "SUM 1.234E+02-5.000E+01 3.000E+02", -50, False),
        (r"SUM\s+(\S+)", "SUM 1.234D+02-5.000D+01", 123.4, False),
        (r"SUM\s+\S+\s+(\S+)", "SUM 1 2\nSUM  123.4000-500.0000", -500, False),
        (r"SUM.{10}(.{10})", "SUM 1.234E+02-5.000E+01", -50, False),
        (r"SUM\s+\S+\s+\S+\s+(\S+)", "SUM 1.0******** 3.0 4.0", 3, False),
        (r"band\s+\S+\s+(\S+)", "band 1.5-2.5 7.0", 7, True),
        (r"cost (\S+)", "cost 7.0 for 1.5-2.5", 7, False),
    ],
)
def test_columns_that_touch_are_read_apart_or_pointed_out(pattern, line, value, warned):
    reader = Reader(pattern=pattern)
    assert reader.read(line.encode(), None) == value
    assert ("1.5-2.5, which may be two columns" in reader.warning) == warned


@pytest.mark.parametrize(
    "reading", [{"pattern": "cost ("}, {"output": "/tmp/a"}, {"output": "../a"}, {"output": "."}]
)
def test_bad_settings_are_refused(reading):
    with pytest.raises(InputError, match=next(iter(reading))):
        Reader(**reading)


@pytest.mark.parametrize("output", [None, "out.txt"])
def test_a_match_is_found_far_above_the_end(tmp_path, output):
    script = "(echo cost $1; seq 300000) | tee out.txt"
    with make(tmp_path, script, output=output, pattern=r"cost (\S+)") as command:
        assert command(X) == 1.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("lines", [0, 100_000])
def test_the_last_line_of_a_file_is_the_value(tmp_path, encoding, lines):
    (tmp_path / "out").write_bytes(("1\n" * lines + "2.5\n").encode(encoding))
    assert Reader("out").read(b"9", tmp_path / "out") == 2.5


def test_a_stale_output_is_never_read(tmp_path):
    (tmp_path / "cost.txt").write_text("99")
    script = "[ -e ran ] && echo out of licences || echo $1 > $2; touch ran"
    with make(tmp_path, script, "cost.txt", output="cost.txt") as command:
        assert command(X) == 1.5
        with pytest.raises(QueryError, match=r"wrote no cost.txt.*\n +out of licences"):
            command(X)
    assert (tmp_path / "cost.txt").read_text() == "99"
    assert command.call.files == [tmp_path / "sim.sh"]


@pytest.mark.parametrize("argument", ["cost.txt", "cost", "./cost.txt"])
def test_an_output_left_by_a_trial_is_refused(tmp_path, argument):
    (tmp_path / argument).write_text("0\n")
    with make(tmp_path, "echo $1 > $2; cat $2", argument) as command:
        command.watch(workers=False)
        with pytest.raises(InputError, match=r"rewrites \S+cost.*Delete it"):
            command(X)


@pytest.mark.parametrize(
    ("script", "argument", "workers", "warned"),
    [
        ("echo $1 >> $2", "old.txt", False, True),
        ("echo $1 >> $2", "old.log", False, False),
        ("touch -t 200101010000 $2", "old.log", False, False),
        ("echo $1 > $2", "old.log", False, True),
        ("echo $1 > $2", "{base}/new.txt", False, True),
        ("echo $1 > $2/new.txt", "results", False, True),
        ("echo $1 > $2", "{base}/new{agent}.txt", False, False),
        ("echo $1 > $2", "{base}/new{agent}.txt", True, True),
        ("echo $1 > $2", "new.txt", True, False),
        ("cat $2 > /dev/null", "old.txt /dev/null", True, False),
    ],
)
def test_other_shared_files_get_a_warning(tmp_path, script, argument, workers, warned):
    (tmp_path / "results").mkdir()
    for name in ("old.txt", "old.log"):
        (tmp_path / name).write_text("0\n")
    with make(tmp_path, f"{script}; echo 1", argument.replace("{base}", str(tmp_path))) as command:
        command.watch(workers=workers)
        assert [command(X), command(100 * X), command(X)] == [1, 1, 1]
    assert len(command.warnings) == warned


def test_an_edit_during_the_run_does_not_end_it(tmp_path):
    with make(tmp_path, "echo 1") as command:
        command.watch(workers=False)
        command(X)
        (tmp_path / "sim.sh").write_text("echo 22")
        assert command(X) == 22
    assert "sim.sh changed during the run" in command.warnings[0]


def test_each_worker_has_a_folder(tmp_path):
    with make(tmp_path, "echo $1 > mine; cat mine") as command:
        assert [command.evaluate(X + k, 1, k, lambda: False) for k in (0, 2)] == [1.5, 3.5]
    found = {path.parent.name: path.read_text() for path in tmp_path.glob("work/*/mine")}
    assert found == {"0": "1.5\n", "0-worker-2": "3.5\n"}


@pytest.mark.parametrize(
    "text",
    [
        '{"a": 1.5, "ok": true, "name": "x: 1d0, }", "list": [1]}',
        'banner {\r\n  {"a":+1.5D+00,"ok":1}  \r\n\r\n',
        '{"a": 9}\n{\n  "a": 15.e-1,\n  "inner": {\n  },\n  "ok": true\n}\n',
    ],
)
def test_a_json_object_at_the_end_names_the_outputs(text):
    assert Reader().read(text.encode(), None) == {"a": 1.5, "ok": 1}


@pytest.mark.parametrize("spelling", ["NaN", "-nan", "inf", "null", "*****"])
def test_an_output_with_no_finite_value_is_nan(spelling):
    (value,) = Reader().read(b'{"a": %s}' % spelling.encode(), None).values()
    assert math.isnan(value)


@pytest.mark.parametrize(
    "text", ["{'a': 1}", '{"a": 1,5}', '"a": 1}', '{"a":' * 10**4 + "}"], ids=len
)
def test_other_braces_are_named_as_no_json(text):
    with pytest.raises(QueryError, match="no JSON object"):
        Reader().read(text.encode(), None)
