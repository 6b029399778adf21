"""A program's table is found in its output, and paired with the measurements."""

import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.errors import InputError
from mpizo.tables.pairing import NotFiniteError, compare
from tests.programs.tables import observations_in

MEASURED = "time,flow\n0.5,1\n2,1\n0.5,2\n"
LINE = "time,flow\n0,0\n1,10\n2,20\n"


@pytest.fixture(scope="module")
def paired(tmp_path_factory):
    path = tmp_path_factory.mktemp("observed") / "gauge.csv"

    def call(output, measured=MEASURED):
        path.write_text(measured)
        return compare(output, observations_in(path, 1000), "out.txt")

    return call


@pytest.mark.parametrize(
    "output",
    [
        LINE,
        LINE.upper().replace(",", ";").replace("0\n", "0,0\n"),
        "Solver 2.1 for flow, v 3\nflow = 3\ncomputing the flow\n" + LINE + "3 warnings\n0.25\n",
        "flow model\ntime flow\n0 0\nWarning: stiff\nstep cut to 0.1 s\n1 10\n2 20\n3 warnings\n",
        "# t flow\n0.0D+00 0.0D+00\n0.2D+01 0.2D+02\n",
        "#time\tflow\n#s\tm3/s\n2\t20\n1\t10\n0\t0\n",
        "   time      other     flow\n 0.00E+00-1.00E+00 0.00E+00\n 2.00E+00-1.00E+00 2.00E+01\n",
        "".join(f"time {k} flow {k}.5\n" for k in range(3000)) + LINE,
        "time\tflow\n0 0\n2 20\n",
        "step,flow,time\n1,0,0\n2,20,2\n",
        ",t,flow\n0,0,0\n1,2,20\n",
        '"time" "flow"\n0 0\n2 20\n',
        "Time (s)  Flow (m3/s)\n========  ===========\n0 0\n2 20\n",
        "time flow\nsec furlongs\n0 0\n2 20\n",
        "time,flow,level\n0,0,1\n1,,1\n2,20,\n",
        "time,flow\n0,0\n1,10\n1,10\n2,20\n2,20.001\n3,nan\n",
        "time depth\n0 7\n2 7\n\ntime flow\n0 0\n2 20\n\ntime head\n0 9\n2 9\n",
        "time flow\n0 0\n2 20\n\niteration change\n1 0.5\n2 0.1\n",
        "time flow time other\n0 0 0 7\n2 20 2 7\n",
        "Index time flow\n-----\n0\t0\t0\t\n\f\nIndex time flow\n-----\n1\t2\t20\t\n",
        "+---+---+\n| time | flow |\n+---+---+\n| 0 | 0 |\n| 2 | 20 |\n+---+---+\n",
    ],
    ids=lambda output: output[:40],
)
def test_the_table_is_found_and_interpolated(paired, output):
    assert paired(output).residuals.tolist() == [4, 19, 3]


def test_errors_divide_the_residuals(paired):
    assert paired(LINE, "time,Flow,FLOW_SD\n1,4,3\n").residuals.tolist() == [2]


@pytest.mark.parametrize(
    ("output", "measured", "expected"),
    [
        ("Date Time q\n2024-01-31 00:00 0\n2024-02-02 00:00 48\n", "day,q\n1 Feb 2024,0\n", [24]),
        ("date,q\n20240131,0\n20240202,48\n", "date,q\n20240201,0\n", [24]),
        ("t,q\n2024-01-01T00:00Z,0\n2024-01-01T04:00Z,4\n", "t,q\n2024-01-01 03:00+02:00,0\n", [1]),
        ("t q\n0:00:00 0\n26:00:00 26\n", "t,q\n01:30,0\n", [1.5]),
        # The measurements settle the program's order of day and month.
        ("t,q\n01/01/2024,1\n01/02/2024,2\n01/03/2024,3\n", "t,q\n2024-01-02,0\n", [2]),
        ("t,q\n01/01/2024,1\n01/02/2024,2\n01/03/2024,3\n", "t,q\n2024-02-01,0\n", [2]),
        (
            "head model\nversion 2\nwell head\nB 2\nA 1\nC 3\n",
            "well,head\na,0\nB,0\na,1\n",
            [1, 2, 0],
        ),
        ("well        head\nUpper weir   2\nA            1\n", "well,head\nupper weir,0\n", [2]),
        # A loop, and keys in no order, need no interpolation.
        ("v,i\n0,0\n1,5\n0,2\n", "v,i\n0,0\n1,0\n0,0\n", [0, 5, 2]),
        ("v,i\n2,4\n0,0\n1,5\n", "v,i\n1,0\n2,0\n", [5, 4]),
        # The last printed digit, and a clock that has drifted.
        ("t,y\n0,0\n0.333,1\n0.666,2\n", "t,y\n0.66667,0\n", [2]),
        ("t,y\n0,0\n9.99999999999983,2\n", "t,y\n10,0\n", [2]),
        ("t v(a) v(b)\n0 1 2\n", "t,V(B)\n0,0\n", [2]),
        ("t,101,102\n0,1,2\n1,1,2\n", "t,102\n0,0\n", [2]),
    ],
)
def test_keys(paired, output, measured, expected):
    assert paired(output, measured).residuals.tolist() == expected


@pytest.mark.parametrize(
    ("output", "measured", "words"),
    [
        (LINE, "time,flow\n1,1\n2.01,1\n", "from 0 to 2, .* time 2.01 on line 3 of .*gauge.csv"),
        ("t,y\n0.0,0\n0.1,1\n", "t,y\n0.14,1\n", "does not reach"),
        (LINE, "time,flow\n-1,1\n", "line 2 of"),
        (LINE, "\ntime,flwo\n1,1\n", "no column flwo, which line 2 of .*gauge.csv.* mean 'flow'"),
        ("0 0\n2 20\n", MEASURED, "no table with a column flow.*wr_vecnames"),
        (LINE + "1,5\n", MEASURED, "turn back on line 5"),
        (LINE + LINE, MEASURED, "turn back on line 6"),
        (LINE + "2,30\n", MEASURED, "different values .* line 4 .* line 5"),
        (LINE + "\ntime,flow,z\n0,1,1\n\n" + LINE, MEASURED, "two tables"),
        ("time,flow,flow\n0,0,0\n2,1,1\n", MEASURED, "2 columns named like flow"),
        ("time flow z\n0 0 1\n1 10\n2 20 1\n", MEASURED, "line 3 .* 2 cells"),
        ("time flow\n0 0\n***** 10\n2 20\n", MEASURED, "no finite key on line 3"),
        (LINE, "time,flow,flow_std\n1,1,1\n", "no column flow_std.*NAME_sd"),
        ("n,t,flow\n0,0,0\n1,2,1\n2,4,2\n", MEASURED, "either n or t could be the key"),
        ("flow,z\n0,0\n2,1\n", MEASURED, "one column, flow, for both time and flow"),
        (LINE, "time,flow\n2024-01-01,1\n", "no date as the key on line 2"),
        ("w,h\nNorth,1\n", "w,h\nNorht,1\n", "w Norht on line 2 .* mean 'North'"),
        ("w,h\nA,1\nB,2\nA,3\n", "w,h\nA,1\n", "different values"),
        ("t,q\n2024-01-01 00:00,0\n", "t,q\n2024-01-01 00:00+02:00,0\n", "time zone"),
        ("t,q\n01/01/2024,1\n02/02/2024,2\n02/03/2024,3\n", "t,q\n2024-01-20,0\n", "the day or"),
    ],
)
def test_refusals(paired, output, measured, words):
    with pytest.raises(InputError, match=f"out.txt.*{words}") as refusal:
        paired(output, measured)
    assert not isinstance(refusal.value, NotFiniteError)


@pytest.mark.parametrize("cell", ["NaN", "-nan(ind)", "inf", "*******", "-9999", "NA", "error"])
@pytest.mark.parametrize("separator", ", ")
def test_nothing_is_interpolated_across_a_lost_value(paired, cell, separator):
    with pytest.raises(NotFiniteError, match=r"line 3 .* needed for time 0\.5"):
        paired(LINE.replace("10", cell).replace(",", separator))


def test_other_units_draw_a_warning(paired):
    output = LINE.replace("flow\n", "flow\ns,m3/s\n")
    assert "flow (l/s) in l/s" in paired(output, "time,flow (l/s)\n1,1\n").warning
    assert not paired(output, "time,flow [m^3/s]\n1,1\n").warning


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([",", ";", "\t", "   "]), st.sampled_from([1, -1]))
def test_interpolation_is_numpys(paired, seed, separator, way):
    rng = np.random.default_rng(seed)
    keys, values = np.sort(rng.normal(size=rng.integers(2, 30))), rng.normal(size=30)
    wanted, values = rng.uniform(keys[0], keys[-1], 5), values[: len(keys)]
    rows = [f"{t}{separator}{y}" for t, y in zip(keys, values, strict=True)][::way]
    rows.insert(rng.integers(1, len(rows) + 1), "note: still running")
    output = "\n".join(["banner", f"t{separator}y", *rows, "done"])
    found = paired(output, "t,y\n" + "".join(f"{t},0\n" for t in wanted)).residuals
    np.testing.assert_allclose(found, np.interp(wanted, keys, values), atol=1e-12)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from([*',,;\t  \n\n\n"#|-', "t", "y", "1", "2.5", "nan", "A", "1/2/2024"]),
        max_size=25,
    ),
    st.sampled_from(["", "t,y\n", "t y\n1 2\n", "t y\n"]),
    st.sampled_from(["t,y\n1,0\n", "t,y\nA,0\n", "t,y\n2024-02-01,0\n"]),
)
def test_any_output_is_read_or_refused(paired, pieces, start, measured):
    try:
        residuals = paired(start + "".join(pieces), measured).residuals
    except InputError:
        return
    assert np.isfinite(residuals).all()


DIVIDER = """A divider, with i(v1) in its title
V1 in 0 1
R1 in a_rather_long_node 1k
R2 a_rather_long_node b 1k
R3 b c 1k
R4 c 0 1k
"""
VECTORS = "i(v1) v(a_rather_long_node) v(b) v(c)"


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed.")
@pytest.mark.parametrize(
    "lines",
    [
        f".dc V1 0 4 0.02\n.print dc {VECTORS}",
        f".control\ndc V1 4 0 -0.02\nprint {VECTORS}\nquit\n.endc",
        f".control\nset wr_vecnames\ndc V1 0 4 0.02\nwrdata out.txt {VECTORS}\nquit\n.endc",
    ],
)
def test_ngspice(paired, tmp_path, lines):
    (tmp_path / "a.cir").write_text(f"{DIVIDER}{lines}\n.end\n")
    done = subprocess.run(["ngspice", "-b", "a.cir"], cwd=tmp_path, capture_output=True, text=True)
    output = (tmp_path / "out.txt").read_text() if "wrdata" in lines else done.stdout
    rows = "".join(f"{v} {-v / 4000} {3 * v / 4} {v / 2} {v / 4}\n" for v in (0, 1.111, 3.05, 4))
    residuals = paired(output, f"V {VECTORS}\n{rows}").residuals
    np.testing.assert_allclose(residuals, np.zeros(16), atol=1e-6)
