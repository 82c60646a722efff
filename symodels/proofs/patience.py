"""Limits on processor time, so that no formula makes a check hang."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from symodels.proofs.normal import TooLarge

#: The processor time that one symbolic argument may take, in seconds.
ARGUING = 20.0

T = TypeVar("T")


@contextmanager
def limited(seconds: float) -> Iterator[None]:
    """Raise TimeoutError after so much processor time, where the platform has a timer for it."""
    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield
        return

    def expire(*_: Any) -> None:
        raise TimeoutError

    before, began = signal.signal(signal.SIGVTALRM, expire), time.process_time()
    outer = signal.getitimer(signal.ITIMER_VIRTUAL)[0]
    signal.setitimer(signal.ITIMER_VIRTUAL, min(seconds, outer or seconds), 0.1)
    try:
        yield
    finally:
        left = max(outer - (time.process_time() - began), 0.01) if outer else 0
        signal.setitimer(signal.ITIMER_VIRTUAL, left, 0.1)
        signal.signal(signal.SIGVTALRM, before)


def attempt(prover: Callable[[], T], seconds: float = ARGUING) -> T | None:
    """What a prover finds; None if the formulas are too much for it."""
    try:
        with limited(seconds):
            return prover()
    except (TimeoutError, RecursionError, TooLarge):
        return None
