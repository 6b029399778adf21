"""Running a program: its output, its failures and its processes."""

import os
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo
from mpizo.errors import InputError
from mpizo.oracle.values import QueryError
from mpizo.programs import command as module
from mpizo.programs.command import Command
from mpizo.programs.environment import clean_environment
from mpizo.programs.output import Reader
from mpizo.programs.program import Program
from tests.programs.processes import wait_for, working_in

X = np.array([1.5])
linux = pytest.mark.skipif(sys.platform != "linux", reason="Processes are found through /proc.")
# One stays in the group, one leads a session of its own, and one has lost its parent too.
BROOD = "sleep 300 & setsid sleep 300 & (setsid sleep 300 &); "


@pytest.fixture
def shell(tmp_path):
    """Make a command from a shell script, which gets the value as $1 and the seed as $2."""
    made = []

    def make(script, timeout=60, agent=0):
        (tmp_path / "sim.sh").write_text(script)
        program = Program("sh sim.sh {x} {seed}", tmp_path, 1, timeout=timeout)
        made.append(Command(program, agent, tmp_path / f"work{agent}").__enter__())
        return made[-1]

    yield make
    for command in made:
        command.__exit__()


def read_value(output):
    return Reader().read(output, None)


def sleepers(folder):
    return list(working_in(folder).values()).count("sleep 300")


@pytest.mark.parametrize(
    ("output", "value"),
    [
        (b"Solver 2.1\r\n 12\r\n  1.5D-03 \r\n\r\n", 0.0015),
        (b"-0.25q+2", -25),
        (b" 0.1234-100\n", 0.1234e-100),
        (b"caf\xe9 \xff\n+.5\n\x1a", 0.5),
        (b" 10%\r100%\r\x1b[1m7.\x1b[0m\n", 7),
        ("3e2\n".encode("utf-8-sig"), 300),
        ("3e2\r\n".encode("utf-16"), 300),
    ],
)
def test_the_last_line_is_the_value(output, value):
    assert read_value(output) == value


@settings(derandomize=True, deadline=None)
@given(st.binary(), st.floats(-1e149, 1e149), st.sampled_from("eEdD"), st.text(" \t\r\n"))
def test_any_banner_and_exponent(banner, value, letter, blank):
    line = f"\n{value:.17e}{blank}".replace("e", letter)
    assert read_value(banner + line.encode()) == value


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 1; echo out of licences >&2; exit 3", "status 3. Its stderr.*\n +out of licences$"),
        ("echo 1; kill -SEGV $$", "killed by SIGSEGV"),
        ("echo; echo 1 >&2", "printed nothing"),
        ("echo 1; echo Done.", "printed 'Done.' as its last line"),
        ("echo 1 2", "one number alone"),
        ("echo 1_000", "one number alone"),
        ("echo 1,5", "LC_ALL=C"),
        ("echo -NaN", "'-NaN', which is no finite value"),
        ("echo 1e999", "no finite value"),
        ("printf 1; head -c 300000 /dev/zero | tr '\\0' 0", "one number alone"),
        ("seq 500000 >&2; exit 1", "499999\n +500000$"),
    ],
)
def test_a_failure_names_the_command_and_the_cause(shell, script, message):
    with pytest.raises(QueryError, match=message) as caught:
        shell(script)(X)
    assert "sim.sh 1.5 " in str(caught.value)
    assert len(str(caught.value)) < 1000


def test_floods_of_output_do_not_hide_the_value(shell):
    flood = "seq 500000; seq 500000 >&2; echo $1; yes '' | head -n 500000"
    assert shell(flood)(X) == 1.5


def test_stdin_is_empty(shell):
    assert shell("wc -c")(X) == 0


def test_output_that_passes_through_a_lingering_process_is_read(shell):
    assert shell("echo 9; mkfifo pipe; cat pipe & echo $1 > pipe")(X) == 1.5


def test_a_program_that_disappears_is_a_failed_query(shell, tmp_path):
    command = shell("echo 1")
    (tmp_path / "work0").rmdir()
    with pytest.raises(QueryError, match=r"could not start.*work0"):
        command(X)


def test_only_first_failures_are_shown(shell, capsys):
    for agent in range(50):
        command = shell("echo broken >&2; exit 1", agent=agent)
        for _ in range(2):
            with pytest.raises(QueryError):
                command(X)
    shown = capsys.readouterr().err
    assert shown.count("agent 0 failed") == shown.count("agent 1 failed") == 1
    assert shown.count("broken") == 4


def test_the_launcher_is_hidden_from_the_program(shell, monkeypatch):
    for name in ("PMI_FD", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE", "HYDRA_DEBUG", "SLURM_STEP_ID"):
        monkeypatch.setenv(name, "4242")
    monkeypatch.setenv("SLURM_JOB_ID", "4242")
    monkeypatch.setenv("LICENCE_SEATS", "4242")
    assert shell("env | grep -c =4242$")(X) == 2


def test_the_users_own_mpi_settings_reach_the_program():
    own = ["OMPI_CC", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "PRTE_MCA_rmaps_default_mapping_policy"]
    own += ["OMPI_MCA_btl", "OMPI_MCA_orte_launch_agent", "PMIX_MCA_gds"]
    launchers = ["OMPI_MCA_ess", "OMPI_MCA_orte_launch", "OMPI_MCA_orte_hnp_uri", "OMPI_COMMAND"]
    launchers += ["OMPI_MCA_num_procs", "PRTE_LAUNCHED", "MPIZO_WORKERS"]
    assert list(clean_environment(dict.fromkeys(own + launchers, "1"))) == own


def test_relative_search_paths_survive_the_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert clean_environment({"PYTHONPATH": "src:/a"}) == {"PYTHONPATH": f"{tmp_path}/src:/a"}


@pytest.mark.parametrize("timeout", [0, -1, float("nan")])
def test_a_time_out_must_be_positive(shell, timeout):
    with pytest.raises(InputError, match="timeout must be a positive"):
        shell("echo 1", timeout)


@linux
@pytest.mark.parametrize("hang", ["sleep 300", "yes", "exec >&- 2>&-; sleep 300"])
def test_a_time_out_ends_every_process(shell, tmp_path, hang):
    with shell(f"trap '' TERM; {BROOD} echo 1; {hang}", timeout=0.3) as command:
        with pytest.raises(QueryError, match=r"timed out after 0\.3 s"):
            command(X)
        assert ["keeper.py" in text for text in working_in(tmp_path).values()] == [True]
    assert not working_in(tmp_path)


@linux
def test_processes_that_outlive_the_program_are_ended(shell, tmp_path):
    command = shell(BROOD + "echo $1")
    assert [command(X), command(X)] == [1.5, 1.5]
    assert sleepers(tmp_path) == 0


def test_without_a_time_out_the_limit_follows_the_program(shell, monkeypatch):
    monkeypatch.setattr(module, "_LEAST_SECONDS", 0.1)
    monkeypatch.setattr(module, "_TIMES_SLOWEST", 0)
    command = shell("sleep $1; echo 1", timeout=None)
    assert command(np.array([0.3])) == 1
    for limit in (0.1, 0.2, 0.4, 0.4):
        with pytest.raises(QueryError, match=f"after {limit} s .the automatic limit"):
            command(np.array([300.0]))
    monkeypatch.setattr(module, "_TIMES_SLOWEST", 30)
    assert command(np.array([0.5])) == 1


@linux
def test_an_abandoned_query_ends_at_once_and_quietly(shell, tmp_path, capsys):
    command = shell(BROOD + "touch ready; wait", timeout=1e9)
    with pytest.raises(QueryError, match="the run is stopping"):
        command.evaluate(X, 1, 0, (tmp_path / "work0/ready").exists)
    assert not working_in(tmp_path)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("death", ["kill -USR1 $$", "kill -TERM $$", "kill -INT $$", "exit 143"])
def test_a_program_hit_by_the_jobs_signal_runs_again(shell, tmp_path, death):
    assert shell(f"echo $2 >> seeds; [ -e hit ] || {{ touch hit; {death}; }}; echo $1")(X) == 1.5
    first, second = (tmp_path / "work0/seeds").read_text().split()
    assert first == second


def test_reruns_are_bounded(shell, tmp_path):
    with pytest.raises(QueryError, match="killed by SIGTERM"):
        shell("echo >> runs; kill -TERM $$")(X)
    assert (tmp_path / "work0/runs").read_text() == "\n" * 3


@linux
def test_a_value_cut_short_by_the_jobs_signal_is_not_used(shell, tmp_path):
    command = shell("[ -e hit ] || { touch hit; trap 'echo 0; exit' USR1; sleep 300; }; echo $1")
    with ThreadPoolExecutor() as pool:
        value = pool.submit(command, X)
        wait_for(lambda: sleepers(tmp_path), "the program")
        for pid in sorted(working_in(tmp_path)):  # As Slurm does: every process of the step.
            os.kill(pid, signal.SIGUSR1)
        assert value.result() == 1.5


@linux
def test_nothing_outlives_a_killed_rank(tmp_path):
    template = f"sh -c {shlex.quote(BROOD + 'wait')} {{x}}"
    code = (
        "import numpy, pathlib; from mpizo.programs.command import Command; here = pathlib.Path()\n"
        "from mpizo.programs.program import Program\n"
        f"Command(Program({template!r}, here, 1), 0, here)(numpy.zeros(1))"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, process_group=0) as rank:
        try:
            wait_for(lambda: sleepers(tmp_path) == 3, "the program's children")
        finally:
            os.killpg(rank.pid, signal.SIGKILL)
    wait_for(lambda: not working_in(tmp_path), "the processes to end", 20)


def test_a_program_gives_the_run_of_the_same_function(shell):
    script = """awk "BEGIN { printf \\"%.17g\\", ($1 - 2) * ($1 - 2) }" """
    options = {"budget": 40, "method": mpizo.Kernel(2), "seed": 1}
    outside = mpizo.simulate([shell(script, agent=i) for i in range(3)], [0], **options)
    inside = mpizo.simulate([lambda x: (x[0] - 2) * (x[0] - 2)] * 3, [0], **options)
    assert outside.x.tolist() == inside.x.tolist() != [0]


def test_a_program_that_always_fails_stops_the_run(shell):
    command = shell("echo no licence >&2; exit 1")
    result = mpizo.simulate([command], [0], budget=10**6, method=mpizo.Kernel(1), seed=0)
    assert not result.success
    assert result.nfev < 100
    assert all(text in result.message for text in ("Agent 0", "sim.sh", "no licence"))


@pytest.mark.parametrize("broken", ["sh gone.sh", "echo Done.", "./gone"])
def test_one_broken_agent_ends_the_run_within_eight_calls(shell, tmp_path, broken):
    script = f"case $PWD in *1) echo >> calls; {broken} ;; *) echo $1 ;; esac"
    commands = [shell(script, agent=i) for i in range(2)]
    result = mpizo.simulate(commands, [0], budget=1000, method=mpizo.Kernel(1), seed=0)
    assert not result.success
    assert broken.split()[-1] in result.message
    assert len((tmp_path / "work1/calls").read_text()) <= 8
