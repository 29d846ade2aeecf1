"""The bundled back ends by name. None imports its solver before it runs."""

from functools import cache, partial

from perishlot.base.deferred import deferred
from perishlot.solvers.method import Method

PYOMO_PREFIX = "pyomo:"

_HERE = "perishlot.solvers.backends"


def _backend(name: str, summary: str, install: str) -> Method:
    return Method(
        name=name,
        kind="backend",
        summary=summary,
        run=deferred(f"{_HERE}.{name}.backend", "run"),
        version=cache(deferred(f"{_HERE}.{name}.version", "version")),
        install=install,
    )


BACKENDS = (
    _backend(
        "scip",
        "Global MINLP solver; takes any extension, and proves optimality.",
        "Get it with: pip install --upgrade pyscipopt",
    ),
    _backend(
        "highs",
        "MILP solver, for linear models and those with a cycle; proves optimality.",
        "Get it with: pip install --upgrade highspy",
    ),
    _backend(
        "ipopt",
        "Local solver, with Bonmin for the integers; proves nothing.",
        "Get it with perishlot's extra 'ipopt', or: pip install --upgrade casadi",
    ),
)


def pyomo_backend(solver: str) -> Method:
    """Any solver that Pyomo knows by this name."""
    adapter = f"{_HERE}.pyomo_solver"
    return Method(
        name=PYOMO_PREFIX + solver,
        kind="backend",
        summary="Any solver that Pyomo knows.",
        run=partial(deferred(adapter, "run"), solver),
        version=cache(partial(deferred(adapter, "version"), solver)),
        install=f"Install {solver} so that pyomo.environ.SolverFactory({solver!r}) finds it.",
    )
