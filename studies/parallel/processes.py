"""A pool of local processes that stop when, and only when, their parent does."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from pathlib import Path
from typing import Any

from loky import ProcessPoolExecutor, cpu_count
from loky.backend import get_context

from perishlot.base.errors import PerishlotWarning

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def usable_jobs(jobs: int) -> int:
    """How many processes to start. 0 asks for one for each core within any container's quota."""
    if multiprocessing.current_process().daemon:
        warnings.warn(
            "jobs: a daemonic process, such as a worker of multiprocessing.Pool or of Dask, may "
            "start no others, so the solves run one after another",
            PerishlotWarning,
            stacklevel=2,
        )
        return 1
    return jobs or int(cpu_count())


def start_pool(jobs: int) -> Any:
    """Copies of this process, which are ready at once, or where that is unsafe new interpreters.

    Unlike the standard library's pool, loky's never runs the user's script a second time.
    """
    pool = ProcessPoolExecutor(
        jobs,
        context=_ForkWhileSafe(),
        initializer=_serve,
        initargs=(os.getpid(),),
        env={name: os.environ.get(name, "1") for name in _THREAD_COUNTS},
    )
    pool.submit(int)  # The processes start with the first task.
    return pool


class _ForkWhileSafe:
    """Loky's context, which decides for each process whether to fork it.

    Loky replaces a worker whose memory has grown, and by then this process has threads.
    """

    def __getattr__(self, name: str) -> Any:
        return getattr(get_context("loky"), name)

    def Process(self, *, env: dict[str, str] | None = None, **work: Any) -> Any:
        if can_fork():
            return multiprocessing.get_context("fork").Process(**work)
        return get_context("loky").Process(env=env, **work)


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
    if os.name == "posix":
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """A killed parent cannot stop its workers, and they would wait for it for ever."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
