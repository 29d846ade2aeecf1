"""Find a good policy on a grid, narrow the range with it, and search the rest by boxes."""

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.priced_production import PricedProduction
from perishlot.solvers.checking.assessment import Assessment
from perishlot.solvers.exact.boxes import search as boxes
from perishlot.solvers.exact.priced_production.screening import narrowed
from perishlot.solvers.heuristics.priced_production import grid
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


def run(problem: Problem[PricedProduction]) -> Outcome:
    """The best policy and a global bound; only the policy if no Pyomo model can be built."""
    first = problem.offer(grid.best_policy(problem))
    try:
        if problem.extension or not first.feasible:
            return boxes.run(problem)
        return _search_narrowed(problem, first)
    except NotApplicableError as refusal:
        if problem.best is None:
            raise
        return Outcome(policy=problem.best.policy, notes=[f"There is no proof: {refusal}."])


def _search_narrowed(problem: Problem[PricedProduction], first: Assessment) -> Outcome:
    """All that is left out earns less than `first`, so the bound holds for the whole range."""
    firm = narrowed(problem.instance, first.evaluation)
    part = Problem(firm, deadline=problem.deadline, gap=problem.gap, progress=problem.report)
    part.offer(first.policy)
    try:
        return boxes.run(part)
    finally:  # After Ctrl-C too.
        if part.best:
            problem.offer(part.best.policy)
