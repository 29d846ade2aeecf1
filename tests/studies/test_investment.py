"""A field as a decision, at a price."""

import math

import pytest

import perishlot
from perishlot import InputError

CHAIN = perishlot.load("wee-2008")
KEY = "deterioration_rate"


def cost_at(rate, instance=CHAIN):
    return perishlot.solve(instance.with_values({KEY: rate})).objective


def test_the_best_of_a_list_is_proven(tmp_path):
    prices = {0.1: 0, 0.05: 40, 0.01: 4000}
    result = perishlot.invest(CHAIN, KEY, prices)
    assert (result.status, result.instance.deterioration_rate) == ("optimal", 0.05)
    assert result.objective == pytest.approx(min(cost_at(k) + paid for k, paid in prices.items()))
    assert result.bound <= result.objective
    saved = perishlot.load_result(perishlot.save(result, tmp_path / "plan.json"))
    assert perishlot.verify(saved).details["verification"]["agrees"]


def test_a_range_is_searched_and_no_proof_is_claimed():
    def price(rate):
        return 200 * math.log(0.1 / rate)

    result = perishlot.invest(CHAIN, KEY, price, between=("0.5%", "10%"))
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)
    assert 0.005 < (chosen := result.instance.deterioration_rate) < 0.1
    assert result.objective == pytest.approx(cost_at(chosen) + price(chosen))
    assert all(result.objective <= cost_at(k / 100) + price(k / 100) for k in range(1, 11))


def test_a_heuristic_proves_nothing_and_a_profit_pays_the_price():
    assert perishlot.invest(CHAIN, KEY, {0.1: 0}, method="common-cycle").status == "feasible"
    name = next(n for n in perishlot.example_names() if perishlot.load(n).maximises)
    firm = perishlot.load(name)
    result = perishlot.invest(firm, "setup_cost", {firm.setup_cost: 7})
    assert result.objective == pytest.approx(perishlot.solve(firm).objective - 7)


def test_no_plan_at_any_listed_value_is_proven_infeasible():
    impossible = CHAIN.with_values({"limits.max_total_cost": 1})
    assert perishlot.invest(impossible, KEY, {0.1: 0, 0.05: 1}).status == "infeasible"
    assert perishlot.invest(impossible, KEY, abs, between=(0.05, 0.1)).status == "unknown"


@pytest.mark.parametrize(
    ("key", "price", "between", "message"),
    [
        ("deterioration_rat", {0.1: 0}, None, "did you mean deterioration_rate"),
        (KEY, abs, None, "between="),
        (KEY, {}, None, "should be a dict"),
        (KEY, {0.1: math.nan}, None, "finite number"),
        (KEY, {0.1: 0, "10%": 1}, None, "twice"),
        (KEY, abs, (-1, 1), "at least 0"),
    ],
)
def test_bad_arguments_are_refused(key, price, between, message):
    with pytest.raises(InputError, match=message):
        perishlot.invest(CHAIN, key, price, between=between)
