import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import highspy
import numpy as np
import pytest

from perishlot.solvers.search.interruption import ctrl_c_kept, run_until_ctrl_c
from tests.support import ROOT

METHODS = ["genetic", "exact", "highs", "scip", "ipopt", "pyomo:scip_direct"]


def test_ctrl_c_returns_the_best_policy_so_far_from_each_kind_of_method():
    command = [sys.executable, "-m", "tests.solvers.search.interruptible", *METHODS]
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


def test_ctrl_c_outlives_a_library_that_swallows_it():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), ctrl_c_kept(), suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_highs_in_the_middle_of_a_run():
    # Splitting each row of weights in half, with one choice of columns, takes a solver for ever.
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", 60.0)
    taken = highs.addBinaries(60)
    for weights in np.random.default_rng(0).integers(100, size=(7, 60)).tolist():
        highs.addConstr(highs.qsum(taken * weights) == sum(weights) // 2)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    try:
        assert run_until_ctrl_c(highs)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kInterrupt
