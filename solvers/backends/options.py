"""Check a user's solver options, and find the solver that each is for."""

from collections.abc import Mapping
from typing import Any

from perishlot.base.deferred import deferred
from perishlot.base.errors import InputError, suggestion
from perishlot.base.values import plain
from perishlot.solvers.backends.bundled import PYOMO_PREFIX
from perishlot.solvers.solver_options import BySolver, SolverOptions

_BUNDLED = ("highs", "scip", "ipopt")


def routed(options: SolverOptions | None, method: str) -> BySolver:
    """A named back end takes its own options only. Any other method may run all three solvers."""
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise InputError(f"options: should map a solver's names to values, not {options!r:.60}")
    by_solver: dict[str, dict[str, Any]] = {}
    for key, given in options.items():
        value = plain(given)
        if not isinstance(value, bool | int | float | str) or value != value:
            raise InputError(f"solver option {key:.80}: {given!r:.60} is no number or word")
        solver, name, value = _route(key, value, str(method))
        by_solver.setdefault(solver, {})[name] = value
    return by_solver


def _route(key: str, value: Any, method: str) -> tuple[str, str, Any]:
    if method.startswith(PYOMO_PREFIX):  # Of any other solver, only it can judge the names.
        is_scip = method.removeprefix(PYOMO_PREFIX).startswith("scip")
        return method, key, _checked("scip", key, value, ["scip"]) if is_scip else value
    solvers = [method] if method in _BUNDLED else list(_BUNDLED)
    owner, _, name = key.partition(".")
    if owner not in _BUNDLED:
        name = key
        owner = next((each for each in solvers[:-1] if key in _defaults(each)), solvers[-1])
    elif owner in solvers:
        solvers = [owner]
    else:
        raise InputError(f"solver option {key:.80}: is for {owner}, but {method} is to run")
    return owner, name, _checked(owner, name, value, solvers)


def _defaults(solver: str) -> Mapping[str, Any]:
    """Ipopt lists no options, and is asked about one at a time."""
    defaults: Mapping[str, Any] = {} if solver == "ipopt" else _part(solver, "defaults")()
    return defaults


def _part(solver: str, name: str) -> Any:
    return deferred(f"perishlot.solvers.backends.{solver}.options", name)


def _checked(solver: str, name: str, value: Any, asked: list[str]) -> Any:
    label = f"solver option {name:.80}"
    try:
        return _part(solver, "accept")(name, _as_default(value, _defaults(solver).get(name)))
    except KeyError:
        known = [each for other in asked for each in _defaults(other)]
        hint = suggestion(name, known)
        hint = f"; {hint}" if hint.startswith("did you") else ""
        raise InputError(f"{label}: is unknown to {', '.join(asked)}{hint}") from None
    except ValueError:
        raise InputError(f"{label}: {solver} does not take the value {value!r:.60}") from None


def _as_default(value: Any, default: Any) -> Any:
    """The value in the type of the option. Solvers would round or reinterpret it in silence."""
    if default is None or type(value) is type(default):
        return value
    if isinstance(default, bool) and value in (0, 1, "on", "off"):
        return value in (1, "on")
    if type(default) is float and type(value) is int:
        return float(value)
    if type(default) is int and type(value) is float and value.is_integer():
        return int(value)
    raise ValueError(value)
