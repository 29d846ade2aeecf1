"""One run of SCIP on the model, or on a part of it."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.modelling.definitions import definitions
from perishlot.solvers.backends.scip.program import Program
from perishlot.solvers.problem import Problem
from perishlot.solvers.solver_options import options_for

_SOLUTIONS_CHECKED = 3


def load_variables(
    model: Model, ranges: Mapping[int, tuple[float, float]], relaxed: Collection[int] = ()
) -> Program:
    """A program scaled by the values that the model holds. The others go by a variable's `id`."""
    program = Program()
    formulas = {id(variable): formula for variable, formula in definitions(model)}
    for variable in model.component_data_objects(pyo.Var):
        key = id(variable)
        program.add_variable(
            variable, *ranges.get(key, ()), relax=key in relaxed, formula=formulas.get(key)
        )
    return program


def load_rows(
    problem: Problem[Any], program: Program, formulas: Iterable[tuple[Any, Expression]]
) -> None:
    """Add these definitions, the constraints and the objective; `TimeoutError` at the deadline."""
    model = problem.model
    added = problem.extension.edits.defined if problem.extension else []
    later = {id(variable) for variable, _ in added}
    for variable, formula in formulas:
        if problem.deadline.passed:
            raise TimeoutError
        if id(variable) not in later:
            program.define(variable, formula)
    if problem.extension:
        program.expect_additions()
    for variable, formula in added:
        program.define(variable, formula)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if constraint.parent_block() is not model.component("definitions"):
            program.add_constraint(constraint)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    program.minimise(objective, problem.ceiling)


def solve_program(
    problem: Problem[Any], program: Program, seconds: float = math.inf
) -> tuple[str, float]:
    """Offer what SCIP finds. Returns its status, and its bound on `sign` times the objective."""
    seconds = min(seconds, problem.deadline.remaining)
    status = program.optimise(seconds, problem.gap / 2, options_for("scip"))
    for solution in program.solutions()[:_SOLUTIONS_CHECKED]:
        program.load(solution)
        if problem.offer_model(problem.model).feasible:
            break
    if status == "userinterrupt":
        raise KeyboardInterrupt
    return status, program.bound(status)
