"""Options given twice, and streams that refuse the output."""

import io
import os
import subprocess
import sys
from contextlib import redirect_stdout

import pytest

from symodels.cli import main

from support import run

COMMAND = [sys.executable, "-m", "symodels", "examples"]
BUFFERED = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}


@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        (["solve", "rolling-example2", "--method=trust-region", "--method", "x"], "--method"),
        (["solve", "rolling-example2", "--set", "decay=1", "--set", "decay = x"], "--set decay"),
        (["derive", "rolling-example2", "--case", "1", "--case", "x"], "--case"),
        (["report", "nothing", "-o", "a.html", "--out", "x"], "--out"),
        (["sensitivity", "rolling-example2", "--by", "10", "--by", "x"], "--by"),
        (["batch", "nothing", "t.csv", "--sheet", "a", "--sheet", "x"], "--sheet"),
        (["fit", "nothing.csv", "--column", "a", "--column", "x"], "--column"),
    ],
)
def test_a_value_that_another_replaces_is_named(arguments, flag):
    first = run(*arguments).err.splitlines()[0]
    assert first.startswith(f"warning: {flag} was given more than once") and "'x' is used" in first


def test_a_repeat_that_loses_nothing_is_no_warning():
    same = ["--json", "--json", "--set", "cycles=1", "--set", "decay=0.1", "--set", "cycles=1"]
    done = run("solve", "rolling-example2", *same)
    assert (done.code, done.err, len(done.json["schedule"])) == (0, "", 1)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
def test_a_full_disk_is_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run(COMMAND, stdout=full, stderr=subprocess.PIPE, text=True, env=BUFFERED)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert done.stderr.startswith("error: cannot write the output")


def test_a_closed_pipe_is_no_message():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(COMMAND, stdout=writing, stderr=subprocess.PIPE, env=BUFFERED)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize(("is_terminal", "shown"), [(True, rb"\u041c"), (False, "М".encode())])  # noqa: RUF001
def test_any_name_can_be_printed(is_terminal, shown, tmp_path):
    class Stream(io.TextIOWrapper):
        def isatty(self):
            return is_terminal

    (tmp_path / "t.csv").write_text("id,cycles\nМолоко,1\n", "utf-8")  # noqa: RUF001
    stream = Stream(io.BytesIO(), "cp1252")
    # A file name in Latin-1 reaches Python with a lone surrogate.
    out = tmp_path / ("pl\udce4ne.csv" if sys.platform == "linux" else "plans.csv")
    with redirect_stdout(stream), pytest.raises(SystemExit, match="0"):
        main(["batch", "rolling-example2", str(tmp_path / "t.csv"), "-o", str(out)])
    assert shown in stream.buffer.getvalue() and b"wrote" in stream.buffer.getvalue()
