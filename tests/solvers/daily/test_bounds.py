"""The search against HiGHS on the Pyomo model, which shares no formula with it."""

import numpy as np
import pyomo.environ as pyo
import pytest

import perishlot
from benchmarks.daily_chains import random_shops
from perishlot.formulations.daily_production.rules import Rules
from perishlot.solvers.daily.parameters import DailyParameters
from perishlot.solvers.daily.problem import DailyProblem
from perishlot.solvers.exact.daily_production.links import with_implied_rows
from tests.formulations.daily_production.samples import one_shop, random_instance, small
from tests.solvers.daily.samples import (
    LIMITS,
    by_tree,
    lagrangian_bounds,
    limited_instance,
    random_addition,
    random_least_stocks,
    random_switches,
)

TWO_NIGHTS = DailyParameters(most_multipliers=0, least_nights=2)


def check_against_highs(instance, extend=None):
    best, result = (perishlot.solve(instance, each, extend=extend) for each in ("highs", "auto"))
    assert result.status in (best.status, "optimal")
    # Only a stock that may go round a repeating horizon for ever is left to HiGHS.
    assert result.solver == "exact" or instance.horizon.repeat
    if best.feasible:
        assert result.objective == pytest.approx(best.objective, rel=2e-6)
        for parameters in (None, TWO_NIGHTS):
            bounds = lagrangian_bounds(instance, best, extend, parameters)
            assert max(bounds) <= best.objective + 1e-7 * abs(best.objective)


def root_bound(instance, rounds=2, extend=None):
    best = perishlot.solve(instance, "exact", extend=extend)
    return lagrangian_bounds(instance, best, extend, rounds=rounds)[0]


@pytest.mark.parametrize("seed", range(len(LIMITS)), ids=LIMITS)
def test_every_kind_of_limit_is_enforced_and_no_bound_passes_the_optimum(seed):
    check_against_highs(limited_instance(seed))


@pytest.mark.parametrize("seed", range(3, 13))
def test_so_is_a_random_addition_beside_the_rules_of_an_operation(seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(rng, 3, 2, rules=seed % 2 == 0)
    check_against_highs(instance, random_addition(instance, rng))


@pytest.mark.parametrize("seed", range(12))
def test_the_rows_that_a_large_m_implies_cut_off_no_optimum(seed):
    rng = np.random.default_rng(seed)
    check_against_highs(random_instance(rng, 3, 2), random_switches(rng))


def fee_for_each_lot(m):
    m.ordered = pyo.Var(m.lots.index_set(), within=pyo.Binary)
    m.rule = pyo.Constraint(m.lots.index_set(), rule=lambda m, *k: m.lots[k] <= 1e4 * m.ordered[k])
    m.objective.expr += 9 * sum(m.ordered.values())


def fee_for_any_delivery(m):
    m.served = pyo.Var(within=pyo.Binary)
    m.rule = pyo.Constraint(expr=m.total_deliveries <= 100 * m.served)
    m.objective.expr += 9 * m.served


def fee_unless_closed(m):
    m.closed = pyo.Var(m.days, within=pyo.Binary)
    m.rule = pyo.Constraint(m.days, rule=lambda m, t: m.day_load[t] <= 1e4 * (1 - m.closed[t]))
    m.objective.expr += 9 * sum(1 - each for each in m.closed.values())


@pytest.mark.parametrize("extend", [fee_for_each_lot, fee_for_any_delivery, fee_unless_closed])
def test_the_bound_sees_a_fee_behind_a_large_m(extend):
    shop = one_shop([10, 10], product={"lost_sale_cost": 5}, buyer={"ordering_cost": 1})
    assert root_bound(shop, 20, extend) == pytest.approx(1 + 9, rel=0.02)


def test_the_tree_makes_a_dear_added_integer_whole(monkeypatch):
    changes = {"demand.*.quantities": [50] * 3, "demand.*.opening_stock": None}
    changes |= {"products.*.lost_sale_cost": 50, "buyers.*.transit_time": 0}
    shops = random_shops(2, 1, 3).with_values(changes)

    def fleet(m):
        m.trucks = pyo.Var(within=pyo.NonNegativeIntegers)
        m.rule = pyo.Constraint(m.days, rule=lambda m, t: m.day_load[t] <= 70 * m.trucks)
        m.objective.expr += 1000 * m.trucks

    by_tree(monkeypatch, most_paths=0, leaf=DailyParameters.leaf)
    best = perishlot.solve(shops, "highs", extend=fleet)
    result = perishlot.solve(shops, "exact", extend=fleet, gap=0.01)
    assert lagrangian_bounds(shops, best, fleet, rounds=8)[1] < 0.97 * best.objective
    assert (result.status, result.objective) == ("optimal", pytest.approx(best.objective, rel=0.01))


@pytest.mark.parametrize("seed", range(5))
def test_the_tree_proves_the_same_optimum(seed, monkeypatch):
    instance = random_instance(np.random.default_rng(seed), 4, 2, 2, rules=seed > 3)
    instance = instance.with_values({"products.*.case_size": None})
    best = perishlot.solve(instance, "highs")
    by_tree(monkeypatch)
    result = perishlot.solve(instance, "exact")
    assert result.status == best.status == "optimal"
    assert result.objective == pytest.approx(best.objective, rel=2e-6)


def test_the_bound_sees_the_rest_of_the_last_case():
    milk = {"case_size": 10, "unit_cost": 1, "lost_sale_cost": 100}
    assert root_bound(one_shop([7, 8, 8], product=milk)) == pytest.approx(30)


@pytest.mark.parametrize("seed", range(4))
def test_a_least_stock_that_is_planned_as_demand_leaves_the_bound_valid(seed):
    instance = random_instance(np.random.default_rng(seed), 4, 1, 1, rules=True)
    changes = {"products.*.shelf_life": 5, "buyers.*.transit_time": 0, "vendor.closed": None}
    check_against_highs(instance.with_values(changes | {"limits.min_buyer_stock": 9}))


def test_a_least_stock_needs_a_whole_delivery():
    shop = one_shop([10, 10], buyer={"ordering_cost": 7}, row={"opening_stock": 20})
    assert root_bound(shop.with_values({"limits.min_buyer_stock": 1})) == pytest.approx(7)


@pytest.mark.parametrize("seed", [0, 2, 3, 5, 6])
def test_so_does_one_that_rises_and_falls(seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(rng, 5, 1, 1, rules=True)
    changes = {"products.*.shelf_life": 3, "buyers.*.transit_time": 0, "vendor.closed": None}
    check_against_highs(instance.with_values(changes), random_least_stocks(rng))


def test_a_least_stock_on_one_day_needs_a_whole_delivery():
    def stocked(m):
        m.rule = pyo.Constraint(expr=next(iter(m.buyer_stock.values())) >= 11)

    shop = one_shop([10, 10], buyer={"ordering_cost": 7}, row={"opening_stock": 20})
    assert root_bound(shop, 2, stocked) == pytest.approx(7)


def test_a_least_stock_that_falls_comes_back_as_fresh_as_it_was():
    def stocked(m):
        m.rule = pyo.Constraint(expr=next(iter(m.buyer_stock.values())) >= 10)

    far = {"ordering_cost": 7, "transit_time": 2}
    shop = one_shop([0, 0, 0, 10], product={"shelf_life": 4}, buyer=far, row={"opening_stock": 10})
    assert perishlot.solve(shop, "exact", extend=stocked).objective == pytest.approx(0)
    assert root_bound(shop, 2, stocked) == pytest.approx(0)


def test_a_last_batch_that_may_be_kept_does_not_hold_down_the_price_of_the_others():
    milk = {"shelf_life": 2, "min_batch_size": 30}
    shop = one_shop(
        [10, 10, 0, 0, 0, 10],
        product=milk | {"vendor_deterioration_cost": 1, "deterioration_cost": 2},
    )
    best = perishlot.solve(shop, "exact")
    assert best.objective == pytest.approx(10)
    assert lagrangian_bounds(shop, best, rounds=8)[1] == pytest.approx(10, rel=0.02)


def test_least_batches_that_do_not_fit_in_a_day_are_kept_apart():
    shops = random_shops(2, 2, 3).with_values({"products.*.production_rate": 100})
    rules = with_implied_rows(Rules(shops.with_values({"limits.min_batch_size": 60})))
    y, domain = rules.set_up.places, DailyProblem(rules).domain
    assert domain.fixed(y[0, :1], 1).propagated().setups.may[1].tolist() == [False, True, True]


def without_rows(instance, *names):
    rows = [
        row
        for row in instance.to_dict()["demand"]
        if f"{row['buyer']}/{row['product']}" not in names
    ]
    return instance.from_dict(instance.to_dict() | {"demand": rows})


MILK = {"setup_cost": 9, "holding_cost": 0.1, "deterioration_cost": 1, "lost_sale_cost": 2}
CORNERS = {
    "no demand": one_shop([0, 0], product=MILK),
    "no costs": one_shop([3, 4]),
    "one day": one_shop([30], product=MILK),
    "one day repeats": one_shop([30], repeat=True, product=MILK, buyer={"transit_time": 3}),
    "never open": one_shop([3, 4], product=MILK, vendor={"working_days": ["Sun"]}),
    "too far": one_shop([3, 4], product=MILK, buyer={"transit_time": 5}),
    "expires on the road": one_shop(
        [3, 4], product=MILK | {"shelf_life": 1}, buyer={"transit_time": 1}
    ),
    "fast decay": one_shop([30] * 6, product=MILK | {"deterioration_rate": 9, "unit_cost": 0.1}),
    "millions": one_shop(
        [3e6, 1, 4e6], product=MILK | {"production_rate": 3.5e6, "setup_cost": 1e6}
    ),
    "missing rows": without_rows(small("shelf-life"), "S0/P0", "S0/P1", "S1/P0"),
    "unsold product": without_rows(small("shelf-life"), "S0/P0", "S1/P0", "S2/P0"),
}


@pytest.mark.parametrize("name", CORNERS)
def test_corners_are_proven_at_the_same_cost(name):
    instance = CORNERS[name]
    best, result = (perishlot.solve(instance, method) for method in ("highs", "exact"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best.objective, rel=2e-6))
    assert root_bound(instance) <= best.objective * (1 + 1e-7)
    assert perishlot.solve(instance, "rounded-cycle").objective >= best.objective * (1 - 2e-6)


@pytest.mark.parametrize(("name", "cost"), [("shelf-life", 1076.8142), ("weekly", 562.7568)])
def test_prices_alone_reach_an_optimum_that_has_no_gap(name, cost):
    assert root_bound(small(name), 8) == pytest.approx(cost, rel=1e-4)


def test_opening_stock_that_is_dear_to_keep_is_written_off():
    costs = {"holding_cost": 1, "deterioration_cost": 0.1, "unit_cost": 0.2}
    shop = one_shop([0, 0, 0, 10], product=costs, row={"opening_stock": 10})
    result = perishlot.solve(shop, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(10 * (0.1 + 0.2)))
    assert root_bound(shop) == pytest.approx(3)


def test_a_trace_of_stock_at_the_vendor_leaves_the_bound_as_it_is():
    traced = small("shelf-life", {"products.*.opening_stock": 1e-20})
    assert root_bound(traced, 8) == pytest.approx(1076.8142, rel=1e-3)


def test_the_vendors_older_stock_is_sold_before_the_buyers_own():
    milk = {"shelf_life": 3, "opening_stock": 10, "opening_age": 2, "unit_cost": 5}
    shop = one_shop([10, 10], product=milk, buyer={"ordering_cost": 1}, row={"opening_stock": 10})
    result = perishlot.solve(shop, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))


def test_stock_is_made_for_nobody_where_that_meets_a_limit_on_waste():
    milk = {"shelf_life": 2, "unit_cost": 1}
    stale = {"opening_stock": 10, "opening_age": 1}
    shop = one_shop([0, 10], product=milk, row=stale, limits={"max_deterioration_share": 0.1})
    result = perishlot.solve(shop, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(90))
    assert root_bound(shop, 8) == pytest.approx(90)
