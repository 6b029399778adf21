"""The query log, and what a resumed run makes of it."""

import csv
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.engine.session import Session
from mpizo.engine.settings import Settings
from mpizo.engine.stopping import Stop
from mpizo.network.world import World
from mpizo.storage.queries import read_log
from tests.runs import METHODS, PAPER, Recorded, assert_same, bowl, flaky, seeded

F = seeded(flaky(bowl(np.array([1, -1])), 0.1))
LOG = "queries/agent-0.csv"


class Killed(BaseException):
    pass


def run(folder, f=F, **options):
    options = {"method": PAPER["kernel"], "seed": 0, "seeds": "common"} | options
    job = Settings([0, 0], 80, checkpoint=folder, log_queries=True, **options)
    return Session(job, World(1)).run([f], Stop()).result


def interrupt(folder, calls, **options):
    """Leave the folder as a kill would, after so many calls."""
    left = iter(range(calls))

    def f(x, seed):
        if next(left, None) is None:
            raise Killed
        return F(x, seed)

    with pytest.raises(Killed):
        run(folder, f, **options)


def calls_to_finish(folder, **options):
    """Resume, compare with an unbroken run, and return how many calls fewer that took."""
    f = Recorded(F)
    result = run(folder, f, **options)
    assert_same(result, run(None, **options))
    return result.nfev - len(f.points)


def test_every_call_is_logged_exactly(tmp_path):
    f = Recorded(F)
    result = run(tmp_path, f)
    with (tmp_path / LOG).open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["query", "step", "seed", "x[0]", "x[1]", "value", "seconds", "failure"]
    assert [int(row["query"]) for row in rows] == list(range(1, result.nfev + 1))
    assert [int(row["seed"]) for row in rows] == f.seeds
    assert [[float(row["x[0]"]), float(row["x[1]"])] for row in rows] == np.array(f.points).tolist()
    assert sum(bool(row["failure"]) for row in rows) == result.failures > 0
    np.testing.assert_array_equal(read_log(tmp_path, 0)["value"], f.values)


@settings(max_examples=15)
@given(
    st.sampled_from(list(METHODS.values())),
    st.integers(0, 30),
    st.integers(0, 30),
    st.sampled_from([0, 60]),
    st.sampled_from([None, map]),
)
def test_no_call_is_paid_for_twice(tmp_path_factory, method, first, second, every, workers):
    folder, options = tmp_path_factory.mktemp("run"), {"method": method, "checkpoint_every": every}
    interrupt(folder, first, workers=workers, **options)
    interrupt(folder, second, **options)
    assert calls_to_finish(folder, **options) == first + second
    assert len(read_log(folder, 0)["query"]) == run(None, **options).nfev


@settings(max_examples=15)
@given(st.integers(1, 1500))
def test_a_torn_log_costs_only_the_lines_that_are_lost(tmp_path_factory, length):
    folder = tmp_path_factory.mktemp("run")
    interrupt(folder, 30)
    text = (folder / LOG).read_bytes()[:length]
    (folder / LOG).write_bytes(text)
    assert text.count(b"\n") - 1 <= calls_to_finish(folder) <= text.count(b"\n")


def rounded(cell):
    return f"{float(cell):.6g}" if "." in cell else cell


RESAVED = {
    "crlf and bom": (lambda rows: rows, ",", "utf-8-sig", 30),
    "decimal commas": (
        lambda rows: [[c.replace(".", ",") for c in r] for r in rows],
        ";",
        "cp1252",
        30,
    ),
    "unicode text": (lambda rows: rows, "\t", "utf-16", 30),
    "sorted": (lambda rows: rows[::-1], ",", "utf-8", 30),
    "a row deleted": (lambda rows: rows[1:], ",", "utf-8", 29),
    "a value edited": (
        lambda rows: [[*rows[0][:5], "-7", *rows[0][6:]], *rows[1:]],
        ",",
        "utf-8",
        29,
    ),
    "rounded": (lambda rows: [list(map(rounded, row)) for row in rows], ",", "utf-8", 0),
}


@pytest.mark.parametrize(("edit", "delimiter", "encoding", "kept"), RESAVED.values(), ids=RESAVED)
def test_a_spreadsheet_cannot_corrupt_the_run(tmp_path, edit, delimiter, encoding, kept):
    interrupt(tmp_path, 30)
    header, *rows = csv.reader((tmp_path / LOG).read_text().splitlines())
    with (tmp_path / LOG).open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([header, *edit(rows)])
    assert calls_to_finish(tmp_path) == kept


@settings(max_examples=6)
@given(st.integers(0, 78), st.sampled_from([0, 60]), st.booleans())
def test_named_outputs_are_replayed_also_if_new_ones_appear(
    tmp_path_factory, calls, every, limited
):
    folder, left = tmp_path_factory.mktemp("run"), iter(range(calls))
    options = {"method": None, "checkpoint_every": every, "cost": "2 * seed"}
    options["constraints"] = ["`a,b` <= 0.5"] * limited

    def f(x, seed):
        outputs = {"seed": F(x, seed), "a,b": x[0]} | ({"=late": 1} if x[0] > 0.3 else {})
        return outputs if x.any() else np.nan

    def killed(x, seed):
        if next(left, None) is None:
            raise Killed
        return f(x, seed)

    expected, seen = run(None, f, **options), Recorded(f)
    with suppress(Killed):
        run(folder, killed, **options)
    assert_same(run(folder, seen, **options), expected, skip=("warnings", "message"))
    assert len(seen.points) == max(expected.nfev - calls, 0)
    assert list(read_log(folder, 0)["outputs"]) == ["seed", "a,b", "=late"]


def test_another_run_s_log_is_set_aside_and_not_replayed(tmp_path):
    interrupt(tmp_path, 30)
    (tmp_path / "checkpoint.npz").unlink()
    before = (tmp_path / LOG).read_bytes()
    assert calls_to_finish(tmp_path) == 0
    assert (tmp_path / "queries/earlier-1-agent-0.csv").read_bytes() == before


def test_a_log_of_the_same_points_from_another_job_is_set_aside(tmp_path):
    run(tmp_path / "other", lambda x, seed: F(x, seed) + 9 * x[0])
    interrupt(tmp_path, 1)
    shutil.copy(tmp_path / "other" / LOG, tmp_path / LOG)
    assert calls_to_finish(tmp_path) == 0
    assert (tmp_path / "queries/earlier-1-agent-0.csv").exists()


def test_a_line_that_is_torn_within_quotes_is_cut_off(tmp_path):
    interrupt(tmp_path, 10)
    (tmp_path / LOG).write_text((tmp_path / LOG).read_text().rstrip("\n") + '"it gave, up')
    assert calls_to_finish(tmp_path) == 9
    lines = (tmp_path / LOG).read_text().splitlines(keepends=True)
    assert len(list(csv.reader(lines))) == len(lines)


def test_a_failure_before_the_first_periodic_checkpoint_keeps_the_calls(tmp_path):
    left = iter(range(20))
    assert run(tmp_path, lambda *a: np.nan if next(left, None) is None else F(*a)).status == 1
    last_value = np.flatnonzero(np.isfinite(read_log(tmp_path, 0)["value"]))[-1]
    assert calls_to_finish(tmp_path) == last_value + 1 > 15


def test_a_log_that_cannot_be_written_ends_the_run_clearly(tmp_path):
    (tmp_path / "queries").touch()
    result = run(tmp_path)
    assert (result.status, result.nfev) == (1, 0)
    assert "Cannot write" in result.message


def test_the_sample_of_version_1(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "formats/ask-tell-1", tmp_path, dirs_exist_ok=True)
    log = read_log(tmp_path, 0)
    assert log["value"].tolist() == bowl(np.array([1, -2]))(log["x"]).tolist()
    assert log["query"].tolist() == [1, 2, 3, 4]
