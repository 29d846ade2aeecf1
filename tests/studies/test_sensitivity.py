import math

import pandas as pd
import pytest

import perishlot
from perishlot import InputError, sensitivity


def test_each_value_is_solved_again_in_the_order_asked(shop):
    study = sensitivity(shop(), {"ordering_cost": [80, "-50%", "0%"], "holding_cost": 1})
    assert [(r["parameter"], r["value"], r["change"]) for r in study] == [
        ("ordering_cost", 80, 3),
        ("ordering_cost", 10, -0.5),
        ("ordering_cost", 20, 0),
        ("holding_cost", 1, -0.75),
    ]
    expected = [800, 400 / math.sqrt(2), 400, 200]
    assert [record["objective"] for record in study] == pytest.approx(expected)
    assert [result.objective for result in study.results] == pytest.approx(expected)
    frame = pd.DataFrame(study)
    assert frame.loc[0, ["lot_size", "objective_change"]].tolist() == pytest.approx([200, 1])


def test_a_percentage_with_no_sign_is_a_share(shop):
    study = sensitivity(shop(decay=0.5), {"decay": ["10%", "+10%"]})
    assert [record["value"] for record in study] == [0.1, 0.55]


def test_rows_and_ranges_scale():
    chain = perishlot.load("wong-s1", {"vendor.production_rate": [3e5, 4e5]})
    keys = ("buyers.*.demand_rate", "buyers.B2.demand_rate", "vendor.production_rate")
    study = sensitivity(chain, dict.fromkeys(keys, "+10%"))
    everyone, one, faster = (result.instance for result in study.results)
    demand = chain.column("demand_rate")
    assert everyone.column("demand_rate") == pytest.approx(1.1 * demand)
    assert one.column("demand_rate") == pytest.approx(demand * [1, 1.1, 1, 1, 1])
    assert faster.vendor.production_rate == (3.3e5, 4.4e5)


def test_a_value_with_no_plan_keeps_its_row(shop):
    vary = {"limits.max_lot_size": [10, 60], "source": ["refuse"]}
    study = sensitivity(shop(smallest_lot=50), vary, method="troubled")
    assert [record["status"] for record in study] == ["infeasible", "optimal", "error"]
    assert study[0]["objective"] is None
    assert "it is closed" in study[2]["message"]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"vendor.setup_cots": [1]}, "did you mean vendor.setup_cost"),
        ({"buyers.B9.demand_rate": [1]}, "no row is named B9"),
        ({"vendor.setup_cost": [1, -1]}, "vendor.setup_cost=-1"),
        ({"vendor.setup_cost": ["10%"]}, r"write \+10%"),
        ({"vendor.setup_cost": []}, "no values"),
        ({"limits.max_cycle_time": ["+5%"]}, "not set"),
        ({"buyers.*.unit_shipping_cost": ["+5%"]}, "as it is 0"),
        (["vendor.setup_cost"], "should map"),
    ],
)
def test_mistakes_are_reported_before_any_solve(vary, message):
    with pytest.raises(InputError, match=message):
        sensitivity(perishlot.load("wong-s1"), vary, progress=lambda *_: pytest.fail("it solved"))


def test_tornado_ranks_every_parameter_and_says_what_it_left_out(shop):
    study = sensitivity(shop(limits={"max_lot_size": 50}), by="20%")
    swings = {record["parameter"]: record["swing"] for record in study}
    # At Q = 50, ordering costs 400 and holding 100.
    assert swings == pytest.approx(
        {
            "demand_rate": 160,
            "ordering_cost": 160,
            "limits.max_lot_size": (500 + 80) - (20000 / 60 + 120),
            "holding_cost": 40,
            "decay": 0,
        }
    )
    assert list(swings.values()) == sorted(swings.values(), reverse=True)
    assert (study[-1]["low_status"], study[-1]["high_status"]) == ("optimal", "error")
    assert "smallest_lot" in study.notes[0]
    assert "decay at +20%" in study.notes[1]


def test_tornado_needs_no_more_solves_for_more_buyers():
    chain = perishlot.load("wong-s1")
    rows = [{**chain.buyers[n % 5].model_dump(), "name": f"B{n}"} for n in range(1000)]
    large = chain.with_values({"buyers": rows, "vendor.production_rate": 1e8})
    small, big = (sensitivity(each, method="common-cycle") for each in (chain, large))
    assert {r["parameter"] for r in big} == {r["parameter"] for r in small}
    assert len(big.results) == 2 * len(big) + 1
    assert "not proven optimal" in big.notes[-1]


@pytest.mark.parametrize("by", [0, 1, "ten", None])
def test_the_step_is_a_share(shop, by):
    with pytest.raises(InputError, match="by: "):
        sensitivity(shop(), by=by)


def test_a_poor_central_plan_does_not_widen_the_swings(shop):
    def uneven(problem):
        return perishlot.Outcome(policy={"lot_size": 10.0 if problem.instance == centre else 100.0})

    centre = shop(decay=0.5)
    perishlot.register_method(perishlot.Method(name="uneven", run=uneven))
    swings = {each["parameter"]: each["swing"] for each in sensitivity(centre, method="uneven")}
    assert (swings["holding_cost"], swings["decay"]) == pytest.approx((40, 0))
