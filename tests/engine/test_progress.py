import itertools
import os
import pty
import re
import sys
from types import SimpleNamespace

import mpizo
from mpizo.engine import progress
from tests.runs import bowl


def test_a_log_gets_ever_rarer_lines(monkeypatch, capsys):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    log = progress.Progress(budget=1100, spent=100)
    for clock.now in range(1, 101):
        log.update(100 + 10 * clock.now)
    out, err = capsys.readouterr()
    assert not out
    assert re.findall(r"(\d+) of 1,100", err) == ["120", "140", "180", "260", "420", "740"]
    assert err.endswith("about 0:00:36 left\n")


def test_a_slow_start_does_not_inflate_the_time_left(monkeypatch, capsys):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    log = progress.Progress(budget=1000, spent=0)
    for clock.now, spent in (2, 1), (4, 201):
        log.update(spent)
    assert capsys.readouterr().err.endswith("about 0:00:08 left\n")


def test_a_terminal_gets_a_bar(monkeypatch):
    screen, terminal = pty.openpty()
    with os.fdopen(terminal, "w") as stderr, os.fdopen(screen, "rb") as shown:
        monkeypatch.setattr(sys, "stderr", stderr)
        mpizo.simulate([bowl(1)], 0, budget=120, progress=True)
        monkeypatch.undo()
        print("end", file=stderr, flush=True)
        text = b""
        while b"end" not in text:
            text += os.read(shown.fileno(), 4096)
    assert b"120/120" in text


def test_the_line_shows_the_mean_value_with_the_user_s_sign(monkeypatch, capsys):
    clock = itertools.count()
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    options = {"method": mpizo.Kernel(1), "maximize": True, "progress": True}
    mpizo.simulate([lambda x: 3, lambda x: 8], 0, budget=120, **options)
    assert "queries an agent, value 5.5, about" in capsys.readouterr().err
