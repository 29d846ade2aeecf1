"""A pool of local processes that stop when, and only when, their parent does."""

import os
import signal
import threading
import time
from typing import Any

from loky import ProcessPoolExecutor, cpu_count

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def core_count() -> int:
    """The cores that this process may use, within any container's quota."""
    return int(cpu_count())


def start_pool(jobs: int) -> Any:
    """Unlike the standard library's pool, loky's never runs the user's script a second time."""
    one_thread_each = {name: os.environ.get(name, "1") for name in _THREAD_COUNTS}
    return ProcessPoolExecutor(
        jobs, initializer=_serve, initargs=(os.getpid(),), env=one_thread_each
    )


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    os.dup2(2, 1)  # The parent's standard output may be reserved for JSON.
    if os.name == "posix":
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """A killed parent cannot stop its workers, and they would wait for it for ever."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
