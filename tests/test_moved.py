"""Every import that released documentation shows keeps working, as the first of a process too."""

import subprocess
import sys
from pathlib import Path

import pytest


def printed(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("mpizo.network.topology", "build_topology"),
        ("mpizo.problems", "make_problem"),
        ("mpizo.report", "write_report"),
        ("mpizo.streams", "Stream"),
    ],
)
def test_released_names(module, name):
    code = f"from {module} import {name} as a; import {module}; print(a is {module}.{name})"
    assert printed("-c", code) == "True"


def test_the_released_example_of_a_method():
    assert printed(Path(__file__).parent / "formats/method-1.py") == "[1. 1.]"
