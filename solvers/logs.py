"""The logs of a solve. Both are silent until `logging` is told to show them."""

import logging

SEARCH = logging.getLogger("perishlot.search")
"""At INFO: each method that runs, each better plan, and the bound as it moves."""
_SOLVERS = "perishlot.solver"


def solver_log(solver: str) -> logging.Logger | None:
    """The logger that takes a solver's own output at DEBUG, if anyone wants that."""
    logger = logging.getLogger(f"{_SOLVERS}.{solver}")
    return logger if logger.isEnabledFor(logging.DEBUG) else None


def log_lines(logger: logging.Logger, text: str) -> None:
    for line in text.splitlines():
        if line.strip():
            logger.debug("%s", line.rstrip())
