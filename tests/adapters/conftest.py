import pytest

from mpizo.network.world import World


@pytest.fixture(autouse=True)
def without_mpi(monkeypatch):
    """A process that has started MPI cannot launch the jobs of other tests."""
    for module in ("mpizo.api", "mpizo.adapters.optimizer"):
        monkeypatch.setattr(f"{module}.join_world", lambda comm: World(1))
