"""One table that holds the measurements of several scenarios."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.errors import InputError
from mpizo.tables.files import ObservationFiles
from tests.programs.tables import observations_in

SITES = [{"site": "North well", "temp": "25"}, {"site": "south", "temp": "75.0"}]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("shared")


def read(folder, text, scenarios=SITES, most=100):
    (folder / "all.csv").write_text(text)
    files = ObservationFiles([folder / "all.csv"] * len(scenarios), scenarios, most)
    return [files.of(row) for row in range(len(scenarios))]


def pairs(tables):
    return [list(zip(table.keys, table.measured, strict=True)) for table in tables]


@pytest.mark.parametrize(
    "text",
    [
        "site,v,i\nNorth well,1,5\nsouth,1,7\nNorth well,2,6\n",
        "v,Site,i\n1,north  WELL,5\n1,South,7\n2,North well,6\n",
        "v;i;site\n1;5,0;North well\n1;7;south\n2;6;North well\n",
        "Temp (C),v,i\n25,1,5\n75,1,7\n25.0,2,6\n",
        ",site,v,i\n0,North well,1,5\n1,south,1,7\n2,North well,2,6\n",
        ",temp,v,i\n0,25,1,5\n1,75,1,7\n2,25,2,6\n",
        "site        v  i\nNorth well  1  5\nsouth       1  7\nNorth well  2  6\n",
        "Wells\n\nsite,v,i\n,V,mA\nNorth well,1,5\n#south,3,9\nsouth,1,7\nsite,v,i\n"
        "North well,2,6\nTotal,,18\n",
        "site,temp,v,i\nNorth well,25,1,5\nsouth,75,1,7\nNorth well,25,2,6\n",
    ],
)
def test_each_scenario_takes_its_own_rows(folder, text):
    tables = read(folder, text)
    assert pairs(tables) == [[("1", 5), ("2", 6)], [("1", 7)]]
    assert not any("warning" in note for note in tables[0].notes)


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(-50, 50), st.floats(-9, 9)), max_size=9))
@settings(max_examples=30, derandomize=True)
def test_the_rows_are_those_of_a_file_for_each(folder, rows):
    rows = [*rows, (0, 1, 2.0), (1, 1, 3.0)]
    text = "site,t,y\n" + "".join(f"{SITES[k]['site']},{t},{y}\n" for k, t, y in rows)
    for site, table in enumerate(read(folder, text)):
        own = "".join(f"{t},{y}\n" for k, t, y in rows if k == site)
        (folder / "own.csv").write_text(f"t,y\n{own}")
        assert table.digest == observations_in(folder / "own.csv", 100).digest


@pytest.mark.parametrize("between", [",", " "])
def test_one_sites_dates_settle_the_order_of_day_and_month_for_all(folder, between):
    text = "site,date,y\na,3/4/24 10:00,5\nb,3/13/24 10:00,7\n".replace(",", between)
    first, second = read(folder, text, [{"site": "a"}, {"site": "b"}])
    assert second.positions[0] - first.positions[0] == 9 * 86400


def test_a_date_after_the_site_does_not_make_decimal_commas_part_the_cells(folder):
    text = "site;date;y;y_sd\na;2024-03-01;1,5;0,1\nb;2024-03-13;2,25;0,2\n"
    tables = read(folder, text, [{"site": "a"}, {"site": "b"}])
    assert pairs(tables) == [[("2024-03-01", 1.5)], [("2024-03-13", 2.25)]]


def test_a_site_needs_no_partner_for_a_column_that_it_leaves_empty(folder):
    tables = read(folder, "site,t,a,b\nNorth well,1,5,\nsouth,1,7,8\n")
    assert [[name.text for name in table.names] for table in tables] == [["a"], ["a", "b"]]


@pytest.mark.parametrize("more", ["", ",flow"])
def test_with_one_row_for_each_site_the_site_is_the_key(folder, more):
    text = f"site,level{more}\nNorth well,2{more and ','}\nsouth,3{more and ',4'}\n"
    assert pairs(read(folder, text))[0] == [("North well", 2)]


def test_the_limit_of_size_holds_for_each_scenario(folder):
    text = "site,t,y\nNorth well,1,5\nsouth,1,7\nsouth,2,7\n"
    assert list(map(len, read(folder, text, most=2))) == [1, 2]
    with pytest.raises(InputError, match="has 2 measurements, and the most is 1"):
        read(folder, text, most=1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("site,t,y\nNorth well,1,5\nsuoth,1,7\n", r"no measurement for the site south.*\(suoth\)"),
        ("site,t,y\nNorth well,1,5\nsouth,1,NA\n", "no measurement for the site south"),
        ("site,t,y\nNorth well,1,5\nsouth,1,7\n,2,8\n", "no site on line 4"),
        ("site,t,y\nNorth well,1,5\nsouth,1,7\nsouth,2,-9999\n", "line 4.*missing value"),
        ("site,date,time,y\nsouth,2024-03-01,8:00,5\nsouth,,9:00,6\n", "no date on line 3"),
        ("date,time,y\n2024-03-01,8:00,5\n,9:00,6\n,10:00,6\n", "no date on line 3"),
        ("id,site,date,time,y\nS1,south,2024-03-01,8:00,5\n", "which is id. Move date to the"),
        ("well,date,y\nsouth,2024-03-01,5\n", "If well names the scenarios, call that column site"),
    ],
)
def test_what_is_unclear_is_refused(folder, text, words):
    with pytest.raises(InputError, match=words):
        read(folder, text)


def test_a_job_with_one_of_the_scenarios_takes_its_rows(folder):
    (table,) = read(folder, "temp,v,i\n25,1,5\n25,2,6\n75,1,7\n", [{"temp": "25"}])
    assert table.measured.tolist() == [5, 6]
    assert "skipped 1 row from line 4" in table.notes[0]


@pytest.mark.parametrize(
    ("cell", "text", "measured"),
    [
        ("25", "v,temp,i\n1,25,5\n2,25,6\n", [5, 6]),
        ("25", "v,temp,i\n1,25,5\n2,25.1,6\n", [25, 25.1, 5, 6]),
        ("hot", "temp,i\npeak,5\nmean,6\n", [5, 6]),
    ],
)
def test_a_file_of_one_scenario_may_have_a_column_of_that_name(folder, cell, text, measured):
    (folder / "own.csv").write_text(text)
    scenarios = [{"temp": cell}, {"temp": "75"}]
    files = ObservationFiles([folder / "own.csv", folder / "elsewhere.csv"], scenarios, 100)
    assert files.of(0).measured.tolist() == measured
