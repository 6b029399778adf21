"""An Optimizer that is pickled, copied or forked."""

import copy
import multiprocessing
import pickle

import pytest

import mpizo
from tests.runs import assert_same

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def step(optimizer):
    optimizer.tell(((optimizer.ask() - [1, 2]) ** 2).sum(axis=1))


def finish(optimizer):
    while not optimizer.done:
        step(optimizer)
    return optimizer.result()


def begun(**options):
    optimizer = mpizo.Optimizer([0, 0], budget=100, **options)
    for _ in range(4):
        step(optimizer)
    return optimizer


def in_a_fork(work):
    """Return what `work` returns or raises in a forked child."""

    def child():
        try:
            theirs.send(work())
        except mpizo.InputError as error:
            theirs.send(error)

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    try:
        assert ours.poll(60), "The child hangs."
        return ours.recv()
    finally:
        process.kill()
        process.join()


def test_a_pickle_and_a_fork_finish_the_run_of_the_original():
    optimizer = begun()
    saved, forked = pickle.dumps(optimizer), in_a_fork(lambda: finish(optimizer))
    assert_same(finish(optimizer), forked)
    assert_same(finish(pickle.loads(saved)), forked)
    assert_same(pickle.loads(pickle.dumps(optimizer)).result(), forked)


def test_a_copy_takes_the_values_for_points_that_were_out_and_repeats_no_callback():
    steps = []
    optimizer = begun(callback=lambda intermediate_result: steps.append(intermediate_result.nit))
    points = optimizer.ask()
    twin = copy.deepcopy(optimizer)
    twin.tell(((points - [1, 2]) ** 2).sum(axis=1))
    assert finish(twin).nit == len(steps)
    assert steps == sorted(set(steps))


def test_one_with_a_folder_stays_in_its_process(tmp_path):
    optimizer = begun(checkpoint=tmp_path)
    with pytest.raises(mpizo.InputError, match="same checkpoint folder"):
        pickle.dumps(optimizer)
    assert "forked" in str(in_a_fork(optimizer.ask))
    assert finish(optimizer).success
