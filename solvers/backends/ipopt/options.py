"""The options that Ipopt knows. It is asked in a child process, as it prints what it refuses."""

from collections.abc import Iterator
from typing import Any

from perishlot.solvers.backends.child import run_in_child
from perishlot.solvers.deadline import Deadline

_SECONDS = 60


def accept(name: str, value: Any) -> Any:
    """Raises `KeyError` for an unknown name, and `ValueError` for a value that it cannot have."""
    known: list[bool] = []
    ending = run_in_child(_try, (name, value), Deadline(_SECONDS), known.append)
    if known != [True]:
        raise KeyError(name)
    if ending.failure:
        raise ValueError(value)
    return value


def _try(option: tuple[str, Any], deadline: Deadline) -> Iterator[bool]:
    """Whether the name is known. It then fails if the value is wrong."""
    import casadi

    x = casadi.SX.sym("x")
    try:
        casadi.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, {"ipopt": dict([option])})
    except RuntimeError as error:
        yield "No such IPOPT option" not in str(error)
        raise
    yield True
