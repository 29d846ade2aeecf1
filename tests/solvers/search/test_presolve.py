import numpy as np
from scipy import sparse

from perishlot.solvers.search.presolve import IntegerRows, components, sole_values

# x <= 10 n,  n + w <= 2.5  and  x + 99 w <= 99, with n and w whole.
ROWS = IntegerRows(
    sparse.coo_array([[1.0, -10, 0], [0, 1, 1], [1, 0, 99]]),
    np.array([0, 2.5, 99]),
    np.array([False, True, True]),
)
LOWER, UPPER = np.zeros(3), np.array([np.inf, np.inf, 1])


def test_bounds_pass_from_row_to_row_and_are_rounded():
    lower, upper = ROWS.tightened(np.array([11.0, 0, 0]), UPPER)
    assert lower.tolist() == [11, 2, 0]
    assert upper.round(6).tolist() == [20, 2, 0]


def test_bounds_cross_if_there_is_no_solution():
    lower, upper = ROWS.tightened(np.array([21.0, 0, 0]), UPPER)
    assert (lower > upper).any()


def test_an_integer_forces_a_row_at_either_end_of_its_range():
    forcing = ROWS.forcing(LOWER, UPPER)
    assert np.c_[ROWS.terms.row, ROWS.terms.col][forcing].tolist() == [[0, 1], [2, 2]]


def test_a_row_that_the_bounds_keep_does_not_bind():
    assert ROWS.may_bind(LOWER, np.array([5.0, 1, 1])).tolist() == [True, False, True]


def test_rows_and_columns_fall_into_parts():
    count, of_rows, of_columns = components(
        sparse.csr_array([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    )
    assert (count, of_rows.tolist(), of_columns.tolist()) == (3, [0, 0, 1], [0, 0, 1, 2])


def test_a_group_has_a_sole_value_only_if_its_members_agree():
    assert sole_values(np.array([0, 0, 1, 1]), np.array([7, 7, 7, 8]), 3).tolist() == [7, -1, -1]
