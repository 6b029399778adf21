"""The snippets in the pages on the Python interface print what the pages say."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize(
    "page",
    [
        "method.md",
        "python.md",
        "adapters.md",
        "checkpoints.md",
        "auto.md",
        "limits.md",
        "calibration.md",
        "architecture.md",
        "../README.md",
    ],
)
def test_snippets(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    snippets = re.findall(
        r"```python\n([^`]*)```\n\n```text\n([^`]*)```", (DOCS / page).read_text()
    )
    assert snippets
    for code, printed in snippets:
        exec(code, {"__name__": __name__})
        assert capsys.readouterr().out == printed
