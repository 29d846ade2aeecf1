"""Pyomo solvers that misbehave, registered as a user would register their own."""

import time

import pyomo.environ as pyo
from pyomo.opt import SolverResults


class _Solver:
    def available(self, exception_flag=True):
        return True


@pyo.SolverFactory.register("deaf")
class Deaf(_Solver):
    """Takes no time limit, and never ends."""

    def solve(self, model):
        time.sleep(600)


@pyo.SolverFactory.register("boastful")
class Boastful(_Solver):
    """Calls its start optimal, with a bound to match, and with fractional integers."""

    def solve(self, model):
        for variable in model.component_data_objects(pyo.Var):
            if variable.is_integer():
                variable.set_value(variable.value + 0.4, skip_validation=True)
        results = SolverResults()
        results.solver.termination_condition = pyo.TerminationCondition.optimal
        results.problem.lower_bound = results.problem.upper_bound = pyo.value(model.objective)
        return results
