"""A progress line for work that turns out to be long, on a terminal or in a notebook."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

#: The seconds of work after which the line appears.
DELAY = 2.0
_REFRESH = 0.2
#: Held by the outermost work, whose line stands for all that it calls.
_SHOWING = threading.Lock()


@dataclass
class Work:
    """What is being done, and how far it is. Calling it counts steps as done."""

    label: str
    total: int | None = None
    done: int = 0
    began: float = field(default_factory=time.monotonic)

    def __call__(self, steps: int = 1) -> None:
        self.done += steps

    def __str__(self) -> str:
        count = f" {self.done:,}/{self.total:,}" if self.total else f" {self.done:,}"
        shown = count if self.total or self.done else ""
        return f"{self.label}{shown} ({time.monotonic() - self.began:.0f} s)"


@contextmanager
def progress(label: str, total: int | None = None, *, shown: bool = True) -> Iterator[Work]:
    """Show the work inside once it has taken `DELAY` seconds, and erase the line at the end.

    Nothing is shown in a pipe, a file or a worker process, or inside other such work.

    Examples
    --------
    >>> with progress("adding", total=3) as advance:
    ...     for _ in range(3):
    ...         advance()
    """
    work, draw = Work(label, total), _screen() if shown else None
    if draw is None or not _SHOWING.acquire(blocking=False):
        yield work
        return
    finished = threading.Event()
    watcher = threading.Thread(target=lambda: finished.wait(DELAY) or draw(work, finished))
    watcher.daemon = True
    try:
        watcher.start()
        yield work
    finally:
        finished.set()
        _SHOWING.release()
        if watcher.is_alive():
            watcher.join()


def _screen() -> Callable[[Work, threading.Event], None] | None:
    processes, ipython = sys.modules.get("multiprocessing"), sys.modules.get("IPython")
    if processes and processes.parent_process():
        return None
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _in_notebook
    try:
        return _on_terminal if sys.stderr.isatty() else None
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return None


def _on_terminal(work: Work, finished: threading.Event) -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task(str(work), total=work.total, completed=work.done)
        while not finished.wait(_REFRESH):
            bar.update(task, description=str(work), total=work.total, completed=work.done)
            bar.refresh()


def _in_notebook(work: Work, finished: threading.Event) -> None:
    # Rich would need ipywidgets here.
    display: Any = sys.modules["IPython"].display.display
    line = display({"text/plain": str(work)}, raw=True, display_id=True)
    while not finished.wait(_REFRESH):
        line.update({"text/plain": str(work)}, raw=True)
    line.update({"text/plain": ""}, raw=True)
