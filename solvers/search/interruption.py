"""HiGHS within a Python process: Ctrl-C during a run, and a fork after one."""

import os
import signal
import sys
import threading
from typing import Any


def run_until_ctrl_c(highs: Any) -> bool:
    """Run HiGHS. True if Ctrl-C stopped it: the caller keeps what it found, and then raises."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        highs.run()
        return False
    pressed = False

    def stop(*_: object) -> None:
        nonlocal pressed
        pressed = True
        highs.cancelSolve()

    # HiGHS now calls back into Python as it works, which lets the handler run.
    highs.HandleUserInterrupt = True
    signal.signal(signal.SIGINT, stop)
    try:
        highs.run()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        highs.HandleUserInterrupt = False
    return pressed


def stop_highs_threads() -> None:
    """End the threads that HiGHS keeps for the calling thread. Its next run starts new ones.

    A forked process has none of them, yet its HiGHS would hand them work and wait for ever.
    """
    # Another thread may be halfway through importing it.
    if highs := getattr(sys.modules.get("highspy"), "Highs", None):
        highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=stop_highs_threads)
