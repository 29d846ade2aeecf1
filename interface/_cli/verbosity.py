"""`--verbose`: the logs of the searches and solvers, on standard error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from perishlot._cli.streams import tell


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"{record.name.rpartition('.')[2]}: {record.getMessage()}")


@contextmanager
def showing_logs() -> Iterator[None]:
    logger, handler = logging.getLogger("perishlot"), _ToStandardError()
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
