"""Ways in which a job with no model folder could get a wrong number, or pay twice."""

import csv
from collections import Counter
from pathlib import Path

import pytest

from mpizo.errors import InputError
from mpizo.programs.arguments import Arguments
from mpizo.programs.placeholders import Placeholders
from tests.cli.support import finished, refused, result
from tests.programs.test_model import write

RUN = "run --x0 5 --budget 60 --seed 0 --out a"
SQUARE = """awk -v k=$k -v best=$best 'BEGIN { printf "%.12g\\n", (k - best)^2 }'"""


@pytest.mark.parametrize("model", ["", "--model m"])
def test_a_stale_file_fails_the_query_or_is_named(mpizo, model):
    script = f"k=$1 best=2; [ $(($2 % 5)) = 0 ] || {SQUARE} > forces; cat forces"
    write({"m/solve": script, "m/forces": "0.5"})
    finished(mpizo(f"{RUN} --command 'sh m/solve {{x}} {{seed}}' {model}"))
    with Path("a/queries/agent-0.csv").open() as file:
        unsolved = [row["failure"] for row in csv.DictReader(file) if int(row["seed"]) % 5 == 0]
    assert sum("did not write forces" in failure for failure in unsolved) > len(unsolved) / 2 > 3
    assert all(unsolved) or "left forces as it was" in result("a")["message"]


def test_a_file_that_is_seldom_written_is_no_stale_one(mpizo):
    write({"solve": "[ $(($2 % 4)) = 0 ] && date > restart; printf '%.0f\\n' $1"})
    finished(mpizo(f"{RUN} --lower 3 --command 'sh solve {{x}} {{seed}}'"))
    assert (result("a")["failures"], "restart" in result("a")["message"]) == (0, False)


def test_a_new_run_does_not_meet_the_files_of_the_last(mpizo):
    write({"solve": "echo $1 > forces; cat forces"})
    finished(mpizo(f"{RUN} --lower 0 --command 'sh solve {{x}}'"))
    write({"solve": "cat forces"})
    assert mpizo(f"{RUN} --overwrite --command 'sh solve {{x}}'").returncode == 1
    assert not Path("a/answer").exists()


@pytest.mark.parametrize("folder", ["", "deck/"])
def test_a_main_input_finds_the_filled_file_and_its_neighbours(mpizo, folder):
    # The program looks for includes beside the main input, as many do.
    script = f'while read _ file; do . "$(dirname $1)/$file"; done < $1; {SQUARE}'
    write({"solve.sh": script, f"{folder}main.inp": "include k.inc\ninclude best.inc\n"})
    write({f"{folder}k.inc.in": "k={x}", f"{folder}k.inc": "k=7", f"{folder}best.inc": "best=2"})
    line = f"{RUN} --command 'sh solve.sh {folder}main.inp' --template {folder}k.inc.in"
    finished(mpizo(line))
    assert result("a")["x"] == pytest.approx([2], abs=1e-4)
    assert Path(f"{folder}k.inc").read_text() == "k=7"
    write({f"{folder}best.inc": "best=3"})
    refused(mpizo(f"{line} --resume"), "--accept-edits")


def test_templates_in_subfolders_are_written_there_too(mpizo):
    write({"a1/p.in": "k={x}", "a2/p.in": "best=2", "a2/p": "best=7", "b/q.in": "true"})
    write({"solve": f". a1/p; . $1/p; . ./q; . b/q; {SQUARE}"})
    templates = "--template a1/p.in --template a2/p.in --template b/q.in"
    finished(mpizo(f"{RUN} --command 'sh solve a2' {templates}"))
    assert result("a")["x"] == pytest.approx([2], abs=1e-4)


def test_a_module_that_the_script_imports_is_part_of_the_objective(mpizo):
    write({"sim.py": "import sys, law; print(float(sys.argv[1]) ** 2)", "law.py": ""})
    line = "run --x0 5 --budget 5 --out a --command 'python -BS sim.py {x}'"
    finished(mpizo(line))
    write({"law.py": "G = 9.81"})
    refused(mpizo(f"{line} --resume"), "--accept-edits")


@pytest.mark.parametrize(
    ("noise", "spared"), [("0", True), ("$(od -An -N1 -i /dev/urandom) % 5", False)]
)
def test_whole_numbers_are_not_paid_for_again_unless_there_is_noise(mpizo, noise, spared):
    value = f"$((($1 - 3) * ($1 - 3) + 2 * ($2 - 7) * ($2 - 7) + {noise}))"
    write({"solve": f"echo $@ >> {Path.cwd()}/calls; echo {value}"})
    bounds = "--x0 8,2 --lower 1 --upper 10 --integer true --budget 400 --seed 0 --out a"
    finished(mpizo(f"run {bounds} --command 'sh solve {{x}}'"))
    calls = Counter(Path("calls").read_text().splitlines())
    assert result("a")["x"] == [3, 7] or not spared
    assert (calls.total() <= 2 * len(calls) + 10) == spared


def test_check_names_a_variable_that_no_scenario_reads(mpizo):
    write({"sites.csv": "site,n\nnorth,1\nsouth,2\n", "solve": "shift $1; echo $1"})
    line = "run --check --scenarios sites.csv --x0 1,2,3 --command 'sh solve {n} {x}'"
    assert "warning: x[2] had no effect" in finished(mpizo(line))


def test_more_values_than_one_argument_holds_are_refused():
    Arguments("p {x}", Placeholders(8000))
    with pytest.raises(InputError, match=r"\{x,\}.*128 KiB.*--template"):
        Arguments("p {x,}", Placeholders(8000))
