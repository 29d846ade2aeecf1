import math
from decimal import Decimal, localcontext

import pytest

import perishlot
from tests.support import optima


def printed_cost(chain, cycle_time, deliveries):
    """The cost from the closed forms, which cancel, in enough digits for that not to matter."""
    with localcontext(prec=120):
        vendor, cycle = chain.vendor, Decimal(cycle_time)
        k, speed = Decimal(chain.deterioration_rate), Decimal(vendor.production_rate)
        demand = sum(Decimal(buyer.demand_rate) for buyer in chain.buyers)
        vendor_unit = Decimal(vendor.holding_cost) / k + Decimal(vendor.deterioration_cost)
        cost, first_lots = Decimal(vendor.setup_cost) / cycle, 0
        for buyer, count in zip(chain.buyers, deliveries, strict=True):
            lot = Decimal(buyer.demand_rate) / k * ((k * cycle / count).exp() - 1)
            lost = count * lot / cycle - Decimal(buyer.demand_rate)
            unit = Decimal(buyer.holding_cost) / k + Decimal(buyer.deterioration_cost)
            cost += Decimal(buyer.ordering_cost + buyer.shipping_cost) * count / cycle
            cost += (unit - vendor_unit) * lost
            first_lots += lot
        batch = speed / k * (1 + demand * ((k * cycle).exp() - 1) / (speed - k * first_lots)).ln()
        return float(cost + vendor_unit * (batch / cycle - demand))


@pytest.mark.parametrize("row", optima("batch-production"), ids=str)
def test_a_reference_policy_costs_its_reference_objective(row):
    # The reference cycle times have six decimals, which shows where a limit binds.
    assert perishlot.evaluate(row.load(), row.policy).objective == pytest.approx(
        row.objective, rel=3e-6
    )


@pytest.mark.parametrize("rate", [1e-12, 1e-6, 0.1, 0.99, 1.01, 5, 30, 100])
@pytest.mark.parametrize("speed", [2e5, 3e6, 1e13])
@pytest.mark.parametrize("cycle_time", [0.001, 0.2, 1])
def test_the_cost_is_accurate_at_any_rate(rate, speed, cycle_time):
    changes = {"deterioration_rate": rate, "vendor.production_rate": speed}
    chain = perishlot.load("wong-s1", {**changes, "schedule.calendar": "continuous"})
    deliveries = [200, 250, 300, 350, 365]
    result = perishlot.evaluate(chain, {"cycle_time": cycle_time, "deliveries": deliveries})
    assert result.objective == pytest.approx(printed_cost(chain, cycle_time, deliveries), rel=1e-11)


def test_no_deterioration_is_the_classic_joint_lot_size():
    chain = perishlot.load("wee-2008", {"deterioration_rate": 0})
    result = perishlot.evaluate(chain, {"cycle_time": 0.5, "deliveries": [5]})
    lot, load = 100, 1000 / 3200
    vendor_stock = lot / 2 * (5 * (1 - load) - 1 + 2 * load)
    assert result.objective == pytest.approx((400 + 5 * 25) / 0.5 + 5 * lot / 2 + 4 * vendor_stock)
    assert result.quantities["deterioration_share"] == 0


def test_an_infinite_rate_is_the_limit_of_a_high_one():
    policy = {"cycle_time": 0.3, "deliveries": [4]}
    instant, fast = (
        perishlot.evaluate(perishlot.load("wee-2008", {"vendor.production_rate": rate}), policy)
        for rate in (math.inf, 1e14)
    )
    assert instant.objective == pytest.approx(fast.objective, rel=1e-9)
    assert instant.quantities["production_time"] == 0
    assert instant.to_dict()["policy"]["production_rate"] == "inf"


def test_a_policy_off_the_calendar_or_beyond_capacity_is_shown_with_what_it_breaks():
    chain = perishlot.load("wong-s1")
    uneven = perishlot.evaluate(chain, {"cycle_time": "45 days", "deliveries": [1, 2, 3, 3, 3]})
    assert uneven.status == "unknown"
    assert [(c.name, c.member) for c in uneven.limits if not c.met] == [("schedule.calendar", "B2")]

    spoiling = chain.with_values({"deterioration_rate": 50})
    hopeless = perishlot.evaluate(spoiling, {"cycle_time": 1, "deliveries": [1] * 5})
    assert (hopeless.status, hopeless.objective) == ("unknown", None)
    assert [check.name for check in hopeless.limits if not check.met] == ["capacity"]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"cycle_time": 0.1, "deliveries": [1, 2]}, "2 entries for 5 buyers"),
        ({"cycle_time": 0.1, "deliveries": [1, 2, 2, 2, 2.5]}, "deliveries"),
        ({"cycle_tme": 0.1, "deliveries": [1] * 5}, "did you mean cycle_time"),
        ({"cycle_time": 0.1, "deliveries": [1] * 5, "production_rate": 9}, "fixes it at 300000"),
    ],
)
def test_a_policy_for_another_instance_is_refused(policy, message):
    with pytest.raises(perishlot.InputError, match=message):
        perishlot.evaluate(perishlot.load("wong-s1"), policy)


@pytest.mark.parametrize("days", [11, 12, 14])
def test_a_vendor_that_ships_each_batch_at_once_holds_exactly_nothing(days):
    chain = perishlot.load("wong-s1", {"vendor.production_rate": "inf"})
    result = perishlot.evaluate(chain, {"cycle_time": f"{days} days", "deliveries": [1] * 5})
    assert result.quantities["vendor_stock"] == result.costs["vendor"]["holding"] == 0
