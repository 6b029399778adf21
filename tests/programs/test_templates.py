"""Input files that are filled in, and the files beside them."""

import json
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.errors import InputError
from mpizo.programs.command import Command
from mpizo.programs.output import Reader
from mpizo.programs.program import Call, Program
from mpizo.programs.template import Template

X = np.array([0.5, 3.0])
BOTH = "{R1} {n}\n"


def program(base, command, templates, **more):
    for name, content in templates.items():
        (base / name).parent.mkdir(exist_ok=True)
        (base / name).write_bytes(content.encode() if isinstance(content, str) else content)
    read = [Template.read(base / name) for name in templates]
    return Program(command, base, 2, ("R1", "n"), {1}, read, timeout=60, **more)


def filled(base, content, scenario=None):
    Call(program(base, "true", {"a.in": content}), 2, scenario or {}).stage(X, 7, base / "work")
    return (base / "work/a").read_bytes()


def value(base, command, templates, scenario=None, **more):
    with Command(program(base, command, templates, **more), 0, base / "work/0", scenario) as made:
        return made(X)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{{R1}*scale} {{n}} {scale}", "{0.5*scale} {3} {scale}"),
        (r"\frac{{R1}}{2} ${n} {} }{ { n }", r"\frac{0.5}{2} ${n} {} }{ { n }"),
        ('{"a": {"b": [{x,}]}, "seed": {seed}}', '{"a": {"b": [0.5,3]}, "seed": 7}'),
        ("{agent} {x} {x[1]} {supply (V)}", "2 0.5 3 3 {R1}"),
    ],
)
def test_only_known_placeholders_are_filled_in(tmp_path, text, expected):
    assert filled(tmp_path, BOTH + text, {"supply (V)": "{R1}"}).decode() == "0.5 3\n" + expected


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_the_encoding_and_the_line_ends_are_kept(tmp_path, encoding, ending):
    text = f"* Größe in µF at {{site}}{ending}{{R1}} {{n}}{ending}\x1a"
    expected = text.format(site="Köln", R1=0.5, n=3)
    assert filled(tmp_path, text.encode(encoding), {"site": "Köln"}) == expected.encode(encoding)


@settings(max_examples=60)
@given(st.binary().map(lambda data: data.replace(b"\0", b"").replace(b"}", b"")))
def test_any_other_bytes_are_kept(tmp_path_factory, data):
    assert filled(tmp_path_factory.getbasetemp(), BOTH.encode() + data) == b"0.5 3\n" + data


@pytest.mark.parametrize(
    ("command", "templates", "words"),
    [
        ("true", {"a.in": "{r1} {n}"}, r"uses R1. a.in has \{r1\}"),
        ("true", {"a.in": "${R1} {n}"}, r"has \$\{R1\}"),
        ("true {R1}", {"a.in": "none"}, "uses n. Write"),
        ("true", {"a.in": "{n}\n{R1:s}"}, "Line 2 of the template a.in.*no format for a number"),
        ("true", {"a.in": BOTH, "a.tpl": ""}, "Two templates"),
        ("true", {"a.in": b"PK\x03\x04"}, "must be text"),
        ("true", {"a.in": BOTH + "{empty}"}, "scenario '東京' is empty"),
        ("true", {"a.in": b"\xb5{R1}{n}{site}"}, "cannot be written in the encoding"),
        ("true", {"a.in": BOTH + "{seed}"}, "a column is also named seed"),
    ],
)
def test_bad_templates_are_refused(tmp_path, command, templates, words):
    with pytest.raises(InputError, match=words):
        Call(program(tmp_path, command, templates), 0, {"site": "東京", "empty": "", "seed": "1"})


def test_a_misspelt_column_is_pointed_out(tmp_path):
    made = program(tmp_path, "true", {"a.in": BOTH + "{site} {Supply} {scale}"})
    (remark,) = Call(made, 0, {"site": "a", "supply": "5", "note": "b"}).remarks
    assert "{Supply}" in remark


@pytest.mark.parametrize(
    ("template", "command"),
    [
        ("a.inp.in", "cat a.inp"),
        ("a.inp.in", "cat ./a.inp"),
        ("a.inp.in", "cat {base}/a.inp"),
        ("a.inp.in", "cat a.inp.in"),
        ("a.inp", "sh -c 'cat < a.inp'"),
        ("deck/a.inp.in", "cat a.inp"),
        ("deck/a.inp.in", "cat deck/a.inp deck/empty"),
        ("model.in", "./model"),
    ],
)
def test_the_program_reads_the_filled_file_and_never_a_leftover(tmp_path, template, command):
    (tmp_path / "deck").mkdir()
    (tmp_path / "deck/empty").touch()
    (tmp_path / "model").write_text("#!/bin/sh\ncat model.in")
    (tmp_path / "model").chmod(0o755)
    for name in ("a.inp", "deck/a.inp"):
        (tmp_path / name).write_text("99")
    command = command.replace("{base}", str(tmp_path))
    assert value(tmp_path, command, {template: "{n}\n{R1}"}) == 0.5
    assert (tmp_path / "deck/a.inp").read_text() == "99"
    assert (tmp_path / template).read_text() == "{n}\n{R1}"


def test_a_template_may_be_the_program(tmp_path):
    assert value(tmp_path, "./run.sh", {"run.sh.in": "#!/bin/sh\necho {R1}{n}"}) == 0.53


def test_files_that_a_template_names_come_along_and_are_not_written_to(tmp_path):
    (tmp_path / "models").mkdir()
    files = {"slow.lib": ". ./base.lib", "base.lib": "a=4", "models/m.lib": "b=2", "out.txt": "9"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    deck = ". ./{corner}.lib; . 'models/m.lib'; echo ${a}${b}{n}{R1} > out.txt; cat out.txt"
    assert value(tmp_path, "sh deck", {"deck.in": deck}, {"corner": "slow"}) == 4230.5
    assert (tmp_path / "out.txt").read_text() == "9"


def test_an_output_in_a_folder_of_inputs_is_the_querys_own(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/mesh").write_text("4")
    (tmp_path / "case/cost").write_text("99")
    command = "sh -c 'cp $0/mesh $0/cost' case/ {x}"
    assert value(tmp_path, command, {}, reader=Reader("case/cost")) == 4
    assert (tmp_path / "case/cost").read_text() == "99"


@settings(max_examples=25)
@given(
    st.text("a '\"\\$`;|&<>(){}*#\n", min_size=1),
    st.sampled_from(["{cell}", "'{cell}'", '"{cell}"', "\"\"''{cell}"]),
)
def test_a_cell_stays_text_in_a_shell_that_the_user_asked_for(tmp_path_factory, cell, written):
    base = tmp_path_factory.mktemp("shell")
    script = shlex.quote(f'printf %s {written} "$0" > seen; echo 1')
    assert value(base, f"sh -ec {script} {{cell}} {{x}}", {}, {"cell": cell}) == 1
    assert (base / "work/0/seen").read_text() == cell * 2


@pytest.mark.parametrize(
    ("command", "templates"),
    [
        ("bash -c 'echo \"$(echo {cell})\"' {x}", {}),
        ("sh run.sh {x}", {"run.sh.in": "echo {cell}"}),
    ],
)
def test_a_cell_that_quotes_could_not_protect_is_refused(tmp_path, command, templates):
    Call(program(tmp_path, command, templates), 0, {"cell": "data/a-1.5.txt"})
    with pytest.raises(InputError, match="as code"):
        Call(program(tmp_path, command, templates), 0, {"cell": "a; b"})


def test_whole_numbers_make_valid_json(tmp_path):
    assert type(json.loads(filled(tmp_path, '{"n": {n}, "r": {R1}}'))["n"]) is int
