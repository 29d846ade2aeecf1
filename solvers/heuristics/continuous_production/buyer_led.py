"""Wong (2015), section 3.2: each buyer minimises its own cost."""

from perishlot.formulations.continuous_production import ContinuousProduction, Policy
from perishlot.formulations.continuous_production.alone import intervals_alone
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


def run(problem: Problem[ContinuousProduction]) -> Outcome:
    return Outcome(policy=Policy(intervals=intervals_alone(problem.instance).tolist()))
