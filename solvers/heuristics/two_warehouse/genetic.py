"""The genetic algorithm of Ghiami's section 2.4, with its closing search of neighbours."""

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.formulations.two_warehouse import TwoWarehouse
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.heuristics.two_warehouse.lattice import BROKEN, Lattice
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

_GENERATIONS = 200
_REINSERTED, _MUTATED, _CROSSED = 20, 30, 150
_POPULATION = _REINSERTED + _MUTATED + _CROSSED
_LONGEST_DRAW = 50
"""In steps: the source draws each time from 0 to 5."""


def run(problem: Problem[TwoWarehouse]) -> Outcome:
    """Breed until a generation brings no improvement, then descend from each survivor."""
    lattice, rng = Lattice(problem.instance), np.random.default_rng(problem.seed)
    population = _random_points(lattice, rng, _POPULATION)
    scores = lattice.scores(population)
    generations = 1
    while True:
        fittest, record = population[scores.argmin()], scores.min()
        if record < BROKEN:
            problem.offer(lattice.best_policy(fittest[None]))
        population = _offspring(
            lattice, rng, population, _fitness(scores, problem.instance.maximises)
        )
        scores = lattice.scores(population)
        generations += 1
        if scores.min() >= record or generations == _GENERATIONS or problem.deadline.passed:
            break
    optima = _descend(lattice, np.vstack([population, fittest]), problem.deadline)
    return Outcome(
        policy=lattice.best_policy(optima),
        details={"generations": generations, "step": lattice.step},
    )


def _random_points(lattice: Lattice, rng: np.random.Generator, count: int) -> Integers:
    highest = (_LONGEST_DRAW, _LONGEST_DRAW, lattice.most_deliveries)
    return rng.integers((0, 0, 1), highest, size=(count, 3), endpoint=True)


def _fitness(scores: Floats, profit: bool) -> Floats:
    """One over the cost. A profit may be negative, so it counts from the lowest."""
    usable = scores < BROKEN
    if usable.any() and np.ptp(scores[usable]) > 0:
        if profit or scores.min() <= 0:
            return np.where(usable, scores[usable].max() - scores, 0)
        return np.where(usable, 1 / scores, 0)
    return np.where(usable | ~usable.any(), 1.0, 0)


def _offspring(
    lattice: Lattice, rng: np.random.Generator, population: Integers, fitness: Floats
) -> Integers:
    def chosen(count: int) -> Integers:
        return rng.choice(population, size=count, p=fitness / fitness.sum())

    genes = np.arange(3)
    changed = genes == rng.integers(3, size=(_MUTATED, 1))
    mutants = np.where(changed, _random_points(lattice, rng, _MUTATED), chosen(_MUTATED))
    mothers, fathers = chosen(_CROSSED // 2), chosen(_CROSSED // 2)
    head = genes < rng.integers(1, 3, size=(_CROSSED // 2, 1))
    children = [np.where(head, mothers, fathers), np.where(head, fathers, mothers)]
    return np.vstack([chosen(_REINSERTED), mutants, *children])


def _descend(lattice: Lattice, population: Integers, deadline: Deadline) -> Integers:
    """Move each to the best of its six neighbours, until none is better."""
    unit = np.eye(3, dtype=np.int64)
    moves = np.vstack([0 * unit[0], unit, -unit])
    while not deadline.passed:
        around = np.unique(population, axis=0)[:, None] + moves
        best = lattice.scores(around.reshape(-1, 3)).reshape(-1, len(moves)).argmin(axis=1)
        population = around[np.arange(len(around)), best]
        if not best.any():
            break
    return population
