"""Options for the solvers behind the back ends, and what they mean for a proof."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

from perishlot.base.errors import first_few
from perishlot.solvers.result import Result, to_plain

SolverOptions: TypeAlias = Mapping[str, bool | int | float | str]
"""By the solver's own names. `highs.`, `scip.` or `ipopt.` before one says whose it is."""
BySolver: TypeAlias = Mapping[str, SolverOptions]

# These stop, steer or describe a search. Any other may change a tolerance or a reduction.
_HARMLESS = {
    "highs": "time_limit random_seed threads parallel mip_rel_gap mip_abs_gap mip_max_* "
    "mip_heuristic_* mip_report_level mip_min_logging_interval output_flag log_*",
    "scip": "limits/* display/* table/* timing/* randomization/* heuristics/* nodeselection/*",
}


class InForce:
    """The options of one solve, and the solvers that have taken theirs."""

    def __init__(self, by_solver: BySolver) -> None:
        self.by_solver = by_solver
        self.taken: set[str] = set()

    def qualify(self, result: Result) -> Result:
        """The result with a record of the options, and without any claim that they put in doubt."""
        if not self.by_solver:
            return result
        given = {f"{s}.{name}": it for s, own in self.by_solver.items() for name, it in own.items()}
        notes = [
            f"{solver} was not run, so its options had no effect: {first_few(list(own), 5)}."
            for solver, own in self.by_solver.items()
            if solver not in self.taken
        ]
        doubtful = [
            name
            for solver in sorted(self.taken & _HARMLESS.keys())
            for name in self.by_solver[solver]
            if not any(fnmatchcase(name, each) for each in _HARMLESS[solver].split())
        ]
        if doubtful and (result.bound is not None or result.status == "infeasible"):
            status: Any = "feasible" if result.feasible else "unknown"
            result = replace(result, status=status, bound=None, gap=None)
            names = first_few(doubtful, 5)
            notes.append(f"No proof is claimed, as a solver option could void it: {names}.")
        details = {**result.details, "solver_options": to_plain(given)}
        return replace(result, details=details, notes=(*result.notes, *notes))


_in_force: ContextVar[InForce | None] = ContextVar("solver_options", default=None)


@contextmanager
def applying(by_solver: BySolver) -> Iterator[InForce]:
    in_force = InForce(by_solver)
    token = _in_force.set(in_force)
    try:
        yield in_force
    finally:
        _in_force.reset(token)


def options_for(solver: str) -> dict[str, Any]:
    """The user's options, for a run that is about to start."""
    in_force = _in_force.get()
    if in_force is None or solver not in in_force.by_solver:
        return {}
    in_force.taken.add(solver)
    return dict(in_force.by_solver[solver])
