"""Run a solver in a process of its own, which the deadline and Ctrl-C can always end.

That also keeps whatever the solver prints off the terminal, and a crash of it out of the caller.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from perishlot.solvers.deadline import Deadline
from perishlot.solvers.logs import log_lines

Message = TypeVar("Message")

# A solver that was told to stop has this many seconds to hand over its best solution.
_GRACE = 0.5
_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve()"
)


class Ending(NamedTuple):
    """How the work ended: by itself, unless one of these says otherwise."""

    overran: bool = False
    failure: str | None = None


def run_in_child(
    work: Callable[[Any, Deadline], Iterable[Message]],
    task: object,
    deadline: Deadline,
    receive: Callable[[Message], object],
    log: logging.Logger | None = None,
) -> Ending:
    """Pass all that `work(task, deadline)` yields to `receive`, and all that it prints to `log`.

    `work` must be importable.
    """
    if deadline.passed:
        return Ending(overran=True)
    request = b"".join(
        map(pickle.dumps, (sys.path, time.time() + deadline.remaining, (work, task)))
    )
    inbox: SimpleQueue[Message | Ending] = SimpleQueue()
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE if log else subprocess.DEVNULL,
        start_new_session=True,  # So that a solver's own processes end with it.
    )
    courier = threading.Thread(target=_converse, args=(child, request, inbox), daemon=True)
    courier.start()
    scribe = threading.Thread(target=_relay, args=(child.stderr, log), daemon=True)
    if log:
        scribe.start()
    try:
        return _listen(inbox, Deadline(deadline.remaining + _GRACE), receive)
    except KeyboardInterrupt:
        _signal(child.pid, gently=True)
        _listen(inbox, Deadline(_GRACE), receive)
        raise
    finally:
        _signal(child.pid, gently=False)
        courier.join()
        if log:
            scribe.join()
        with suppress(OSError), child:
            pass  # Closes the pipes and collects the exit status.


def _listen(
    inbox: SimpleQueue[Message | Ending], deadline: Deadline, receive: Callable[[Message], object]
) -> Ending:
    while not deadline.passed:
        try:
            message = inbox.get(timeout=min(deadline.remaining, 0.1))
        except Empty:
            continue
        if isinstance(message, Ending):
            return message
        receive(message)
    return Ending(overran=True)


def _converse(child: Any, request: bytes, inbox: SimpleQueue[Any]) -> None:
    try:
        child.stdin.write(request)
        child.stdin.flush()
        while True:
            inbox.put(pickle.load(child.stdout))
    except (EOFError, OSError, pickle.UnpicklingError):
        inbox.put(Ending(failure="its process ended without an answer"))


def _relay(printed: Any, log: logging.Logger) -> None:
    for line in printed:
        log_lines(log, line.decode(errors="replace"))


def _signal(process: int, *, gently: bool) -> None:
    with suppress(OSError):
        if sys.platform != "win32":
            os.killpg(process, signal.SIGINT if gently else signal.SIGKILL)
        elif not gently:
            os.kill(process, signal.SIGTERM)


def serve() -> None:
    """The child's side."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    try:
        ends = pickle.load(sys.stdin.buffer)
        work, task = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, args=(_take_stdin(),), daemon=True).start()
        for message in work(task, Deadline(ends - time.time())):
            send(message)
        send(Ending())
    except Exception as error:
        send(Ending(failure=" ".join(str(error).split())[:300] or type(error).__name__))


def _take_stdin() -> int:
    """Move the parent's pipe to a descriptor of its own, and leave standard input empty.

    On Windows a library such as Ipopt's inspects standard input as it loads, and hangs while
    another thread is reading from it.
    """
    pipe, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return pipe


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # Returns only when the parent's end of the pipe closes.
    _signal(os.getpid(), gently=False)
