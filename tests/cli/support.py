"""Run `mpizo` in this process, in a folder of its own."""

import json
import os
import shlex
import signal
import sys
from pathlib import Path
from subprocess import CompletedProcess

import pytest

from mpizo.cli import main
from mpizo.cli.folder import Folder

MODEL = """
import numpy as np

def f(x):
    return float(((x - 1) ** 2).sum())

def make(agent, agents):
    return lambda x: ((x - agent) ** 2).sum(axis=-1)
"""
KERNEL = "--method kernel --alpha 2 --budget 400"


@pytest.fixture
def mpizo(tmp_path, monkeypatch, capsys):
    """Return a function that takes a command line. The folder holds `MODEL` as model.py."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(
        Folder, "report", lambda _: None
    )  # It takes seconds; test_launch.py has it.
    Path("model.py").write_text(MODEL)

    def call(line):
        handler = signal.getsignal(signal.SIGUSR1)
        with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:  # noqa: PT012
            patch.setattr(sys, "argv", ["mpizo", *shlex.split(line)])
            patch.setattr(sys, "path", [path for path in sys.path if os.path.isabs(path)])  # noqa: PTH117
            main()
        signal.signal(signal.SIGUSR1, handler)
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
                del sys.modules[name]
        return CompletedProcess(line, ended.value.code, *capsys.readouterr())

    return call


def finished(done):
    assert done.returncode == 0, done.stderr
    return done.stdout


def refused(done, *words):
    assert done.returncode == 2, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    assert not done.stdout
    for word in words:
        assert word in done.stderr


def result(folder):
    return json.loads(Path(folder, "result.json").read_text(), parse_constant=pytest.fail)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}
