"""What a command's text turns into: arguments, paths and seeds."""

import json
import shlex
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mpizo.errors import InputError
from mpizo.oracle.seeds import query_seed, query_seeds
from mpizo.programs.arguments import Arguments
from mpizo.programs.command import Command
from mpizo.programs.placeholders import Placeholders
from mpizo.programs.program import Program

NAMES = ("gain", "k-p")
X = np.array([0.5, -2.0])


def make(template, base, names=NAMES, agent=3):
    workdir = base / "out" / "work" / str(agent)
    return Command(Program(template, base, 2, names, timeout=60), agent, workdir)


def fill(text, x, names=NAMES, **more):
    known = Placeholders(len(x), names, agent=3, **more)
    return Arguments(text, known).fill(known.values(x, 7))


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("p {x}", ["0.5", "-2.0"]),
        ("p '{x}' --seed={seed} s{agent}", ["0.5", "-2.0", "--seed=7", "s3"]),
        ("p {k-p} -g{gain} {x[0]}", ["-2.0", "-g0.5", "0.5"]),
        ("p --at={x,} 'run {x}|tail'", ["--at=0.5,-2.0", "run 0.5 -2.0|tail"]),
        ("""p '{"a":{"b":{gain}},"c":{}}'""", ['{"a":{"b":0.5},"c":{}}']),
        ("p 'BEGIN{print {gain}}' '{ exit }'", ["BEGIN{print 0.5}", "{ exit }"]),
        ("p {gain} {{print}} {{x}} '${HOME}'", ["0.5", "{print}", "{x}", "${HOME}"]),
        (r"p {gain} '' 'a; b' \> * $HOME #1", ["0.5", "", "a; b", ">", "*", "$HOME", "#1"]),
        ("p \\\r\n  {gain}\r\n", ["0.5"]),
    ],
)
def test_arguments(template, expected):
    assert fill(template, X) == ["p", *expected]


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False) | st.floats(-1e-3, 1e-3))
def test_values_read_back_exactly(value):
    text = fill("p {x}", np.array([value]), None)[1]
    assert float(text).hex() == value.hex()
    assert "e" not in text or not 1e-30 < abs(value) < 1e16


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text(st.characters(exclude_characters="\0\r{", exclude_categories=["Cs"]))))
def test_quoted_text_arrives_unchanged(words):
    template = f"p {shlex.join(words)} {{gain}}"
    assert fill(template, X) == ["p", *words, "0.5"]


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("  ", "is empty"),
        ("echo '{x}", "unclosed quote"),
        ("echo {gian}", r"Did you mean 'gain'\?.*\{\{gian\}\}"),
        ("echo {x[2]}", r"x\[0\] to x\[1\]"),
        ("echo {gain:5d}", "no whole number"),
        ("echo {seed} {agent}", "uses no variable"),
        ("echo {x} | tail -1", r"'\|'.*sh -c 'echo \{x\} \| tail -1'"),
        ("echo {x} 2>&1", "shell operator '>&'"),
        ("echo {x};date", "shell operator ';'"),
        ("echo $(date) {x}", "shell operator"),
        ("N=1 echo {x}", "Put `env` before"),
        ("{x}", "start with a program"),
        ("no-such-program {x}", "not on the PATH"),
        ("'echo -n' {x}", "Quotes must not join"),
        ("./missing {x}", "missing is not a file"),
        ("./plain.py {x}", r"chmod \+x.*`python ./plain.py`"),
        ("./bare {x}", "does not start with a #! line"),
        ("./windows {x}", "Windows line ends"),
        ("./orphan {x}", "asks for /no/such/shell"),
    ],
)
def test_bad_templates_are_refused(tmp_path, template, message):
    (tmp_path / "plain.py").write_text("print(1)")
    scripts = {"bare": b"echo 1\n", "windows": b"#!/bin/sh\r\n", "orphan": b"#!/no/such/shell\n"}
    for name, text in scripts.items():
        (tmp_path / name).write_bytes(text)
        (tmp_path / name).chmod(0o755)
    with pytest.raises(InputError, match=message):
        make(template, tmp_path)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["x", "agent", "seed"])
def test_a_variable_may_not_hide_a_placeholder(name):
    with pytest.raises(InputError, match=f"also named {name}. Rename"):
        fill(f"p {{{name}}} {{y}}", X, (name, "y"))


def test_a_lone_variable_may_be_named_x():
    assert fill("p {x}", X[:1], ["x"]) == ["p", "0.5"]


def test_more_values_than_a_command_line_holds_are_refused():
    with pytest.raises(InputError, match="A command line holds about"):
        Arguments("p {x}", Placeholders(10**8))


def test_a_variable_left_out_is_pointed_out(tmp_path, capsys):
    make("echo {gain}", tmp_path, agent=0).remark()
    assert "no placeholder for k-p" in capsys.readouterr().err


def test_a_log_is_no_part_of_the_problem(tmp_path):
    for name in ("calls.log", "site.toml"):
        (tmp_path / name).touch()
    assert make("echo calls.log site.toml {x}", tmp_path).call.files == [tmp_path / "site.toml"]


def test_relative_paths_work_and_plain_words_stay(tmp_path):
    base = tmp_path / "my project"
    (base / "data").mkdir(parents=True)
    (base / "3").mkdir()
    (base / "out").mkdir()
    site, shared, script = base / "data/site3.toml", tmp_path / "shared.txt", base / "sim.py"
    site.write_text("4")
    shared.write_text("5")
    script.write_text(
        "import json, sys\n"
        "json.dump(sys.argv[1:], open('seen.json', 'w'))\n"
        "print(open(sys.argv[3] + '/site3.toml').read())\n"
    )
    arguments = "--config=data/site{agent}.toml ../shared.txt data {agent} out . new.txt {gain}"
    with make(f"python sim.py {arguments}", base) as command:
        assert command(X) == 4
    seen = json.loads((base / "out/work/3/seen.json").read_text())
    assert seen[:2] == [f"--config={site}", f"{base}/../shared.txt"]
    assert seen[2:] == ["data", "3", "out", ".", "new.txt", "0.5"]
    assert [path.resolve() for path in command.call.files] == [script, site, shared]
    assert {path.name for path in (base / "out/work/3").iterdir()} == {"data", "seen.json"}


@pytest.mark.parametrize(
    "template",
    [
        "./model {x}",
        "model {x}",
        "sh model {x}",
        "env A=1 ./model {x}",
        "sh -c './model {x} > log.txt; tail -1 log.txt'",
        f"{shlex.quote(sys.executable)} -m module {{x}}",
    ],
)
def test_ways_to_name_a_local_program(tmp_path, template):
    (tmp_path / "model").write_text("#!/bin/sh\necho $2\n")
    (tmp_path / "model").chmod(0o755)
    (tmp_path / "module.py").write_text("import sys; print(sys.argv[2])")
    (tmp_path / "log.txt").write_text("from a trial by hand")
    with make(template, tmp_path) as command:
        assert command(X) == -2
    assert {tmp_path / "model", tmp_path / "module.py"} & set(command.call.files)
    assert (tmp_path / "log.txt").read_text() == "from a trial by hand"


def test_a_working_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="Cannot write"):
        make("echo {x}", tmp_path).__enter__()


def test_seeds_never_repeat_and_look_independent():
    # As many random draws would hold about nine repeats.
    seeds = np.array([query_seeds(0, agent, np.arange(12_500)) for agent in range(16)])
    assert len(np.unique(seeds)) == seeds.size
    assert 1 <= seeds.min() < seeds.max() < 2**31
    assert stats.kstest(seeds.ravel() / 2**31, "uniform").pvalue > 0.001
    assert abs(np.corrcoef(seeds[:, 1:].ravel(), seeds[:, :-1].ravel())[0, 1]) < 0.01
    assert query_seed(0, 3, 7) == seeds[3, 7] != query_seed(1, 3, 7)
