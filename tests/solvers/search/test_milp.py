import math

import pytest

from perishlot.solvers.search.milp import Entries, Milp


def knapsack(integer):
    program = Milp(offset=100)
    items = program.add_columns([-5, -4, -3], high=1, integer=integer)
    program.add_rows(-math.inf, 5, Entries(0, items, [4, 3, 2]))
    return program


def test_an_lp_gives_prices_and_takes_further_columns():
    program = knapsack(integer=False)
    assert program.solve().bound == pytest.approx(93)
    program.add_columns([-20], entries=Entries([0], [0], [10]))
    solution = program.solve(seconds=5)
    assert (solution.bound, *solution.prices) == pytest.approx((90, -2))


def test_a_milp_seeks_only_what_is_below_the_cutoff():
    assert knapsack(integer=True).solve().values == pytest.approx([0, 1, 1])
    assert knapsack(integer=True).solve(cutoff=92.5).bound == 92.5


def test_no_solution_is_told_from_no_conclusion():
    program = knapsack(integer=True)
    program.add_rows(4, math.inf, Entries(0, [0, 1, 2], 1))
    assert program.solve().bound == math.inf
    program.add_rows(0, 1, Entries([0], [0], [1e30]))
    assert program.solve().bound == -math.inf
