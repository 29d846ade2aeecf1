from types import SimpleNamespace

import numpy as np
import pytest

from perishlot.solvers.search.time_shares import TimeShares


def shares_of_time(claims, gains, seconds=(1, 1)):
    clock, spent = SimpleNamespace(elapsed=0.0), np.zeros(2)
    time_shares = TimeShares(2, clock)
    while clock.elapsed < 400:
        with time_shares.turn(claims) as turn:
            clock.elapsed += seconds[turn.move]
            spent[turn.move] += seconds[turn.move]
            turn.gain = gains[turn.move]
    return spent / spent.sum()


def test_time_follows_the_claims_however_long_a_move_takes():
    assert shares_of_time((3, 1), (0, 0), (0.1, 2)) == pytest.approx([0.75, 0.25], abs=0.01)


def test_a_move_that_gains_has_more_but_not_all():
    assert shares_of_time((1, 1), (0, 5)) == pytest.approx([0.25, 0.75], abs=0.01)


def test_a_move_with_no_claim_is_never_made():
    assert shares_of_time((0, 1), (5, 0)).tolist() == [0, 1]
