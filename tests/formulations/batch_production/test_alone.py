import numpy as np
import pytest

import perishlot
from perishlot.formulations.batch_production.alone import costs_alone, intervals_alone


def test_with_no_deterioration_it_is_the_economic_order_quantity():
    chain = perishlot.load("wong-s1", {"deterioration_rate": 0, "schedule.calendar": "continuous"})
    ordering, holding, demand = map(chain.column, ("ordering_cost", "holding_cost", "demand_rate"))
    assert costs_alone(chain) == pytest.approx(np.sqrt(2 * ordering * holding * demand), rel=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"deterioration_rate": 100},
        {"limits.max_interval": "12 days", "buyers.B5.max_lot_size": 900},
        {"buyers.B4.min_interval": "30 days", "buyers.B1.max_buyer_stock": 100},
        {"buyers.B1.ordering_cost": 0, "buyers.B2.holding_cost": 0, "deterioration_rate": 0},
    ],
)
def test_whole_days_against_every_interval(settings):
    base = {"vendor.production_rate": "inf", "schedule.max_cycle_time": "40 days"}
    chain = perishlot.load("wong-s1", base | settings)
    best = np.full(5, np.inf)
    for days in range(1, 41):
        result = perishlot.evaluate(chain, {"cycle_time": days / 365, "deliveries": [1] * 5})
        barred = {check.member for check in result.limits if not check.met}
        allowed = [name not in barred for name in chain.member_names]
        best = np.minimum(best, np.where(allowed, result.quantities["buyer_cost"], np.inf))
    assert costs_alone(chain) == pytest.approx(best, rel=1e-12)


def test_a_limit_on_the_lot_is_met_exactly():
    chain = perishlot.load("wee-2008", {"limits.max_lot_size": 50})
    [interval] = intervals_alone(chain)
    assert 1000 * np.expm1(0.1 * interval) / 0.1 == pytest.approx(50, rel=1e-12)
