"""Work for a child process that goes wrong in each way that a solver can."""

import os
import time


def print_and_answer(task, deadline):
    os.write(1, b"a banner")
    os.write(2, b"a complaint")
    yield task, deadline.remaining


def answer_and_hang(task, deadline):
    yield os.getpid()
    time.sleep(600)


def answer_and_die(task, deadline):
    yield task
    os._exit(1)


def fail(task, deadline):
    raise ValueError("no\nlicence")


def read_standard_input(task, deadline):
    yield os.path.samestat(os.fstat(0), os.stat(os.devnull)), os.read(0, 1)  # noqa: PTH116
