import pytest

from perishlot.formulations.cyclic.cycle import divisor_pairs, divisor_table, divisors


@pytest.mark.parametrize(
    ("fewest", "most", "largest"), [(1, 1, 1), (1, 365, 365), (30, 400, 12), (32_700, 32_800, 50)]
)
def test_the_pairs_hold_each_divisor_of_each_cycle_in_order(fewest, most, largest):
    expected = [(days, n) for days in range(fewest, most + 1) for n in divisors(days, largest)]
    assert list(zip(*divisor_pairs(fewest, most, largest), strict=True)) == expected


def test_a_row_of_the_table_is_padded_with_its_own_number():
    for days, row in enumerate(divisor_table(365).tolist()[1:], start=1):
        counts = divisors(days, days)
        assert row == counts + [days] * (len(row) - len(counts))
