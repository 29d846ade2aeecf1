"""What an instance refuses, and how dotted keys reach its three tables."""

import pytest

import perishlot
from tests.formulations.daily_production.samples import one_shop, small


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("plain", {"demand.S0/P0.buyer": "S00"}, "no buyer is named S00; did you mean S0"),
        ("plain", {"demand.S0/P0.product": "P1"}, "demand: more than one row is named 'S0/P1'"),
        ("plain", {"products.P0.name": "P1"}, "products: more than one row is named 'P1'"),
        ("plain", {"demand.S1/P0.quantities": [1, 2]}, "S1/P0.quantities: has 2 values for 7 days"),
        ("plain", {"buyers.S1.ordering_cost": [1, 2]}, "S1.ordering_cost: has 2 values for 7 days"),
        (
            "plain",
            {"demand.S1/P0.holding_cost": -1},
            "demand.S1/P0.holding_cost: should be at least",
        ),
        ("plain", {"demand.S9/*.holding_cost": 1}, r"no row is named S9/\*"),
        ("plain", {"buyers.S1.transit_time": 1.5}, "buyers.S1.transit_time: should be"),
        ("plain", {"products.P0.case_size": 1e-9}, "is over 100,000,000 cases"),
        ("plain", {"horizon.days": 367}, "the limit is 366"),
        ("plain", {"horizon.start": "2027-02-30"}, "horizon.start: "),
        ("weekly", {"products.P0.opening_stock": 5}, "a horizon that repeats has no opening stock"),
        ("holiday", {"products.P0.opening_age": 4}, "at age 4 it is past a shelf_life of 4"),
    ],
)
def test_a_fault_is_named(name, settings, message):
    with pytest.raises(perishlot.InputError, match=message):
        small(name).with_values(settings)


@pytest.mark.parametrize(
    ("lot", "message"),
    [
        ({"arrives": "2027-02-28", "quantity": 1}, "outside the horizon"),
        ({"arrives": "2027-03-02", "quantity": 1, "age": 1}, "arrives at age 2, past"),
        ({"arrives": "2027-03-02", "quantty": 1}, "did you mean quantity"),
    ],
)
def test_stock_on_the_road_must_arrive_in_time(lot, message):
    with pytest.raises(perishlot.InputError, match=message):
        one_shop([1, 1], product={"shelf_life": 2}, row={"in_transit": [lot]})


def test_a_key_names_one_row_of_demand_or_a_buyers_or_a_products():
    def changed(key):
        rows = small("plain", {f"demand.{key}.holding_cost": 9}).demand
        return [row.name for row in rows if row.holding_cost == 9]

    assert changed("S1/P0") == ["S1/P0"]
    assert changed("S1/*") == ["S1/P0", "S1/P1"]
    assert changed("*/P1") == ["S0/P1", "S1/P1", "S2/P1"]
    assert len(changed("*")) == 6


def test_the_time_unit_is_a_day_unless_it_is_stated():
    assert one_shop([1], product={"setup_time": "6 hours"}).products[0].setup_time == 0.25


def test_sizes_have_stated_limits():
    def chain(count):
        data = one_shop([1] * 7, repeat=True, product={"shelf_life": 3650}).to_dict()
        names = [f"B{place}" for place in range(count)]
        data["buyers"] = [data["buyers"][0] | {"name": name} for name in names]
        data["demand"] = [data["demand"][0] | {"buyer": name} for name in names]
        return perishlot.load(data)

    with pytest.raises(perishlot.InputError, match="600 rows by 3,650 ages is over the limit"):
        chain(600)
    with pytest.raises(perishlot.NotApplicableError, match="takes at most 300,000"):
        perishlot.solve(chain(12), "highs")
