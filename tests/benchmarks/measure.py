"""Clocks, processes, and the rows of the report."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# A process inherits its parent's peak memory, so commands are started from this small one.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
out = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout
wall, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([wall, used.ru_utime + used.ru_stime, peak / 1e6, out]))
"""


class Disagreement(Exception):
    """The product and its peer gave different answers, so their times mean nothing."""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


@dataclass(frozen=True)
class Bench:
    """How to measure: `quick` for a smoke run, `cpu` for processor time instead of wall time."""

    quick: bool = False
    cpu: bool = False

    def size(self, full, quick):
        return quick if self.quick else full

    def timed(self, function, *args):
        """The seconds that a call takes, and what it returns."""
        clock = time.process_time if self.cpu else time.perf_counter
        start = clock()
        value = function(*args)
        return clock() - start, value

    def python(self, *arguments):
        """Run Python in a new process."""
        command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
        report = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        wall, cpu, megabytes, output = json.loads(report)
        return Run(cpu if self.cpu else wall, megabytes, output)


def agree(ours, theirs, tolerance):
    ours, theirs = np.atleast_1d(ours, theirs)
    wrong = np.flatnonzero(~np.isclose(ours, theirs, rtol=tolerance, atol=0))
    if len(wrong):
        raise Disagreement(f"answer {wrong[0]} is {ours[wrong[0]]!r}, not {theirs[wrong[0]]!r}")


class Row(NamedTuple):
    work: str
    symodels: str
    against: str
    ratio: str
    target: str
    met: bool | None


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def faster(work, ours, peer, theirs, target=None):
    """A row for lists of seconds, where the product should be `target` times as fast."""
    ours, theirs = np.median(ours), np.median(theirs)
    ratio = theirs / ours
    goal = (f"{target}x faster", bool(ratio >= target)) if target else ("", None)
    shown = f"{ratio:.1f}x faster" if ratio >= 1 else f"{1 / ratio:.1f}x as long"
    return Row(work, duration(ours), f"{peer}: {duration(theirs)}", shown, *goal)


def within(work, ours, other, theirs, target):
    """A row for lists of seconds, where the product may take `target` times as long."""
    ours, theirs = np.median(ours), np.median(theirs)
    ratio, against = ours / theirs, f"{other}: {duration(theirs)}"
    met = bool(ratio <= target)
    return Row(work, duration(ours), against, f"{ratio:.2f}x as long", f"at most {target}x", met)


def memory(work, megabytes, limit, against=""):
    goal = (f"under {limit:,} MB", megabytes < limit) if limit else ("", None)
    return Row(f"{work}: peak memory", f"{megabytes:.0f} MB", against, "", *goal)
