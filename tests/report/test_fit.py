"""The page of a fit, and the files that it is drawn from."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from mpizo.report import fit_charts, thinning
from mpizo.report.fit_cells import Parameters
from mpizo.report.variables import Variable
from mpizo.storage.fits import Series, read_fit, write_fit
from mpizo.storage.records import read_run
from tests.programs.tables import observations_in
from tests.report.support import SAMPLE, report

FIT = SAMPLE.with_name("run-3-fit")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIT, tmp_path / "run")


def change(folder, **fields):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def written(tmp_path, text, start=1.0):
    """Return a table of measurements, and its series as they come back from a fit's file."""
    (tmp_path / "data.csv").write_text(text, encoding="utf-8")
    table = observations_in(tmp_path / "data.csv", 10**6)
    write_fit(tmp_path / "fit.csv", np.full(len(table), start), np.arange(len(table)) / 4, table)
    return table, read_fit(tmp_path / "fit.csv", len(table))


def labels(series):
    return re.findall(r"<text[^>]*>([^<]*)</text>", fit_charts.chart("site", series))


def curve(x, y, start=None):
    simulated = np.stack([y if start is None else start, y])
    return Series("y", "x", "number", x, x, simulated - y, y, simulated)


def test_the_sample_gives_parameters_misfits_and_a_chart_for_each_column(folder):
    page, run = report(folder), read_run(folder)
    value, uncertainty, _, start = page.row("a ")
    assert (float(value), start) == (pytest.approx(run.result.x[0], rel=1e-5), "1")
    assert float(uncertainty.split()[1]) == pytest.approx(run.result.covariance[0, 0] ** 0.5, 0.05)
    assert page.marked == ["b cannot be told from c", "c cannot be told from b"]
    assert page.row(page.marked[0])[1] == "not determined"
    assert page.row("k fixed")[:2] == ["1", ""]
    own = run.misfits[1]
    assert list(map(float, page.row("south/2"))) == pytest.approx([3, own.start, own.answer], 1e-3)
    assert {"north: level (m)", "north: flow", "south/2: level (m)"} < set(page.charts)
    assert "Each scenario's value" not in page.text


def test_a_comparison_gives_the_uncertainty_from_the_data(folder):
    page = report(folder, SAMPLE)
    error = read_run(folder).result.covariance[0, 0] ** 0.5
    assert float(page.row("a")[0].split()[-1]) == pytest.approx(error, rel=0.05)


def test_a_close_correlation_is_not_rounded_to_one(folder):
    errors = np.array([1e-9, 10, 2, 0])
    matrix = np.array([[1, -0.99962, 0.3, 0], [-0.99962, 1, -0.3, 0], [0.3, -0.3, 1, 0], [0] * 4])
    change(folder, covariance=(matrix * np.outer(errors, errors)).tolist(), confounded=[])
    page = report(folder)
    assert (page.row("b"), page.row("c")) == (["-0.9996"], ["0.30", "-0.30"])


def test_of_many_parameters_the_closest_pairs_are_listed(folder):
    covariance, ones = np.eye(40), [1] * 40
    covariance[3, 30] = covariance[30, 3] = -0.8
    fields = dict.fromkeys(("x", "stderr", "x_last"), ones) | {"x_local": [ones] * 2}
    names = [f"p{j}" for j in range(40)]
    change(folder, **fields, variables=names, covariance=covariance.tolist(), confounded=[])
    pairs = [row for row in report(folder).rows if row and " and " in row[0]]
    assert (pairs[0], len(pairs)) == (["p3 and p30", "-0.80"], 16)


@pytest.mark.parametrize(
    ("variance", "search", "words", "advised"),
    [
        (0.01, 0.03, "+- 0.1 (5%)", False),
        (0.01, 0.04, "+- 0.1 (5%)", True),
        (4 * np.log(3) ** 2, 0.1, "a factor of 3", False),
        (1e20, 0.1, "any factor", False),
    ],
)
def test_the_words_for_a_log_variable(variance, search, words, advised):
    result = replace(
        read_run(SAMPLE).result,
        x=np.full(2, 2.0),
        stderr=np.array([search, 0]),
        covariance=variance * np.eye(2),
    )
    variables = [Variable(None, None, True, False), Variable(2, None, False, False)]
    fitted = Parameters(result, variables, [], [], "+-")
    notes = " ".join(fitted.notes(limited=False))
    assert (fitted.cells(0)[1], fitted.rough()) == (words, ["gain"] * advised)
    assert fitted.remark(1) == "on its lower bound"
    assert "A bound holds the fit back" in notes


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: "",
        lambda text: text.partition("\n")[0],
        lambda text: text.rstrip().rpartition("\n")[0],
        lambda text: text.rstrip().rpartition(",")[0],
        lambda text: text.replace("4.9", "high"),
        lambda text: text.replace(",", ";"),
    ],
)
def test_a_damaged_file_is_named_and_the_others_are_drawn(folder, spoil):
    path = folder / "fit/north.csv"
    path.write_text(spoil(path.read_text()))
    page = report(folder)
    assert "north.csv is damaged" in page.text
    assert [name for name in page.charts if ": " in name] == ["south/2: level (m)"]


def test_of_a_hundred_scenarios_the_worst_are_drawn(folder):
    sizes = np.random.default_rng(0).permutation(100).tolist()
    misfits = [{"scenario": f"s{n}", "count": 3, "start": 1, "answer": n} for n in sizes]
    change(folder, misfits=misfits)
    for n in set(sizes) - {98}:
        shutil.copy(folder / "fit/south_2.csv", folder / f"fit/s{n}.csv")
    page = report(folder)
    drawn = [name.partition(":")[0] for name in page.charts if ": " in name]
    assert drawn == [f"s{n}" for n in (99, *range(97, 86, -1))]
    assert "not drawn: fit/s98.csv" in page.text
    assert "87 scenarios with a smaller misfit" in page.text
    assert next(row[0] for row in page.rows if re.fullmatch(r"s\d+", row[0])) == "s99"


@pytest.mark.parametrize(
    ("keys", "shown"),
    [
        (["0.1", "1e-3", "-0.30000000000000004"], "0"),
        (["13.03.2024", "01.05.2024", "02.09.2024"], "May"),
        (["2024-03-13T01:00+01:00", "2024-03-13T09:00:00.5+01:00"], "when (UTC)"),
        (["0:30", "12:00:07.25", "36:00"], "12:00"),
        (["=1+1", '"a, ""b"""', "$x^$ <i>", "Süd"], "$x^$ &lt;i&gt;"),
    ],
)
def test_keys_come_back_and_label_the_axis(tmp_path, keys, shown):
    table, (series,) = written(tmp_path, "when,level\n" + "".join(f"{k},2\n" for k in keys))
    assert series.kind == table.kind
    places = np.arange(len(keys)) if table.kind == "name" else table.positions
    assert series.positions.tolist() == places.tolist()
    assert shown in labels(series)


def test_text_is_no_formula_and_a_start_may_be_unknown(tmp_path):
    text = "measured,@flow,level\n,l/s,m\n-A,1,2\n+B,3,4\n"
    _, (flow, level) = written(tmp_path, text, start=np.nan)
    header, first, *_ = (tmp_path / "fit.csv").read_text().splitlines()
    assert header.startswith("column,measured (key),measured,")
    assert first == "'@flow (l/s),'-A,1,1,,1,,0"
    assert (flow.name, level.name) == ("@flow (l/s)", "level (m)")
    np.testing.assert_equal(level.simulated, [[np.nan, np.nan], [2.5, 4.75]])
    assert "-A" in labels(level)


def test_only_values_that_span_decades_get_a_logarithmic_axis():
    x = np.arange(40.0)
    decades, wave = 10 ** (-x / 4), np.sin(x) + 1.0001
    assert "1e-06" in labels(curve(x, decades, start=-decades))
    assert any(label.startswith("-1e-0") for label in labels(curve(x, -decades)))
    assert {"0.5", "1.5"} < set(labels(curve(x, wave)))
    assert "100" in labels(curve(1 / decades[:9], wave[:9]))


def test_a_wild_start_does_not_flatten_the_data():
    x = np.arange(10.0)
    series = curve(x, 1 + x / 10, start=np.where(x < 9, 1e9 * x, 1e308))
    assert "2" in labels(replace(series, positions=x + 100))


def test_thinning_keeps_every_outlier_and_the_chart_small():
    x = np.arange(300_000.0)
    y, outliers = np.random.default_rng(0).standard_normal(len(x)), [7, 100_001, 250_000]
    y[outliers] = 40, -9, 12
    for kept in (thinning.dots(x, y), thinning.line(x, y)):
        assert set(outliers) < set(kept.tolist())
        assert len(kept) < len(x) / 30
    series = replace(curve(x, y), residuals=np.stack([y, y]))
    chart = fit_charts.chart("site", series)
    assert "largest residual is 40, at x = 7" in chart
    assert len(chart) < 100_000
