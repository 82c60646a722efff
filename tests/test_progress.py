"""The progress line: late, on screens only, and one at a time."""

import io
import sys
import time
from types import SimpleNamespace

import pytest

from symodels import progress as module
from symodels.progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)


def test_long_work_is_shown_and_the_work_inside_it_is_not(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(module, "DELAY", 0.0)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with progress("outer [b]", 5) as advance, progress("inner"):
        advance(2)
        wait_for(lambda: "2/5" in screen.getvalue())
    assert "outer [b] 2/5" in screen.getvalue()
    assert "inner" not in screen.getvalue()


@pytest.mark.parametrize(("stream", "delay"), [(Terminal, 600.0), (io.StringIO, 0.0)])
def test_short_work_and_pipes_stay_silent(monkeypatch, stream, delay):
    monkeypatch.setattr(module, "DELAY", delay)
    monkeypatch.setattr(sys, "stderr", screen := stream())
    with progress("work"):
        time.sleep(0.05)
    assert screen.getvalue() == ""


def test_a_notebook_gets_a_line_that_is_erased_after_an_error_too(monkeypatch):
    lines = []

    def display(bundle, **options):
        lines.append(bundle["text/plain"])
        return SimpleNamespace(update=display)

    ipython = SimpleNamespace(
        get_ipython=lambda: SimpleNamespace(kernel=1), display=SimpleNamespace(display=display)
    )
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setattr(module, "DELAY", 0.0)
    with pytest.raises(KeyError), progress("rows", 4):
        wait_for(lambda: lines)
        raise KeyError
    assert lines[0].startswith("rows 0/4")
    assert lines[-1] == ""
