"""Starting with no launcher, the wrong one, or no MPI; and the harness of tests/mpi/ranks."""

import shutil

import pytest

from tests.mpi.launch import ROOT, is_open_mpi, run

SCRIPT = """
import mpizo
{}
print(mpizo.minimize(sum, 1, bounds=(0, 2), budget=8, **options).agents)
"""
NO_MPI = "import sys; sys.modules['mpi4py.MPI'] = None; options = {}"
NO_LIBRARY = "import os; os.environ['MPI4PY_LIBMPI'] = 'missing.so'; options = {}"
DEFAULT = "options = {}"
EXPLICIT = "from mpi4py import MPI; options = {'comm': MPI.COMM_WORLD}"
EARLY_FAILURE = """
import os, time, mpizo
mpizo.network.launcher.LAST_WAIT_SECONDS = {patience}
if os.environ["OMPI_COMM_WORLD_RANK"] == "1":
    import a_missing_module
time.sleep({delay})
from mpi4py import MPI
print("connected", flush=True)
time.sleep(600)
"""
FAILING_CHILD = """
import subprocess, sys
child = "import sys, atexit, mpizo; atexit.register(lambda: print('mpi4py' in sys.modules)); 1 / 0"
for session in (False, True):
    subprocess.run([sys.executable, "-uc", child], start_new_session=session)
"""


def alone(setup, **env):
    return run(None, "-c", SCRIPT.format(setup), env=env)


@pytest.mark.parametrize("setup", [NO_MPI, NO_LIBRARY, DEFAULT])
def test_one_plain_process_is_one_agent_even_in_an_allocation(setup):
    assert alone(setup, SLURM_NTASKS="16").stdout == "1\n"


@pytest.mark.parametrize("setup", [NO_MPI, NO_LIBRARY])
def test_launched_without_mpi_is_refused_with_the_fix(setup):
    ended = alone(setup, OMPI_COMM_WORLD_SIZE="4")
    assert ended.returncode == 1
    assert "pip install mpich" in ended.stderr


@pytest.mark.parametrize("setup", [DEFAULT, EXPLICIT])
def test_another_mpis_launcher_is_refused_with_the_fix(setup):
    ended = alone(setup, **{"PMI_SIZE" if is_open_mpi() else "OMPI_COMM_WORLD_SIZE": "4"})
    assert ended.returncode == 1
    assert "use the mpiexec of" in ended.stderr


def test_mpich_is_refused_before_open_mpis_launcher_can_crash_it():
    if is_open_mpi():
        pytest.skip("the library is Open MPI")
    ended = alone(DEFAULT, OMPI_COMM_WORLD_SIZE="4", PMIX_RANK="0", PMIX_NAMESPACE="job")
    assert "use the mpiexec of MPICH" in ended.stderr


@pytest.fixture
def _open_mpi():
    if not is_open_mpi():
        pytest.skip("the library is MPICH")


@pytest.mark.usefixtures("_open_mpi")
@pytest.mark.parametrize(
    ("patience", "delay", "printed"), [(60, 2, "connected\n"), (1, 600, "")], ids=["late", "absent"]
)
def test_a_rank_that_fails_early_lets_the_others_connect_for_a_while(patience, delay, printed):
    ended = run(2, "-c", EARLY_FAILURE.format(patience=patience, delay=delay))
    assert ended.returncode != 0
    assert "a_missing_module" in ended.stderr
    assert ended.stdout == printed


@pytest.mark.usefixtures("_open_mpi")
def test_a_failing_child_of_a_rank_leaves_mpi_alone():
    ended = run(2, "-c", FAILING_CHILD)
    assert ended.returncode == 0
    assert ended.stdout.count("False") == 4


def test_mpi_that_has_ended_is_refused():
    ended = alone("from mpi4py import MPI; MPI.Finalize(); options = {}")
    assert "MPI is not running" in ended.stderr


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("assert comm.rank == 0; comm.Barrier()", "Rank 1: test_it.py::test FAILED"),
        ("comm.rank and comm.recv(tag=99)", "Rank 1: test_it.py::test ran out of time"),
        ("pytest.skip()", "Every test was skipped"),
    ],
)
def test_the_rank_tests_fail_rather_than_hang_or_pass_emptily(body, words, tmp_path):
    shutil.copy(ROOT / "tests/mpi/ranks/conftest.py", tmp_path)
    (tmp_path / "test_it.py").write_text(
        f"import pytest, conftest\nconftest.SECONDS = 2\ndef test(comm): {body}\n"
    )
    plugins = ["-p", "pytest_mpi", "--with-mpi"]
    env = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    ended = run(2, "-m", "pytest", *plugins, cwd=tmp_path, env=env)
    assert ended.returncode != 0
    assert words in ended.stderr
    assert not (tmp_path / ".pytest_cache").exists()


FORKING = """
import os, subprocess, sys, mpizo

def status_of(end):
    if not (child := os.fork()):
        end()
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

def f(x):
    seen.add((status_of(lambda: sys.exit(3)), status_of(lambda: 1 / 0)))
    return x[0]

seen = {subprocess.run([sys.executable, "-c", "import mpizo; 1 / 0"]).returncode}
result = mpizo.minimize(f, 1, bounds=(0, 2), budget=2, method=mpizo.Kernel(1))
assert (seen, status_of(lambda: 1 / 0), result.nit) == ({1, (3, 1)}, 1, 1), seen
"""


def test_a_child_of_a_rank_fails_alone_and_with_its_own_status():
    ended = run(2, "-c", FORKING)
    assert ended.returncode == 0, ended.stderr
