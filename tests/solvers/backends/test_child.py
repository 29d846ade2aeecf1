import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from perishlot.solvers.backends.child import Ending, run_in_child
from perishlot.solvers.deadline import Deadline
from tests.solvers.backends import unruly_work


def run(work, seconds=None):
    messages = []
    return run_in_child(work, "task", Deadline(seconds), messages.append), messages


def test_the_child_gets_its_task_and_deadline_and_is_not_heard(capfd):
    ending, [(task, remaining)] = run(unruly_work.print_and_answer, 100)
    assert (ending, task) == (Ending(), "task")
    assert 0 < remaining < 100
    assert capfd.readouterr() == ("", "")


def test_an_error_is_reported_in_one_line():
    assert run(unruly_work.fail) == (Ending(failure="no licence"), [])


def test_a_crash_loses_no_earlier_answer():
    ending, messages = run(unruly_work.answer_and_die)
    assert (messages, ending.failure) == (["task"], "its process ended without an answer")


def test_no_process_outlives_an_interruption():
    processes = []

    def interrupt(process):
        processes.append(process)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_in_child(unruly_work.answer_and_hang, None, Deadline(None), interrupt)
    with pytest.raises(ProcessLookupError):
        os.kill(processes[0], 0)


def test_no_thread_of_the_child_waits_on_standard_input():
    assert run(unruly_work.read_standard_input, 60) == (Ending(), [(True, b"")])


def test_the_child_ends_when_its_parent_is_killed():
    script = (
        "import os; from perishlot.solvers.backends import child;"
        "from tests.solvers.backends.unruly_work import answer_and_hang;"
        "leave = lambda process: (print(process, flush=True), os._exit(1));"
        "child.run_in_child(answer_and_hang, None, child.Deadline(None), leave)"
    )
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, timeout=60)
    waiting = Deadline(30)
    with suppress(psutil.NoSuchProcess):
        while psutil.Process(int(done.stdout)).status() != psutil.STATUS_ZOMBIE:
            assert not waiting.passed
            time.sleep(0.02)
