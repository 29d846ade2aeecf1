"""Solvers within a Python process: Ctrl-C during a call, and a fork after a run of HiGHS."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def _on_ctrl_c(react: Callable[[], object]) -> Iterator[list[int]]:
    """Yields the presses so far. Other threads, and a program's own handler, are left alone."""
    presses: list[int] = []
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield presses
        return

    def note(number: int, _: object) -> None:
        presses.append(number)
        react()

    signal.signal(signal.SIGINT, note)
    try:
        yield presses
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def ctrl_c_kept() -> Iterator[None]:
    """For calls into a library, such as casadi, that may swallow `KeyboardInterrupt`."""
    with _on_ctrl_c(lambda: signal.default_int_handler(signal.SIGINT, None)) as presses:
        try:
            yield
        finally:
            if presses:
                raise KeyboardInterrupt


def run_until_ctrl_c(highs: Any) -> bool:
    """Run HiGHS. True if Ctrl-C stopped it: the caller keeps what it found, and then raises."""
    with _on_ctrl_c(highs.cancelSolve) as presses:
        # HiGHS now calls back into Python as it works, which lets the handler run.
        highs.HandleUserInterrupt = threading.current_thread() is threading.main_thread()
        try:
            highs.run()
        finally:
            highs.HandleUserInterrupt = False
    return bool(presses)


def stop_highs_threads() -> None:
    """End the threads that HiGHS keeps for the calling thread. Its next run starts new ones.

    A forked process has none of them, yet its HiGHS would hand them work and wait for ever.
    """
    # Another thread may be halfway through importing it.
    if highs := getattr(sys.modules.get("highspy"), "Highs", None):
        highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=stop_highs_threads)
