"""The threads of one process take turns at tasks.

Pyomo shares its expression walkers between threads, and Python its filters of warnings.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.RLock()
_holder: int | None = None


@contextmanager
def one_at_a_time() -> Iterator[None]:
    global _holder
    with _lock:
        outer, _holder = _holder, threading.get_ident()
        try:
            yield
        finally:
            _holder = outer


def has_the_turn() -> bool:
    """Whether this thread is in a task, so that any task on another thread would wait for it."""
    return _holder == threading.get_ident()


def _start_afresh() -> None:
    """A forked process lacks the thread that would have released the lock."""
    global _lock, _holder
    _lock, _holder = threading.RLock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
