"""Find a good policy on a grid, rule out long cycles with it, and search the rest by boxes."""

from dataclasses import replace

from perishlot.formulations.errors import NotApplicableError
from perishlot.formulations.priced_production import PricedProduction
from perishlot.solvers.assessment import Assessment
from perishlot.solvers.exact.boxes import search as boxes
from perishlot.solvers.exact.priced_production.horizon import longest_useful_cycle
from perishlot.solvers.heuristics.priced_production import grid
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


def run(problem: Problem[PricedProduction]) -> Outcome:
    """The best policy and a global bound; only the policy if no Pyomo model can be built."""
    first = problem.offer(grid.best_policy(problem))
    try:
        if problem.extension or not first.feasible:
            return boxes.run(problem)
        return _search_short_cycles(problem, first)
    except NotApplicableError as refusal:
        if problem.best is None:
            raise
        return Outcome(policy=problem.best.policy, notes=[f"There is no proof: {refusal}."])


def _search_short_cycles(problem: Problem[PricedProduction], first: Assessment) -> Outcome:
    firm, cycle_time = problem.instance, float(first.evaluation.quantities["cycle_time"])
    longest = longest_useful_cycle(firm, first.objective, cycle_time)
    narrowed = Problem(
        firm.with_values({"schedule.max_cycle_time": longest}),
        deadline=problem.deadline,
        gap=problem.gap,
        progress=problem.report,
    )
    narrowed.offer(first.policy)
    try:
        outcome = boxes.run(narrowed)
    finally:  # After Ctrl-C too.
        if narrowed.best:
            problem.offer(narrowed.best.policy)
    return replace(outcome, details={**outcome.details, "longest_cycle_searched": longest})
