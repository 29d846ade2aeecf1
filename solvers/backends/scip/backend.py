"""Solve the Pyomo model with SCIP."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from perishlot.formulations.assembly import value_or_none, write_policy
from perishlot.solvers.backends.scip.program import Program, optimise
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


def run(problem: Problem[Any]) -> Outcome:
    model, start = problem.model, problem.formulation.start(problem.instance)
    problem.offer(start)
    write_policy(problem.instance, problem.best.policy if problem.best else start, model)
    program = Program()
    for variable in model.component_data_objects(pyo.Var):
        program.add_variable(variable)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        body = constraint.body
        terms = body.args if isinstance(body, SumExpression) else (body,)
        program.add_constraint(constraint, max(abs(value_or_none(t) or 0) for t in terms) or 1.0)
    unit = program.minimise(next(model.component_data_objects(pyo.Objective, active=True)))
    if program.contradictory:
        return Outcome(infeasible=True, solver_status="infeasible")
    scip, ceiling = program.scip, problem.ceiling
    if problem.best:
        scip.setObjlimit(ceiling / unit)
    status = optimise(scip, problem.deadline.remaining, problem.gap / 2)
    for solution in scip.getSols()[:5]:
        program.load(solution)
        problem.offer_model(model)
    if status == "userinterrupt":
        raise KeyboardInterrupt
    bound = ceiling if status == "infeasible" else scip.getDualbound() * unit
    return Outcome(
        bound=problem.sign * bound if abs(bound / unit) < 1e19 else None,
        infeasible=status == "infeasible" and problem.best is None,
        solver_status=status,
    )
