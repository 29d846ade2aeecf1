"""Ctrl-C during a run of HiGHS, which Python would otherwise hear of only once the run is over."""

import signal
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
