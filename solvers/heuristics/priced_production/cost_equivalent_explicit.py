"""Ghiami's Theorem 2 (4.4.2): the unit cost is paid as goods are made."""

from perishlot.formulations.priced_production import PricedProduction
from perishlot.solvers.heuristics.priced_production.classic import ClassicCosts, minimise
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


def run(problem: Problem[PricedProduction]) -> Outcome:
    return minimise(problem, ClassicCosts.of(problem.instance, explicit=True))
