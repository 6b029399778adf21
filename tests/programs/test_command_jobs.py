"""Unreliable programs under mpiexec."""

import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import mpizo
from tests.mpi import launch
from tests.programs.processes import wait_for, working_in

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Needs /proc to find processes.")
RANKS, DIM = 4, 16  # In few dimensions, the ratio of two runs' errors is largely luck.

# Agent i's bowl is centred on i in every variable. Seeds are uniform, so their low digits choose
# the faults and their high digits are the noise.
FLAKY = """\
ulimit -c 0
agent=$1 seed=$2; shift 2
fault=$((seed % 60))
if [ $fault -lt 3 ]; then
    echo $fault >> faults
    case $fault in
    0) echo 0; kill -SEGV $$ ;;
    1) sleep 300 & echo 0; sleep 300 ;;
    2) echo NaN; exit ;;
    esac
fi
exec awk -v c=$agent -v seed=$seed -v x="$*" 'BEGIN {
    for (j = split(x, v); j; j--) sum += (v[j] - c)^2
    printf "%.17g\\n", sum + 4 * (seed / 2^31 - 0.5)
}'
"""


def error_of(x):
    return np.sum((np.array(x) - (RANKS - 1) / 2) ** 2)


def error_without_faults():
    bowls = [lambda x, s, c=c: np.sum((x - c) ** 2) + 4 * (s / 2**31 - 0.5) for c in range(RANKS)]
    options = {"bounds": (-5, 5), "budget": 600, "seed": 0, "seeds": "fresh"}
    return error_of(mpizo.simulate(bowls, [-2] * DIM, **options).x)


@pytest.mark.timeout(300)
def test_one_query_in_twenty_crashes_hangs_or_returns_nan(tmp_path):
    (tmp_path / "sim.sh").write_text(FLAKY)
    flags = ["--command", "sh sim.sh {agent} {seed} {x}", "--timeout=0.5", "--out=out"]
    flags += ["--x0=-2", f"--dim={DIM}", "--lower=-5", "--upper=5", "--budget=600", "--seed=0"]
    done = launch.run(RANKS, "-m", "mpizo.run", *flags, cwd=tmp_path, seconds=280)
    assert done.returncode == 0, done.stderr
    assert not working_in(tmp_path)
    result = json.loads((tmp_path / "out/result.json").read_text())
    clean_error = error_without_faults()
    assert clean_error < 0.01
    assert error_of(result["x"]) < 3 * clean_error
    assert result["nfev"] <= 600

    faults = "".join(path.read_text() for path in tmp_path.glob("out/work/*/faults")).split()
    assert set(faults) == {"0", "1", "2"}
    assert len(faults) == pytest.approx(0.05 * RANKS * 600, rel=0.3)
    # On a busy machine a sound query may time out too.
    assert len(faults) <= result["failures"] <= len(faults) + 5
    assert f"{result['failures']} failed" in done.stdout
    assert done.stderr.count("later failures are only counted") == RANKS


def parent(pid):
    return int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1])


@pytest.mark.parametrize("ending", ["a killed rank", "SIGUSR1"])
def test_running_programs_end_with_the_job(tmp_path, ending):
    flags = ["--command", "sh -c 'setsid sleep 300 & sleep 300' {x}", "--x0=0", "--out=out"]
    with launch.Job(2, "-m", "mpizo.run", *flags, cwd=tmp_path) as job:
        job.until(lambda: list(working_in(tmp_path).values()).count("sleep 300") == 4)
        if ending == "SIGUSR1":
            job.process.send_signal(signal.SIGUSR1)
        else:
            keeper = next(pid for pid, text in working_in(tmp_path).items() if "keeper.py" in text)
            os.kill(parent(keeper), signal.SIGKILL)
        done = job.finish()
    if ending == "SIGUSR1":
        result = json.loads((tmp_path / "out/result.json").read_text())
        assert (done.returncode, result["failures"], result["nfev"]) == (75, 0, 0)
    else:
        assert done.returncode != 0
    wait_for(lambda: not working_in(tmp_path), "the programs to end", 20)


def test_a_program_can_start_its_own_mpiexec(tmp_path):
    (tmp_path / "sim.py").write_text(
        "import os\nfrom mpi4py import MPI\n"
        "if MPI.COMM_WORLD.rank == 0: print(MPI.COMM_WORLD.size, os.environ['OMPI_CC'], sep='')"
    )
    own = {"OMPI_CC": "7", "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    own |= {"TMPDIR": str(tmp_path)}
    inner = f"{launch.MPIEXEC} {'--oversubscribe' * launch.is_open_mpi()}"
    flags = ["--command", f"{inner} -n 2 {sys.executable} sim.py {{x}}", "--x0=0"]
    done = launch.run(2, "-m", "mpizo.run", *flags, "--check", cwd=tmp_path, env=own)
    assert "The mean value at the start is 27." in done.stdout, done.stdout + done.stderr
