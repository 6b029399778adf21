"""Run with `mpiexec -n N python -m pytest --with-mpi tests/mpi/ranks`.

Every rank runs every test. A rank that fails or hangs would leave the others waiting, so it ends
the whole run.
"""

import faulthandler
import io
import shutil
import sys
import tempfile
import threading
from pathlib import Path

import pytest

from mpizo.network.launcher import join_world
from mpizo.network.world import flush_output
from tests.runs import METHODS

SECONDS = 100
_HERE = Path(__file__).parent
_MAIN_METHODS = (METHODS["kernel"], METHODS["auto"])
_passed = []


def _world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


def _on_ranks(config):
    return config.getoption("--with-mpi", False)


def _uncaptured(config):
    """Captured output would be lost in an abort."""
    return config.pluginmanager.get_plugin("capturemanager").global_and_fixture_disabled()


def _abort(words):
    print(f"\nRank {_world().rank}: {words}", file=sys.stderr)
    flush_output()
    _world().Abort(1)


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if not _on_ranks(config):
        return
    join_world(need_mpi=True)  # Refuses a launcher that made N worlds of one.
    plugins = config.pluginmanager
    # These write to one cache folder, which all ranks would share.
    for name in ("lfplugin", "nfplugin"):
        if plugins.has_plugin(name):
            plugins.unregister(name=name)
    if _world().rank:
        reporter = plugins.unregister(name="terminalreporter")
        plugins.register(type(reporter)(config, io.StringIO()), "terminalreporter")


def pytest_collection_modifyitems(config, items):
    """On many ranks, which outnumber the cores, most tests try two methods and not all."""

    def dispensable(item):
        method = item.callspec.params.get("method") if hasattr(item, "callspec") else None
        return method not in (None, *_MAIN_METHODS) and "irregular_graph[drop" not in item.name

    if _on_ranks(config) and _world().size > 8:
        items[:] = [
            item for item in items if not (_HERE in item.path.parents and dispensable(item))
        ]


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _inspect((yield), collector.config)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _inspect((yield), item.config)


def _inspect(report, config):
    if report.failed and _on_ranks(config) and _world().size > 1:
        with _uncaptured(config):
            _abort(f"{report.nodeid} FAILED\n{report.longreprtext}")
    if report.passed and report.when == "call":
        _passed.append(report.nodeid)
    return report


def pytest_sessionfinish(session):
    ran = _on_ranks(session.config) and not session.config.option.collectonly
    if ran and not _passed and session.exitstatus == pytest.ExitCode.OK:
        print("\nEvery test was skipped, which counts as a failure.", file=sys.stderr)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.hookimpl(wrapper=True, trylast=True)
def pytest_runtest_call(item):
    """Limit a test's time from a thread, as no signal handler runs inside a blocking MPI call."""
    if _HERE not in item.path.parents:
        return (yield)

    def expire():
        faulthandler.dump_traceback(sys.__stderr__)
        _abort(f"{item.nodeid} ran out of time.")

    timer = threading.Timer(SECONDS, expire)
    with _uncaptured(item.config):
        timer.start()
        try:
            return (yield)
        finally:
            timer.cancel()


@pytest.fixture
def comm():
    return _world()


@pytest.fixture
def folder(comm):
    """An empty folder, the same on all ranks. Use it in place of `tmp_path`."""
    path = comm.bcast(Path(tempfile.mkdtemp(prefix="mpizo-")) if comm.rank == 0 else None)
    yield path
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
