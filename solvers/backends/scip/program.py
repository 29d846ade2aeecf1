"""A SCIP model under construction, with the settings that keep its answers true."""

import math
from typing import Any

import pyscipopt

from perishlot.formulations.assembly import value_or_none
from perishlot.solvers.backends.translation import Algebra

_FUNCTIONS = {
    "abs": abs,
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
}
_SETTINGS = {
    # The default, 1e-6, understates costs and oversteps limits.
    "numerics/feastol": 1e-7,
    "constraints/nonlinear/branching/mixfractional": 0,
    "constraints/nonlinear/tightenlpfeastol": False,
}


def new_scip() -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams(_SETTINGS)
    return scip


def optimise(scip: Any, seconds: float, gap: float) -> str:
    """Solve, and return SCIP's status."""
    scip.setParams({"limits/time": min(seconds, 1e20), "limits/gap": gap})
    scip.optimize()
    status: str = scip.getStatus()
    return status


class Program:
    """Pyomo components in SCIP. Variables that were not added count as their present values.

    SCIP's tolerance is absolute below 1, so variables and rows are scaled to about 1.
    """

    def __init__(self) -> None:
        self.scip = new_scip()
        self.algebra = Algebra(self._term, _FUNCTIONS, pyscipopt.quicksum)
        self.contradictory = False
        self._columns: dict[int, tuple[Any, Any, float]] = {}

    def add_variable(self, variable: Any, *, scaled: bool = True) -> None:
        integer = variable.is_integer()
        scale = abs(variable.value or 1.0) if scaled and not integer else 1.0
        low, high = (None if bound is None else bound / scale for bound in variable.bounds)
        column = self.scip.addVar(variable.name, vtype="I" if integer else "C", lb=low, ub=high)
        self._columns[id(variable)] = (variable, column, scale)

    def add_constraint(self, constraint: Any, scale: float = 1.0) -> None:
        body = self.algebra.translate_part(constraint, constraint.body) / scale
        low, high = (
            None if side is None else side / scale for side in (constraint.lb, constraint.ub)
        )
        if isinstance(body, float):
            self.contradictory |= (low is not None and body < low) or (
                high is not None and body > high
            )
        elif low is not None or high is not None:
            self.scip.addCons(pyscipopt.ExprCons(body, lhs=low, rhs=high), name=constraint.name)

    def minimise(self, objective: Any) -> float:
        """Minimise the objective, or its negative. Returns the unit in which SCIP counts it."""
        scale = abs(value_or_none(objective.expr) or 1.0) / 1000
        body = self.algebra.translate_part(objective, objective.expr) * (
            int(objective.sense) / scale
        )
        if not isinstance(body, float) and not (
            isinstance(body, pyscipopt.Expr) and body.degree() <= 1
        ):
            height = self.scip.addVar("objective", lb=None)
            self.scip.addCons(body - height <= 0)
            body = height
        self.scip.setObjective(body)
        return scale

    def load(self, solution: Any) -> None:
        """Give the Pyomo variables the values of one of SCIP's solutions."""
        for variable, column, scale in self._columns.values():
            variable.set_value(scale * self.scip.getSolVal(solution, column), skip_validation=True)

    def _term(self, variable: Any) -> Any:
        if id(variable) not in self._columns:
            return math.nan if variable.value is None else float(variable.value)
        _, column, scale = self._columns[id(variable)]
        return column if scale == 1 else scale * column
