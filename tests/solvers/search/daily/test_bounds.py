"""The search against HiGHS on the Pyomo model, which shares no formula with it."""

from functools import cache

import numpy as np
import pytest

import perishlot
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.daily import setting as settings
from perishlot.solvers.search.daily import whole
from perishlot.solvers.search.daily.ascent import Ascent
from perishlot.solvers.search.daily.relaxation import Relaxation
from perishlot.solvers.search.daily.setting import Setting
from tests.formulations.daily_production.samples import one_shop, random_instance, small
from tests.solvers.search.daily.limited import LIMITS, limited_instance

FOREVER = Deadline(None)


@cache
def solved(seed):
    instance = limited_instance(seed)
    return instance, perishlot.solve(instance, "highs")


def climbed(instance, cost, steps=30):
    relaxation = Relaxation(Setting(instance, instance.stated_limits()), FOREVER)
    return Ascent(relaxation).climb(steps, cost, np.inf, FOREVER)


def set_ups(policy):
    set_up = np.array(policy.production) > 0
    for place in policy.empty_setups or ():
        set_up[place] = True
    return set_up


@pytest.mark.parametrize("seed", range(len(LIMITS)), ids=LIMITS)
def test_every_kind_of_limit_is_enforced_and_no_bound_passes_the_optimum(seed, monkeypatch):
    instance, best = solved(seed)
    result = perishlot.solve(instance, "exact")
    assert result.status == best.status != "feasible"
    if not best.feasible:
        return
    assert result.objective == pytest.approx(best.objective, rel=2e-6)
    for window in (99, 2):
        monkeypatch.setattr(settings, "_MOST_PRICES", 0)
        monkeypatch.setattr(settings, "_LEAST_WINDOW", window)
        root = climbed(instance, 1.1 * best.objective)
        leaf = root.settled(set_ups(best.policy)).climb(30, 1.1 * best.objective, np.inf, FOREVER)
        assert max(root.bound, leaf.bound) <= best.objective * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_the_tree_proves_the_same_optimum(seed, monkeypatch):
    instance = random_instance(np.random.default_rng(seed), 4, 2, 2)
    instance = instance.with_values({"products.*.case_size": None})
    best = perishlot.solve(instance, "highs")
    monkeypatch.setattr(whole, "_FEW_PATHS", 0)
    result = perishlot.solve(instance, "exact")
    assert result.status == best.status == "optimal"
    assert result.objective == pytest.approx(best.objective, rel=2e-6)


@pytest.mark.parametrize(("name", "cost"), [("shelf-life", 1076.8142), ("weekly", 562.7568)])
def test_prices_alone_reach_an_optimum_that_has_no_gap(name, cost):
    assert climbed(small(name), cost, 200).bound == pytest.approx(cost, rel=1e-4)


def test_opening_stock_that_is_dear_to_keep_is_written_off():
    costs = {"holding_cost": 1, "deterioration_cost": 0.1, "unit_cost": 0.2}
    shop = one_shop([0, 0, 0, 10], product=costs, row={"opening_stock": 10})
    result = perishlot.solve(shop, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(10 * (0.1 + 0.2)))
    assert climbed(shop, 30).bound == pytest.approx(3)


def test_a_trace_of_stock_at_the_vendor_leaves_the_bound_as_it_is():
    traced = small("shelf-life", {"products.*.opening_stock": 1e-20})
    assert climbed(traced, 1076.8142, 200).bound == pytest.approx(1076.8142, rel=1e-3)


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
    assert climbed(shop, 200).bound == pytest.approx(90)
