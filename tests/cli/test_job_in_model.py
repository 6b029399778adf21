"""A job file in the model folder is no part of the model, whether or not a resumed run names it."""

import hashlib
from pathlib import Path

import pytest

from mpizo.storage.checkpoint import INCLUDED, Store
from tests.cli.support import finished, refused, result

JOB = 'command = "awk -v x={x} -f m.awk"\nmodel = "."\nx0 = 3\nsimulate = 1\nbudget = 20\n'
FILES = {"m.awk": b"BEGIN { print (x - 1)^2 }", "settings.toml": b"seed = 1\n"}


@pytest.fixture(autouse=True)
def _started(mpizo):
    Path("deck").mkdir()
    Path("deck/job.toml").write_text(JOB)
    for name, content in FILES.items():
        Path("deck", name).write_bytes(content)
    finished(mpizo("run deck/job.toml --seed 0 --out a"))


def test_it_may_be_named_or_not_and_edited(mpizo):
    finished(mpizo("run --out a --resume --budget 30"))
    Path("deck/job.toml").write_text(JOB.replace("20", "40"))
    finished(mpizo("run deck/job.toml --out a --resume"))
    finished(mpizo("run a/job.toml --resume --budget 60"))
    assert result("a")["nfev"] > 40


@pytest.mark.parametrize("name", FILES)
def test_other_edits_are_still_refused_even_in_what_could_be_a_job(mpizo, name):
    Path("deck", name).write_bytes(FILES[name].replace(b"1", b"2"))
    refused(mpizo("run --out a --resume --budget 30"), "files have changed", name)


def test_the_digest_is_the_one_that_existing_checkpoints_have():
    parts = (
        name.encode() + hashlib.sha256(b"%d " % len(content) + content).digest()
        for name, content in FILES.items()
    )
    expected = hashlib.sha256(b"".join(parts)).hexdigest()[:16]
    assert Store(Path("a")).load().problem[INCLUDED] == expected
