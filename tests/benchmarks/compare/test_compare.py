"""The comparison runs the version that it names, and hides no loss."""

import numpy as np
import pytest

from tests.benchmarks import store
from tests.benchmarks.compare import table, versions
from tests.benchmarks.networks.case import NetworkCase
from tests.benchmarks.networks.suites import NETWORKS, SIZES
from tests.benchmarks.outside.score import Run


def test_a_worse_suite_a_crash_and_a_silent_loss_are_each_listed():
    old = [Run(seed, 0.01) for seed in range(3)]
    new = [Run(0, 2, warned=True), Run(1, 2), Run(2, 1, crash="ValueError")]
    pairs = [table.Pair("lost", old, new, None), table.Pair("kept", old, old, 0.02)]
    slower, silent, crashed = table.faults("suite", pairs)
    assert "14.1 times worse" in slower
    assert "seed 1 ended above its start" in silent
    assert "seed 2 crashed" in crashed
    assert [row["case"] for row in table.worse_cases("suite", pairs)] == ["lost"]
    assert not list(table.faults("suite", pairs[1:]))


def test_an_export_is_named_by_its_content_and_later_edits_miss_it(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "FOLDER", tmp_path / "store")
    (module := tmp_path / "mpizo" / "__init__.py").parent.mkdir()
    module.write_text("first = 1\n")
    first = versions.export(str(tmp_path))
    assert versions.export(str(tmp_path)) == first
    module.write_text("second = 2\n")
    assert versions.export(str(tmp_path)) != first
    assert (first / "mpizo" / "__init__.py").read_text() == "first = 1\n"
    with pytest.raises(SystemExit, match="neither a commit nor a checkout"):
        versions.export("no-such-commit")


def test_no_two_network_cases_share_a_name():
    for cases in NETWORKS, SIZES:
        assert len({case.name for case in cases}) == len(cases)


@pytest.mark.parametrize("views", [False, True])
def test_a_network_case_has_the_minimiser_that_it_claims(views):
    case = NetworkCase(views=views)
    steps = 0.02 * np.vstack([np.eye(case.d), -np.eye(case.d)])
    assert min(case.gap(case.minimiser + step) for step in steps) > case.gap(case.minimiser)
