"""A pool of local processes that stop when, and only when, their parent does."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

from loky import ProcessPoolExecutor, cpu_count, process_executor

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def core_count() -> int:
    """The cores that this process may use, within any container's quota."""
    return int(cpu_count())


def start_pool(jobs: int) -> Any:
    """Copies of this process, which are ready at once, or where that is unsafe new interpreters.

    Unlike the standard library's pool, loky's never runs the user's script a second time.
    """
    pool = ProcessPoolExecutor(
        jobs,
        context=multiprocessing.get_context("fork") if can_fork() else None,
        initializer=_serve,
        initargs=(os.getpid(),),
        env={name: os.environ.get(name, "1") for name in _THREAD_COUNTS},
    )
    pool.submit(int)  # The processes start with the first task.
    return pool


def can_fork() -> bool:
    """A copy would wait for ever on a lock that another thread, even a library's, was holding."""
    try:
        return sys.platform == "linux" and len(list(Path("/proc/self/task").iterdir())) == 1
    except OSError:
        return False


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    os.dup2(2, 1)  # The parent's standard output may be reserved for JSON.
    gc.freeze()  # Or each collection would copy the memory that is shared with the parent.
    # Loky would replace a worker that has grown, by forking a parent that has threads by then.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    if os.name == "posix":
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """A killed parent cannot stop its workers, and they would wait for it for ever."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
