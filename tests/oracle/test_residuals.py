"""How a fit's residuals get from the objective to the method, and what is refused."""

import numpy as np
import pytest

import mpizo
from mpizo.oracle.values import MOST_RESIDUALS
from mpizo.storage.vectors import Vectors
from tests.runs import FIT, Recorded, assert_same, drive, gauge, stop_at

OPTIONS = FIT | {"budget": 50, "seed": 0}
SITES = [gauge(0, 2), gauge(1, 2)]
WORDS = ("warnings", "message")


def run(sites=SITES, **options):
    return mpizo.simulate(sites, **OPTIONS | options)


@pytest.mark.parametrize("noise", [None, mpizo.Noise("gaussian", 0.01)])
def test_every_way_of_calling_gives_the_same_run(noise, tmp_path):
    expected = run(noise=noise)
    in_bulk = [lambda X, f=f: np.array(list(map(f, X))) for f in SITES]
    assert_same(run(in_bulk, noise=noise, vectorized=True), expected)
    assert_same(run(noise=noise, workers=map), expected)
    assert_same(run([lambda x, f=f: list(f(x)) for f in SITES], noise=noise), expected)
    assert_same(run([lambda x, f=f: {"residuals": f(x)} for f in SITES], noise=noise), expected)
    assert run(noise=noise, checkpoint=tmp_path, callback=stop_at(5)).covariance is None
    for _ in range(2):  # The second time, the run has already finished.
        assert_same(run(noise=noise, checkpoint=tmp_path), expected, skip=WORDS)
    optimizer = drive(mpizo.Optimizer(**OPTIONS, noise=noise), SITES[0])
    assert_same(optimizer.result(), mpizo.minimize(SITES[0], **OPTIONS, noise=noise))


def test_residuals_come_back_from_worker_processes():
    assert_same(run(workers=2), run())


def test_an_objective_may_reuse_its_array():
    buffer = SITES[0](np.ones(3))

    def reusing(x):
        buffer[:] = SITES[0](x)
        return buffer

    assert_same(run([reusing]), run(SITES[:1]))


def test_a_process_for_each_batch_is_told_each_point_once(tmp_path):
    seen, options = Recorded(SITES[0]), OPTIONS | {"budget": 30}
    while not (optimizer := mpizo.Optimizer(checkpoint=tmp_path, **options)).done:
        optimizer.tell(np.array(list(map(seen, optimizer.ask()))))
    expected = mpizo.minimize(SITES[0], **options)
    assert_same(optimizer.result(), expected, skip=WORDS)
    assert len(seen.points) == expected.nfev


@pytest.mark.parametrize("content", [b"", b"torn", np.ones(7).tobytes()])
def test_logged_residuals_that_do_not_match_their_line_are_not_replayed(content, tmp_path):
    vectors = Vectors(tmp_path)
    vectors.write(1, np.array([3.0, 4]))
    assert vectors.read(1, 25).tolist() == [3, 4]
    (tmp_path / "1.residuals").write_bytes(content)
    assert vectors.read(1, 25) is None
    assert vectors.read(2, 25) is None


def test_logged_residuals_are_kept_back_to_the_checkpoint_before_the_last(tmp_path):
    vectors = Vectors(tmp_path)
    for query in range(1, 7):
        vectors.write(query, np.ones(1))
        if query % 2 == 0:
            vectors.prune(query)
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["5", "6"]


@pytest.mark.parametrize("name", ["gaussian", "uniform", "heavy-tailed", "drift"])
def test_added_noise_goes_to_each_residual(name):
    result = run([lambda x: np.full(500, x[0])], x0=[1], noise=mpizo.Noise(name, 0.1), budget=100)
    assert result.fun_stderr > 0
    assert abs(result.x[0]) < (0.15 if name == "drift" else 0.003)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: np.ones(3 + (x[0] != 1)) * x[0], "4 residuals, and 3 before"),
        (lambda x: None, "must return a vector of real numbers"),
        (lambda x: [1, "2"], "must return a vector of real numbers"),
        (lambda x: [[1, 2], [3]], "must return a vector of real numbers"),
        (lambda x: x + 1j, "must return a vector of real numbers"),
        (lambda x: {"misfit": x}, 'no entry "residuals"'),
        (lambda x: np.zeros(MOST_RESIDUALS + 1), "the most for an agent is 2,000,000"),
    ],
)
def test_what_is_no_vector_of_one_length_is_refused(f, words):
    with pytest.raises(mpizo.InputError, match=words):
        run([f])


def test_a_vector_without_the_setting_names_it():
    with pytest.raises(mpizo.InputError, match="set residuals=True"):
        run(residuals=False)


def test_tell_needs_a_row_for_each_point_and_may_be_tried_again():
    optimizer = mpizo.Optimizer(**OPTIONS)
    with pytest.raises(mpizo.InputError, match="rows of residuals"):
        optimizer.tell(np.ones((len(optimizer.ask()) + 1, 5)))
    assert_same(drive(optimizer, SITES[0]).result(), mpizo.minimize(SITES[0], **OPTIONS))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cost": "a"}, "leave out cost"),
        ({"maximize": True}, "leave out maximize"),
        ({"aggregate": "worst"}, "leave out aggregate"),
        ({"method": mpizo.Kernel(1)}, "Kernel cannot fit residuals"),
        ({"domain": mpizo.Ball(radius=9)}, "can only be a box"),
    ],
)
def test_bad_settings_cost_no_query(options, words):
    f = Recorded(SITES[0])
    with pytest.raises(mpizo.InputError, match=words):
        run([f], **options)
    assert not f.points


def test_a_checkpoint_of_a_fit_refuses_a_plain_run_and_other_lengths(tmp_path):
    run(checkpoint=tmp_path, callback=stop_at(3))
    with pytest.raises(mpizo.InputError, match="residuals was true"):
        run(checkpoint=tmp_path, residuals=False)
    with pytest.raises(mpizo.InputError, match="before"):
        run(SITES[::-1], checkpoint=tmp_path)
