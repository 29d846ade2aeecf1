"""A progress bar that appears only in a terminal, and only once the work has proved long."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread
from typing import TextIO

from perishlot.base.validation import printable
from perishlot.presentation.spelling import shortened
from perishlot.solvers.logs import SEARCH
from perishlot.solvers.problem import Progress

_PATIENCE = 0.7
_REFRESH = 0.1


class _Bar:
    """Reporting only stores the state, so it costs a search nothing; a thread does the drawing."""

    def __init__(self) -> None:
        self.state: tuple[str, int, int | None] = ("working", 0, None)
        self.finished = Event()

    def report(self, task: str, done: int, total: int | None) -> None:
        self.state = (task, done, total)

    def draw(self, terminal: TextIO) -> None:
        if self.finished.wait(_PATIENCE):
            return
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=24),
            progress.TextColumn("{task.fields[count]}"),
            progress.TimeElapsedColumn(),
            console=Console(file=terminal),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as bar:
            bar.add_task("", count="")
            task = bar.tasks[0]
            while not self.finished.is_set():
                # Set directly, as `update` cannot go back to an unknown total.
                description, task.completed, task.total = self.state
                task.description = shortened(printable(description), 32)
                task.fields["count"] = _count(task.completed, task.total)
                bar.refresh()
                self.finished.wait(_REFRESH)


def _count(done: float, total: float | None) -> str:
    return f"{done:,}/{total:,}" if total else f"{done:,}" if done else ""


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Its thread starts with the first report, so that workers can be forked before that."""
    bar = _Bar()
    if not sys.stderr.isatty() or SEARCH.isEnabledFor(logging.INFO):  # A log would tear it.
        yield bar.report
        return
    # A descriptor of its own, as solver interfaces capture standard error while they run.
    descriptor = os.dup(sys.stderr.fileno())
    with os.fdopen(descriptor, "w", encoding=sys.stderr.encoding, errors="replace") as terminal:
        drawing = Thread(target=bar.draw, args=(terminal,), daemon=True)

        def report(task: str, done: int, total: int | None) -> None:
            bar.report(task, done, total)
            if drawing.ident is None:
                drawing.start()

        try:
            yield report
        finally:
            bar.finished.set()
            if drawing.ident is not None:
                drawing.join()
