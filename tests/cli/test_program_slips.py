"""A newcomer's slips get a message that names the fix, and what is printed adds up."""

import re
import tempfile
from pathlib import Path

import pytest

from tests.cli.support import finished, refused, result
from tests.report.support import report

JOB = """
command = "sh sim.sh"
template = "sim.sh.in"
scenarios = "sites.csv"
budget = 40
seed = 0
[variables]
k = { start = 1 }
"""
WRITES = "printf 'hour,level\\n0,{k}\\n9,{load}\\n' > result.csv"
FIT = "run job.toml --observations seen.csv"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch, mpizo):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    Path("job.toml").write_text(JOB)
    Path("sim.sh.in").write_text(WRITES)
    Path("sites.csv").write_text("site,load,share\nnorth,1,75%\nsouth,3,25%\n")
    Path("seen.csv").write_text("hour,level\n1,2\n2,3\n")


@pytest.mark.parametrize("line", [FIT, f"{FIT} --output results.csv", "run job.toml"])
def test_a_forgotten_or_misspelt_output_names_the_file_that_was_written(mpizo, line):
    done = mpizo(f"{line} --check")
    assert done.returncode
    assert "It wrote result.csv; set `output`" in done.stdout + done.stderr
    assert "row of names" not in done.stdout + done.stderr


def test_an_output_that_was_found_is_not_called_into_question(mpizo):
    Path("sim.sh.in").write_text(f"{WRITES}; touch other.txt")
    done = mpizo("run job.toml --output result.csv --check")
    assert "wrote '9,3'" in done.stdout
    assert "other.txt" not in done.stdout


def test_a_column_of_sites_is_the_key_if_the_program_prints_it_too(mpizo):
    Path("sim.sh.in").write_text("printf 'site,level\\nnorth,{k}\\nsouth,{load}\\n'")
    Path("seen.csv").write_text("site,level\nnorth,3\nsouth,6\n")
    assert re.findall(r"value +(\d+)", finished(mpizo(f"{FIT} --check"))) == ["4", "9"]
    Path("seen.csv").write_text("site,level\nnorth,2\neast,3\n")
    refused(mpizo(f"{FIT} --check"), "no measurement for the site south", "(east)")


def test_a_pattern_with_a_unit_in_brackets_is_told_to_escape_them(mpizo):
    Path("sim.sh.in").write_text("echo 'Cost (EUR): {k}'")
    done = mpizo(r"run job.toml --pattern 'Cost (EUR): (\S+)' --check")
    assert r"write (EUR) as \(EUR\)." in done.stdout


def test_a_template_in_the_model_folder_is_told_its_path(mpizo):
    Path("circuit").mkdir()
    Path("sim.sh.in").rename("circuit/sim.sh.in")
    refused(mpizo("run job.toml --model circuit"), "so write circuit/sim.sh.in.")


def test_a_percentage_draws_a_warning_only_where_it_stays_text(mpizo):
    Path("sim.sh.in").write_text("echo {load} # {k}")
    assert "passed on as text" in mpizo("run job.toml --check").stderr
    done = mpizo("run job.toml --check --scenario-weight Share")
    assert "The mean value at the start is 1.5." in done.stdout
    assert not done.stderr
    Path("sim.sh.in").write_text("echo {load} # {k} {share}")
    assert "such as 75%" in mpizo("run job.toml --check --scenario-weight Share").stderr


def test_the_figures_of_a_check_add_up(mpizo):
    Path("noisy.py").write_text(
        "import random\n"
        "def f(x, seed): return dict.fromkeys(['cost', 'low'], random.Random(seed).random())\n"
    )
    flags = "--objective noisy.py:f --x0 1 --seeds fresh --seed 0 --constraint 'low >= 2'"
    shown = finished(mpizo(f"run {flags} --check"))
    low, mean, excess = (
        float(re.search(rf"{words} (\d\.\d+)", shown)[1])
        for words in ("low =", "at the start is", "broken by")
    )
    assert mean == low
    assert low + excess == pytest.approx(2, abs=0.006)
    assert "counts only the calls of the model" in shown


def test_a_traceback_is_shown_once_and_no_removed_folder_is_named(mpizo):
    Path("sim.sh.in").write_text("printf 'Traceback\\n  line {load}\\nNo luck' >&2; exit 1 # {k}")
    done = mpizo("run job.toml")
    assert done.returncode == 1
    assert (done.stdout + done.stderr).count("Traceback") == 1
    assert "\n    Traceback\n      line 1\n    No luck" in done.stderr
    assert "\n    No luck\n" in done.stdout
    assert "add --check" in done.stderr
    assert "agent-0" not in done.stderr


def test_a_check_shows_a_failure_that_all_share_once(mpizo):
    Path("sim.sh.in").write_text("echo No luck >&2; exit 1 # {k} {load}")
    shown = mpizo("run job.toml --check").stdout
    assert shown.count("No luck") == shown.count("in the same way as agent 0 (north)") == 1


@pytest.mark.parametrize(("flags", "said"), [("", "add --out DIR"), ("--out a", "work/agent-0")])
def test_a_later_failure_is_shown_whole_with_the_way_to_its_files(mpizo, flags, said):
    fail = "printf 'Traceback\\nNo luck' >&2; exit 1"
    Path("sim.sh.in").write_text(f"if [ -e ran ]; then {fail}; fi; touch ran; echo {{k}}")
    Path("sites.csv").write_text("site\nnorth\n")
    told = mpizo(f"run job.toml {flags}").stderr
    assert "\n    Traceback\n    No luck" in told.partition("only counted")[2].split("mpizo: ")[0]
    assert said in told


def test_a_failure_names_the_placeholders_that_were_left(mpizo):
    Path("sim.sh.in").write_text(
        "exit 1 {k} {load} {tout} {wind:5.1f} ${HOME} { a } {R}\n.param R=1"
    )
    assert "sim.sh.in has {tout}, {wind:5.1f}, which" in mpizo("run job.toml --check").stdout


def test_the_summary_rounds_as_the_page_does_and_says_what_was_saved(mpizo):
    line = "run --objective model.py:f --x0 3,3 --lower 2,-9 --sigma 0.01 --budget 200 --seed 0"
    assert "nothing was saved" in finished(mpizo(line))
    summary = finished(mpizo(f"{line} --out a"))
    assert "nothing was saved" not in summary
    assert result("a")["x"][0] == 2
    assert re.search(r"x\[0\] =  2.*\(on its lower bound\)", summary)
    value, margin = re.search(r"x\[1\] = +(\S+) \+- (\S+)\n", summary).groups()
    assert report("a").row("x[1]")[0] == f"{value} \N{PLUS-MINUS SIGN} {margin}"
