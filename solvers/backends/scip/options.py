"""The parameters that SCIP knows."""

from functools import cache
from typing import Any

import pyscipopt


@cache
def defaults() -> dict[str, Any]:
    return dict(pyscipopt.Model().getParams())


def accept(name: str, value: Any) -> Any:
    """Raises `KeyError` for an unknown name, and `ValueError` for a value that it cannot have."""
    if name not in defaults():
        raise KeyError(name)
    scip = pyscipopt.Model()
    scip.hideOutput()
    try:
        scip.setParam(name, value)
    except (OverflowError, TypeError) as error:
        raise ValueError(value) from error
    return value
