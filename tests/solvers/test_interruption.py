import signal
import subprocess
import sys
import threading
import time

from tests.support import ROOT

METHODS = ["genetic", "exact", "highs", "scip", "ipopt", "pyomo:scip_direct"]


def test_ctrl_c_returns_the_best_policy_so_far_from_each_kind_of_method():
    command = [sys.executable, "-m", "tests.solvers.interruptible", *METHODS]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8") as process:
        lines = iter(process.stdout)
        watchdog = threading.Timer(120, process.kill)  # A lost signal fails, and does not hang.
        watchdog.start()
        try:
            for method in METHODS:
                assert next(lines, "") == "ready\n", method
                time.sleep(0.7)  # To land within the solver; any moment must do.
                process.send_signal(signal.SIGINT)
                assert next(lines, "") == "feasible True True\n", method
        finally:
            watchdog.cancel()
            process.kill()
