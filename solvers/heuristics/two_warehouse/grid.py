"""The exhaustive search of Ghiami's Appendix A."""

import numpy as np

from perishlot.formulations.two_warehouse import TwoWarehouse
from perishlot.solvers.heuristics.two_warehouse.lattice import STEPS, Lattice
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


def run(problem: Problem[TwoWarehouse]) -> Outcome:
    """Price every point whose two times alone do not overrun the longest cycle."""
    lattice = Lattice(problem.instance)
    points = []
    for deliveries in range(1, lattice.most_deliveries + 1):
        rented, both = np.triu_indices(STEPS // deliveries + 1)
        points.append(np.column_stack([rented, both - rented, np.full(len(both), deliveries)]))
    return Outcome(policy=lattice.best_policy(np.vstack(points)), details={"step": lattice.step})
