import pytest

import perishlot
from benchmarks.daily_chains import random_shops
from perishlot.solvers.daily import matching
from perishlot.solvers.daily.planner import Planner
from perishlot.solvers.daily.setting import Setting
from perishlot.solvers.deadline import Deadline


@pytest.mark.parametrize(
    "changes",
    [
        {"limits.max_day_deliveries": 4, "limits.max_load": 150},
        {"products.*.case_size": 12, "products.*.opening_stock": 100, "limits.max_day_load": 700},
    ],
    ids=["docks", "cases"],
)
def test_matched_plans_keep_the_shared_limits_and_cost_no_more(changes, monkeypatch):
    monkeypatch.setattr(matching, "_MOST_SALES", 60)
    shops = random_shops(8, 2, 5).with_values(changes)
    setting = Setting(shops, shops.stated_limits())
    planner = Planner(setting, Deadline(None), 1e-6)
    planner.begin()
    first, prices = planner.incumbent.plan, planner.incumbent.setups
    plan = matching.Matcher(setting, 0).improved(first, prices, Deadline(None))
    result = perishlot.evaluate(shops, plan.decisions().policy())
    assert result.feasible
    assert planner.bound <= result.objective <= plan.cost * (1 + 1e-9) <= first.cost * (1 + 1e-8)
