"""Ghiami's Theorem 1 (4.4.1): the unit cost appears only inside the other parameters."""

from perishlot.formulations.priced_production import PricedProduction
from perishlot.solvers.heuristics.priced_production.classic import ClassicCosts, minimise
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


def run(problem: Problem[PricedProduction]) -> Outcome:
    return minimise(problem, ClassicCosts.of(problem.instance, explicit=False))
