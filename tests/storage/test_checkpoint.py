import errno
import itertools
import json
import os
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import mpizo
from mpizo import InputError
from mpizo.storage.checkpoint import LATEST, PREVIOUS, Store
from tests.runs import METHODS, PAPER, assert_same, bowl, bowls, cost, every_method, flaky, stop_at

SAMPLES = Path(__file__).parents[1] / "formats" / "checkpoints"
NOTES = ("message", "warnings")


def run(method=PAPER["kernel"], agents=4, **changes):
    """Run a problem that uses every kind of state and every random stream."""
    options = {
        "objectives": [flaky(f, 0.02) for f in bowls(agents, [1, -1, 0])],
        "x0": [0, 0, 0.5],
        "budget": 600,
        "bounds": [(-3, 1.1), (None, 3), (0.5, 0.5)],
        "graph": "path",
        "rounds": 2,
        "drop": 0.2,
        "noise": mpizo.Noise("autocorrelated", 0.1),
        "gap": bowl(np.array([1, -1, 0.5])),
        "seed": 7,
    }
    return mpizo.simulate(method=method, **(options | changes))


def rewrite(path, change):
    """Let `change` edit the header of a checkpoint."""
    with np.load(path) as archive:
        entries = dict(archive)
    header = json.loads(entries["header"].tobytes())
    change(header)
    np.savez(path, **entries | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.fixture
def folder(tmp_path):
    """A folder whose checkpoints are of steps 10 and 20."""
    for step in (10, 20):
        run(checkpoint=tmp_path, callback=stop_at(step))
    return tmp_path


def saved_step(folder):
    return Store(folder).load().state["shared.run.t"]


@every_method
def test_a_run_in_pieces_equals_an_unbroken_one(method, tmp_path):
    for step in (1, 2, 7, 16, 33, 64):
        assert run(method, checkpoint=tmp_path, callback=stop_at(step)).nit == step
    unbroken = run(method)
    assert unbroken.failures
    assert_same(run(method, checkpoint=tmp_path, seed=None), unbroken)
    again = run(method, checkpoint=tmp_path, objectives=[pytest.fail] * 4)
    assert_same(again, unbroken, skip=NOTES)
    assert "already spent this budget" in again.message


@every_method
def test_a_larger_budget_extends_a_finished_run(method, tmp_path):
    options = {"objectives": bowls(4, [1, -1, 0]), "gap": None}
    assert run(method, checkpoint=tmp_path, budget=400, **options).success
    extended, unbroken = run(method, checkpoint=tmp_path, **options), run(method, **options)
    # TwoPoint's last half began before the budget was known, so it is only nearly a half.
    inexact = ("x", "x_local") if isinstance(method, mpizo.TwoPoint) else ()
    if isinstance(method, mpizo.Auto):  # Its first final check stays paid for.
        assert extended.nit in range(unbroken.nit - 2, unbroken.nit + 1)
        np.testing.assert_allclose(extended.x, unbroken.x, atol=0.01)
        return
    assert_same(extended, unbroken, skip=inexact)
    assert_same(extended, unbroken, tolerance=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"agents": 5}, "the number of agents was 4 and is now 5"),
        ({"x0": [0, 1e-12, 0.5]}, "x0 was"),
        ({"bounds": (-3, 3)}, "bounds was"),
        ({"domain": mpizo.Ball(radius=9)}, "domain was"),
        ({"method": mpizo.Kernel(3)}, "method was"),
        ({"method": mpizo.Kernel(2, step=lambda t: 1 / t)}, "method was"),
        ({"graph": "ring"}, "graph was"),
        ({"weights": "best-constant"}, "weights was"),
        ({"rounds": 3}, "rounds was"),
        ({"drop": 0}, "drop was"),
        ({"noise": None}, "noise was"),
        ({"retries": 0}, "retries was"),
        ({"seed": 8}, "seed was 7"),
        ({"budget": 40}, "already made"),
    ],
)
def test_a_changed_problem_is_refused_and_nothing_is_lost(change, words, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=words):
        run(checkpoint=folder, **change)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_no_damage_goes_unnoticed(folder):
    sound, state = (folder / LATEST).read_bytes(), Store(folder).load().state
    rng = np.random.default_rng(0)
    for at in rng.integers(len(sound), size=60):
        flipped = bytearray(sound)
        flipped[at] ^= 1 << rng.integers(8)
        for damaged in (sound[:at], flipped):
            (folder / LATEST).write_bytes(damaged)
            found = Store(folder).load().state
            if found["shared.run.t"] != 10:  # The bit was one that no reader uses.
                assert len(damaged) == len(sound)
                np.testing.assert_equal(found, state)


@pytest.mark.parametrize("damage", [b"", b"PK\x03\x04", None])
def test_the_previous_checkpoint_serves_and_is_kept_until_there_is_a_better(damage, folder):
    (folder / LATEST).unlink()
    if damage is not None:
        (folder / LATEST).write_bytes(damage)
    previous = (folder / PREVIOUS).read_bytes()
    result = run(checkpoint=folder)
    assert_same(result, run(), skip=NOTES)
    assert ("was damaged" in result.message) == (damage is not None)
    assert (folder / PREVIOUS).read_bytes() == previous


def test_with_no_sound_checkpoint_the_run_does_not_start_over(folder):
    (folder / LATEST).write_text("not an archive")
    with np.load(folder / PREVIOUS) as archive:
        entries = dict(archive)
    np.savez(folder / PREVIOUS, **entries | {"agent.run.x": np.array([{"a": "pickle"}])})
    with pytest.raises(InputError, match=r"No checkpoint .* can be read"):
        run(checkpoint=folder)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda header: header.update(version=4), "Upgrade mpizo"),
        (lambda header: header["arrays"].remove("agent.run.x"), "lacks agent.run.x"),
    ],
)
def test_a_checkpoint_of_another_version_is_refused(change, words, folder):
    rewrite(folder / LATEST, change)
    with pytest.raises(InputError, match=words):
        run(checkpoint=folder)


def test_a_full_disk_is_a_clear_failure_that_keeps_both_checkpoints(folder, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = {path: path.read_bytes() for path in folder.iterdir()}
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        result = run(checkpoint=folder, checkpoint_every=0)
    assert (result.status, result.nit) == (1, 21)
    assert "The disk is full" in result.message
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        run(checkpoint=tmp_path / "file" / "run")


def test_two_jobs_cannot_share_a_folder(tmp_path):
    def second_job(x):
        with pytest.raises(InputError, match="Another job is using"):
            run(checkpoint=tmp_path)
        return True

    assert run(checkpoint=tmp_path, callback=second_job).nit == 1


@every_method
def test_persistent_failure_leaves_a_checkpoint_to_go_on_from(method, tmp_path):
    (f, *others), calls = bowls(4, [1, -1, 0]), itertools.count()
    broken = [lambda x: f(x) if next(calls) < 20 * cost(method, 2) else np.nan, *others]
    options = {"checkpoint": tmp_path, "callback": id}
    assert run(method, objectives=broken, checkpoint_every=0, **options).status == 1
    assert 20 <= saved_step(tmp_path) < 24
    mended = run(method, objectives=[f, *others], **options)
    assert mended.success
    np.testing.assert_allclose(mended.x, run(method, objectives=[f, *others]).x, atol=0.1)


@pytest.mark.parametrize(("version", "name"), [*product([1, 2], PAPER), *product([3], METHODS)])
def test_stored_samples_keep_resuming(version, name, tmp_path):
    """With MPIZO_WRITE_SAMPLES=1, a sample that is missing is written first."""
    # Which points fail depends on their last bits, and those on the processor.
    options = {"method": METHODS[name], "objectives": bowls(4, [1, -1, 0])}
    sample = SAMPLES / f"v{version}-{name}.npz"
    if os.environ.get("MPIZO_WRITE_SAMPLES") and not sample.exists():
        run(checkpoint=tmp_path, callback=stop_at(50), **options)
        shutil.move(tmp_path / LATEST, sample)
    shutil.copy(sample, tmp_path / LATEST)
    assert (Store(tmp_path).load().version, saved_step(tmp_path)) == (version, 50)
    assert_same(run(checkpoint=tmp_path, **options), run(**options), tolerance=1e-6)


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_auto_resumes_with_its_point_its_budget_and_its_history(version, tmp_path):
    shutil.copy(SAMPLES / f"v{version}-auto.npz", tmp_path / LATEST)
    old, seen = Store(tmp_path).load().state, []
    objectives = [lambda x, f=f: seen.append(x.copy()) or f(x) for f in bowls(4, [1, -1, 0])]
    result = run(mpizo.Auto(), objectives=objectives, checkpoint=tmp_path)

    assert len(seen) <= 4 * result.nfev - old["agent.oracle.calls"].sum()
    np.testing.assert_allclose(np.mean(seen[:6], axis=0)[1], old["agent.run.x"][0, 1], atol=1e-9)
    rows = old["shared.history.rows"]
    np.testing.assert_array_equal(result.history["step"][: len(rows)], rows[:, 0])
    np.testing.assert_allclose(result.x, [1, -1, 0.5], atol=0.05)
    assert result.gain > 0


def test_a_run_of_auto_that_had_ended_in_version_1_keeps_its_answer(tmp_path):
    shutil.copy(SAMPLES / "v1-auto.npz", tmp_path / LATEST)
    old = Store(tmp_path).load().state
    options = {"objectives": bowls(4, [1, -1, 0]), "budget": int(old["agent.oracle.calls"].max())}
    result = run(mpizo.Auto(), checkpoint=tmp_path, **options)
    assert (result.nit, len(result.warnings)) == (50, 1)
    assert "already spent" in result.message
    np.testing.assert_array_equal(result.stderr[:2], old["shared.verdict.stderr"])
    np.testing.assert_allclose(result.x[:2], old["shared.verdict.x"], atol=0.02)


def test_a_run_of_auto_that_had_ended_in_version_2_has_standard_errors(tmp_path):
    shutil.copy(SAMPLES / "v2-auto.npz", tmp_path / LATEST)
    spent = int(Store(tmp_path).load().state["agent.oracle.calls"].max())
    options = {"objectives": bowls(4, [1, -1, 0]), "budget": spent}
    result = run(mpizo.Auto(), checkpoint=tmp_path, **options)
    assert (np.abs(result.x - [1, -1, 0.5])[:2] < 3 * result.stderr[:2]).all()
    assert result.stderr.max() < 0.1
