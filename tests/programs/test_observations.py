"""Tables of measurements, as people save them."""

import datetime
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.errors import InputError
from mpizo.tables import grid
from mpizo.tables.dates import read_dates
from mpizo.tables.values import codes_among, read_cell, read_column
from tests.programs.tables import observations_in

PLAIN = "time,flow,level\n0,1.5,10\n0.5,,20\n2,-3.25,30\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("observed") / "gauge.csv"

    def call(text, most=10**7):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return observations_in(path, most)

    return call


def seconds(text):
    return float(np.datetime64(text, "ms").astype(np.int64)) / 1000


def test_residuals_go_column_by_column(read):
    table = read("t,a,a_sd,b\n1,5,0.5,\n1,6,0.25,7\n")
    assert (table.kind, table.key.text, len(table), table.notes) == ("number", "t", 3, ())
    assert [table.names[k].text for k in table.column] == ["a", "a", "b"]
    assert table.keys.tolist() == ["1", "1", "1"]
    assert table.measured.tolist() == [5, 6, 7]
    assert table.sd.tolist() == [0.5, 0.25, 1]
    assert table.lines.tolist() == [2, 3, 3]
    assert table.simulated(np.array([2, -4, 1])).tolist() == [6, 5, 8]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        PLAIN.replace(",", " , "),
        PLAIN.replace("\n", ",,\r\n"),
        PLAIN.upper().encode("utf-16"),
        PLAIN.encode("utf-8-sig"),
        "sep=,\n" + PLAIN,
        "Gauge 7, River Exe, 2024\nYear:,2024\n\n" + PLAIN + "\nSource: the agency\n",
        "# exported\n" + PLAIN.replace("2,-3", "# pump on, 3, 4\n\n2,-3") + "Total,-1.75,60\n",
        PLAIN.replace("level\n", "level\ns,m3/s,m\n"),
        PLAIN.replace("level\n", "level\n[s],[furlongs],(-)\n"),
        '"TOA5","Exe","CR1000"\n'
        + PLAIN.replace("level\n", 'level\n"TS","m/s","m"\n"","Avg","Smp"\n'),
        PLAIN.replace("time,flow,level", 'Time (s),"Flow\n(m3/s)",level [m]'),
        PLAIN.replace("2,-3", "time,flow,level\n2,-3"),
        "# " + PLAIN,
        PLAIN.replace("level\n", "level\n# time, old, older\n") + ",,\n" * 5,
        "time\t\tflow\tlevel\n0\t1.5\t10\n0.5\tNA\t\t20\n2\t-3.25\t30\n",
        "\n".join("," + line for line in PLAIN.splitlines()),
        ",time,flow,level\n0,0,1.5,10\n1,0.5,,20\n2,2,-3.25,30\n",
        '"time","flow","level"\n"0","1,5","10"\n"0,5","","20"\n"2","-3,25","30"\n',
        'time,flow,level,notes\n0,1.5,10,dry\n0.5,NA,20,\n2,\u22123.25,30,"wet, cold"\n',
        "time flow level\n0 1.5 10\n0.5 nan 20 # sensor down\n2 -3.25 30\n",
        "time flow level\n0 1,5 10\n0,5 - 20\n2 -3,25 30\n",
        "The river Exe\n# time flow level\n0 .15D+01 1d1\n5.E-1 NaN 20.\n2 -3.25 +30\n",
        "time   flow  level\n----  -----  -----\n   0    1.5     10\n 0.5            20\n"
        "   2  -3.25     30\n",
        "Time (s) Flow (m3/s) Level [m]\n0 1.5 10\n0.5 NA 20\n2 -3.25 30\n",
        "| time | flow | level |\n|---|---|---|\n| 0 | 1.5 | 10 |\n| 0.5 | | 20 |\n|2|-3.25|30|\n",
    ],
)
def test_other_ways_of_saving_give_the_same_measurements(read, text):
    assert read(text).digest == read(PLAIN).digest


def test_what_is_skipped_is_named(read):
    notes = " ".join(read("River Exe\nt,a,b\n1,2,\n2,NA,\n3,#N/A,\nmean,2,\n").notes)
    for words in ("line 1", "line 6", "2 missing values of a", "'NA' on line 4", "column b"):
        assert words in notes


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ("2024-03-13", "2024-03-13"),
        ("2024/3/13", "2024-03-13"),
        ("13.03.2024", "2024-03-13"),
        ("3/13/24", "2024-03-13"),
        ("13-MAR-24", "2024-03-13"),
        ("13 March 2024", "2024-03-13"),
        ("13. M\u00e4rz 2024", "2024-03-13"),
        ("Mar 13, 2024", "2024-03-13"),
        ("Wed, 13 Mar 2024 15:04:05 GMT", "2024-03-13T15:04:05"),
        ("20240313", "2024-03-13"),
        ("202403131504", "2024-03-13T15:04"),
        ("2024-03", "2024-03-01"),
        ("2024-03-13T15:04:05.25Z", "2024-03-13T15:04:05.25"),
        ("2024-03-13 15:04+01:00", "2024-03-13T14:04"),
        ("2024-03-13 24:00", "2024-03-14"),
        ("3/13/2024 12:04 AM", "2024-03-13T00:04"),
        ("3/13/2024 3:04:05 pm", "2024-03-13T15:04:05"),
    ],
)
@pytest.mark.parametrize("separator", [";", "\t", "   "])
def test_dates(read, first, expected, separator):
    table = read(f"date{separator}q\n{first}{separator}-1200\n")
    assert (table.kind, table.positions.tolist()) == ("date", [seconds(expected)])
    assert table.measured.tolist() == [-1200]


@pytest.mark.parametrize(
    "text",
    [
        "Date Time q\n01/02/2024 06:00 1\n13/02/2024 18:30 2\n",
        "stamp q\n2024-02-01 06:00 1\n2024-02-13 18:30 2\n",
        "date,time,q\n02/01/2024,6:00 AM,1\n02/13/2024,6:30 PM,2\n",
        '"stamp" "q"\n"2024-02-01 06:00:00" 1\n"2024-02-13 18:30:00" 2\n',
    ],
)
def test_a_date_and_its_time_are_one_key(read, text):
    table = read(text)
    assert table.positions.tolist() == [seconds("2024-02-01T06:00"), seconds("2024-02-13T18:30")]
    assert [name.text for name in table.names] == ["q"]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Survey\nYear:,2024\nwell,head\nNorth  1,3\nB,\n#2,4\nTotal,7\n", ["North 1", "#2"]),
        ("well,head\nA,\nB,4\n", ["B"]),
        ("well        head\nUpper weir     3\nB              4\n", ["Upper weir", "B"]),
        ("id,head\n101,3\n102,4\nA7,5\n", ["101", "102", "A7"]),
        (",head\nA,3\nB,4\n", ["A", "B"]),
    ],
)
def test_names(read, text, keys):
    table = read(text)
    assert (table.kind, table.keys.tolist()) == ("name", keys)
    assert np.isnan(table.positions).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no row with a key"),
        ("t,y\n", "no row with a key"),
        ("1,2\n3,4\n", "no heading above line 1"),
        ("t,y\n1,2\n2,-9999\n3,-9999\n", "line 3 .* and 1 more line, .*code .* write NA"),
        ("t,y\n1,2\n2,9.96921e36\n", "line 3 .*code"),
        ("t,y\n1,2\n2,<0.1\n", "'<0.1' for y on line 3"),
        ("t,y\n1,2\n2,#DIV/0!\n", "'#DIV/0!' for y on line 3"),
        ("t,y\n1,2\n2,1e999\n", "line 3"),
        ("t,y,z\nNaN,0.5,2\n1,2,3\n2,3,4\n", "key 'NaN' on line 2"),
        ("t,y\nabout 0,1\n1,2\n2,3\n", "key 'about 0' on line 2"),
        ("t;y\n1;1.250,5\n2;3.400\n", "line 3 .* thousands"),
        ("t,y\n1,5%\n2,6%\n", "'5%' for y on line 2"),
        ("n y\nA 2\nB c 3\n", "line 3 .* 3 cells"),
        ("t,y\n1,2\n,3\n4,5\n", "no key on line 3"),
        ("t,y\n1,2\n2,3\n3O,4\n", "key '3O' on line 4"),
        ("t,y\n1,2\n2,3,5\n", "line 3 .* 3 cells"),
        ("t,y\n0,5,2,5\n1,5,3,5\n", "decimal points"),
        ("t,y,y\n1,2,3\n", "two columns named y"),
        ("t,,y\n1,2,3\n", "no name for column 2"),
        ("t,site,y\n1,north,3\n", "'north' for site on line 2"),
        ("t,y,y_sd\n1,2,0\n", "'0' for y_sd on line 2"),
        ("t,y,y_sd\n1,2,1\n2,3,\n", "nothing for y_sd on line 3"),
        ("t a b\n1 2 3\n2 4\n3 5 6\n", "too few cells on line 3"),
        ("t,y\n1,2\n\nt,z\n1,3\n2,4\n", "line 4 .* another table"),
        ("t;y\n1;2.5\n2;1,250\n", "line 3 .* thousands"),
        ("t;y\n1;980\n2;1.250\n", "line 3 .* thousands"),
        ('t,y\n1,"1,250"\n', "line 2 .* thousands"),
        ("t,y\n01/02/2024,1\n01/03/2024,2\n", "line 2, which is 2024-02-01 .* 2024-01-02"),
        ("t,y\n13/02/2024,1\n14/02/2024,1\n02/15/2024,2\n", "line 4"),
        ("t,y\n2023-02-28,1\n2023-02-29,2\n", "line 3 .* exists"),
        ("t,y\n2024-01-01 00:00,1\n2024-01-01 03:00+02:00,2\n", "time zone"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_refusals_name_the_file_and_the_row(read, text, words):
    with pytest.raises(InputError, match=f"gauge.csv.*{words}"):
        read(text)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([1, -999, 2], [1]),
        ([-9999, -9999], [0, 1]),
        ([950, 999, 1010], []),
        ([-120, -99.9, -80], []),
        ([1e18, 1e19, 1e20], []),
        ([2e30, 3e30, 0], []),
        ([280, 1e20], [1]),
    ],
)
def test_a_code_is_far_from_all_other_values(values, codes):
    assert np.flatnonzero(codes_among(np.array(values, float))).tolist() == codes


def test_a_table_may_start_with_a_long_gap(read):
    assert read("t;y\n" + "1,5;\n" * 2000 + "2;3\n").measured.tolist() == [3]


def test_size_limits(read, monkeypatch):
    with pytest.raises(InputError, match="5 measurements, and the most is 4"):
        read(PLAIN, most=4)
    monkeypatch.setattr(grid, "MOST_CELLS", 5)
    with pytest.raises(InputError, match="over 5 cells"):
        read(PLAIN)
    monkeypatch.setattr(grid, "MOST_LINES", 3)
    with pytest.raises(InputError, match="over 3 lines"):
        read(PLAIN)


def test_a_long_table_is_read_in_bulk(read):
    text = "t;y\n" + "".join(f"{k};{k},5\n" for k in range(200_000))
    start = time.process_time()
    assert read(text).measured[-1] == 199_999.5
    assert time.process_time() - start < 3


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.text("0123456789.,+-eEdD_ naif*", max_size=7), max_size=6))
def test_a_column_is_read_as_its_cells_are(cells):
    values, kinds = read_column(cells)
    np.testing.assert_array_equal(values, [read_cell(cell)[0] for cell in cells])
    assert kinds.tolist() == [read_cell(cell)[1] for cell in cells]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(
        st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2060, 1, 1)), min_size=1
    ),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d.%m.%y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%a %B %d, %Y %H:%M:%S"]
    ),
)
def test_some_reading_of_dates_is_the_true_one(moments, form):
    readings = read_dates([moment.strftime(form) for moment in moments]).readings
    true = [seconds(moment.replace(microsecond=0)) for moment in moments]
    assert true in [reading.tolist() for reading in readings.values()]


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from(
            [*',,;;\t  \n\n\n"#|', "t", "y", "y_sd", "1", "2.5", "NA", "s", "1/2/2024", "3:00"]
        ),
        max_size=30,
    ),
    st.sampled_from(["", "t,y\n1,2\n", "t y\n", "t;y\nA;2\n"]),
)
def test_any_text_is_read_or_refused(read, pieces, start):
    try:
        table = read(start + "".join(pieces))
    except InputError:
        return
    assert np.isfinite(table.measured).all()
    assert (table.sd > 0).all()
