"""The cluster tests skip where they cannot run, but never in CI."""

import os

import pytest

from tests.cluster.support import require


@pytest.mark.parametrize(("ci", "ending"), [("", pytest.skip), ("true", pytest.fail)])
@pytest.mark.parametrize(("user", "reason"), [(1000, "Only root"), (0, "Not installed.*absent")])
def test_a_missing_requirement(monkeypatch, ci, ending, user, reason):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setattr(os, "geteuid", lambda: user)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match=reason) as caught:
        require("absent")
    assert caught.type is ending.Exception
