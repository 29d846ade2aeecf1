"""A nonlinear program in casadi, and the two solvers that work on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray

from perishlot.solvers.deadline import Deadline

# Not the formulations' alias, to spare the child process their imports.
Floats = NDArray[np.float64]

_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 300,
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    # By default Ipopt oversteps bounds a little, and so limits and the domains of logarithms.
    "bound_relax_factor": 0,
}
# Good plans often sit on bounds, and Ipopt's usual push well inside them would undo the start.
_WARM = {"bound_push": 1e-6, "bound_frac": 1e-6, "mu_init": 1e-2}
_BONMIN = {
    **_IPOPT,
    **_WARM,
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "algorithm": "B-BB",
    # Closing the tree would prove nothing on a model that is not convex.
    "node_limit": 500,
    "allowable_fraction_gap": 1e-7,
    "cutoff_decr": 1e-7,
    "nlp_failure_behavior": "fathom",
}


class Point(NamedTuple):
    """Where a solver stopped. The cost is infinite unless that point meets the constraints."""

    values: Floats
    cost: float
    status: str


@dataclass(frozen=True)
class Program:
    """Minimise a cost of the columns x, given parameters p, with each row within its range."""

    function: Any
    """(x, p) -> (cost, rows)."""
    low: Floats
    high: Floats
    integer: NDArray[np.bool_]
    row_low: Floats
    row_high: Floats
    options: Mapping[str, Any] = field(default_factory=dict)
    """For Ipopt, also within Bonmin, over all others."""

    def descend(
        self, start: Floats, fixed: Mapping[int, float] | None = None, parameters: Any = ()
    ) -> Point:
        """Ipopt's local optimum. Integers that are not `fixed` are relaxed: that is no policy."""
        low, high = self.low.copy(), self.high.copy()
        for column, value in (fixed or {}).items():
            low[column] = high[column] = value
        warm = self._run(self._warm_ipopt, start, low, high, parameters)
        if warm.status == "Solve_Succeeded":
            return warm
        cold = self._run(self._cold_ipopt, start, low, high, parameters)
        return cold if cold.cost < warm.cost else warm

    def polish(self, values: Floats) -> Point:
        """Ipopt's local optimum with every integer fixed at its nearest whole value."""
        whole = np.clip(np.round(values), np.ceil(self.low), np.floor(self.high))
        return self.descend(
            values, {each: whole[each] for each in np.flatnonzero(self.integer).tolist()}
        )

    def branch(
        self, start: Floats, cutoff: float, deadline: Deadline, parameters: Any = ()
    ) -> Point:
        """The best that Bonmin's branch and bound finds below `cutoff`."""
        limits = {"time_limit": min(deadline.remaining, 1e9) + 1e-3, "cutoff": min(cutoff, 1e100)}
        own = {**_BONMIN, **self.options, **limits}
        options = {**_QUIET, "discrete": self.integer.tolist(), "bonmin": own}
        bonmin = casadi.nlpsol("bonmin", "bonmin", self.function, options)
        return self._run(bonmin, start, self.low, self.high, parameters)

    @cached_property
    def _warm_ipopt(self) -> Any:
        return self._ipopt({**_IPOPT, **_WARM})

    @cached_property
    def _cold_ipopt(self) -> Any:
        return self._ipopt(_IPOPT)

    def _ipopt(self, usual: Mapping[str, Any]) -> Any:
        options = {**_QUIET, "ipopt": {**usual, **self.options}}
        return casadi.nlpsol("ipopt", "ipopt", self.function, options)

    def _run(self, solver: Any, start: Floats, low: Floats, high: Floats, parameters: Any) -> Point:
        start = np.clip(start, low, high)
        try:
            found = solver(
                x0=start, p=parameters, lbx=low, ubx=high, lbg=self.row_low, ubg=self.row_high
            )
        except RuntimeError:
            return Point(start, np.inf, "ERROR")
        # Both solvers return some point whatever happened; Bonmin's may be all zeros.
        values = found["x"].full().ravel()
        cost, rows = (each.full().ravel() for each in self.function(values, parameters))
        excess = np.concatenate(
            [low - values, values - high, self.row_low - rows, rows - self.row_high]
        )
        met = bool(np.all(excess <= 1e-6) and np.isfinite(cost[0]))
        return Point(values, cost[0] if met else np.inf, solver.stats()["return_status"])


def function_of(columns: Any, parameters: Any, cost: Any, rows: Any) -> Any:
    return casadi.Function("program", [columns, parameters], [cost, rows], ["x", "p"], ["f", "g"])
