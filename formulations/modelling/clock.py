"""Stop building a model once its solve is out of time."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_late: ContextVar[Callable[[], bool]] = ContextVar("is_late", default=bool)


class BuildStopped(BaseException):
    """Like Ctrl-C it is no `Exception`, which an extension might catch and carry on half built."""


def check_clock() -> None:
    """Call this now and then in whatever takes long to build."""
    if _is_late.get()():
        raise BuildStopped


@contextmanager
def stopping_when(is_late: Callable[[], bool]) -> Iterator[None]:
    def is_news(_: logging.LogRecord) -> bool:
        """Pyomo logs an error for each component that the stop passes through."""
        return not isinstance(sys.exception(), BuildStopped)

    token, pyomo = _is_late.set(is_late), logging.getLogger("pyomo.core")
    pyomo.addFilter(is_news)
    try:
        yield
    finally:
        pyomo.removeFilter(is_news)
        _is_late.reset(token)
