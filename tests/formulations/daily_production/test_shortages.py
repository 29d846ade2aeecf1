"""An infeasible instance names the buyer, the product and the day."""

import pytest

import perishlot
from tests.formulations.daily_production.samples import one_shop, small


def explained(instance):
    result = perishlot.solve(instance)
    assert result.status == "infeasible"
    return result.details["conflict"], " ".join(result.notes)


def test_one_delivery_day_is_too_few_for_a_short_shelf_life():
    conflict, notes = explained(small("impossible"))
    assert len(conflict["shortages"]) == 9
    assert "Every plan leaves S0 53 units short of P0 on Wed 2027-03-03: the last delivery" in notes


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (
            {"buyer": {"transit_time": 2}, "row": {"opening_stock": 5}},
            "1 units short of Milk on Tue 2027-03-02: "
            "the first delivery can arrive only on Wed 2027-03-03; its opening stock",
        ),
        ({"buyer": {"transit_time": 1}, "product": {"shelf_life": 1}}, "it expires on the road"),
        ({"vendor": {"working_days": ["Sun"]}}, "allow no delivery at all"),
    ],
)
def test_demand_that_no_lot_can_reach(fields, cause):
    assert cause in explained(one_shop([3, 3, 3], **fields))[1]


def test_too_slow_a_line():
    conflict, notes = explained(
        one_shop([1, 9, 1], product={"production_rate": 4, "shelf_life": 1})
    )
    assert conflict["nearest"][0]["factor"] == pytest.approx(9 / 4, rel=1e-4)
    assert "The nearest plan found leaves Shop 5 units short of Milk on Tue 2027-03-02." in notes


def test_limits_of_two_tables_conflict():
    fields = {"buyer": {"max_load": 4}, "row": {"max_buyer_stock": 1}, "limits": {"max_setups": 3}}
    conflict, notes = explained(one_shop([1, 7, 1], **fields))
    assert set(conflict["limits"]) == {"buyers.Shop.max_load", "demand.Shop/Milk.max_buyer_stock"}
    assert [each["value"] for each in conflict["nearest"]] == pytest.approx([6, 3], rel=1e-4)
    assert "Shop 2 units short of Milk on Tue 2027-03-02" in notes
