"""Settings for the whole suite."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.runs")

settings.register_profile(
    "mpizo",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("mpizo")

_MPI = Path(__file__).parent / "mpi"
_RANKS = _MPI / "ranks"


def pytest_collect_directory(path, parent):
    """Rename the node of tests/mpi, or pytest-mpi would take it for its marker and skip it all."""
    if path != _MPI:
        return None
    node = pytest.Dir.from_parent(parent, path=path)
    node.name = "mpi/"
    node.keywords = type(node.keywords)(node)
    return node


def pytest_ignore_collect(collection_path, config):
    """Keep MPI out of a plain run: a process that has started it cannot launch jobs."""
    if collection_path.is_relative_to(_RANKS) and not config.getoption("--with-mpi", False):
        return True
    return None
