"""launch/slurm.sh and srun, on a real Slurm."""

import sys

import pytest

from tests.cluster.slurm import BatchJob, running_slurm
from tests.cluster.support import outcome, result, unbroken, write_job
from tests.mpi.launch import ROOT, is_open_mpi
from tests.programs.processes import wait_for, working_in

pytestmark = pytest.mark.timeout(400)
RANKS = 2
# A launch in the same second as the end of the last run fails with "Job credential revoked".
SOON = "StartTime=now+2"


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    with running_slurm(tmp_path_factory.mktemp("slurm") / "daemons.log") as host:
        yield host


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return unbroken(tmp_path_factory.mktemp("unbroken"), RANKS)


def submit(host, folder, **variables):
    """Submit the shipped script, and wait until the run is under way."""
    write_job(folder, slow=True)
    arguments = [f"--ntasks={RANKS}", ROOT / "launch/slurm.sh", "job.toml", "--out", "out"]
    job = BatchJob(host, folder, *arguments, **variables)
    job.until((folder / "out/checkpoint.npz").exists, "its first checkpoint")
    return job


def requeued(job):
    """Wait for the requeue. Slurm then holds the job for two minutes, unless given a StartTime."""
    job.until(lambda: (job["JobState"], job["Restarts"]) == ("PENDING", "1"), "a requeue")
    assert result(job.folder / "out")["status"] == 75
    assert not working_in(job.folder)


def test_a_job_is_warned_requeued_and_finished(host, tmp_path, request):
    job = submit(host, tmp_path)
    job.update("TimeLimit=5")  # Slurm's own timer now finds the warning due, within 30 s.
    expected = request.getfixturevalue("expected")
    requeued(job)
    assert 0 < result(tmp_path / "out")["nit"] < expected["nit"]
    (tmp_path / "slow").unlink()
    job.update("TimeLimit=60", SOON)
    assert job.finish() == ("COMPLETED", "0:0", 1), job.log
    assert outcome(tmp_path / "out") == expected
    assert job.log.index("SIGUSR1") < job.log.index("Requeue 1") < job.log.index("Finished")


def test_the_same_with_srun_as_the_launcher(host, tmp_path, expected):
    if is_open_mpi():
        pytest.skip("Open MPI needs a Slurm that was built with a matching PMIx.")
    job = submit(host, tmp_path, MPIZO_LAUNCHER="srun --mpi=pmi2")
    host.run("scancel", "--batch", "--signal=USR1", job.id)
    requeued(job)
    (tmp_path / "slow").unlink()
    job.update(SOON)
    assert job.finish() == ("COMPLETED", "0:0", 1), job.log
    assert outcome(tmp_path / "out") == expected


def test_a_cancelled_job_stays_cancelled(host, tmp_path):
    job = submit(host, tmp_path)
    host.run("scancel", job.id)
    state, _, requeues = job.finish()
    assert (state, requeues) == ("CANCELLED", 0), job.log
    wait_for(lambda: not working_in(tmp_path), "its processes to end")


def test_srun_without_mpi_is_refused_with_the_fix(host, tmp_path):
    command = ["srun", "--mpi=none", "--ntasks=2", sys.executable, "-m", "mpizo.run"]
    done = host.run(*command, "--out", "out", cwd=tmp_path, check=False)
    assert done.returncode == 2
    assert done.stderr.count(f"srun --mpi={'pmix' if is_open_mpi() else 'pmi2'}") == 1
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_program_may_start_an_mpi_job_of_its_own(host, tmp_path):
    if is_open_mpi():
        pytest.skip("Open MPI needs a Slurm that was built with a matching PMIx.")
    (tmp_path / "sim.py").write_text(
        "from mpi4py import MPI\nif MPI.COMM_WORLD.rank == 0: print(MPI.COMM_WORLD.size)\n"
    )
    command = ["srun", "--mpi=pmi2", "--ntasks=2", sys.executable, "-m", "mpizo.run"]
    flags = ["--x0=0", "--method=kernel", "--alpha=1", "--budget=2", "--out=out", "--command"]
    host.run(*command, *flags, "mpiexec -n 3 python sim.py {x}", cwd=tmp_path)
    assert (result(tmp_path / "out")["failures"], result(tmp_path / "out")["fun"]) == (0, 3)
