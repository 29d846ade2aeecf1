"""SCIP: a global solver for the Pyomo model, with any extension."""

import math
from dataclasses import replace
from typing import Any

from perishlot.formulations.assembly import write_policy
from perishlot.formulations.cycle import CyclicInstance
from perishlot.formulations.modelling import definitions
from perishlot.solvers.backends.frontier import Frontier
from perishlot.solvers.backends.scip.slices import solve_in_slices
from perishlot.solvers.backends.scip.subsolve import load_rows, load_variables, solve_program
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


def run(problem: Problem[Any]) -> Outcome:
    start = problem.offer(problem.formulation.start(problem.instance))
    if isinstance(problem.instance, CyclicInstance):
        return solve_in_slices(problem, start.policy)
    write_policy(problem.instance, (problem.best or start).policy, problem.model)
    status, bound = _solve(problem)
    whole: Frontier[None] = Frontier(problem, "scip")
    if status in ("optimal", "gaplimit") and not whole.closes(bound):
        # Its policy oversteps a limit, as the start gave the wrong scale. Now the model holds it.
        status, second = _solve(problem)
        bound = max(bound, second)
    whole.settle(bound)
    outcome = whole.outcome()
    # With a policy in hand as the cutoff, "infeasible" means that none is better.
    return outcome if status == "infeasible" else replace(outcome, solver_status=status)


def _solve(problem: Problem[Any]) -> tuple[str, float]:
    program = load_variables(problem.model, {})
    try:
        load_rows(problem, program, definitions(problem.model))
    except TimeoutError:
        return "timelimit", -math.inf
    return solve_program(problem, program)
