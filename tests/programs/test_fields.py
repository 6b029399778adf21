"""Formats in placeholders, and slips in templates."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpizo.basics.fields import Field
from mpizo.errors import InputError
from mpizo.oracle.values import QueryError
from mpizo.programs.program import Call, Program
from mpizo.programs.template import Template
from tests.cli.support import finished, refused, result
from tests.programs.test_arguments import fill

JOB = """
command = "awk -f model.awk deck"
template = "deck.in"
budget = 200
seed = 0
out = "a"
[variables]
depth = { start = 8, lower = 1.004, upper = 20 }
slope = { start = 0.01, lower = 0, upper = 0.04 }
"""


@given(st.floats(-1e12, 1e12), st.integers(1, 14), st.integers(0, 8), st.sampled_from("feEg"))
def test_a_field_has_its_width_and_reads_back_within_half_a_step(value, width, precision, kind):
    field = Field.parse(f"{width}.{precision + (kind == 'g')}{kind}")
    if (text := field.write(value)) is None:
        assert len(format(value, field.text)) > width
        return
    assert len(text) == width
    assert float(text) == field.round(value)
    assert abs(float(text) - value) <= 0.51 * field.step(value) + 1e-15 * abs(value)


@pytest.mark.parametrize(
    ("written", "text"),
    [
        ("{a:10.4f}{n:03d}", "   12.5000007"),
        ("{a:6.4f}|{a:3.1f}", "12.500|12."),
        ("{x[0]:<+11.2E}|", "+1.25E+01  |"),
        ("{load:8.2f}{site:>7}{agent:2d}", "    1.50  north 3"),
        ("{seed:3d} {a: 1}", "  7 {a: 1}"),
    ],
)
def test_values_and_cells_are_written_in_their_formats(written, text):
    more = {"integers": {1}, "scenario": {"site": "north", "load": "1.5"}}
    assert fill(f"p '{written}'", np.array([12.5, 7]), ("a", "n"), **more) == ["p", text]


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("{site:8.2f}", "'north' of the scenario 'north' is no plain number"),
        ("{site:3s}", "does not fit"),
        ("{load:2.1f}", "does not fit"),
        ("{load:5d}", "no whole number"),
        ("{x:8.2f}", "for one value"),
    ],
)
def test_a_format_that_cannot_work_is_refused(written, words):
    with pytest.raises(InputError, match=words):
        fill(f"p {written}", np.ones(2), ("a", "n"), scenario={"site": "north", "load": "12.5"})


@pytest.mark.parametrize(
    ("written", "read"),
    [("{a} {a:8.2f} {a:.5f}", "8.2f"), ("{a:.1f} {a:.3f}", ".3f"), ("{a:.1f} {a}", None)],
)
def test_a_title_does_not_decide_how_a_variable_is_rounded(tmp_path, written, read):
    fields = Call(Program(f"echo {written}", tmp_path, 1, ("a",)), 0, {}).fields
    assert fields == ({0: Field.parse(read)} if read else {})


def test_a_value_that_does_not_fit_fails_its_query():
    with pytest.raises(QueryError, match=r"a = 1234.5 does not fit its format, 4.1f"):
        fill("p {a:4.1f}", np.array([1234.5]), ("a",))


def job(deck, value):
    Path("job.toml").write_text(JOB)
    Path("deck.in").write_text(deck + "\n")
    Path("model.awk").write_text(
        f'{{ d = substr($0, 1, 6); s = substr($0, 7); printf "%.12g\\n", {value} }}'
    )


@pytest.mark.parametrize(("best", "depth"), [(12.512, 12.51), (0, 1.01)])
def test_the_answer_is_a_point_that_the_deck_can_hold(mpizo, best, depth):
    job("{depth:6.2f}{slope:6.4f}", f"(d - {best})^2 + (100 * s - 3)^2")
    finished(mpizo("run job.toml"))
    x, errors = result("a")["x"], result("a")["stderr"]
    assert x[0] == depth
    assert abs(x[1] - 0.03) < 3 * errors[1] < 0.002
    assert Path("a/answer/agent-0/deck").read_text() == f"{depth:6}{x[1]:<06}\n"
    assert errors[0] > 0.01 / 4


def test_a_format_that_is_too_coarse_or_too_narrow_for_the_start_is_refused(mpizo):
    job("{depth:6.2f}{slope:6.1f}", "1")
    refused(mpizo("run job.toml"), "slope is written with the format 6.1f", "more decimals")
    job("{depth:1.2f}{slope:6.4f}", "1")
    refused(mpizo("run job.toml"), "depth", "does not fit")


@pytest.mark.parametrize(
    ("line", "warned"),
    [
        *((slip, True) for slip in ("{Damping}", "{ damping }", "{dampng}", "{damping:1O.4f}")),
        *((own, False) for own in ("{R2}", "${damping}", "{{damping}*2}", "{other}")),
        (".param r1 = {R1}\nRa 1 2 {r1}", False),
    ],
)
def test_a_slip_is_pointed_out_although_the_name_is_used_elsewhere(tmp_path, line, warned):
    (tmp_path / "a.in").write_text(f"* {{R1}} {{damping}}\n{line}")
    templates = [Template.read(tmp_path / "a.in")]
    doubts = Call(Program("true", tmp_path, 2, ("R1", "damping"), (), templates), 0, {}).doubts
    assert [f"Line 2 of a.in has {line}" in doubt for doubt in doubts] == [True] * warned
