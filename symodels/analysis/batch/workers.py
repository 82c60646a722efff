"""Run tasks in this process, in several, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import queue
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from symodels.errors import AccuracyWarning, InputError, excerpt
from symodels.version import __version__

#: Seconds to wait for a scheduler, and for a cluster without workers to get one.
CONNECT_SECONDS = 10
PATIENCE_SECONDS = 30
_ANSWER_SECONDS = 5
#: Workers may join a cluster or leave it at any time, so it gets tasks to spare.
_CLUSTER_TASKS = 32

# A Dask worker runs tasks in threads, and neither SymPy's caches nor warning filters allow that.
_ONE_AT_A_TIME = threading.Lock()


def _run(function: Callable[[Any], Any], task: Any) -> Any:
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # each row has its status
        return function(task)


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """A call's value, or TimeoutError. Dask itself waits for ever for a scheduler that froze."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return outcome.result(seconds)


@dataclass
class Workers:
    """Whatever the executor fails to finish is done in this process, with a note."""

    executor: Executor | None = None
    is_staffed: Callable[[], bool] = lambda: True
    notes: list[str] = field(default_factory=list)
    #: How many tasks to make of a batch, if it has the rows.
    least_tasks: int = 1

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        """Each task's place and outcome, in the order in which they finish."""
        left = dict(enumerate(tasks))
        if self.executor:
            for place, outcome in self._remote(self.executor, function, tasks):
                del left[place]
                yield place, outcome
            if left:
                self.executor = None
                self.notes.append("The workers were lost, so this process solved the other rows.")
        for place, task in left.items():
            yield place, _run(function, task)

    def _remote(
        self, executor: Executor, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        places = {}
        try:
            for place, task in enumerate(tasks):
                future = executor.submit(_run, function, task)
                places[future] = place
                future.add_done_callback(finished.put)
        except (BrokenExecutor, OSError):
            return
        seen = time.monotonic()
        while places and time.monotonic() - seen < PATIENCE_SECONDS:
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                seen = time.monotonic() if self.is_staffed() else seen
                continue
            place = places.pop(future)
            if not future.cancelled() and future.exception() is None:
                yield place, future.result()
            seen = time.monotonic()


@contextmanager
def workers(jobs: int, scheduler: Any) -> Iterator[Workers]:
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"--jobs must be a whole number from 1, not {excerpt(jobs)}.")
    if scheduler is not None:
        if jobs > 1:
            raise InputError("give --jobs or --scheduler, not both.")
        with _cluster(scheduler) as cluster:
            yield cluster
    elif jobs > 1:
        count = min(jobs, max(os.cpu_count() or 1, 2), 61)  # Windows allows 61
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
        try:
            yield Workers(pool)
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield Workers()


def _follow_parent() -> None:
    """End quietly at Ctrl-C, and whenever the parent does."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(scheduler: Any) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'symodels[dask]'.") from None
    client = scheduler
    if not isinstance(scheduler, Client):
        try:
            if not scheduler:
                raise ValueError  # Dask would start a cluster of its own
            client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            raise InputError(
                f"no Dask scheduler answers at {excerpt(scheduler)}. Start one with "
                "'dask scheduler', and give its address, such as tcp://127.0.0.1:8786."
            ) from None

    def is_staffed() -> bool:
        try:
            return bool(client.status == "running" and _within(_ANSWER_SECONDS, client.nthreads))
        except OSError:  # which a TimeoutError is
            return False

    try:
        try:
            _within(PATIENCE_SECONDS + CONNECT_SECONDS, lambda: _require_workers(client))
        except OSError:
            yield Workers(notes=["The cluster stopped answering, so this process solved the rows."])
            return
        executor = client.get_executor(pure=False)
        try:
            yield Workers(executor, is_staffed, least_tasks=_CLUSTER_TASKS)
        finally:
            if client.status == "running":
                with suppress(OSError):
                    _within(_ANSWER_SECONDS, lambda: executor.shutdown(wait=False))
    finally:
        if client is not scheduler:
            with suppress(OSError):
                client.close(timeout=_ANSWER_SECONDS)


def _require_workers(client: Any) -> None:
    def version() -> str | None:  # nested, so that it is sent whole to a worker without symodels
        try:
            return __import__("symodels").__version__
        except ImportError:
            return None

    address = client.scheduler.address
    try:
        client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
    except TimeoutError:
        raise InputError(f"the cluster has no workers. Start some: dask worker {address}") from None
    for worker, found in client.run(version, on_error="ignore").items():
        if found != __version__:
            raise InputError(f"the worker {worker} needs symodels {__version__} installed.")
