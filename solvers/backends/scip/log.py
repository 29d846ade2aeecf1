"""SCIP's output, passed on as it is written. It runs without Python's lock, so it takes a file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from perishlot.solvers.logs import log_lines, solver_log


@contextmanager
def relaying_log(scip: Any) -> Iterator[Callable[[], None] | None]:
    """Gives the function that logs the lines written so far, or None if no one wants them."""
    if (logger := solver_log("scip")) is None:
        yield None
        return
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "scip.log")
        path.touch()
        scip.setLogfile(str(path))
        with path.open(encoding="utf-8", errors="replace") as file:
            unfinished = ""

            def relay() -> None:
                nonlocal unfinished
                lines, _, unfinished = (unfinished + file.read()).rpartition("\n")
                log_lines(logger, lines)

            try:
                yield relay
            finally:
                scip.setLogfile(None)
                relay()
