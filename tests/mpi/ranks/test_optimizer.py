"""Ask and tell, and workers, on ranks."""

import pytest

import mpizo
from tests.runs import PAPER, assert_same, bowls, drive, every_method, flaky, seeded

pytestmark = pytest.mark.mpi

OPTIONS = {"x0": [0, 0, 0], "budget": 160, "seed": 5, "graph": "ring", "seeds": "common"}


@pytest.fixture
def f(comm):
    return seeded(flaky(bowls(comm.size, [1, -1, 0.5])[comm.rank], 0.05))


@every_method
def test_ask_and_tell_give_the_bits_of_minimize(f, method):
    told = drive(mpizo.Optimizer(**OPTIONS, method=method), f).result()
    assert told.success
    assert_same(told, mpizo.minimize(f, **OPTIONS, method=method))


def test_all_ranks_may_leave_between_ask_and_tell(comm, folder):
    f, options = bowls(comm.size, [1, -1, 0.5])[comm.rank], OPTIONS | {"seeds": None}
    points = drive(mpizo.Optimizer(**options, checkpoint=folder), f, batches=4).ask()
    optimizer = mpizo.Optimizer(**options, checkpoint=folder)
    optimizer.tell(f(points))
    assert_same(drive(optimizer, f).result(), mpizo.minimize(f, **options))


def test_one_rank_that_closes_stops_them_all(comm):
    f, last = bowls(comm.size, [1, -1, 0.5])[comm.rank], comm.rank == comm.size - 1
    optimizer = mpizo.Optimizer([0, 0, 0], budget=600, method=PAPER["kernel"])
    drive(optimizer, f, batches=4 if last else 1000).close()
    assert (optimizer.result().status, optimizer.result().nit) == (75, 3)


@pytest.mark.mpi(min_size=2)
def test_ranks_that_disagree_are_all_refused(comm):
    with pytest.raises(mpizo.InputError, match="disagree on budget"):
        mpizo.Optimizer([0], budget=100 + comm.rank)


def test_the_ranks_may_differ_in_their_workers(comm, f):
    workers = {0: 2, 1: map}.get(comm.rank)
    assert_same(mpizo.minimize(f, **OPTIONS, workers=workers), mpizo.minimize(f, **OPTIONS))
